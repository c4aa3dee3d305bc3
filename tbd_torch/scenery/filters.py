"""Image filters and robust averages. NaN marks a pixel that holds no evidence."""

import math
from collections.abc import Sequence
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
_CACHED_VALUES = 2**17  # that a processor's cache holds
SQUARE = np.ones((3, 3), np.uint8)  # a pixel and its neighbours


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


def frames_around(middle: int, span: int, frames: range) -> range:
    """`span` of the `frames`, centred on the `middle` one as far as they reach."""
    start = max(0, min(middle - frames.start - span // 2, len(frames) - span))
    return frames[start : start + span]


def order_statistics(stack: Stack, shares: Sequence[float]) -> list[Image]:
    """Each pixel's quantiles over its finite values. Many times as fast as numpy's nanquantile."""
    series = stack.reshape(len(stack), -1)
    width = max(1, _CACHED_VALUES // len(stack))
    parts = [_ranked(series[:, k : k + width], shares) for k in range(0, series.shape[1], width)]
    return [np.concatenate(part).reshape(stack.shape[1:]) for part in zip(*parts, strict=True)]


def _ranked(series: Float[np.ndarray, "time pixels"], shares: Sequence[float]) -> list[np.ndarray]:
    ordered = cv2.transpose(series)
    ordered.sort()
    if not np.isnan(ordered[:, -1]).any():
        ranks = ((len(series) - 1) * share for share in shares)
        return [(ordered[:, math.floor(r)] + ordered[:, math.ceil(r)]) / 2 for r in ranks]
    last = np.maximum((series == series).sum(0) - 1, 0)
    first = np.arange(0, ordered.size, len(series))
    pairs = (
        [ordered.take(first + to(last * share).astype(int)) for to in (np.floor, np.ceil)]
        for share in shares
    )
    return [(low + high) / 2 for low, high in pairs]


def quantiles(values: Float[np.ndarray, " values"], shares: Sequence[float]) -> list[float]:
    """Of finite values, to the nearest rank. A sort is quicker than numpy's quantile."""
    ordered = np.sort(values)
    return [float(ordered[round(share * (len(ordered) - 1))]) for share in shares]


def compressed(values: np.ndarray) -> np.ndarray:
    """Linear near zero and logarithmic beyond one. It is several times as fast as arcsinh."""
    sizes = np.abs(values)
    sizes += 1
    return np.copysign(np.log(sizes, out=sizes), values, out=sizes)


@lru_cache(maxsize=64)
def _taps(sigma: float, norm: int) -> Float[np.ndarray, " taps"]:
    radius = math.ceil(3 * sigma)
    taps = np.exp(-((np.arange(-radius, radius + 1) / sigma) ** 2) / 2)
    return (taps / np.linalg.norm(taps, norm)).astype(np.float32)
