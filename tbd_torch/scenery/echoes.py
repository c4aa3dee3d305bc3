"""The scenery of complex or magnitude frames, to which objects add power.

variance of a cell = its level over time (the clutter map) * the level of its frame and lines
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Bool, Inexact

from tbd_torch.models.caching import Cache, parameter_cache
from tbd_torch.models.sensors.base import Sensor
from tbd_torch.models.sensors.coherent import CoherentSensor
from tbd_torch.scenery.filters import Image, Stack, thinned, typical, zeroed
from tbd_torch.scenery.interference import LineLevels
from tbd_torch.scenery.radar import dead_cells, noise_level, relative_noise, static_echo
from tbd_torch.scenery.residual import Residual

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
    factors: Stack  # on their noise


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
    clean = power * is_clean if np.isfinite(is_clean).mean() > 0.5 else power / factors
    return Survey(background, noise_level(clean, looks), frames, factors)


class Maps(NamedTuple):
    background: Frame
    variance: Image
    usual: LineLevels
    clutter: Bool[np.ndarray, "rows columns"]


class RadarScenery:
    """`read(start, stop)` gives complex values or magnitudes. Cells with no noise are masked."""

    def __init__(
        self,
        read: Callable[[int, int], Frames],
        shape: tuple[int, int, int],
        background: str,
        sensor: Sensor | None,
    ) -> None:
        self._sensor, self._cache = sensor, Cache()
        self._read, self._shape, self._background = read, shape, background
        self._period = math.ceil(shape[0] / max(1, round(shape[0] / _STEADY_FRAMES)))
        self._estimated = lru_cache(maxsize=4)(self._estimate)
        self._disturbed, self._blank = set[int](), set[int]()

    @property
    def level(self) -> float:
        """The noise variance of a typical cell, in a frame that nothing disturbs."""
        return typical(self._maps(0).variance)

    def residuals(self, start: int, stop: int) -> Iterator[Residual]:
        for number in range(start, stop):
            raw, maps = self._read(number, number + 1)[0], self._maps(number)
            if _is_blank(raw):
                self._blank.add(number)
                yield Residual(raw, raw * np.nan, maps.variance)
                continue
            image = raw - maps.background
            factors = maps.usual.factors(self.power(image) / maps.variance)
            if factors.mean() > DISTURBED:
                self._disturbed.add(number)
            yield Residual(raw, image, maps.variance * factors)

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
        parts = {
            f"interference or jamming in {len(self._disturbed)} of {length} frames": (
                len(self._disturbed) / length
            ),
            f"{len(self._blank)} blank frame(s)": bool(self._blank),
            f"lasting clutter in {maps.clutter.mean():.0%} of the cells": maps.clutter.mean(),
            f"the {dead:.0%} of the cells that never change": dead,
        }
        said = "; ".join(text for text, share in parts.items() if share >= _WORTH_SAYING)
        return said and f"Discounted, so that only strong echoes count there: {said}."

    def _at_hand(self) -> range:
        return range(self._shape[0])

    def _maps(self, number: int) -> Maps:
        return self._estimated(self._at_hand()[number - number % self._period :][: self._period])

    def _estimate(self, frames: range) -> Maps:
        room = max(_LEAST_SAMPLE, _SAMPLE_VALUES // math.prod(self._shape[1:]))
        chosen = np.linspace(frames[0], frames[-1], min(room, len(frames))).round().astype(int)
        sample = np.concatenate([self._read(k, k + 1) for k in chosen.tolist()])
        found = survey(sample, self._background == "temporal", getattr(self._sensor, "looks", 1.0))
        variance = relative_noise(found.level, self._sensor) * np.median(found.level)
        usual = LineLevels.of(
            np.stack([self.power(each) for each in _some(found.frames)]) / variance
        )
        is_clutter = found.level > _CLUTTER * np.quantile(found.level, 0.25)
        return Maps(found.background, variance, usual, is_clutter)


def power_of(frames: Inexact[np.ndarray, "*shape"]) -> np.ndarray:
    """Half the power, |z|^2 / 2, whose mean is the variance of each real component."""
    return np.square(np.abs(frames)) / 2


def normal_power(ratio: Image) -> Image:
    """The cube root of a power over its noise, which is nearly normal (Wilson and Hilferty)."""
    roots = np.cbrt(ratio)
    some = thinned(roots)
    low, middle, high = np.quantile(some, (0.16, 0.5, 0.84)) if len(some) else (0, 0, 0)
    return zeroed((roots - middle) / max((high - low) / 2, 1e-6))


def _is_blank(frame: Frame) -> bool:
    """Whether it has no two values that differ, as a frame that was lost and filled in."""
    values = frame[np.isfinite(frame)]
    return not len(values) or (len(values) > 1 and bool((values == values[0]).all()))


def _some(frames: np.ndarray) -> np.ndarray:
    return frames[:: math.ceil(len(frames) / _FOR_LINES)]
