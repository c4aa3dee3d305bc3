"""The scenery of complex or magnitude frames, to which objects add power."""

import math

import numpy as np
from jaxtyping import Complex
from scipy import ndimage

from tbd_torch.recordings.scenery.filters import Image, Sigma, Stack, blur, filled, part_means

_PARTS = 4
_FRAMES_TO_OUTWAIT = 128
# A crowd of objects alone can bring `correlation` near this value.
CORRELATED = 0.35


def static_echo(
    sample: Complex[np.ndarray, "time rows columns"],
) -> Complex[np.ndarray, "rows columns"]:
    """The mean of each cell that has a steady phase, such as leakage or a wall. Elsewhere zero."""
    sample, _ = filled(sample)
    mean = sample.mean(0)
    return np.where(np.abs(mean) ** 2 > 16 * sample.var(0) / len(sample), mean, 0)


def noise_variance(power: Stack) -> Image:
    """Each cell's noise level, from half its power |z|^2 / 2.

    A cell counts as noisy only if it is so in every part of the sample, which objects are not.
    Differences that sampling error could explain are dropped, so even noise gets an even map.
    """
    power, _ = filled(power)
    parts = part_means(power, max(1, min(_PARTS, len(power) // 4)))
    quietest = np.log(np.maximum(parts.min(0), 1e-12 * max(float(power.mean()), 1e-12)))
    area = ndimage.median_filter(quietest, 7, mode="mirror")
    error = 1.4826 * float(np.median(np.abs(quietest - area)))
    typical = float(np.median(area))
    level = typical + _beyond(area - typical, 0.6 * error)
    if len(parts) == _PARTS:
        lines = [ndimage.median_filter(quietest, size, mode="mirror") for size in ((9, 1), (1, 9))]
        level = np.where(np.maximum(*lines) > level + 1.5 * error, np.maximum(*lines), level)
        noisy = quietest > level + 4 * error
        if len(power) < _FRAMES_TO_OUTWAIT:
            # A slow object may not have moved yet. Only a lone cell is surely no object.
            noisy &= ndimage.rank_filter(quietest, -2, 3, mode="mirror") < level + 3 * error
        level = np.where(noisy, quietest, level)
    shape = np.exp(level)
    # The median of an exponential variable is log 2 times its mean.
    return shape * max(float(np.median(power / shape)) / math.log(2), 1e-6)


def correlation(power: Stack, variance: Image) -> float:
    """The share of the noise that neighbouring cells have in common: zero for white noise."""
    level = np.log1p(filled(power)[0] / variance)
    # Objects brighten neighbouring cells together too, so the quieter frames are asked.
    level = level[np.argsort(level.mean((1, 2)))[: (len(level) + 1) // 2]]
    level -= level.mean((1, 2), keepdims=True)
    pairs = (level[:, 1:] * level[:, :-1], level[..., 1:] * level[..., :-1])
    shared = max((float(pair.mean()) for pair in pairs if pair.size), default=0.0)
    return shared / max(float(level.var()), 1e-12)


def mismatch_variance(power: Stack, sigma: Sigma, mismatch: float) -> Stack:
    """Noise in proportion to the power nearby, which covers a strong echo's sidelobes."""
    return np.float32(mismatch**2) * blur(np.nan_to_num(power), (2 * sigma[0], 2 * sigma[1]))


def _beyond(values: Image, tolerance: float) -> Image:
    """The values that are well past the tolerance, with a gradual start."""
    return values * np.clip(np.abs(values) / max(tolerance, 1e-6) - 1, 0, 1)
