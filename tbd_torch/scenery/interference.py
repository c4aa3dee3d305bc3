"""The noise level of each frame and line of a radar's map, which jamming and other radars raise."""

import math
from typing import NamedTuple

import cv2
import numpy as np
import scipy
from jaxtyping import Float

Image = Float[np.ndarray, "rows columns"]
Powers = Float[np.ndarray, "time rows columns"]

# Along a shorter line an object would move the median.
LEAST_LINE = 12
_SIGMAS = 3.5  # a level that is no further above the usual one is taken for chance
# A line's standard deviation, over the median deviation in the quieter fifth of the frames.
_OF_QUIET_FRAMES = 1.75
_BAND = 5  # lines, of which about half are independent
_SHARED = 3.0  # cells that share their noise
# A line whose peak is this many times its median is raised by that echo's sidelobes, which the
# sensor explains. Noise alone peaks at about ten times.
_ECHO = 100.0
_LOUD = 5.0  # over the noise's mean power, which one cell in 150 reaches by chance
_STREAK, _LOUD_CELLS = 7, 5  # a streak holds so many cells in a row, and so many of them are loud
_NEARBY = np.ones((5, 5), np.uint8)  # the cells within which an echo stays for a few frames


class LineLevels(NamedTuple):
    """What is usual for powers over their clutter map."""

    median: float
    errors: tuple[float, float]  # of the log median of a column, and of a row

    @staticmethod
    def of(ratios: Powers) -> "LineLevels":
        medians = [np.median(frame[frame > 0]) for frame in ratios if (frame > 0).any()]
        if not medians:
            return LineLevels(1.0, (1.0, 1.0))
        # Interference may reach most of the frames.
        middle, low = np.quantile(medians, (0.5, 0.2))
        usual = float(middle if middle < 1.3 * low else low)
        errors = []
        for axis in (1, 2):
            lines = np.log(np.median(np.where(ratios > 0, ratios, usual), axis))
            scatter = np.median(np.abs(lines - np.median(lines, 1, keepdims=True)), 1)
            errors.append(_OF_QUIET_FRAMES * float(np.quantile(scatter, 0.2)))
        return LineLevels(usual, (errors[0], errors[1]))

    def factors(self, ratio: Image) -> Image:
        """On each cell's noise: one, but where a line is clearly louder or the frame differs."""
        ratio = _without_sidelobes(np.where(ratio > 0, ratio / np.float32(self.median), 1))
        across = int(ratio.shape[0] > ratio.shape[1])  # the axis with the fewer cells in a line
        error = max(self.errors[across], 1e-3) * math.sqrt(_SHARED / max(ratio.shape))
        gain = np.log(np.median(ratio))  # which a receiver's gain control may lower too
        level = np.full(ratio.shape, (gain + error) * (abs(gain) > _SIGMAS * error), np.float32)
        for axis in (0, 1):
            if ratio.shape[axis] >= LEAST_LINE and ratio.shape[1 - axis] > 1:
                rest, error = ratio / np.exp(level), max(self.errors[axis], 1e-3)
                lines = np.median(rest, axis)
                lines = np.log(lines) * (rest.max(axis) < _ECHO * lines)
                bands = scipy.ndimage.median_filter(lines, _BAND, mode="wrap")
                excess = np.maximum(_raised(lines, error), _raised(bands, error / math.sqrt(2)))
                level += np.expand_dims(excess, axis)
        return np.exp(level)


def streak_factors(ratios: Powers, own: int) -> Image:
    """On the noise of the frame `own`, for the streaks that another radar's single pulses leave.

    `ratios` are neighbouring frames' powers over their level. An echo is loud in the others too.
    """
    is_loud, factors = (ratios > _LOUD).view(np.uint8), np.ones(ratios.shape[1:], np.float32)
    for size in ((1, _STREAK), (_STREAK, 1)):
        counts = cv2.boxFilter(is_loud[own], -1, size, None, (-1, -1), False, cv2.BORDER_CONSTANT)
        if len(ratios) < 3 or counts.max() < _LOUD_CELLS:
            continue
        streaks = cv2.dilate((counts >= _LOUD_CELLS).view(np.uint8), np.ones(size[::-1], np.uint8))
        others = sum(cv2.dilate(each, _NEARBY) for each in np.delete(is_loud, own, 0))
        is_echo, labels = others > (len(ratios) - 1) / 2, cv2.connectedComponents(streaks)[1]
        sidelobes = labels[is_echo & (ratios[own] > _ECHO * _LOUD)]
        is_streak = ~np.isin(labels, [0, *sidelobes]) & ~is_echo
        means = cv2.blur(np.where(ratios[own] > 0, ratios[own], 1).astype(np.float32), size)
        factors = np.maximum(factors, np.maximum(means, ratios[own] / _LOUD) * is_streak)
    return np.where(factors > 1, factors, 1)


def _without_sidelobes(ratio: Image) -> Image:
    """Less the strongest echo, whose power is the product of its row and its column."""
    y, x = np.unravel_index(ratio.argmax(), ratio.shape)
    if 2 * ratio[y, x] < _ECHO * max(np.median(ratio[y]), np.median(ratio[:, x])):
        return ratio
    rest = ratio - np.outer(ratio[:, x], ratio[y] / ratio[y, x])
    rest[y], rest[:, x] = 1, 1  # no noise is left there
    return np.maximum(rest, 1e-3)


def _raised(logs: np.ndarray, error: float) -> np.ndarray:
    """The levels that are beyond chance, with a margin: too low a one would start false tracks."""
    return np.where(logs > _SIGMAS * error, logs + error, 0)
