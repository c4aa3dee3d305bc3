"""What a sample of radar frames shows of static echoes, and of the noise in each cell."""

import math

import numpy as np
import scipy
from jaxtyping import Bool, Complex, Float

from tbd_torch.models.sensors.base import Sensor
from tbd_torch.models.sensors.coherent import CoherentSensor
from tbd_torch.scenery.interference import LEAST_LINE, Image, Powers

_PARTS = 4
_FRAMES_TO_OUTWAIT = 128
# Land needs so many frames to show that it keeps still, and so many cells within 7 x 7.
_FRAMES_FOR_LAND, _CELLS_OF_LAND = 20, 10
# Of a mean's power over its sampling variance: noise passes it in one cell of ten million.
_STEADY = 16
# Shares of the sorted cells. Objects lie above both, and a mean over a span survives quantisation.
LOW_SPAN, MIDDLE_SPAN = (0.02, 0.3), (0.3, 0.75)
_MOST_SORTED = 2**18
_MOST_LOOKS = 1e4


def static_echo(
    sample: Complex[np.ndarray, "time rows columns"],
) -> Complex[np.ndarray, "rows columns"]:
    """The echo that keeps its phase, such as leakage or a wall. Zero if no cell shows one.

    It is taken in all the cells or in none, since its sidelobes lie below the noise of the mean.
    """
    valid = np.isfinite(sample)
    sample, count = np.where(valid, sample, 0), np.maximum(valid.sum(0), 1)
    mean = sample.sum(0) / count
    for _ in range(3):
        # Huber's weights, so that a strong object that passes by leaves no trace.
        distance = np.abs(sample - mean) * valid
        usual = 2 * np.median(distance, 0) + np.finfo(distance.dtype).tiny
        weights = valid * usual / np.maximum(distance, usual)
        mean = (weights * sample).sum(0) / np.maximum(weights.sum(0), 1e-30)
    variance = np.square(np.abs(sample - mean) * weights).sum(0) / count
    # Student's form of the limit, which allows for a variance measured on few frames.
    limit = np.expm1(_STEADY / np.maximum(count - 1, 1))
    is_steady = (np.abs(mean) ** 2 > 1.3 * limit * variance) & (variance > 0)
    return (mean if is_steady.any() else np.zeros_like(mean)).astype(sample.dtype)


def dead_cells(sample: np.ndarray) -> Bool[np.ndarray, "rows columns"]:
    """The cells that hold no noise, such as a notch at zero Doppler or a blanked range."""
    same = (sample == sample[0]).all(0)
    # In a few frames a cell may repeat by chance, and frames with no noise at all have no gaps.
    return same & (len(sample) >= 8 and same.mean() < 0.5)


def noise_level(power: Powers, looks: float = 1.0, *, robust: bool = False) -> Image:
    """The noise's mean power in each cell: a factor for each row and column, and local ones.

    A cell counts as noisy only if it is so in every part of the sample, which objects are not.
    Differences that sampling error could explain are dropped, so even noise gets an even map.
    With `robust`, a few loud frames in each part do not count, at some cost in precision.
    """
    valid = np.isfinite(power)
    typical = mean_level(power[valid], looks)
    parts = max(1, min(_PARTS, len(power) // 4))
    values = np.where(valid, power / typical, 0)
    if robust:
        values = np.minimum(values, 4 * np.median(np.where(valid, values, 1), 0))
    sums, counts = (
        np.stack([part.sum(0) for part in np.array_split(each, parts)]) for each in (values, valid)
    )
    means = np.where(counts > 0, sums / np.maximum(counts, 1), np.inf).min(0)
    known = np.isfinite(means) & (means > 0)
    if not known.any():
        return np.full(power.shape[1:], typical, np.float32)
    nearest = scipy.ndimage.distance_transform_edt(
        ~known, return_distances=False, return_indices=True
    )
    quietest = np.log(means[tuple(nearest)])

    level = np.full_like(quietest, np.median(quietest))
    window = (7, 7) if min(quietest.shape) > 1 else tuple(min(n, 31) for n in quietest.shape)
    scatter = quietest - _median(quietest, window)
    error = max(1.4826 * float(np.median(np.abs(scatter))), 1e-3)
    # Neighbours that share their noise make a median over them less sure, by these factors.
    shared = [slack(quietest - np.median(quietest, axis, keepdims=True), axis) for axis in (0, 1)]
    for axis, length in enumerate(quietest.shape):
        if length >= LEAST_LINE:
            line = np.median(quietest - level, axis, keepdims=True)
            level += _beyond(line - np.median(line), 3 * shared[axis] * error / math.sqrt(length))
    error *= max(1, math.prod(shared) / 3)
    area = _median(quietest - level, window)
    level += _beyond(area - np.median(area), error)
    if parts == _PARTS:
        if min(quietest.shape) > 1:
            lines = np.maximum(*(_median(quietest - level, size) for size in ((9, 1), (1, 9))))
            level += np.where(lines > 2 * error, lines, 0)
        noisy = quietest > level + 4 * error
        if len(power) < _FRAMES_TO_OUTWAIT:
            # A slow object may not have moved yet. Only a lone cell is surely no object.
            noisy &= scipy.ndimage.rank_filter(quietest - level, -2, 3, mode="constant") < 3 * error
        level = np.where(noisy, quietest, level)
    shape = np.exp(level)
    shape *= mean_level((power / shape)[valid], looks)
    if len(power) >= _FRAMES_FOR_LAND:
        shape = typical * _with_land(shape / typical, sums, counts, looks)
    return shape.astype(np.float32)


def _with_land(smooth: Image, sums: Powers, counts: Powers, looks: float) -> Image:
    """Each cell's own mean, where many cells differ from the `smooth` map and keep their level.

    `sums` and `counts` are those of each part of the sample. An object's cells do not keep theirs,
    unless it stays within a fraction of its width.
    """
    total = np.maximum(counts.sum(0), 1)
    mean, error = sums.sum(0) / total + 1e-30, (looks * total) ** -0.5
    # Twice the log likelihood ratio of a level for each part against one for all, which is chi^2.
    change = -2 * looks * (counts * np.log(sums / np.maximum(counts, 1) / mean + 1e-30)).sum(0)
    is_steady = (change < scipy.special.chdtri(len(sums) - 1, 0.01)) & (counts > 0).all(0)
    differs = is_steady & (np.abs(np.log(mean / smooth)) > 3 * error)
    size = (7, 7) if min(mean.shape) > 1 else tuple(min(n, 31) for n in mean.shape)

    def count(cells: np.ndarray) -> np.ndarray:
        return scipy.ndimage.uniform_filter(cells * 1.0, size, mode="constant") * math.prod(size)

    is_land = (count(differs) > _CELLS_OF_LAND - 0.5) & (count(differs) > 2 * count(~is_steady))
    is_land = scipy.ndimage.maximum_filter(is_land, 5) & (counts > 0).all(0)
    # A passing object must not hide itself, and chance must not make a cell seem quiet.
    quietest = (sums / np.maximum(counts, 1)).min(0)
    return np.where(is_land, np.minimum(mean, 3 * quietest + 1e-30) * (1 + error), smooth)


def relative_noise(level: Image, sensor: Sensor | None) -> Image:
    """The noise map: the `level`, as a factor on what the sensor expects of each cell."""
    if not isinstance(sensor, CoherentSensor):
        return level / np.median(level)
    # Whitening mixes the cells, so that a quiet one is no better than the rest.
    ratio = level / sensor.cell_levels(level.shape).numpy(force=True)
    return np.maximum(ratio / np.median(ratio), 1).astype(np.float32)


def mean_level(
    power: Float[np.ndarray, " cells"], looks: float, span: tuple[float, float] = MIDDLE_SPAN
) -> float:
    """The mean of Gamma noise, from those of the cells that objects do not reach."""
    level = _sorted_mean(power, span) / _gamma_mean(looks, span) if power.size else 0.0
    return level or (float(power.mean()) if power.any() else 1.0)


def count_looks(power: Float[np.ndarray, " cells"]) -> float:
    """The Gamma shape of noise of one level, from how close its low values lie to its middle."""
    ratio = _sorted_mean(power, LOW_SPAN) / (_sorted_mean(power, MIDDLE_SPAN) or math.inf)

    def excess(looks: float) -> float:
        return _gamma_mean(looks, LOW_SPAN) / _gamma_mean(looks, MIDDLE_SPAN) - ratio

    # Below the middle between one look and two, it is one.
    if excess(1.4) > 0:
        return 1.0
    return (
        _MOST_LOOKS if excess(_MOST_LOOKS) < 0 else scipy.optimize.brentq(excess, 1.4, _MOST_LOOKS)
    )


def _sorted_mean(values: Float[np.ndarray, " cells"], span: tuple[float, float]) -> float:
    # An odd stride visits every column of the usual, even widths.
    ordered = np.sort(values[:: len(values) // _MOST_SORTED | 1])
    first = int(span[0] * len(ordered))
    return float(ordered[first : max(first + 1, int(span[1] * len(ordered)))].mean(dtype=float))


def _gamma_mean(shape: float, span: tuple[float, float]) -> float:
    """The mean between two quantiles of a Gamma variable of mean one."""
    below = scipy.special.gammainc(shape + 1, scipy.special.gammaincinv(shape, span))
    return float(below[1] - below[0]) / (span[1] - span[0])


def slack(image: Image, axis: int) -> float:
    """The error of a mean along `axis`, over that of independent cells."""
    signs = np.moveaxis(np.sign(image), axis, 0)
    agreement = float((signs[1:] * signs[:-1]).mean()) if len(signs) > 1 else 0.0
    # A trend looks like correlation too, so there is a limit.
    correlation = float(np.clip(math.sin(math.pi / 2 * agreement), 0, 0.8))
    return math.sqrt((1 + correlation) / (1 - correlation))


def _median(image: Image, size: tuple[int, ...]) -> Image:
    return scipy.ndimage.median_filter(image, size, mode="mirror")


def _beyond(values: Image, tolerance: float) -> Image:
    """The values that are well past the tolerance, with a gradual start."""
    return values * np.clip(np.abs(values) / tolerance - 1, 0, 1)
