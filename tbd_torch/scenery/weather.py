"""The level of clutter that covers an area and drifts, as rain does.

It is that of ordered-statistic CFAR (Rohling, 1983), over a few cells and frames. It applies only
while an area much wider than an echo exceeds the clutter map, and clear areas have no CFAR loss.
"""

import math

import cv2
import numpy as np
import scipy

from tbd_torch.scenery.filters import SQUARE, Image, Stack, deviation, order_statistics
from tbd_torch.scenery.radar import slack

POOLED = 7  # frames, in which weather hardly moves

_WINDOW = 7  # cells along each axis, of which an echo fills less than half
_MEDIAN_ERROR = math.sqrt(math.pi / 2)  # over that of a mean
_SIGMAS, _MARGIN = 1.5, 2.5  # by which every cell of an area is raised, and is added to its level
# The side of the square that an area holds: in cells, and in the distance that noise is shared.
_LEAST_SIDE, _SHARED_SIDES = 9, 6
_SHAPES = ((1, 1), (0.5, 1.5), (1.5, 0.5))  # rain is a narrow band on an axis of Doppler
_ECHO_SIGMAS = 3  # over its surroundings, which noise reaches in under one cell of a thousand
_CLEAR = 0.15  # the share of the map that is taken to be free of weather
_PEAK = math.log(2.5)  # how far weather rises within such a square. What is steeper is an echo
_STEP, _ZERO = 0.05, 40  # of the logarithms, which OpenCV's median takes as bytes: up to 46 dB


def area_factors(ratios: Stack, clutter_map: Image, looks: float) -> Image:
    """On each cell's noise, from neighbouring frames' powers over the `clutter_map`."""
    if min(clutter_map.shape) < 2 * _LEAST_SIDE:
        return np.ones_like(clutter_map)
    usual = float(scipy.special.gammaincinv(looks, 0.5)) / looks
    pooled = order_statistics(ratios, [0.5])[0] / np.float32(usual)
    pooled = np.log(np.where(pooled > 0, pooled, 1))
    excess = _median(pooled)
    shared = [slack(pooled - excess, axis) for axis in (0, 1)]
    scatter = deviation(pooled - excess)
    error = _MEDIAN_ERROR * scatter * math.prod(shared) / _WINDOW
    sides = np.array([max(_LEAST_SIDE, round(_SHARED_SIDES * each)) for each in shared])
    boxes = [np.ones((sides * shape).astype(int) | 1, np.uint8) for shape in _SHAPES]
    chance = _SIGMAS * max(error, _STEP)
    # A close group of echoes would lift the median, so they are censored.
    is_echo = cv2.dilate((pooled - excess > _ECHO_SIGMAS * scatter).view(np.uint8), SQUARE)
    excess = _median(np.where(is_echo, 0, pooled))
    # A box must lie within the map. Chance alone fills the quarter of one that fits in a corner.
    if max(cv2.erode(excess, box, borderValue=(0,)).max() for box in boxes) < chance:
        return np.ones_like(clutter_map)

    # Slow weather enters the clutter map in part, and with edges that it does not have itself.
    lasting = np.log(clutter_map / np.median(clutter_map))
    level = _median(pooled + lasting)
    broad = np.max([cv2.morphologyEx(level, cv2.MORPH_OPEN, box) for box in boxes], 0)
    level = np.minimum(level, broad + np.float32(_PEAK))
    # Too low a level would start false tracks. The fringe of an area is raised too, if by less.
    level = cv2.dilate(level, SQUARE) + np.float32(_MARGIN * error)
    is_raised = broad > np.quantile(broad, _CLEAR) + 2 * chance
    is_area = cv2.dilate(is_raised.view(np.uint8), np.ones((_WINDOW, _WINDOW), np.uint8))
    return np.exp(np.maximum(level - lasting, 0) * is_area)


def _median(logs: Image) -> Image:
    packed = (logs / _STEP + _ZERO).round().clip(0, 255).astype(np.uint8)
    return (cv2.medianBlur(packed, _WINDOW) - np.float32(_ZERO)) * np.float32(_STEP)
