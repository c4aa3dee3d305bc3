"""Pixels that hold no measurement. They become NaN, which the tracker passes through."""

import math

import cv2
import numpy as np
from jaxtyping import UInt8

from tbd_torch.scenery.filters import Image, Sigma, deviation, thinned, typical

# No spot saturates a run of so many pixels, nor a thin stroke of so many.
_RUN, _STROKE = 12, 6
# Noise standard deviations that noise alone never reaches.
_WILD = 6
# A lone pixel is this many of them out, and its neighbours have less than this share of that.
_LONE, _SPILL = 25, 0.04
_RING = np.ones((3, 3), np.uint8)


def without_fill(frame: Image) -> Image:
    """NaN for a blank frame, and for borders, saturated areas and burnt-in text.

    Those are runs of the frame's lowest or highest value that end in a cliff. Where values merely
    reach the end of their range, as a clipped dark sky does, they stay: objects still show there.
    """
    low, high = frame.min(), frame.max()
    if np.isnan(low):
        low, high = np.fmin.reduce(frame, None), np.fmax.reduce(frame, None)
    if not low < high:
        return np.full_like(frame, np.nan)
    for value in (low, high):
        same = (frame == value).view(np.uint8)
        if cv2.countNonZero(same) < _RUN:
            continue
        solid = cv2.dilate(cv2.erode(same, _RING), _RING, iterations=2)
        runs = _runs(same, _RUN) | _runs((same > solid).view(np.uint8), _STROKE)
        if not runs.any():
            continue
        beside = thinned(frame[cv2.dilate(runs, _RING) > same], 1024)
        some = frame[:: max(1, len(frame) // 16)]
        steps = np.diff(some[some != value])
        if len(beside) and typical(np.abs(beside - value)) > _WILD * deviation(steps[steps != 0]):
            area = cv2.dilate(runs, np.ones((2 * _RUN + 1,) * 2, np.uint8)) & same
            frame = np.where(area, np.float32(np.nan), frame)
    return frame


def _runs(
    pixels: UInt8[np.ndarray, "rows columns"], length: int
) -> UInt8[np.ndarray, "rows columns"]:
    """The middles of the rows and columns of that many set pixels."""
    lines = (np.ones(shape, np.uint8) for shape in ((1, length), (length, 1)))
    return np.maximum(*(cv2.erode(pixels, line, borderValue=0) for line in lines))


def without_lone_pixels(frame: Image) -> Image:
    """NaN for pixels so far from all but one of their neighbours that no optics made them."""
    if min(frame.shape) < 3:
        return frame
    middle = cv2.medianBlur(frame, 3)
    offsets = np.abs(frame - middle)
    some = thinned(offsets, 2048)
    noise = deviation(some[some > 0]) if some.any() else np.inf
    row, column = np.divmod(np.flatnonzero(offsets > _LONE * noise), frame.shape[1])
    if not len(row):
        return frame
    around = np.lib.stride_tricks.sliding_window_view(np.pad(frame, 1, "reflect"), (3, 3))
    others = np.abs(around[row, column].reshape(-1, 9) - middle[row, column, None])
    is_lone = np.sort(np.nan_to_num(others))[:, -3] < _SPILL * offsets[row, column] + 2.5 * noise
    frame = frame.copy()
    frame[row[is_lone], column[is_lone]] = np.nan
    return frame


def cleaned(frame: Image) -> Image:
    return without_lone_pixels(without_fill(frame))


def without_spikes(residual: Image, variance: Image, sigma: Sigma) -> Image:
    """NaN for wild pixels, such as cosmic rays: far out, and much narrower than the PSF allows."""
    row, column = np.divmod(
        np.flatnonzero(residual * residual > _WILD**2 * variance), residual.shape[1]
    )
    value, is_spike = residual[row, column], np.zeros(len(row), bool)
    for axis, (width, length) in enumerate(zip(sigma, residual.shape, strict=True)):
        expected = math.exp(-0.5 / width**2)
        if length < 2 or expected < 0.1:
            continue
        place, beside = [row, column], []
        for step in (-1, 1):
            place[axis] = length - 1 - np.abs(length - 1 - np.abs((row, column)[axis] + step))
            beside.append(residual[tuple(place)] / value)
        # Noise lowers a true spot's neighbours too, so the test relaxes for the less wild.
        doubt = 2 * np.sqrt(variance[row, column]) / np.abs(value)
        is_spike |= (beside[0] + beside[1]) / 2 + doubt < min(expected / 2, 0.3)
    if is_spike.any():
        residual = residual.copy()
        residual[row[is_spike], column[is_spike]] = np.nan
    return residual
