"""The smooth level of an image, as if it had no spots."""

import math
from functools import lru_cache

import numpy as np
from jaxtyping import Float
from scipy import ndimage

from tbd_torch.recordings.scenery.filters import Image, Sigma, Stack, from_nearest


def smooth_level(image: Image, block: int, sigma: Sigma | None = None) -> Image:
    """A surface through the typical values of blocks, blind to spots much smaller than one.

    Given the spots' width, it also sees past those that are too faint to stand out in one pixel.
    """
    (rows, to_rows), (columns, to_columns) = (_blocks(size, block) for size in image.shape)
    if sigma is not None:
        image = _box_mean(image, sigma)
    values = image[rows[:, None, :, None], columns[None, :, None, :]]
    values = np.sort(values.reshape(len(rows), len(columns), -1))
    count = np.isfinite(values).sum(-1, keepdims=True)
    level = np.take_along_axis(values, count // 2, -1)
    # Means near the median, because the median of quantised values is itself quantised.
    for _ in range(2):
        offset = values - level
        dark = offset < 0
        reach = -3 * offset.sum(-1, keepdims=True, where=dark) / dark.sum(-1, keepdims=True).clip(1)
        near = np.abs(offset) <= reach
        level = level + offset.sum(-1, keepdims=True, where=near) / near.sum(
            -1, keepdims=True
        ).clip(1)
    level = from_nearest(np.nan_to_num(level[..., 0]), count[..., 0] > values.shape[-1] // 8)
    return to_rows @ level.astype(np.float32) @ to_columns.T


def step_variance(stack: Stack) -> Image:
    """The variance from frame to frame, as the median of a neighbourhood, which ignores trails."""
    if len(stack) < 2:
        return np.zeros_like(stack[0])
    steps = np.abs(np.diff(stack, axis=0)).mean(0)
    return np.square(np.maximum(smooth_level(steps, 16), 0)) * np.float32(math.pi / 4)


def _box_mean(image: Image, sigma: Sigma) -> Image:
    size = [2 * max(1, round(width)) + 1 for width in sigma]
    valid = np.isfinite(image)
    if valid.all():
        return ndimage.uniform_filter(image, size)
    total = ndimage.uniform_filter(np.where(valid, image, 0), size)
    return total / np.where(valid, ndimage.uniform_filter(valid.astype(np.float32), size), np.nan)


@lru_cache(maxsize=32)
def _blocks(size: int, block: int) -> tuple[np.ndarray, Float[np.ndarray, "size blocks"]]:
    """The pixels that stand for each block, and the weights that interpolate between blocks."""
    count = max(1, round(size / block))
    length = size // count
    starts = np.linspace(0, size - length, count).round().astype(int)
    pixels = starts[:, None] + np.arange(0, length, max(1, length // 16))
    if count == 1:
        return pixels, np.ones((size, 1), np.float32)
    centres, index = pixels.mean(1), np.arange(size)
    left = (np.searchsorted(centres, index) - 1).clip(0, count - 2)
    share = (index - centres[left]) / (centres[left + 1] - centres[left])
    weights = np.zeros((size, count), np.float32)
    weights[index, left], weights[index, left + 1] = 1 - share, share
    return pixels, weights
