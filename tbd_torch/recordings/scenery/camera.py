"""The scenery of real frames, to which objects add brightness.

Objects only ever add. So the noise is measured on the dark side of the background, where moving
clutter shows and objects do not.
"""

import math

import numpy as np
from scipy import ndimage
from scipy.special import ndtri

from tbd_torch.recordings.scenery.filters import (
    Image,
    Images,
    Sigma,
    Stack,
    blur,
    filled,
    from_nearest,
    matched,
    part_means,
    smooth_level,
)

_PARTS = 8
# How far the least of that many normal values lies below their mean, in standard deviations.
_LEAST_OF_PARTS = 1.42
_SPIKE_SIGMAS = 6
_RUNS = 12
# A track gathers the same clutter for about this many frames.
_LASTING_FRAMES = 16


def temporal_background(sample: Stack, sigma: Sigma) -> Image:
    """What each pixel shows most of the time, less the slow objects that linger on it."""
    sample, _ = filled(sample)
    rough = np.median(part_means(sample, 16), 0)
    steady = rough + np.stack([without_drift(frame, rough, sigma) for frame in sample])
    usual = np.median(part_means(steady, len(sample) // 4), 0)
    # A spot in that image belongs to the background only as far as it never goes away.
    parts = part_means(steady, _PARTS)
    part_noise = np.sqrt(_step_variance(steady) * len(parts) / len(sample))
    darkest = parts.min(0) + _LEAST_OF_PARTS * part_noise
    return np.minimum(usual, np.maximum(darkest, _without_spots(usual, sigma)))


def without_drift(frame: Image, background: Image, sigma: Sigma) -> Image:
    """The frame less the background, after allowing for a change of gain and of slow shading."""
    residual, block = frame - background, max(32, round(16 * max(sigma)))
    stride = max(1, math.isqrt(frame.size // 4096))
    pattern, change = background[::stride, ::stride], residual[::stride, ::stride]
    valid = np.isfinite(change)
    pattern, change = pattern[valid], change[valid]
    # A background with little contrast would only fit the objects.
    if len(change) > 16 and pattern.std() > 3 * change.std() > 0:
        centred = pattern - pattern.mean()
        gain = (centred @ change) / (centred @ centred)
        left = change - change.mean() - gain * centred
        weighted = centred * (np.abs(left) < 2 * left.std())
        gain += (weighted @ left) / max(weighted @ centred, 1e-12)
        residual -= gain * background
    return residual - smooth_level(residual, block)


def without_level(frame: Image, sigma: Sigma) -> Image:
    """The frame less all that is much wider than a spot."""
    return frame - smooth_level(frame, max(8, round(8 * max(sigma))))


def noise_variance(residual: Stack, sigma: Sigma, step: float) -> tuple[Image, float, float]:
    """Each pixel's noise variance, then `Maps.excess` and `Maps.persistence`.

    `step` is the distance between the values that the recording can hold.
    """
    valid = np.isfinite(residual)
    share = valid.mean(0, dtype=np.float32)
    residual = np.where(valid, residual, 0)
    filtered = matched(residual, sigma)
    pool = max(2, 1.5 * max(sigma)) * math.sqrt(max(1, 128 / len(residual)))
    support = np.maximum(blur(share, pool), 1e-3)
    own, at_scale = _dark_variance(residual), _dark_variance(filtered)
    single = np.maximum(blur(own, pool) / support, _step_variance(residual))
    variance = np.maximum(single, blur(at_scale, pool) / support)
    # A pixel that is far noisier than its neighbours keeps its own level.
    variance = np.where(own > (2 + 20 / len(residual)) * variance, own, variance)
    variance = from_nearest(variance, share > 0)

    # Compression and clipping leave areas with no noise at all, until something moves there.
    least = max(step**2 / 12, (1e-3 * float(np.abs(filtered).max())) ** 2, 1e-12)
    variance = np.maximum(variance, max(least, float(np.median(variance)) / 2))
    variance *= _tail_excess(filtered / np.sqrt(variance), valid)
    excess = float(np.median(variance) / max(np.median(single), least))
    if len(residual) < 2 * _RUNS:
        return variance, excess, 0.0

    # What averaging does not remove gathers evidence just as an object does, frame after frame.
    sampling = _step_variance(filtered) * _RUNS / len(residual)
    runs, pool = part_means(filtered, _RUNS), max(2, 1.5 * max(sigma))
    dark = blur(_dark_variance(runs), pool) - sampling
    # On the bright side, clutter is what is both extended and keeps coming back.
    skirts = 0.3 * ndimage.maximum_filter(runs, 2 * _reach(sigma) + 1, axes=(1, 2)).clip(min=0)
    ridges = (_extended(runs, sigma) - skirts).clip(min=0)
    bright = 2 * np.sort(blur(np.square(ridges), pool), 0)[-3]
    unusual = [part - np.maximum(3 * np.median(part), 1.2 * sampling) for part in (dark, bright)]
    persistence = max(float(np.median(dark)), 0.0) / float(np.median(variance))
    return variance + _LASTING_FRAMES * np.max(unusual, 0).clip(min=0), excess, persistence


def without_spikes(residual: Stack, variance: Stack, sigma: Sigma) -> Stack:
    """NaN for hot pixels and cosmic rays: bright, and much narrower than the PSF allows."""
    time, row, column = np.nonzero(residual * np.abs(residual) > _SPIKE_SIGMAS**2 * variance)
    rows, columns = residual.shape[1:]
    if min(rows, columns) < 2:
        return residual
    neighbours = [
        residual[time, _reflect(row + down, rows), _reflect(column + across, columns)]
        for down, across in ((-1, 0), (1, 0), (0, -1), (0, 1))
    ]
    expected = sum(math.exp(-0.5 / width**2) for width in sigma) / 2
    spike = np.mean(neighbours, 0) < min(expected / 3, 0.15) * residual[time, row, column]
    if expected > 0.1:
        residual[time[spike], row[spike], column[spike]] = np.nan
    return residual


def mismatch_variance(residual: Stack, sigma: Sigma, mismatch: float) -> Stack:
    """Noise in proportion to the signal, which keeps an object's SNR below about 1 / `mismatch`.

    It stands for all that is wrong with the PSF, and for the object's own shot noise. Without it,
    the errors around a bright object would pass for further objects.
    """
    wider = 1.5
    peak = (1 + wider**2) * blur(np.nan_to_num(residual), (wider * sigma[0], wider * sigma[1]))
    return np.square(peak) * np.float32(mismatch**2 * 1.5 * math.pi * sigma[0] * sigma[1])


def _reflect(index: np.ndarray, size: int) -> np.ndarray:
    return size - 1 - np.abs(size - 1 - np.abs(index))


def _dark_variance(residual: Stack) -> Image:
    return 2 * np.square(np.minimum(residual, 0)).mean(0)


def _step_variance(stack: Stack) -> Image:
    """The variance from frame to frame, as the median of a neighbourhood, which ignores trails."""
    if len(stack) < 2:
        return np.zeros_like(stack[0])
    steps = np.abs(np.diff(stack, axis=0)).mean(0)
    return np.square(np.maximum(smooth_level(steps, 16), 0)) * np.float32(math.pi / 4)


def _without_spots(image: Image, sigma: Sigma) -> Image:
    """The image with its compact bright spots removed."""
    line = np.eye(2 * math.ceil(4 * max(sigma)) + 3, dtype=bool)
    straight = np.ones((1, len(line)), bool)
    lines = (line, line[::-1], straight, straight.T)
    level = np.max([ndimage.median_filter(image, footprint=f, mode="nearest") for f in lines], 0)
    # Rays miss the very crest of a thin ridge, hence the factor.
    return level + 2 * np.maximum(_extended(image, sigma) - level, 0)


def _reach(sigma: Sigma) -> int:
    return math.ceil(5 * max(sigma)) + 1


def _extended(images: Images, sigma: Sigma) -> Images:
    """The brightness that continues along some ray: that of edges and ridges, but not of spots."""
    reach = _reach(sigma)
    padded = np.pad(images, [(0, 0)] * (images.ndim - 2) + [(reach, reach)] * 2, mode="reflect")
    rows, columns = images.shape[-2:]
    best = np.full_like(images, -np.inf)
    for angle in np.linspace(0, 2 * math.pi, 24, endpoint=False):
        steps = np.outer((1 / 3, 2 / 3, 1), (math.sin(angle), math.cos(angle)))
        along = images.copy()
        for row, column in np.rint(reach * (1 + steps)).astype(int):
            np.minimum(along, padded[..., row : row + rows, column : column + columns], out=along)
        np.maximum(best, along, out=best)
    return best


def _tail_excess(scores: Stack, valid: np.ndarray) -> float:
    """How much more variance a Gaussian would need to match the scores' dark tail."""
    values = scores[valid]
    if len(values) < 1000:
        return 1.0
    share = max(1e-4, 50 / len(values))
    return max(1.0, float(np.quantile(values, share) / ndtri(share))) ** 2
