"""What the report keeps of the frames as they pass the tracker, in bounded memory."""

import math
import tempfile
import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Real

from tbd_torch.errors import RecordingError
from tbd_torch.reports.shading import block_means

Image = Float[np.ndarray, "rows columns"]
Block = Real[np.ndarray, "frames rows columns"]
# From (start, stop) to the raw frames, their residuals, and the noise, which is broadcast to them.
Reader = Callable[[int, int], tuple[Block, Block, Real[np.ndarray, "..."] | float]]

KEPT_BYTES = 2**29  # Of residuals in a temporary file. Those beyond it are read a second time.
READ_PIXELS = 2**22  # In one such read.
PLAYER_SIDE = 640  # Larger frames are averaged down to this.
PLAYER_PIXELS = 7_000_000  # In each view: about 5 MB of JPEG, and most of the time that it takes.
PLAYER_FRAMES = 1000


class Still(NamedTuple):
    """One frame of the player, averaged over blocks of pixels."""

    frame: int
    raw: Image
    residual: Image  # in standard deviations of a block's noise


class Footage:
    """Is handed every frame, in order. It keeps a sample for the player, and residuals to stack.

    A residual is a frame less its scenery: objects are bright, empty pixels have a mean of zero,
    and masked ones are NaN.

    Args:
        shape: The frames, rows and columns to come. A run may stop early.
        read: Gives frames again, counted from 0, if they could not all be kept.
        first_frame: The track table's number for the first frame.
    """

    def __init__(self, shape: tuple[int, int, int], read: Reader, first_frame: int = 0) -> None:
        self.planned, self.shape, self.first_frame = shape[0], (shape[1], shape[2]), first_frame
        self.block = (math.ceil(shape[1] / PLAYER_SIDE), math.ceil(shape[2] / PLAYER_SIDE))
        self.stills: list[Still] = []
        self._read, self._count = read, 0
        pixels = math.ceil(shape[1] / self.block[0]) * math.ceil(shape[2] / self.block[1])
        self._stride = max(1, math.ceil(shape[0] / min(PLAYER_FRAMES, PLAYER_PIXELS // pixels)))
        self._room, self._kept = 0, 0
        with suppress(OSError):  # with no temporary folder, all frames are read again
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
            self._room = KEPT_BYTES // (4 * math.prod(self.shape))

    def __len__(self) -> int:
        return self._count

    def add(
        self, raw: Real[np.ndarray, "rows columns"], residual: Image, noise: Image | float
    ) -> None:
        """Take the next frame. `noise` is the standard deviation of the residual's pixels."""
        if raw.shape != self.shape or residual.shape != self.shape:
            raise RecordingError(
                f"The report expects frames of {self.shape}, but got {raw.shape} with a residual "
                f"of {residual.shape}. Give frames of one size."
            )
        frame = self._count
        is_kept, is_shown = frame == self._kept < self._room, frame % self._stride == 0
        if is_kept or is_shown:
            scaled = _in_noise_units(residual, noise)
            if is_kept:
                with suppress(OSError):  # on a full disk, the later frames are read again
                    self._file.seek(frame * scaled.nbytes)
                    self._kept += self._file.write(scaled.tobytes()) == scaled.nbytes
            if is_shown:
                small = block_means(scaled, self.block) * math.sqrt(math.prod(self.block))
                self.stills.append(Still(frame, block_means(raw, self.block), small))
        self._count += 1

    def residuals(self, frames: Int[np.ndarray, " wanted"]) -> Iterator[Image]:
        """These frames, which must rise, in noise standard deviations."""
        kept = np.searchsorted(frames, self._kept)
        for frame in frames[:kept].tolist():
            image = np.empty(self.shape, np.float32)
            self._file.seek(frame * image.nbytes)
            self._file.readinto(image.data)
            yield image
        longest = max(1, READ_PIXELS // math.prod(self.shape))
        for run in np.split(frames[kept:], np.flatnonzero(np.diff(frames[kept:]) > 1) + 1):
            for start in run[::longest].tolist():
                _, residual, noise = self._read(start, min(start + longest, int(run[-1]) + 1))
                yield from _in_noise_units(residual, noise)


def _in_noise_units(residual: np.ndarray, noise: np.ndarray | float) -> np.ndarray:
    """A pixel with no noise comes out as infinite or NaN, and so counts as masked."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.divide(residual, noise).astype(np.float32, copy=False)
