"""One stored array, seen as frames of (time, row, column) in double precision."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from jaxtyping import Inexact

from tbd_torch.errors import RecordingError
from tbd_torch.recordings.axes import resolve_axes
from tbd_torch.recordings.formats import numbers
from tbd_torch.recordings.formats.catalogue import open_file
from tbd_torch.recordings.formats.objects import open_object
from tbd_torch.recordings.formats.stack import (
    Block,
    Request,
    Sky,
    Stack,
    check_frame_size,
    reporting_faults,
)
from tbd_torch.recordings.timing import Timing

Frames = Inexact[np.ndarray, "time row column"]

# Rec. 601, as in video; green has the rest.
RED_WEIGHT, BLUE_WEIGHT = 0.299, 0.114


class Metadata(NamedTuple):
    """What a source states about its frames."""

    timing: Timing | None = None
    pixel_size: tuple[float, float] | None = None  # micrometres along y and x
    skies: Sequence[Sky | None] = ()  # one for each frame, or none
    calibration: str = ""
    filter: str = ""


class FrameSource(Protocol):
    """All the frames of a source, as `Recording` needs them."""

    name: str
    shape: tuple[int, int, int]
    dtype: np.dtype
    is_complex: bool
    paths: tuple[Path, ...]
    notes: tuple[str, ...]
    metadata: Metadata

    def read(self, start: int, stop: int) -> Frames: ...

    def close(self) -> None: ...


class StoredFrames:
    """The `FrameSource` of one file, or of an array in memory."""

    def __init__(self, source: Path | Any, request: Request) -> None:
        is_file = isinstance(source, Path)
        self.name = str(source) if is_file else "The array"
        with ExitStack() as resources, reporting_faults(self.name):
            if is_file:
                stack = open_file(source, request, resources)
            else:
                stack = open_object(source, request)
            self._stack = stack
            if not is_file:
                self._check_numeric(stack)
            self._axes, axis_notes = resolve_axes(self.name, stack, request, is_file=is_file)
            self._lengths = dict(zip(self._axes, stack.shape, strict=True))
            self.shape = (self._lengths.get("t", 1), self._lengths["y"], self._lengths["x"])
            check_frame_size(self.name, *self.shape[1:])
            self._check_numeric(stack)
            stack.check_complete()
            self.channel_count = self._lengths.get("c") or self._lengths.get("s", 1)
            self._merge_channels, channel_notes = self._plan_channels(request.channel)
            self._resources = resources.pop_all()
        self.dtype = numbers.plain_dtype(stack.dtype)
        self.is_complex = numbers.holds_complex(stack.dtype) or "i" in self._axes
        paths = (source, *stack.linked_paths) if is_file else stack.linked_paths
        self.paths = tuple(dict.fromkeys(path.resolve() for path in paths))
        self.notes = (*stack.notes, *axis_notes, *channel_notes)
        self.metadata = _metadata(stack, self._axes, self.shape[0])

    def read(self, start: int, stop: int) -> Frames:
        with reporting_faults(self.name):
            if "t" in self._axes:
                block = self._stack.read(self._axes.index("t"), start, stop)
            else:
                block = self._stack.read(0, 0, self._stack.shape[0])
        block = _arrange(block, self._axes.replace("s", "c"), "tyxic")
        parts = self._merge_channels(block)
        if "i" in self._axes:
            return numbers.to_complex(parts[..., 0], parts[..., 1])
        return parts[..., 0].astype(np.complex128 if self.is_complex else np.float64, copy=False)

    def close(self) -> None:
        self._resources.close()

    def _check_numeric(self, stack: Stack) -> None:
        if not numbers.is_numeric(stack.dtype):
            raise RecordingError(
                f"{self.name} holds values of type {stack.dtype}, which are not numbers. "
                "Give the frames as one array of real or complex numbers."
            )

    def _plan_channels(
        self, channel: int | None
    ) -> tuple[Callable[[Block], Block], tuple[str, ...]]:
        """The function that removes a block's last axis, its channels, and a note on it."""
        if "i" in self._axes and numbers.holds_complex(self._stack.dtype):
            raise RecordingError(f"{self.name} is complex already. Remove i from recording.axes.")
        count = self.channel_count
        if channel is not None:
            if not 0 <= channel < count:
                remedy = f"Choose from 0 to {count - 1}" if count > 1 else "Leave it unset"
                raise RecordingError(
                    f"recording.channel={channel} does not exist: {self.name} has {count} "
                    f"channel(s). {remedy}, or mark the channel axis with c in recording.axes."
                )
            return lambda block: numbers.to_double(block[..., channel]), ()
        if "s" in self._axes and count >= 3:
            return _grey, (
                "Turned red, green and blue into grey; recording.channel picks one of them.",
            )
        if "c" in self._axes and count > 1:
            raise RecordingError(
                f"{self.name} has {count} channels. Choose one with recording.channel "
                f"(0 to {count - 1}), or set recording.axes if they are not channels."
            )
        # The only channel, or the grey beside an alpha channel.
        return lambda block: numbers.to_double(block[..., 0]), ()


def _metadata(stack: Stack, axes: str, count: int) -> Metadata:
    """What `stack` states about the axes that were taken for time, rows and columns."""
    if count > 1:
        timing = stack.timings.get(axes.index("t"))
    else:
        timing = next((one for one in stack.timings.values() if len(one.seconds) == 1), None)
    height, width = (stack.spacings.get(axes.index(letter)) for letter in "yx")
    skies: Sequence[Sky | None] = ()
    if axes.endswith("yx") and len(stack.skies) == 1:
        skies = [stack.skies[0]] * count
    elif axes == "tyx":
        skies = stack.skies
    pixel_size = (height, width) if height and width else None
    return Metadata(timing, pixel_size, skies, stack.calibration, stack.filter)


def _arrange(block: Block, axes: str, order: str) -> Block:
    """A view with exactly the axes of `order`, of length 1 where `axes` lacks them."""
    block = block[tuple(0 if letter == "1" else slice(None) for letter in axes)]
    axes = axes.replace("1", "")
    block = block.transpose([axes.index(letter) for letter in order if letter in axes])
    return block[tuple(slice(None) if letter in axes else None for letter in order)]


def _grey(block: Block) -> Block:
    red, green, blue = (numbers.to_double(block[..., channel]) for channel in range(3))
    # In differences, so that grey stored as colour keeps its exact integer values.
    with np.errstate(invalid="ignore"):
        return green + RED_WEIGHT * (red - green) + BLUE_WEIGHT * (blue - green)
