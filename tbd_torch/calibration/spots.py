"""A first look for spots, by matched filters alone: where they are, how wide and how bright."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.optimize import least_squares
from scipy.special import ndtri

from tbd_torch.calibration.clips import Clips, Places
from tbd_torch.recordings.scenery.filters import Sigma, matched

Volume = Float[np.ndarray, "clips time rows columns"]

WIDTHS = (0.4, 12.0)
_SCALES = (0.8, 1.6, 3.2)
# Averaging frames brings out slow objects that no single frame shows.
_FRAMES_AVERAGED = (1, 4)
_MOST_SPOTS = 200
_CLEAR = 0.7  # a strength that noise rarely reaches
_USUAL_WIDTHS = (0.7, 1.5)


class Spots(NamedTuple):
    strength: float  # how far the bright peaks outdo those of noise
    places: Places  # strongest first
    sigma: Sigma
    brightest: float  # intensity


class _Peaks(NamedTuple):
    height: float  # of the highest few
    strength: float
    places: Places


def find_spots(clips: Clips, is_radar: bool, sign: float) -> Spots:
    if is_radar:
        signal = np.nan_to_num(np.square(np.abs(clips.frames)) / 2 - clips.noise_map)
        white = np.nan_to_num(signal / clips.noise_map)
    else:
        signal = np.nan_to_num(sign * clips.frames)
        white = np.nan_to_num(signal / np.sqrt(clips.noise_map))
    tried = []
    for scale in _SCALES:
        filtered = matched(white, (scale, scale))
        for frames in (count for count in _FRAMES_AVERAGED if count <= white.shape[1]):
            score = _averaged(filtered, frames) * np.float32(math.sqrt(frames))
            score = _power_score(score, scale, frames) if is_radar else _standardised(score)
            peaks = _peaks(score)
            strength = peaks.strength - (0 if is_radar else _peaks(-score).strength)
            # Averaging also blurs, so it has to gain clearly.
            tried.append((peaks.height / frames**0.2, strength, scale, frames, peaks.places))
    _, _, scale, frames, places = max(tried, key=lambda entry: entry[0])
    sigma, brightest = _size(_averaged(signal, frames), places, scale, is_radar)
    places = places * (1, frames, 1, 1) + (0, frames // 2, 0, 0)
    strength = max(entry[1] for entry in tried)
    if strength < _CLEAR:
        # The width of noise peaks says nothing, and a wide guess makes the search slow.
        sigma = (float(np.clip(sigma[0], *_USUAL_WIDTHS)), float(np.clip(sigma[1], *_USUAL_WIDTHS)))
    return Spots(strength, places, sigma, brightest)


def _averaged(volume: Volume, frames: int) -> Volume:
    clips, time, *shape = volume.shape
    return volume[:, : time - time % frames].reshape(clips, -1, frames, *shape).mean(2)


def _standardised(score: Volume) -> Volume:
    """Scaled by the dark side, since noise may be correlated."""
    dark = np.minimum(score, 0)
    return score / np.float32(max(math.sqrt(2 * np.square(dark).mean()), 1e-6))


def _power_score(score: Volume, scale: float, frames: int) -> Volume:
    """Summed powers are skewed. Their cube root is nearly normal (Wilson and Hilferty)."""
    cells = 4 * math.pi * scale**2 * frames
    mean_power = np.maximum(1 + score / np.float32(math.sqrt(cells)), 0)
    return (np.cbrt(mean_power) - 1) * np.float32(3 * math.sqrt(cells))


def _peaks(score: Volume) -> _Peaks:
    """The peaks above the level that noise rarely reaches, or else the highest one."""
    level = -float(ndtri(min(0.01, 3 / score.size)))
    places = np.argwhere(score >= min(level, score.max()))
    heights = score[tuple(places.T)]
    is_peak = np.ones(len(places), bool)
    for down, across in np.ndindex(3, 3):
        beside = (places + np.array([0, 0, down - 1, across - 1])).clip(
            0, np.array(score.shape) - 1
        )
        is_peak &= heights >= score[tuple(beside.T)]
    places, heights = places[is_peak], heights[is_peak]
    strength = float(np.log(np.maximum(heights / level, 1)).sum())
    best = np.argsort(-heights, kind="stable")[:_MOST_SPOTS]
    best = best[heights[best] >= min(heights.max(), heights[best[:10]].mean() / 2)]
    return _Peaks(float(heights[best[:10]].mean()), strength, places[best])


def _size(signal: Volume, places: Places, scale: float, is_radar: bool) -> tuple[Sigma, float]:
    """The widths of a Gaussian fitted to the mean spot, and the intensity of the brighter ones."""
    radius = math.ceil(4 * scale) + 1
    offsets = np.arange(-radius, radius + 1)
    rows, columns = (
        (places[:, axis, None] + offsets).clip(0, signal.shape[axis] - 1) for axis in (2, 3)
    )
    clip, frame = places[:, 0, None, None], places[:, 1, None, None]
    patches = signal[clip, frame, rows[:, :, None], columns[:, None]].astype(float)
    mean = patches.mean(0) / max(np.abs(patches.mean(0)).max(), 1e-30)
    # A peak is where the speckle happened to be high, which would pass for a narrow PSF.
    used = np.ones(mean.shape, bool)
    used[radius, radius] = not is_radar

    def shape(sigma_y: float, sigma_x: float) -> np.ndarray:
        return np.exp(-np.add.outer((offsets / sigma_y) ** 2, (offsets / sigma_x) ** 2) / 2)

    low, high = WIDTHS
    fit = least_squares(
        lambda x: (x[2] * shape(*x[:2]) + x[3] - mean)[used],
        (scale, scale, 1, 0),
        bounds=((low, low, 0, -0.5), (high, high, 1.5, 0.2)),
    )
    spot = shape(*fit.x[:2])
    peaks = (patches * spot).sum((1, 2)) / np.square(spot).sum()
    # Spots lie anywhere within their pixel, which widens their mean.
    sigma_y, sigma_x = np.sqrt(np.maximum(fit.x[:2] ** 2 - 1 / 12, low**2)).tolist()
    return (sigma_y, sigma_x), max(float(np.quantile(peaks, 0.9) * spot.sum()), 0.0)
