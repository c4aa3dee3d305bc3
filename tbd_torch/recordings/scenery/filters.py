"""Image filters that the estimates of the scenery share. They act on the last two axes."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Inexact
from scipy import ndimage

Image = Float[np.ndarray, "rows columns"]
Stack = Float[np.ndarray, "time rows columns"]
Images = Float[np.ndarray, "*stack rows columns"]
Sigma = tuple[float, float]


class Maps(NamedTuple):
    background: Inexact[np.ndarray, "rows columns"]
    variance: Image  # of the white noise that would disturb the tracker as much as the real noise
    excess: float  # that variance over a single pixel's: 1 for white Gaussian noise
    persistence: float = 0.0  # the share of the noise that adds up as an object does


def blur(images: Images, sigma: Sigma | float, mode: str = "nearest") -> Images:
    return ndimage.gaussian_filter(images, sigma, mode=mode, truncate=3, axes=(-2, -1))


def matched(images: Images, sigma: Sigma) -> Images:
    """The matched filter of a Gaussian spot, scaled to keep the variance of white noise."""
    for axis, width in zip((-2, -1), sigma, strict=True):
        radius = math.ceil(3 * width)
        taps = np.exp(-((np.arange(-radius, radius + 1) / width) ** 2) / 2)
        images = ndimage.correlate1d(images, taps / np.linalg.norm(taps), axis, mode="constant")
    return images


def part_means(stack: Stack, parts: int) -> Stack:
    """The mean of each of up to `parts` consecutive runs of frames."""
    return np.stack([part.mean(0) for part in np.array_split(stack, min(parts, len(stack)))])


def filled(stack: Stack) -> tuple[Stack, Image]:
    """The stack with each gap filled by its pixel's mean, and each pixel's share of valid values."""
    valid = np.isfinite(stack)
    share = valid.mean(0, dtype=np.float32)
    if valid.all():
        return stack, share
    mean = np.where(valid, stack, 0).sum(0) / np.maximum(valid.sum(0), 1).astype(np.float32)
    return np.where(valid, stack, from_nearest(mean, share > 0)), share


def from_nearest(image: Image, known: np.ndarray) -> Image:
    """The image with each unknown pixel copied from the nearest known one."""
    if known.all() or not known.any():
        return image
    nearest = ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True)
    return image[tuple(nearest)]


def smooth_level(image: Image, block: int) -> Image:
    """A surface through the typical values of blocks, blind to spots much smaller than one."""
    (rows, to_rows), (columns, to_columns) = (_blocks(size, block) for size in image.shape)
    values = image[rows[:, None, :, None], columns[None, :, None, :]]
    values = np.sort(values.reshape(len(rows), len(columns), -1))
    count = np.isfinite(values).sum(-1, keepdims=True)
    median = np.take_along_axis(values, count // 2, -1)
    # A mean near the median, because the median of quantised values is itself quantised.
    offset = values - median
    distance = np.nan_to_num(np.abs(offset))
    near = np.abs(offset) <= 4 * distance.sum(-1, keepdims=True) / np.maximum(count, 1)
    level = median[..., 0] + np.where(near, offset, 0).sum(-1) / np.maximum(near.sum(-1), 1)
    level = from_nearest(np.nan_to_num(level), count[..., 0] > values.shape[-1] // 8)
    return to_rows @ level.astype(np.float32) @ to_columns.T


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
