"""Pixels that hold no measurement. They become NaN, which the tracker passes through."""

import math

import cv2
import numpy as np

from tbd_torch.scenery.filters import Image, Sigma, deviation, thinned, typical

# No spot saturates a run of this many pixels.
_RUN = 12
# Noise standard deviations that noise alone never reaches.
_WILD = 6
_RING = np.ones((3, 3), np.uint8)


def without_fill(frame: Image) -> Image:
    """NaN for a blank frame, and for borders and saturated areas.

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
        lines = (np.ones(shape, np.uint8) for shape in ((1, _RUN), (_RUN, 1)))
        runs = np.maximum(*(cv2.erode(same, line, borderValue=0) for line in lines))
        if not runs.any():
            continue
        beside = thinned(frame[cv2.dilate(runs, _RING) > same], 1024)
        some = frame[:: max(1, len(frame) // 16)]
        steps = np.diff(some[some != value])
        if len(beside) and typical(np.abs(beside - value)) > _WILD * deviation(steps[steps != 0]):
            area = cv2.dilate(runs, np.ones((2 * _RUN + 1,) * 2, np.uint8)) & same
            frame = np.where(area, np.float32(np.nan), frame)
    return frame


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
