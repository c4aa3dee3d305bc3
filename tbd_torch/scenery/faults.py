"""Pixels that hold no measurement. They become NaN, which the tracker passes through."""

import math

import cv2
import numpy as np

from tbd_torch.scenery.filters import SQUARE, Image, Mask, Sigma, Stack, deviation, thinned, typical

_LEAST_FILL = 24  # pixels: a smaller area may be an object that saturates
# Lone pixels of exactly one value are salt from this count and share on. Fewer may be objects.
_LEAST_SALT, _SALTED = 5, 5e-4
_COMPACT = 0.75  # a spot's core reaches this: a disc has 1, and an ellipse twice as long 0.8
_WILD = 6  # noise standard deviations, which noise alone never reaches


def fixed_at_an_end(frames: Stack) -> Mask:
    """The pixels that hold the highest value, or the lowest, in each of these frames.

    The core of a slow spot that saturates does too, and is left out.
    """
    ends = (reduce.reduce(frames, (1, 2), keepdims=True) for reduce in (np.fmin, np.fmax))
    fixed = [(same := frames == end).all(0) & ~_discs(same[len(same) // 2]) for end in ends]
    return np.any(fixed, 0) & (len(frames) > 2)


def _discs(mask: Mask) -> Mask:
    """The parts of the mask that are solid and about round, unlike a line or a letter.

    Compactness is the moment of inertia of a disc of the same area, over the part's own.
    """
    count, labels, stats, centres = cv2.connectedComponentsWithStats(mask.view(np.uint8))
    own, area = labels[mask], stats[:, cv2.CC_STAT_AREA].astype(float)
    squares = np.square(np.argwhere(mask)[:, ::-1] - centres[own]).sum(1)
    inertia = np.bincount(own, squares + 1 / 6, count)  # a pixel has 1/6 about its own centre
    return ((area > 2) & (area**2 / (2 * math.pi) >= _COMPACT * inertia))[labels]


def without_fill(frame: Image, fixed: Mask) -> Image:
    """NaN for a blank frame, and for borders, torn parts, dead columns, text, and salt and pepper.

    Those hold the frame's lowest or highest value and end in a cliff. They reach its edge or the
    `fixed` pixels, or are many lone pixels. Where values merely reach the end of their range, as a
    clipped dark sky does, objects still show.
    """
    low, high = np.fmin.reduce(frame, None), np.fmax.reduce(frame, None)
    if not low < high:
        return np.full_like(frame, np.nan)
    for value in (low, high):
        same = (frame == value).view(np.uint8)
        if cv2.countNonZero(same) < _LEAST_SALT:
            continue
        labels, at = (
            cv2.connectedComponents(same, connectivity=8)[1],
            np.flatnonzero(same.view(bool)),
        )
        own = labels.take(at)
        area = np.bincount(own)
        is_fill = np.zeros(len(area), bool)
        is_fill[np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]])] = True
        is_fill &= area >= _LEAST_FILL
        is_fill[own[fixed.take(at)]] = True
        is_lone = (area > 0) & (area <= 2)
        is_fill |= is_lone & (is_lone.sum() >= max(_LEAST_SALT, _SALTED * frame.size))
        if not is_fill.any():
            continue
        fill = np.zeros_like(same)
        fill.put(at, is_fill[own])
        beside = thinned(frame[cv2.dilate(fill, SQUARE) > fill], 1024)
        some = frame[:: max(1, len(frame) // 16)]
        steps = np.diff(some[some != value])
        noise = deviation(steps[steps != 0])
        if noise and len(beside) and typical(np.abs(beside - value)) > _WILD * noise:
            frame = np.where(fill, np.float32(np.nan), frame)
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
