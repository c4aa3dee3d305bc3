"""The scenery of complex or magnitude frames, to which objects add power."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
from jaxtyping import Inexact

from tbd_torch.models.sensors.base import Sensor
from tbd_torch.scenery.filters import Image, Sigma, blur, thinned, typical, zeroed
from tbd_torch.scenery.radar import dead_cells, noise_level, relative_noise, static_echo
from tbd_torch.scenery.residual import Residual

Frames = Inexact[np.ndarray, "time rows columns"]

# A frame is a flash of interference if its typical cell has this many times the usual power.
_FLASH = 9.0
_STEADY_FRAMES = 300  # about so many share their maps
_SAMPLE_VALUES, _LEAST_SAMPLE = 2**22, 16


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
        self._period = math.ceil(shape[0] / max(1, round(shape[0] / _STEADY_FRAMES)))
        self._maps = lru_cache(maxsize=4)(self._estimate)

    def residuals(self, start: int, stop: int) -> Iterator[Residual]:
        for number in range(start, stop):
            raw, (static, variance) = (
                self._read(number, number + 1)[0],
                self._maps(number // self._period),
            )
            image = raw - static
            loudness = typical(power_of(image) / variance, 4096) / math.log(2)
            yield Residual(raw, image, variance * np.float32(loudness if loudness > _FLASH else 1))

    def _estimate(self, part: int) -> tuple[Inexact[np.ndarray, "rows columns"], Image]:
        frames = range(self._shape[0])[part * self._period :][: self._period]
        room = max(_LEAST_SAMPLE, _SAMPLE_VALUES // math.prod(self._shape[1:]))
        chosen = np.linspace(frames[0], frames[-1], min(room, len(frames))).round().astype(int)
        sample = np.concatenate([self._read(k, k + 1) for k in chosen.tolist()])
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


def normal_power(frame: Inexact[np.ndarray, "rows columns"], variance: Image) -> Image:
    """The cube root of the power, which is nearly normal (Wilson and Hilferty), standardised."""
    roots = np.cbrt(power_of(frame) / variance)
    some = thinned(roots)
    low, middle, high = np.quantile(some, (0.16, 0.5, 0.84)) if len(some) else (0, 0, 0)
    return zeroed((roots - middle) / max((high - low) / 2, 1e-6))


def mismatch_variance(frame: Inexact[np.ndarray, "rows columns"], sigma: Sigma) -> Image:
    """The power nearby, a share of which covers a strong echo's sidelobes."""
    return blur(zeroed(power_of(frame)), (2 * sigma[0], 2 * sigma[1]))
