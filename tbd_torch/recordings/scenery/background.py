"""The background of real frames. Objects only ever add to it."""

import math

import numpy as np
from scipy import ndimage

from tbd_torch.recordings.scenery.filters import (
    Image,
    Sigma,
    Stack,
    blur,
    filled,
    matched,
    part_means,
)
from tbd_torch.recordings.scenery.level import smooth_level, step_variance
from tbd_torch.recordings.scenery.shapes import spot_reach, without_spots

_PARTS = 8
# How far the least of that many normal values lies below their mean, in standard deviations.
_LEAST_OF_PARTS = 1.42
_RUNS = 12
_CLEAR_TREND = 8


def temporal_background(sample: Stack, sigma: Sigma) -> tuple[Image, Image]:
    """What each pixel shows without the objects, and how that changes from first frame to last."""
    sample, _ = filled(sample)
    rough = np.median(part_means(sample, 16), 0)
    steady = rough + np.stack([without_drift(frame, rough, sigma) for frame in sample])
    trend = _trend(steady, sigma)
    if trend.any():
        sample = sample - over_frames(trend, len(sample))
        steady = rough + np.stack([without_drift(frame, rough, sigma) for frame in sample])
    usual = np.median(part_means(steady, len(sample) // 4), 0)
    # A spot in that image belongs to the background only as far as it never goes away.
    parts = part_means(steady, _PARTS)
    part_noise = np.sqrt(step_variance(steady) * len(parts) / len(sample))
    darkest = parts.min(0) + _LEAST_OF_PARTS * part_noise
    spotless = np.minimum(usual, np.maximum(darkest, without_spots(usual, sigma)))
    if len(sample) < _RUNS:
        return spotless, trend
    trail, cleared = _trails(steady, usual, sigma)
    return spotless + trail * (cleared - spotless), trend


def over_frames(trend: Image, count: int) -> Stack:
    """What a trend adds to each of `count` evenly spaced frames: nothing in the middle."""
    return trend * np.linspace(-0.5, 0.5, count, dtype=np.float32)[:, None, None]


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
    return residual - smooth_level(residual, block, sigma)


def without_level(frame: Image, sigma: Sigma) -> Image:
    """The frame less all that is much wider than a spot."""
    return frame - smooth_level(frame, max(8, round(8 * max(sigma))), sigma)


def _trend(steady: Stack, sigma: Sigma) -> Image:
    """The steady change of each area over the sample. Zero unless it clearly exceeds the noise."""
    if len(steady) < 2 * _RUNS:
        return np.zeros_like(steady[0])
    early, late = np.split(part_means(steady, _RUNS), 2)
    change = np.median(late - early, 0)
    trend = smooth_level(2 * change, max(6, round(5 * max(sigma))), sigma)
    scatter = np.median(np.abs(matched(late - early - change, sigma)))
    return trend * (np.median(np.abs(matched(trend, sigma))) > _CLEAR_TREND * scatter)


def _trails(steady: Stack, usual: Image, sigma: Sigma) -> tuple[Image, Image]:
    """How surely each pixel lies on a slow object's trail, and what it shows when that is away.

    Such a pixel rests at one level well below its usual one, and at rest it looks like its
    surroundings. Clutter never rests, or else lies along an edge.
    """
    runs = part_means(steady, _RUNS)
    scores = matched(runs - usual, sigma)
    noise = np.sqrt(step_variance(matched(steady[:24], sigma)) * _RUNS / len(steady))
    noise = np.maximum(noise, 1.2 * np.median(np.abs(scores)))
    lowest = np.sort(scores, 0)[:3]
    rest = lowest.mean(0)
    tolerance = 2.5 * noise + 0.1 * np.abs(rest)
    away = scores <= np.maximum(rest + 1.2 * tolerance, lowest[0])
    cleared = (runs * away).sum(0) / away.sum(0, dtype=np.float32)
    detail = matched(cleared - blur(cleared, 4 * max(sigma)), sigma)
    relief = ndimage.maximum_filter(np.abs(detail), 2 * spot_reach(sigma) + 1)
    on_trail = (rest < -2.3 * noise) & (lowest[-1] - lowest[0] < tolerance)
    on_trail &= relief < 1.5 * noise - 0.3 * rest
    on_trail = ndimage.maximum_filter(on_trail, 2 * round(max(sigma)) + 1)
    return blur(on_trail.astype(np.float32), sigma), cleared
