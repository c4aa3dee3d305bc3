"""A frame's conspicuous spots, and the patches by which the clutter network judges them."""

from typing import NamedTuple

import cv2
import numpy as np
from jaxtyping import Float, Int

from tbd_torch.scenery.filters import Image, Sigma, matched, typical, zeroed
from tbd_torch.scenery.layers import Look

PATCH, PLANES = 15, 6
Patches = Float[np.ndarray, "peaks planes patch patch"]

# In noise standard deviations. Fainter spots have no shape to judge, and are left to the tracker.
CONSPICUOUS = 4.0
_PIXELS_FOR_A_PEAK, _LEAST_ROOM = 1500, 48
_CONTEXT = 3  # the coarse planes cover this many times the fine ones' side
_WIDEST = 1.7  # pixels: wider spots are sampled at every second pixel, and so on


class Peaks(NamedTuple):
    places: Int[np.ndarray, "peaks 2"]  # strongest first
    scores: Image  # the matched filter, in noise standard deviations
    is_crowded: bool  # whether weaker peaks were left out


def find_peaks(look: Look, sigma: Sigma) -> Peaks:
    scores = matched(zeroed(look.residual / np.sqrt(look.variance)), sigma)
    window = np.ones([2 * max(1, round(width)) + 1 for width in sigma], np.uint8)
    found = np.flatnonzero(scores > CONSPICUOUS)
    if len(found):
        found = found[scores.take(found) >= cv2.dilate(scores, window).take(found)]
    room = max(_LEAST_ROOM, scores.size // _PIXELS_FOR_A_PEAK)
    best = found[np.argsort(-scores.ravel()[found], kind="stable")[:room]]
    return Peaks(np.column_stack(np.divmod(best, scores.shape[1])), scores, len(found) > room)


def patches_at(places: Int[np.ndarray, "peaks 2"], look: Look, sigma: Sigma) -> Patches:
    """The residual, the scenery and the noise around each place, in ratios that no unit changes."""
    step = max(1, round(max(sigma) / _WIDEST))
    fine, coarse = (_pixels(places, look.residual.shape, n * step) for n in (1, _CONTEXT))
    residual, around = (zeroed(look.residual.take(index)) for index in (fine, coarse))
    near, far = (look.scenery.take(index) for index in (fine, coarse))
    middle = slice(PATCH // 2 - 1, PATCH // 2 + 2)
    noise = np.sqrt(look.variance[tuple(places.T)])[:, None, None]
    height = np.maximum(residual[:, middle, middle].max((1, 2), keepdims=True), noise)
    level = near.mean((1, 2), keepdims=True)
    planes = (
        residual / (3 * noise),
        2 * residual / height,
        2 * (near - level) / height,
        2 * around / height,
        (far - level) / height,
        np.log(look.variance.take(coarse) / typical(look.variance, 512)) / 2,
    )
    return np.arcsinh(np.stack(planes, 1), dtype=np.float32)


def _pixels(
    places: Int[np.ndarray, "peaks 2"], shape: tuple[int, ...], step: int
) -> Int[np.ndarray, "peaks patch patch"]:
    """Flat indices, reflected at the frame's edges."""
    offsets = step * (np.arange(PATCH) - PATCH // 2)
    rows, columns = (
        (last - np.abs(last - np.abs(places[:, axis, None] + offsets))).clip(0, last)
        for axis, last in enumerate(np.subtract(shape, 1))
    )
    return rows[:, :, None] * shape[1] + columns[:, None]
