"""The scenery of complex or magnitude frames, to which objects add power.

variance of a cell = its level over time (the clutter map) * the level of its frame
                     * the level of its lines, a streak or the weather, whichever is highest
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Inexact

from tbd_torch.models.caching import Cache, parameter_cache
from tbd_torch.models.sensors.base import Sensor
from tbd_torch.models.sensors.coherent import CoherentSensor
from tbd_torch.scenery.filters import (
    Image,
    Stack,
    frames_around,
    quantiles,
    thinned,
    typical,
    zeroed,
)
from tbd_torch.scenery.interference import LineLevels, streak_factors
from tbd_torch.scenery.radar import dead_cells, noise_level, relative_noise, static_echo
from tbd_torch.scenery.residual import Residual
from tbd_torch.scenery.weather import POOLED, area_factors

Frame = Inexact[np.ndarray, "rows columns"]
Frames = Inexact[np.ndarray, "time rows columns"]

_STEADY_FRAMES = 300  # about so many share their maps
_SAMPLE_VALUES, _LEAST_SAMPLE = 2**22, 16
_FOR_LINES = 24  # frames on which the usual scatter of the lines is measured
# A frame is disturbed if its noise has this many times the usual power, and a cell is clutter at
# this many times the typical cell's.
DISTURBED, _CLUTTER = 1.3, 4.0
_WORTH_SAYING = 0.02  # of the frames or of the cells


class Survey(NamedTuple):
    """What a sample of frames shows."""

    background: Frame  # static echoes, and NaN where a cell holds no noise
    level: Image  # the clutter map, as a mean of `power_of`
    frames: Frames  # those that are not blank, less the background
    factors: Stack  # on their noise, for their lines

    def passing(self, looks: float) -> Stack:
        """The further factors for weather and streaks, if the frames follow one another."""
        gains, frames = self.factors.min((1, 2), keepdims=True), range(len(self.frames))
        ratios = power_of(self.frames) / self.level / gains
        passing = np.empty_like(ratios)
        for number in frames:
            near = frames_around(number, POOLED, frames)
            streaks = streak_factors(ratios[near], near.index(number))
            passing[number] = np.maximum(streaks, area_factors(ratios[near], self.level, looks))
        return np.maximum(passing * gains / self.factors, 1)


def survey(sample: Frames, is_static: bool, looks: float) -> Survey:
    """With `is_static`, echoes that keep their phase are background."""
    is_blank = np.array([_is_blank(frame) for frame in sample])
    sample = sample.copy() if is_blank.all() else sample[~is_blank]
    sample[:, dead := dead_cells(sample)] = np.nan
    background = static_echo(sample) if is_static else np.zeros(sample.shape[1:], sample.dtype)
    background[dead] = np.nan
    power = power_of(frames := sample - background)
    # The median over time is a rough map, which interference in some of the frames hardly moves.
    loudness = np.array([typical(frame) or 1 for frame in power], np.float32)[:, None, None]
    rough = noise_level(power / loudness, looks, robust=True)
    usual = LineLevels.of(_some(power) / rough)
    factors = np.stack([usual.factors(frame / rough) for frame in power])
    is_clean = np.where(factors < DISTURBED, 1, np.float32(np.nan))
    clean = power / factors * (is_clean if np.isfinite(is_clean).mean() > 0.5 else 1)
    return Survey(background, noise_level(clean, looks), frames, factors)


class Maps(NamedTuple):
    background: Frame
    level: Image  # the clutter map
    variance: Image  # the same, as far as the sensor does not expect it
    usual: LineLevels


class _Levelled(NamedTuple):
    residual: Residual  # with the variance of the clutter map
    factors: Image  # for the frame and its lines
    ratio: Image | None  # its power over the map's and the frame's level, unless it is blank


class RadarScenery:
    """`read(start, stop)` gives complex values or magnitudes. Cells with no noise are masked."""

    def __init__(
        self,
        read: Callable[[int, int], Frames],
        shape: tuple[int, int, int],
        background: str,
        sensor: Sensor | None,
    ) -> None:
        self._sensor, self._cache, self._looks = sensor, Cache(), getattr(sensor, "looks", 1.0)
        self._read, self._shape, self._background = read, shape, background
        self._period = math.ceil(shape[0] / max(1, round(shape[0] / _STEADY_FRAMES)))
        self._estimated = lru_cache(maxsize=4)(self._estimate)
        self._frame = lru_cache(maxsize=POOLED)(self._levelled)
        self._disturbed, self._rainy, self._blank = set[int](), set[int](), set[int]()

    @property
    def level(self) -> float:
        """The noise variance of a typical cell, in a frame that nothing disturbs."""
        return typical(self._maps(0).variance)

    def residuals(self, start: int, stop: int) -> Iterator[Residual]:
        for number in range(start, stop):
            near = {k: self._frame(k) for k in frames_around(number, POOLED, self._at_hand())}
            residual, factors, ratio = near[number]
            if ratio is None:
                self._blank.add(number)
                yield residual
                continue
            shown = {k: each.ratio for k, each in near.items() if each.ratio is not None}
            ratios, gain = np.stack(list(shown.values())), factors.min()
            areas = gain * area_factors(ratios, self._maps(number).level, self._looks)
            factors = np.maximum(factors, gain * streak_factors(ratios, list(shown).index(number)))
            if factors.mean() > DISTURBED:
                self._disturbed.add(number)
            if (areas > DISTURBED * factors).mean() > _WORTH_SAYING:
                self._rainy.add(number)
            yield residual._replace(variance=residual.variance * np.maximum(factors, areas))

    def power(self, image: Frame) -> Image:
        """As the sensor meets it. A coherent one sees each cell through its matched filter."""
        if not isinstance(sensor := self._sensor, CoherentSensor):
            return power_of(image)
        with parameter_cache(self._cache), torch.no_grad():
            cells = sensor.cells(torch.from_numpy(zeroed(image.real) + 1j * zeroed(image.imag)))
            power = sensor.matched_power(sensor.whitened(cells[:, None]), (-0.25, 0.25))[0]
        return power.numpy() + 0 * np.abs(image)

    def discounted(self) -> str:
        """A sentence on the frames that were read so far, or nothing."""
        maps, length = self._maps(0), len(self._at_hand())
        dead = np.isnan(maps.background).mean()
        clutter = (maps.level > _CLUTTER * np.quantile(maps.level, 0.25)).mean()
        parts = {
            f"interference or jamming in {len(self._disturbed)} of {length} frames": (
                len(self._disturbed) / length
            ),
            f"drifting clutter, such as rain, in {len(self._rainy)} of {length} frames": (
                len(self._rainy) / length
            ),
            f"{len(self._blank)} blank frame(s)": bool(self._blank),
            f"lasting clutter in {clutter:.0%} of the cells": clutter,
            f"the {dead:.0%} of the cells that never change": dead,
        }
        said = "; ".join(text for text, share in parts.items() if share >= _WORTH_SAYING)
        return said and f"Discounted, so that only strong echoes count there: {said}."

    def _levelled(self, number: int) -> _Levelled:
        raw, maps = self._read(number, number + 1)[0], self._maps(number)
        if _is_blank(raw):
            return _Levelled(Residual(raw, raw * np.nan, maps.variance), maps.level * 0 + 1, None)
        image = raw - maps.background
        factors = maps.usual.factors(self.power(image) / maps.variance)
        ratio = power_of(image) / maps.level / factors.min()
        return _Levelled(Residual(raw, image, maps.variance), factors, ratio)

    def _at_hand(self) -> range:
        return range(self._shape[0])

    def _maps(self, number: int) -> Maps:
        return self._estimated(self._at_hand()[number - number % self._period :][: self._period])

    def _estimate(self, frames: range) -> Maps:
        room = max(_LEAST_SAMPLE, _SAMPLE_VALUES // math.prod(self._shape[1:]))
        chosen = np.linspace(frames[0], frames[-1], min(room, len(frames))).round().astype(int)
        sample = np.concatenate([self._read(k, k + 1) for k in chosen.tolist()])
        found = survey(sample, self._background == "temporal", self._looks)
        variance = relative_noise(found.level, self._sensor) * np.median(found.level)
        usual = LineLevels.of(
            np.stack([self.power(each) for each in _some(found.frames)]) / variance
        )
        return Maps(found.background, found.level, variance, usual)


def power_of(frames: Inexact[np.ndarray, "*shape"]) -> np.ndarray:
    """Half the power, |z|^2 / 2, whose mean is the variance of each real component."""
    return np.square(np.abs(frames)) / 2


def is_usual(variance: np.ndarray) -> np.ndarray:
    """The cells whose level has not been raised. The others' has a margin, so they seem quiet."""
    some = thinned(variance)
    return variance <= DISTURBED * (quantiles(some, [0.25])[0] if len(some) else np.inf)


def normal_power(power: Image, variance: Image) -> Image:
    """The cube root of a power over its noise, which is nearly normal (Wilson and Hilferty)."""
    roots = np.cbrt(power / variance)
    some = thinned(np.where(is_usual(variance), roots, np.nan))
    low, middle, high = np.quantile(some, (0.16, 0.5, 0.84)) if len(some) else (0, 0, 0)
    return zeroed((roots - middle) / max((high - low) / 2, 1e-6))


def _is_blank(frame: Frame) -> bool:
    """Whether it has no two values that differ, as a frame that was lost and filled in."""
    values = frame[np.isfinite(frame)]
    return not len(values) or (len(values) > 1 and bool((values == values[0]).all()))


def _some(frames: np.ndarray) -> np.ndarray:
    return frames[:: math.ceil(len(frames) / _FOR_LINES)]
