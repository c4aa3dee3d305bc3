"""The noise of real frames, to which objects add brightness.

Objects only ever add. So the noise is measured on the dark side of the background, where moving
clutter shows and objects do not.
"""

import math

import numpy as np
from jaxtyping import Float
from scipy import ndimage
from scipy.special import ndtri

from tbd_torch.recordings.scenery.filters import (
    Image,
    Sigma,
    Stack,
    blur,
    from_nearest,
    matched,
    part_means,
)
from tbd_torch.recordings.scenery.level import step_variance
from tbd_torch.recordings.scenery.shapes import extended, spot_reach

Values = Float[np.ndarray, " values"]

_SPIKE_SIGMAS = 6
_RUNS = 12
# A track gathers the same clutter for about this many frames.
_LASTING_FRAMES = 16
_SHUFFLED = 2**19


def noise_variance(
    residual: Stack, background: Image | None, sigma: Sigma, step: float
) -> tuple[Image, float, float]:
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
    single = np.maximum(blur(own, pool) / support, step_variance(residual))
    variance = np.maximum(single, blur(at_scale, pool) / support)
    # A pixel that is far noisier than its neighbours keeps its own level.
    variance = np.where(own > (2 + 20 / len(residual)) * variance, own, variance)
    variance = from_nearest(variance, share > 0)

    # Compression and clipping leave areas with no noise at all, until something moves there.
    least = max(step**2 / 12, (1e-3 * float(np.abs(filtered).max())) ** 2, 1e-12)
    variance = np.maximum(variance, max(least, float(np.median(variance)) / 2))
    deviation = np.sqrt(variance)
    bright_noise = _bright_noise(residual / deviation, valid, sigma)
    variance *= max(_tail_excess((filtered / deviation)[valid]), _tail_excess(-bright_noise))
    excess = float(np.median(variance) / max(np.median(single), least))
    if len(residual) < 2 * _RUNS:
        return variance, excess, 0.0

    # What averaging does not remove gathers evidence just as an object does, frame after frame.
    sampling = step_variance(filtered) * _RUNS / len(residual)
    runs, pool = part_means(filtered, _RUNS), max(2, 1.5 * max(sigma))
    dark = blur(_dark_variance(runs), pool) - sampling
    # On the bright side, clutter is what is both extended and keeps coming back.
    skirts = 0.3 * ndimage.maximum_filter(runs, 2 * spot_reach(sigma) + 1, axes=(1, 2)).clip(min=0)
    ridges = (extended(runs, sigma) - skirts).clip(min=0)
    often, gusts = 2 * np.sort(blur(np.square(ridges), pool), 0)[-3:-1]
    bright = often
    if background is not None:
        # Clutter is background that moves. Over an even one, the ridges are crowded objects.
        contrast = np.square(_contrast(background, sigma))
        bright = np.maximum(_explained(often, contrast), _explained(2 * gusts, contrast))
        bright = np.maximum(bright, _moving_edges(background, dark, sigma, pool))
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


def _contrast(background: Image, sigma: Sigma) -> Image:
    """The height of the edges and ridges near each pixel, as the matched filter sees them."""
    shapes, size = extended(blur(background, sigma), sigma), 2 * spot_reach(sigma) + 1
    height = ndimage.maximum_filter(shapes, size) - ndimage.minimum_filter(shapes, size)
    height = (height - 1.5 * np.quantile(height, 0.25)).clip(min=0)
    return height * np.float32(2 * math.sqrt(math.pi * sigma[0] * sigma[1]))


def _moving_edges(background: Image, dark: Image, sigma: Sigma, pool: float) -> Image:
    """The variance of each edge, if it moves as far as the dark side shows that most edges do."""
    steepness = ndimage.gaussian_gradient_magnitude(background, sigma, mode="nearest")
    steepness = blur(np.square(steepness), pool)
    edges = steepness > 10 * np.median(steepness)
    if not edges.any():
        return np.zeros_like(dark)
    return steepness * np.float32(2 * np.median(dark[edges] / steepness[edges]))


def _explained(variance: Image, most: Image) -> Image:
    """The variance, fading quickly to nothing where it exceeds `most`."""
    return variance * np.minimum(most / np.maximum(variance, 1e-12), 1) ** 3


def _reflect(index: np.ndarray, size: int) -> np.ndarray:
    return size - 1 - np.abs(size - 1 - np.abs(index))


def _dark_variance(residual: Stack) -> Image:
    return 2 * np.square(np.minimum(residual, 0)).mean(0)


def _bright_noise(scores: Stack, valid: np.ndarray, sigma: Sigma) -> Values:
    """Matched-filter scores of noise alone, whose bright tail is long where photons are few.

    They come from the pixels whose neighbours show no object, in a shuffled order.
    """
    stride = max(1, scores.size // _SHUFFLED)
    scores, valid = scores[::stride], valid[::stride]
    around = ndimage.uniform_filter(scores, (1, 3, 3), mode="constant") - scores / 9
    quiet = scores[valid & (around <= np.median(around)) & (scores < 2 * _SPIKE_SIGMAS)]
    if len(quiet) < 1000:
        return quiet
    side = math.isqrt(_SHUFFLED)
    shuffled = np.random.default_rng(0).choice(quiet - quiet.mean(), (side, side))
    return matched(shuffled, sigma).ravel()


def _tail_excess(values: Values) -> float:
    """How much more variance a Gaussian would need to match the dark tail of these scores."""
    if len(values) < 1000:
        return 1.0
    share = max(1e-4, 50 / len(values))
    return max(1.0, float(np.quantile(values, share) / ndtri(share))) ** 2
