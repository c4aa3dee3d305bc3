"""Objects that stay in one place for long, and so get into the average that makes the scenery."""

from collections.abc import Iterable
from functools import cache

import cv2
import numpy as np

from tbd_torch.scenery.exposure import smooth_level
from tbd_torch.scenery.filters import Image, Stack, blur, deviation, filled, mean, typical, zeroed
from tbd_torch.scenery.variance import one_sided

# Whatever continues for this many pixels in some direction is an edge or a ridge, not a spot.
_LINE = 15
# An object that leaves a longer trail moves too fast to get into the average.
_TRAIL = 31
PARTS = 9
_DIP = 4.5  # standard deviations
# A spot is restless if its dips reach this share of its height. One that wanders by half its width
# does. Stars, whose changes the frames' kernels explain, stay far below.
_RESTLESS = 0.2
_EVEN = 0.12  # the relief that may remain around a spot, as a share of its height
_DISC = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (9, 9))
_CROWD_REACH = 6.0  # pixels, as for a spatial background
_HARM = 1.4  # on the variance. Subtracting a sound mean of few frames gives up to 1.2
_SIGNIFICANT = 5.0
# The widths that a followed object is tried at. The first is that of a hot pixel.
_WIDTHS = (0.35, 0.7, 1.0, 1.5, 2.2)
_ROUND = 0.8  # the least correlation with a lone Gaussian


def part_means(residuals: Stack) -> Stack:
    """The residual's mean over each of a few parts of the time, smoothed to a spot's scale."""
    parts = np.array_split(residuals, min(PARTS, len(residuals)))
    return np.stack([blur(zeroed(mean(part)), 1.0) for part in parts])


def restless_spots(scenery: Image, parts: Stack) -> Image:
    """The scenery's bright spots and trails that are really slow objects.

    For part of the time such a place is clearly darker than the scenery has it, which a star is
    not. And without it the scenery is even there, which it is not at a swaying branch.
    """
    dip = -np.sort(parts, 0)[: max(1, len(parts) // 3)].mean(0)
    dip -= typical(dip)
    is_dark = dip > _DIP * deviation(dip)
    smooth = blur(scenery, 1.0)
    floor = blur(np.maximum(_floor(smooth - dip * is_dark), _floor(smooth, _TRAIL)), 1.0)
    floor += typical(smooth - floor)
    height, around = np.maximum(smooth - floor, 0), np.ones((9, 9), np.uint8)
    is_restless = blur(np.square(dip), 2.0) > _RESTLESS**2 * blur(np.square(height), 2.0)
    relief = cv2.dilate(np.abs(floor - blur(floor, 4.0)), around)
    is_even = relief < _EVEN * cv2.dilate(height, around) + typical(relief)
    found = (is_dark & is_restless & is_even & (height > dip / 2)).astype(np.float32)
    for axis, length in enumerate(found.shape):
        if length > _LINE:  # at an edge, an error of the scenery would pass for half a spot
            np.moveaxis(found, axis, 0)[[0, 1, 2, -3, -2, -1]] = 0
    return (scenery - floor) * blur(cv2.dilate(found, _DISC), 1.0)


def are_a_crowd(scenery: Image, parts: Stack, frames: Stack, residuals: Stack) -> bool:
    """Whether the scenery is mostly the trails of slow objects, and subtracting it does harm.

    Its detail then comes and goes, which that of stars does not. And on the side that objects do
    not reach, the residuals are noisier than the frames were.
    """
    detail = blur(scenery - smooth_level(scenery, _CROWD_REACH), 1.0)
    if parts.var(0).mean() < _RESTLESS * np.square(detail).mean():
        return False
    some = slice(None, None, max(1, len(frames) // 6))
    levelled = (frame - smooth_level(frame, _CROWD_REACH) for frame in frames[some])
    after, before = _dark_sides(residuals[some]), _dark_sides(levelled)
    return any(after[sign] > _HARM * before[sign] for sign in after)


def followed_spots(pattern: Image) -> Image:
    """The lone, round spots that keep still in a moving camera's frames, but for hot pixels."""
    detail = pattern - cv2.blur(pattern, (_LINE, _LINE))
    smooth = blur(detail, 1.0)
    is_peak = smooth >= cv2.dilate(smooth, np.ones((5, 5), np.uint8))
    rows, columns = np.nonzero(is_peak & (smooth > _SIGNIFICANT * deviation(smooth)))
    found, half = np.zeros_like(pattern), _LINE // 2
    padded, window = np.pad(pattern, half, mode="reflect"), (_LINE, _LINE)
    patches = np.lib.stride_tricks.sliding_window_view(padded, window)[rows, columns]
    patches = patches.reshape(len(rows), _LINE**2)
    patches = patches - patches.mean(1, keepdims=True)
    # The energy of the usual pattern is no evidence against a spot.
    energy = np.square(patches).sum(1) - _LINE**2 * deviation(detail) ** 2
    fits = (patches @ _templates().T).reshape(len(rows), len(_WIDTHS), 9).max(2)
    chosen = (fits.argmax(1) > 0) & (np.square(fits.max(1)) > _ROUND**2 * energy)
    for row, column, best in zip(
        rows[chosen], columns[chosen], fits.argmax(1)[chosen], strict=True
    ):
        cv2.circle(found, (int(column), int(row)), round(3 * _WIDTHS[best]) + 1, (1.0,), -1)
    return found * (pattern - _floor(pattern))


def _dark_sides(frames: Iterable[Image]) -> dict[int, float]:
    """For objects of each sign, the typical variance on the other side."""
    measured = one_sided(frames, lambda image, _: image)
    return {sign: typical(blur(filled(each), 4.0)) for sign, each in measured.items()}


def _floor(image: Image, length: int = _LINE) -> Image:
    """The image without its spots: at each pixel, the highest line that fits under it."""
    return np.max([cv2.morphologyEx(image, cv2.MORPH_OPEN, line) for line in _lines(length)], 0)


@cache
def _lines(length: int) -> list[np.ndarray]:
    lines, half = [], length // 2
    for angle in np.linspace(0, np.pi, 12, endpoint=False):
        line = np.zeros((length, length), np.uint8)
        steps = np.outer([np.sin(angle), np.cos(angle)], np.arange(-half, half + 1))
        line[tuple(half + np.rint(steps).astype(int))] = 1
        lines.append(line)
    return lines


@cache
def _templates() -> np.ndarray:
    """Gaussians of unit energy and no mean: for each width, at nine places within a pixel."""
    axis = np.arange(_LINE) - _LINE // 2 - np.array([[-0.33], [0], [0.33]])
    profiles = np.exp(-0.5 * np.square(axis / np.reshape(_WIDTHS, (-1, 1, 1))))
    spots = np.einsum("wai,wbj->wabij", profiles, profiles).reshape(-1, _LINE**2)
    spots -= spots.mean(1, keepdims=True)
    return spots / np.linalg.norm(spots, axis=1, keepdims=True)
