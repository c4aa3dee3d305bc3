"""The scenery of complex or magnitude frames, to which objects add power."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Inexact

from tbd_torch.models.sensors.base import Sensor
from tbd_torch.scenery.filters import Image, Sigma, blur, typical, zeroed
from tbd_torch.scenery.layers import Look
from tbd_torch.scenery.radar import dead_cells, noise_level, relative_noise, static_echo
from tbd_torch.scenery.stretches import divide, sample_of, stretch_of

Frames = Inexact[np.ndarray, "time rows columns"]

# A frame is a flash of interference if its typical cell has this many times the usual power.
_FLASH = 9.0


class Echo(NamedTuple):
    """One frame, with its static echoes and its noise."""

    raw: Inexact[np.ndarray, "rows columns"]
    static: Inexact[np.ndarray, "rows columns"]
    variance: Image

    def look(self, sign: int) -> Look:
        image = self.raw - self.static
        loudness = typical(power_of(image) / self.variance, 4096) / math.log(2)
        variance = self.variance * np.float32(loudness if loudness > _FLASH else 1)
        return Look(image, variance, np.zeros_like(variance))


class RadarScenery:
    """`read(start, stop)` gives complex values or magnitudes. Cells with no noise are masked."""

    def __init__(
        self,
        read: Callable[[int, int], Frames],
        shape: tuple[int, int, int],
        background: str,
        sensor: Sensor | None,
    ) -> None:
        self._sensor = sensor
        self._read, self._shape, self._background = read, shape, background
        self.poses = np.broadcast_to(np.eye(3), (shape[0], 3, 3))
        self._stretches = list(divide(self.poses, [], shape[1:]))
        self._maps = lru_cache(maxsize=4)(self._estimate)

    def residuals(self, start: int, stop: int) -> Iterator[Echo]:
        for number in range(start, stop):
            maps = self._maps(stretch_of(number, self._stretches))
            yield Echo(self._read(number, number + 1)[0], *maps)

    def _estimate(self, stretch: int) -> tuple[Inexact[np.ndarray, "rows columns"], Image]:
        chosen = sample_of(self._stretches[stretch], self._shape[1:])
        sample = np.concatenate([self._read(k, k + 1) for k in chosen])
        dead = dead_cells(sample)
        sample[:, dead] = np.nan
        background = np.zeros(sample.shape[1:], sample.dtype)
        if self._background == "temporal":
            background = static_echo(sample)
        level = noise_level(power_of(sample - background), getattr(self._sensor, "looks", 1.0))
        background[dead] = np.nan
        return background, relative_noise(level, self._sensor) * np.median(level)


def power_of(frames: Inexact[np.ndarray, "*shape"]) -> np.ndarray:
    """Half the power, |z|^2 / 2, whose mean is the variance of each real component."""
    return np.square(np.abs(frames)) / 2


def mismatch_variance(frame: Inexact[np.ndarray, "rows columns"], sigma: Sigma) -> Image:
    """The power nearby, a share of which covers a strong echo's sidelobes."""
    return blur(zeroed(power_of(frame)), (2 * sigma[0], 2 * sigma[1]))
