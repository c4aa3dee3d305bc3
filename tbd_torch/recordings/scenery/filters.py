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
    trend: Image | float = 0.0  # the background's change from the first frame to the last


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
    """The stack with each gap filled by its pixel's mean, and each pixel's valid share."""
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
