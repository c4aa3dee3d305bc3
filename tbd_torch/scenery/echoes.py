"""The scenery of complex or magnitude frames, to which objects add power."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Inexact
from scipy import ndimage

from tbd_torch.scenery.filters import Image, Sigma, Stack, blur, filled, mean, typical, zeroed
from tbd_torch.scenery.layers import Look
from tbd_torch.scenery.stretches import divide, sample_of, stretch_of

Frames = Inexact[np.ndarray, "time rows columns"]

_PARTS = 4
_FRAMES_TO_OUTWAIT = 128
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
    """`read(start, stop)` gives complex values or magnitudes."""

    def __init__(
        self, read: Callable[[int, int], Frames], shape: tuple[int, int, int], background: str
    ) -> None:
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
        background = np.zeros_like(sample[0])
        if self._background == "temporal":
            background = static_echo(sample)
        return background, noise_variance(power_of(sample - background))


def power_of(frames: Inexact[np.ndarray, "*shape"]) -> np.ndarray:
    """Half the power, |z|^2 / 2, whose mean is the variance of each real component."""
    return np.square(np.abs(frames)) / 2


def static_echo(
    sample: Complex[np.ndarray, "time rows columns"],
) -> Complex[np.ndarray, "rows columns"]:
    """The mean of each cell that has a steady phase, such as leakage or a wall. Elsewhere zero."""
    centre = mean(sample.real) + 1j * mean(sample.imag)
    spread = mean(power_of(sample - centre))
    return np.where(power_of(centre) > 16 * spread / len(sample), centre, 0)


def noise_variance(power: Stack) -> Image:
    """Each cell's noise level, from half its power |z|^2 / 2.

    A cell counts as noisy only if it is so in every part of the sample, which objects are not.
    Differences that sampling error could explain are dropped, so even noise gets an even map.
    """
    power = np.where(np.isnan(power), filled(mean(power)), power)
    parts = np.stack([p.mean(0) for p in np.array_split(power, min(_PARTS, len(power) // 4) or 1)])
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


def mismatch_variance(frame: Inexact[np.ndarray, "rows columns"], sigma: Sigma) -> Image:
    """The power nearby, a share of which covers a strong echo's sidelobes."""
    return blur(zeroed(power_of(frame)), (2 * sigma[0], 2 * sigma[1]))


def _beyond(values: Image, tolerance: float) -> Image:
    """The values that are well past the tolerance, with a gradual start."""
    return values * np.clip(np.abs(values) / max(tolerance, 1e-6) - 1, 0, 1)
