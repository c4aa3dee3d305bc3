"""A camera's recording without its scenery, frame by frame, in memory that does not grow."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
from jaxtyping import Int

from tbd_torch.scenery.faults import cleaned
from tbd_torch.scenery.filters import Image, Sigma, Stack, blur, zeroed
from tbd_torch.scenery.layers import Layers, Residual
from tbd_torch.scenery.registration import displacement, kind_of_motion, register
from tbd_torch.scenery.stretches import divide, find_cuts, sample_of, stretch_of

Read = Callable[[int, int], Stack]

_CHANCE = 3.0  # standard deviations
_BLOCK_VALUES = 2**20
_KEPT_VALUES = 2**21  # pixels of the stretches whose layers are kept
# The memory for the places of faulty pixels, and what one frame's list takes when it is empty.
_FAULT_BYTES, _ENTRY_BYTES = 2**23, 256


class CameraScenery:
    """`read(start, stop)` gives float32 frames. The other arguments are the `recording.*` keys."""

    def __init__(
        self, read: Read, shape: tuple[int, int, int], background: str, registration: str
    ) -> None:
        self._read, self._shape, self._background = read, shape, background
        length, pixels = shape[0], math.prod(shape[1:])
        self._faults: dict[int, Int[np.ndarray, " faults"]] = {}
        self._room = _FAULT_BYTES
        self.poses = np.broadcast_to(np.eye(3), (length, 3, 3))
        if registration != "none":
            self.poses = register(self.frames(0, length), registration)
        cuts = find_cuts(self.frames(0, length)) if background == "temporal" else []
        # A jump that registration has undone is no cut.
        jumps = (self.poses[k] @ np.linalg.inv(self.poses[k - 1]) for k in cuts)
        cuts = [k for k, jump in zip(cuts, jumps, strict=True) if displacement(jump, shape[1:]) < 1]
        self.stretches = list(divide(self.poses, cuts, shape[1:]))
        self._layers = lru_cache(maxsize=max(2, _KEPT_VALUES // pixels))(self._estimate)

    def frames(self, start: int, stop: int) -> Iterator[Image]:
        length = min(64, max(1, _BLOCK_VALUES // math.prod(self._shape[1:])))
        for first in range(start, stop, length):
            for number, frame in enumerate(self._read(first, min(first + length, stop)), first):
                yield frame if self._background == "none" else self._cleaned(frame, number)

    def _cleaned(self, frame: Image, number: int) -> Image:
        """Each pass over the recording meets the same faults, so they are sought once."""
        if (faults := self._faults.get(number)) is not None:
            frame.put(faults, np.nan)
            return frame
        frame = cleaned(frame)
        faults = np.flatnonzero(np.isnan(frame)).astype(np.int32)
        if (cost := faults.nbytes + _ENTRY_BYTES) <= self._room:
            self._faults[number], self._room = faults, self._room - cost
        return frame

    def residuals(self, start: int, stop: int) -> Iterator[Residual]:
        for number, frame in enumerate(self.frames(start, stop), start):
            layers = self._layers(stretch_of(number, self.stretches))
            yield layers.residual(frame, number, self.poses[number])

    def is_of_a_crowd(self) -> bool:
        return self._layers(0).is_of_a_crowd

    def _estimate(self, stretch: int) -> Layers:
        chosen = sample_of(self.stretches[stretch], self._shape[1:])
        sample = np.stack([next(self.frames(k, k + 1)) for k in chosen])
        valid = ~np.isnan(sample).all((1, 2))
        valid |= ~valid.any()
        numbers = np.array(chosen)[valid].tolist()
        return Layers(sample[valid], numbers, self.poses[numbers], self._background)


def camera_motion(read: Read, length: int) -> str:
    """The value for `recording.registration`, from a few frames at each of four times."""
    starts = np.unique(np.linspace(0, length - 1, 5).astype(int)[:-1]).tolist()
    lags = (0, 1, 6, 24, length // 4 + 1)
    runs = (sorted({min(start + lag, length - 1) for lag in lags}) for start in starts)
    return kind_of_motion((cleaned(read(k, k + 1)[0]) for k in run) for run in runs)


def mismatch_variance(residual: Image, variance: Image, sigma: Sigma) -> Image:
    """Noise in proportion to the signal. Times m^2, it keeps an object's SNR below about 1 / m.

    It stands for all that is wrong with the PSF, and for the object's own shot noise. Without it,
    the errors around a bright object would pass for further objects.
    """
    wider = 1.5
    widths = [width for width, length in zip(sigma, residual.shape, strict=True) if length > 1]
    peak = blur(zeroed(residual), (wider * sigma[0], wider * sigma[1]))
    area = math.prod((1 + wider**2) * math.sqrt(math.pi) * width for width in widths)
    # What noise alone could have made is no signal, or faint objects would pay for bright ones.
    chance = _CHANCE**2 / math.prod(2 * math.sqrt(math.pi) * wider * width for width in widths)
    return np.maximum(np.square(peak) - np.float32(chance) * variance, 0) * np.float32(1.5 * area)
