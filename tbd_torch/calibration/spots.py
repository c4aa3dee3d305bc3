"""A first look for spots, by matched filters alone: where they are, how wide and how bright."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import ndimage
from scipy.special import ndtri

from tbd_torch.calibration.clips import Clips, Places
from tbd_torch.recordings.scenery.filters import matched

Volume = Float[np.ndarray, "clips time rows columns"]

_SCALES = (0.8, 1.6, 3.2)
# Averaging frames brings out slow objects that no single frame shows.
_FRAMES_AVERAGED = (1, 4)
_WIDTHS = np.geomspace(0.5, 8, 25)
_MOST_SPOTS = 200


class Spots(NamedTuple):
    strength: float  # how far the bright peaks outdo those of noise
    places: Places  # strongest first
    sigma: float
    brightest: float  # intensity


def find_spots(clips: Clips, is_radar: bool, sign: float) -> Spots:
    signal = (
        np.square(np.abs(clips.frames)) / 2 - clips.noise_map if is_radar else sign * clips.frames
    )
    signal = np.nan_to_num(signal)
    white = np.nan_to_num(signal / (clips.noise_map if is_radar else np.sqrt(clips.noise_map)))
    best = (-math.inf, np.zeros((1, 4), int), 1)
    for scale in _SCALES:
        filtered = matched(white, (scale, scale))
        for frames in _FRAMES_AVERAGED:
            if frames <= white.shape[1]:
                score = _averaged(filtered, frames) * np.float32(math.sqrt(frames))
                score = _power_score(score, scale, frames) if is_radar else _standardised(score)
                strength, places = _peaks(score)
                if not is_radar:
                    strength -= _peaks(-score)[0]
                # Averaging also blurs, so it has to gain clearly.
                strength /= math.sqrt(frames)
                if strength > best[0]:
                    best = (strength, places, frames)
    strength, places, frames = best
    sigma, brightest = _size(_averaged(signal, frames), places)
    return Spots(strength, places * (1, frames, 1, 1) + (0, frames // 2, 0, 0), sigma, brightest)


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


def _peaks(score: Volume) -> tuple[float, Places]:
    """The summed height of the peaks above the level that noise rarely reaches, and their places."""
    level = -float(ndtri(min(0.01, 3 / score.size)))
    places = np.argwhere(score >= min(level, score.max()))
    heights = score[tuple(places.T)]
    is_peak = np.ones(len(places), bool)
    for down, across in np.ndindex(3, 3):
        beside = (places + (0, 0, down - 1, across - 1)).clip(0, np.array(score.shape) - 1)
        is_peak &= heights >= score[tuple(beside.T)]
    places, heights = places[is_peak], heights[is_peak]
    strength = float(np.log(np.maximum(heights / level, 1)).sum())
    return strength, places[np.argsort(-heights, kind="stable")[:_MOST_SPOTS]]


def _size(signal: Volume, places: Places) -> tuple[float, float]:
    """The spots' width, at which the scale-normalised Laplacian peaks, and their top intensity."""
    radius = 24
    rows, columns = (
        (places[:, axis, None] + np.arange(-radius, radius + 1)).clip(0, signal.shape[axis] - 1)
        for axis in (2, 3)
    )
    clip, frame = places[:, 0, None, None], places[:, 1, None, None]
    patches = signal[clip, frame, rows[:, :, None], columns[:, None]]
    responses = []
    for width in _WIDTHS:
        narrow, wide = (
            ndimage.gaussian_filter(patches, width * k, axes=(1, 2)) for k in (0.8, 1.25)
        )
        centre = (narrow - wide)[:, radius - 1 : radius + 2, radius - 1 : radius + 2]
        responses.append(centre.max((1, 2)))
    response = np.maximum(responses, 1e-12)
    best = int((response / response.max(0)).mean(1).argmax())
    sigma = float(_WIDTHS[best])
    # A Gaussian spot of unit peak gives this difference of blurs at its own width.
    peak = np.quantile(response[best], 0.9) / (1 / (1 + 0.8**2) - 1 / (1 + 1.25**2))
    return sigma, float(peak) * 2 * math.pi * sigma**2
