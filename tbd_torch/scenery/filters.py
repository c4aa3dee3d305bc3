"""Image filters and robust averages. NaN marks a pixel that holds no evidence."""

import math
from collections.abc import Iterable
from functools import lru_cache

import cv2
import numpy as np
from jaxtyping import Bool, Float

Image = Float[np.ndarray, "rows columns"]
Mask = Bool[np.ndarray, "rows columns"]
Stack = Float[np.ndarray, "time rows columns"]
Sigma = tuple[float, float]

# The median size of a standard normal value.
MEDIAN_SIZE = 0.6745
# Normal noise loses 1% of its values, and little precision, to a cut at this many deviations.
CLIP = 2.6
# A median of this many values is good to about 1%.
_ENOUGH = 2**14


def blur(image: Image, sigma: float | Sigma) -> Image:
    sigma_y, sigma_x = sigma if isinstance(sigma, tuple) else (sigma, sigma)
    taps = _taps(sigma_x, 1), _taps(sigma_y, 1)
    return cv2.sepFilter2D(image, -1, *taps, borderType=cv2.BORDER_REFLECT)


def matched(image: Image, sigma: Sigma) -> Image:
    """The matched filter of a Gaussian spot, scaled to keep the variance of white noise."""
    down, across = (
        _taps(width, 2) if length > 1 else np.ones(1, np.float32)
        for width, length in zip(sigma, image.shape, strict=True)
    )
    return cv2.sepFilter2D(image, -1, across, down, borderType=cv2.BORDER_CONSTANT)


def zeroed(values: np.ndarray) -> np.ndarray:
    """A copy with zero for NaN."""
    copy = np.array(values, np.float32, order="C")
    cv2.patchNaNs(copy.reshape(-1, copy.shape[-1]), 0)
    return copy


def filled(image: Image) -> Image:
    """The image with its gaps filled smoothly from their surroundings, coarse to fine."""
    known = ~np.isnan(image)
    if known.all() or not known.any():
        return zeroed(image)
    half = ((image.shape[1] + 1) // 2, (image.shape[0] + 1) // 2)
    total, share = (
        cv2.resize(part, half, interpolation=cv2.INTER_AREA)
        for part in (zeroed(image), known.astype(np.float32))
    )
    coarse = filled(total / np.where(share > 0, share, np.float32(np.nan)))
    return np.where(known, image, cv2.resize(coarse, image.shape[::-1]))


def thinned(values: np.ndarray, count: int = _ENOUGH) -> Float[np.ndarray, " values"]:
    """The finite ones among about `count` values, spread evenly."""
    step = max(1, values.size // count)
    while math.gcd(step, values.shape[-1]) > 1:  # or it would see only some columns
        step += 1
    some = values.reshape(-1)[::step]
    return some[np.isfinite(some)]


def typical(values: np.ndarray, count: int = _ENOUGH) -> float:
    """About the median of the finite values, or zero if there are none."""
    some = thinned(values, count)
    return float(np.partition(some, len(some) // 2)[len(some) // 2]) if len(some) else 0.0


def deviation(values: np.ndarray, count: int = _ENOUGH) -> float:
    """The standard deviation of normal values around zero, whatever a few wild ones are."""
    sizes = np.abs(thinned(values, count))
    return typical(sizes) / MEDIAN_SIZE


def median(stack: Stack) -> Image:
    """Each pixel's median over its finite values. Several times as fast as numpy's nanmedian."""
    ordered = np.ascontiguousarray(stack.reshape(len(stack), -1).T)
    ordered.sort()
    count = len(stack) - np.isnan(stack).sum(0).ravel()
    pixels = np.arange(len(ordered))
    middle = ordered[pixels, np.maximum(count - 1, 0) // 2] + ordered[pixels, count // 2]
    return (middle / 2).reshape(stack.shape[1:])


def mean(images: Iterable[Image]) -> Image:
    """Each pixel's mean over its finite values."""
    total: Image | float = 0.0
    count: Image | float = 0.0
    for image in images:
        total, count = total + zeroed(image), count + (image == image).astype(np.float32)
    return total / np.where(count, count, np.float32(np.nan))


def robust_mean(stack: Stack, least_deviation: float) -> Image:
    """Each pixel's mean, without the frames in which it is wild or a spot passes over it."""
    some = stack[:: max(1, len(stack) // 12)]
    centre = zeroed(median(stack))
    gaps = 0 * some
    limits = [
        factor
        * np.maximum(blur(filled(median(np.abs(part) + gaps)), 2.0) / MEDIAN_SIZE, least_deviation)
        for part, factor in (
            (some - centre, 2 * CLIP),
            (np.stack([blur(zeroed(f - centre), 1.0) for f in some]), 1.3 * CLIP),
        )
    ]
    total, count = np.zeros_like(centre), np.zeros_like(centre)
    for frame in stack:
        offset = frame - centre
        known = zeroed(offset)
        is_spot = np.abs(blur(known, 1.0)) > limits[1]
        near = (np.abs(offset) <= limits[0]) > cv2.dilate(
            is_spot.view(np.uint8), np.ones((3, 3), np.uint8)
        )
        total += known * near
        count += near
    return centre + total / np.maximum(count, 1)


@lru_cache(maxsize=64)
def _taps(sigma: float, norm: int) -> Float[np.ndarray, " taps"]:
    radius = math.ceil(3 * sigma)
    taps = np.exp(-((np.arange(-radius, radius + 1) / sigma) ** 2) / 2)
    return (taps / np.linalg.norm(taps, norm)).astype(np.float32)
