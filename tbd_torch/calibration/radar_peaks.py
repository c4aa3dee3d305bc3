"""Measuring a sensor for maps of power: the noise that cells share, and the shape of the peaks."""

import math
from typing import Any

import numpy as np
import scipy
from jaxtyping import Float, Int

from tbd_torch.models.sensors.clutter import gamma_quadrature
from tbd_torch.models.sensors.power import MAIN_LOBE_SIGMAS
from tbd_torch.scenery.radar import Powers

Peaks = Int[np.ndarray, "peaks 3"]  # frame, row and column

_MOST_PEAKS = 60
_LEAST_PEAKS = 8
_FALSE_ALARMS = 1e-5  # of a cell
_LONGEST_LAG = 24
# Shared noise lengthens a single look's tail by more than it raises the variance: a noise peak
# looks just like an echo. The factor on the variance is raised to one plus this power.
_TAIL_EXCESS = 0.4
_LEAST_SHARED = 1.3  # cells. Uneven clutter gives less, and any window more
_HAS_SIDELOBES = 100.0  # over the noise's power
_SHAPES = (0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 3.0, 5.0, 8.0)
_TAIL_BINS = np.array([0, 1.5, 3, 5, 7, 10, np.inf])
# As neighbours share noise, no more cells than this count. A tail must gain this many nats on them.
_MOST_TAIL_CELLS, _CONVINCING = 20_000, 15.0
# In cells. With nothing to measure it on: between an unwindowed FFT's 0.4 and a beam's 1.
_USUAL_SIGMA = 0.7
# A window's response is narrower than its noise's correlation: by 0.77 for Hann, by 1 for none.
_RESPONSE_OVER_CORRELATION = 0.85
# Sidelobes vanish for an echo on a cell's centre. Between two cells they are this much their mean.
_WORST_SIDELOBES = 3.0


def strongest_peaks(power: Powers, least: float) -> Peaks:
    """The highest local maxima above `least`, the highest first."""
    is_peak = (power > least) & (
        power == scipy.ndimage.maximum_filter(power, (1, 7, 7), mode="wrap")
    )
    return np.argwhere(is_peak)[np.argsort(-power[is_peak])[:_MOST_PEAKS]]


def measure_power_sensor(power: Powers, looks: float) -> dict[str, Any]:
    """The `sensor.*` keys, from powers with no gaps, over each cell's noise level."""
    loud = float(scipy.special.gammainccinv(looks, _FALSE_ALARMS)) / looks
    peaks = strongest_peaks(power, loud)
    if len(peaks) < _LEAST_PEAKS + 2 * min(_FALSE_ALARMS * power.size, _LEAST_PEAKS):
        peaks = peaks[:0]
    quiet = ~scipy.ndimage.maximum_filter(power > loud, (1, 5, 5))
    sigmas, sidelobes, shared = [], [], 1.0
    for axis in (1, 2):
        correlation = _correlation(power - 1, quiet, axis)
        profile = _profile(power - 1, peaks, axis) if len(peaks) else None
        sigma = _USUAL_SIGMA
        if power.shape[axis] > 1 and profile is not None:
            sigma = _width(profile)
        elif len(correlation) > 1:
            sigma = (
                _RESPONSE_OVER_CORRELATION * (2 * correlation.sum() - 1) / math.sqrt(2 * math.pi)
            )
        sigmas.append(round(float(sigma), 3))
        sidelobes.append(0.0 if profile is None else _sidelobes(profile, sigma))
        shared *= _shared_cells(correlation, sigma)
    shared **= 1 + _TAIL_EXCESS / looks
    return {
        "sensor.psf_sigma": sigmas,
        "sensor.shared_cells": round(shared, 2) if shared > _LEAST_SHARED else 1.0,
        "sensor.sidelobes": sidelobes,
    }


def measure_tail(power: Powers, where: np.ndarray | bool = True) -> tuple[float, float | None]:
    """The mean of single looks of noise, and their Gamma texture's shape, if they have one.

    `power` is over each cell's rough level. Only the cells `where` it is asked for count.
    """
    where, power = ((power > 0) & where)[1:-1], np.where(power > 0, power, 1)
    # Judging a cell by the frames before and after it leaves its own distribution as it is.
    nearby = scipy.ndimage.uniform_filter(np.log1p(power), (1, 3, 3))
    around = nearby[2:] + nearby[:-2]
    if not where.any():
        return 1.0, None
    # A strong echo's sidelobes come and go with it, as a texture would.
    strong = power[1:-1] > _HAS_SIDELOBES
    lines = [
        scipy.ndimage.maximum_filter(strong.any(axis, keepdims=True), (1, 3, 3)) for axis in (1, 2)
    ]
    quiet = power[1:-1][
        where & (around <= np.quantile(around[where], 0.75)) & ~lines[0] & ~lines[1]
    ]
    if len(quiet) < 1000:
        return 1.0, None
    # Coarse bins bear quantised values, and cap what the odd faded object can say.
    counts = np.histogram(quiet, _TAIL_BINS)[0] * min(1, _MOST_TAIL_CELLS / len(quiet))

    def fit(shape: float | None) -> tuple[float, float]:
        textures, shares = (np.ones(1), np.ones(1)) if shape is None else gamma_quadrature(shape)

        def cost(mean: float) -> float:
            above = np.exp(-_TAIL_BINS[:, None] / (mean * textures)) @ shares
            return float(-counts @ np.log(1e-300 - np.diff(above)))

        best = scipy.optimize.minimize_scalar(cost, bounds=(0.5, 20))
        return best.fun, float(best.x)

    cost, mean, shape = min((*fit(shape), shape) for shape in _SHAPES)
    plain_cost, plain_mean = fit(None)
    return (mean, shape) if cost < plain_cost - _CONVINCING else (plain_mean, None)


def _correlation(excess: Powers, quiet: np.ndarray, axis: int) -> Float[np.ndarray, " lags"]:
    """Of the noise's power, from lag 0 for as long as it matters."""
    values, quiet = np.moveaxis(excess, axis, 0), np.moveaxis(quiet, axis, 0)
    values = (values - values[quiet].mean()) * quiet if quiet.any() else 0 * values
    variance, found = float(np.square(values).sum()) / max(quiet.sum(), 1), [1.0]
    for lag in range(1, min(_LONGEST_LAG, len(values) // 2)):
        pairs = max(int((quiet[lag:] & quiet[:-lag]).sum()), 1)
        shared = float((values[lag:] * values[:-lag]).sum()) / pairs / max(variance, 1e-30)
        # Faint objects alone make neighbours a little alike.
        if shared < max(0.08, 4 / math.sqrt(pairs)):
            break
        found.append(shared)
    return np.array(found)


def _profile(excess: Powers, peaks: Peaks, axis: int) -> Float[np.ndarray, " lags"]:
    """The typical power at each distance from a peak along an axis, over the peak's own."""
    cells = excess.shape[axis]
    lags = np.arange(min(2 * _LONGEST_LAG, cells // 2 + 1))
    sides = []
    for sign in (1, -1):
        index = [part[:, None] for part in peaks.T]
        index[axis] = (index[axis] + sign * lags) % cells
        sides.append(excess[tuple(index)])
    around = (sides[0] + sides[1]) / 2
    # The highest tenth at each distance is left out: it may be another object.
    ratios = around / around[:, :1]
    kept = ratios <= np.quantile(ratios, 0.9, 0)
    return (around * kept).sum(0) / (around[:, :1] * kept).sum(0)


def _width(profile: Float[np.ndarray, " lags"]) -> float:
    """The Gaussian whose cells sum to as much over their highest, wherever it lies in a cell."""
    ends = np.flatnonzero(profile < 0.1)
    area = 2 * profile[: ends[0] + 1 if len(ends) else None].clip(0).sum() - 1
    offsets = np.linspace(0, 0.5, 6)

    def excess(sigma: float) -> float:
        return math.sqrt(2 * math.pi) * sigma / np.exp(-((offsets / sigma) ** 2) / 2).mean() - area

    return 0.4 if excess(0.4) > 0 else float(scipy.optimize.brentq(excess, 0.4, 50))


def _sidelobes(profile: Float[np.ndarray, " lags"], sigma: float) -> float:
    lags = np.arange(len(profile))
    near = (lags > MAIN_LOBE_SIGMAS * sigma) & (lags <= 2.5 * MAIN_LOBE_SIGMAS * sigma)
    if not near.any():
        return 0.0
    level = profile[near].sum() / (1.0 / lags[near] ** 2).sum()
    return float(f"{max(_WORST_SIDELOBES * level, 0):.2g}")


def _shared_cells(correlation: Float[np.ndarray, " lags"], sigma: float) -> float:
    """The factor by which shared noise raises the variance of a filter matched to the peak."""
    lags = np.arange(len(correlation))
    return float(2 * (correlation * np.exp(-((lags / sigma) ** 2) / 4)).sum() - 1)
