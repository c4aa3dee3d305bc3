"""A first look for spots in single frames: how surely they are there, how wide and how bright."""

import math
from typing import NamedTuple

import cv2
import numpy as np
import scipy
import torch
from jaxtyping import Float

from tbd_torch.calibration.clips import Clips, Places
from tbd_torch.scenery.clutter import ClutterNet
from tbd_torch.scenery.echoes import power_of
from tbd_torch.scenery.faults import without_spikes
from tbd_torch.scenery.filters import Image, Sigma, thinned
from tbd_torch.scenery.layers import Look
from tbd_torch.scenery.peaks import find_peaks

WIDTHS = (0.4, 12.0)
_SCALES = (0.8, 1.6, 3.2)
_LOOKED_AT = 2**20  # pixels
_MOST_SPOTS = 200
_NEARBY = np.ones((33, 33), np.uint8)  # how far an object may move from one frame to the next
# A spot's evidence is that under Student's t of these degrees of freedom, so that no single wild
# one decides. It starts to count at this score, which noise reaches once in 100,000 spot areas.
_DEGREES, _BEYOND_NOISE = 30, 4.3


class Spots(NamedTuple):
    evidence: float  # in nats, against noise and clutter
    places: Places  # strongest first
    sigma: Sigma
    snr: float  # of the brighter ones, in one frame


def find_spots(clips: Clips, level: float, net: ClutterNet | None, is_radar: bool) -> Spots:
    """`level` is the noise variance of the clips."""
    clip_count, length = clips.frames.shape[:2]
    # In pairs, since a spot counts only if the frame beside it has one nearby.
    pairs = list(np.ndindex(clip_count, max(1, length // 2)))
    pairs = pairs[:: max(1, clips.frames.size // _LOOKED_AT)]
    frames = [(clip, 2 * pair + k) for clip, pair in pairs for k in range(min(2, length))]
    looks = [_real(clips.look(*at), level, is_radar) for at in frames]
    cleaned = [
        look.residual if is_radar else without_spikes(*look[:2], (_SCALES[0],) * 2)
        for look in looks
    ]
    tried = [_spots_of_width(looks, cleaned, scale, net, is_radar) for scale in _SCALES]
    # The filter that suits the spots gives them the highest scores.
    best = max(range(len(_SCALES)), key=lambda k: tried[k][1][:10].sum())
    found, heights = (part[:_MOST_SPOTS] for part in tried[best])
    if not len(found):
        return Spots(0.0, np.zeros((0, 4), int), (_SCALES[1],) * 2, 0.0)
    strong = heights >= heights[:10].mean() / 2
    patches = patches_around(cleaned, found[strong], _SCALES[best])
    sigma = fitted_width(patches / heights[strong, None, None], _SCALES[best], is_radar)
    scores = [
        find_peaks(look._replace(residual=r), sigma).scores
        for look, r in zip(looks, cleaned, strict=True)
    ]
    snr = float(np.quantile([scores[k][y, x] for k, y, x in found[strong]], 0.9))
    places = np.column_stack([np.array(frames)[found[:, 0]], found[:, 1:]])
    return Spots(
        float((_surprise(tried[best][1]) - _surprise(_BEYOND_NOISE)).sum()), places, sigma, snr
    )


def width_at(clips: Clips, places: Places, scale: float) -> Sigma:
    """The widths of the mean spot at some of the places, in prepared clips."""
    clip, frame, y, x = places[:_MOST_SPOTS].T
    inside = np.clip([y, x], 0, np.reshape(clips.frames.shape[2:], (2, 1)) - 1)
    images = list(clips.frames.reshape(-1, *clips.frames.shape[2:]))
    patches = patches_around(
        images, np.vstack([clip * clips.frames.shape[1] + frame, inside]).T, scale
    )
    # Bright spots are measured better than faint ones, but none may decide alone.
    sizes = np.sqrt(np.nansum(np.square(patches), (1, 2), keepdims=True))
    return fitted_width(patches / np.maximum(sizes, 1e-30), scale, False)


def patches_around(
    images: list[np.ndarray], places: np.ndarray, scale: float
) -> Float[np.ndarray, "places side side"]:
    """`places` hold an image's number, a row and a column. NaN lies beyond the edges."""
    radius = math.ceil(4 * scale) + 1
    padded = {k: np.pad(images[k], radius, constant_values=np.nan) for k in set(places[:, 0])}
    side = 2 * radius + 1
    return np.stack([padded[k][y : y + side, x : x + side] for k, y, x in places])


def fitted_width(
    patches: Float[np.ndarray, "places side side"], scale: float, is_radar: bool
) -> Sigma:
    """The widths of a Gaussian fitted to the mean spot."""
    count, radius = np.isfinite(patches).sum(0), patches.shape[1] // 2
    mean = np.nansum(patches, 0, dtype=float) / np.maximum(count, 1)
    mean /= max(np.abs(mean).max(), 1e-30)
    # A peak is where the speckle happened to be high, which would pass for a narrow PSF.
    used, offsets = count > 0, np.arange(-radius, radius + 1)
    used[radius, radius] = not is_radar

    def misfit(x: np.ndarray) -> np.ndarray:
        shape = np.exp(-np.add.outer((offsets / x[0]) ** 2, (offsets / x[1]) ** 2) / 2)
        return (x[2] * shape + x[3] - mean)[used]

    low, high = WIDTHS
    fit = scipy.optimize.least_squares(
        misfit, (scale, scale, 1, 0), bounds=((low, low, 0, -0.5), (high, high, 1.5, 0.2))
    )
    # Spots lie anywhere within their pixel, which widens their mean.
    widths = np.sqrt(np.maximum(fit.x[:2] ** 2 - 1 / 12, low**2))
    is_flat = [used.any(1).sum() < 2, used.any(0).sum() < 2]
    sigma_y, sigma_x = np.where(is_flat, widths[::-1], widths).tolist()
    return sigma_y, sigma_x


def _real(look: Look, level: float, is_radar: bool) -> Look:
    """A look whose residual has zero mean, and the variance that it states."""
    variance = look.variance * np.float32(level)
    if is_radar:
        return Look(power_of(look.residual) - variance, np.square(variance), look.scenery)
    return look._replace(variance=variance)


@torch.no_grad()
def _spots_of_width(
    looks: list[Look], cleaned: list[Image], scale: float, net: ClutterNet | None, is_radar: bool
) -> tuple[np.ndarray, Float[np.ndarray, " spots"]]:
    """The look's number, row and column of each spot that is no clutter, and its score."""
    sigma, places, heights, dark = (scale, scale), [], [], []
    found = [
        find_peaks(look._replace(residual=r), sigma) for look, r in zip(looks, cleaned, strict=True)
    ]
    for number, (look, peaks) in enumerate(zip(looks, found, strict=True)):
        beside = cv2.dilate(found[(number ^ 1) % len(found)].scores, _NEARBY)
        counts = (beside > peaks.scores / 2)[tuple(peaks.places.T)]
        if net is not None:
            counts &= net.judge(peaks, look, sigma).numpy() > 0
        kept = peaks.places[counts]
        places.append(np.column_stack([np.full(len(kept), number), kept]))
        heights.append(peaks.scores[tuple(kept.T)])
        dark.append(np.minimum(thinned(peaks.scores, 2048), 0))
    scores = np.concatenate(heights)
    if is_radar:
        # Summed powers are skewed. Their cube root is nearly normal (Wilson and Hilferty).
        cells = math.sqrt(
            math.prod(2 * math.sqrt(math.pi) * scale for n in look.residual.shape if n > 1)
        )
        scores = 3 * cells * (np.cbrt(1 + scores / cells) - 1)
    else:  # noise may be correlated, which a wide filter feels more
        scores = scores / max(1.0, math.sqrt(2 * np.square(np.concatenate(dark)).mean()))
    order = np.argsort(-scores, kind="stable")[: (scores > _BEYOND_NOISE).sum()]
    return np.concatenate(places)[order], scores[order]


def _surprise(score: np.ndarray | float) -> np.ndarray:
    return _DEGREES / 2 * np.log1p(np.square(score) / _DEGREES)
