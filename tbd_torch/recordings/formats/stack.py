"""What every format provides: a stored array that is read in slices along one axis."""

from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from types import MappingProxyType
from typing import Literal

import numpy as np
from jaxtyping import Float, Shaped

from tbd_torch.errors import RecordingError, TbdError
from tbd_torch.recordings.timing import Timing

MAX_PIXELS = 8192 * 8192

Block = Shaped[np.ndarray, "..."]
# Whether the frames' times are the file's own, listed by the user, or to be taken as even.
TimeSource = Literal["file", "listed", "even"]
# From (y, x) in a frame to right ascension and declination, in degrees.
Sky = Callable[[Float[np.ndarray, "rows 2"]], Float[np.ndarray, "rows 2"]]


@dataclass(frozen=True)
class Request:
    """What the user chose among the contents of a source."""

    dataset: str | None = None
    axes: str | None = None
    channel: int | None = None
    single_image: bool = False
    time_source: TimeSource = "file"


class Stack(ABC):
    """An array of any number of dimensions, in the order in which its source presents it.

    Readers register their open files with the `ExitStack` they are given, which closes them.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    # A letter for each axis, where the source names them; see `axes.py`.
    axes: str | None = None
    # The format's custom for three unnamed axes.
    customary_axes: str = "tyx"
    notes: tuple[str, ...] = ()
    # Files that hold part of the data, beside the one that was opened.
    linked_paths: tuple[Path, ...] = ()
    # The times along each axis that has them, or under None that of the whole.
    timings: Mapping[int | None, Timing] = MappingProxyType({})
    # The micrometres between pixels, along each axis that states them.
    spacings: Mapping[int, float] = MappingProxyType({})
    # For the last two axes: one for the whole, or one for each index of the first axis.
    skies: Sequence[Sky | None] = ()
    calibration: str = ""  # "dark", "flat" or "bias", if the header says so
    filter: str = ""

    @abstractmethod
    def read(self, axis: int, start: int, stop: int) -> Block:
        """The slice `start:stop` along `axis`, with the whole of every other axis."""

    def check_complete(self) -> None:  # noqa: B027 (most libraries check this when they open)
        """Raise if data is missing. Called once the frame size is known to be acceptable."""


class ReversedStack(Stack):
    """A column-major array, seen through the row-major stack that holds its bytes."""

    def __init__(self, stored: Stack) -> None:
        self._stored = stored
        self.shape = stored.shape[::-1]
        self.dtype = stored.dtype

    def read(self, axis: int, start: int, stop: int) -> Block:
        return self._stored.read(len(self.shape) - 1 - axis, start, stop).T

    def check_complete(self) -> None:
        self._stored.check_complete()


class JoinedStack(Stack):
    """Frames, or blocks of frames, that a file keeps as arrays of their own."""

    def __init__(self, parts: Mapping[str, Stack], frame_shape: tuple[int, ...]) -> None:
        self._parts = list(parts.values())
        self._frame_rank = len(frame_shape)
        self.dtype = self._parts[0].dtype
        for name, part in parts.items():
            if part.shape[-self._frame_rank :] != frame_shape:
                raise size_change(f"'{name}'", part.shape[-self._frame_rank :], frame_shape)
            if part.dtype != self.dtype:
                raise type_change(f"'{name}'", part.dtype, self.dtype)
        lengths = [part.shape[0] if self._is_block(part) else 1 for part in self._parts]
        self._starts = [0, *accumulate(lengths)]
        self.shape = (self._starts[-1], *frame_shape)
        self.linked_paths = tuple(path for part in self._parts for path in part.linked_paths)
        self.notes = next((part.notes for part in self._parts if part.notes), ())
        first = self._parts[0]
        if self._is_block(first):
            self.axes = first.axes
        elif self._frame_rank == 2:
            self.axes = f"t{first.axes or 'yx'}"

    def read(self, axis: int, start: int, stop: int) -> Block:
        if axis != 0:
            return self.read(0, 0, self.shape[0])[along(axis, start, stop)]
        blocks = []
        while start < stop:
            number = bisect_right(self._starts, start) - 1
            part, offset = self._parts[number], self._starts[number]
            end = min(stop, self._starts[number + 1])
            span = (start - offset, end - offset) if self._is_block(part) else (0, part.shape[0])
            blocks.append(part.read(0, *span).reshape(-1, *self.shape[1:]))
            start = end
        return np.concatenate(blocks)

    def check_complete(self) -> None:
        for part in self._parts:
            part.check_complete()

    def _is_block(self, part: Stack) -> bool:
        return len(part.shape) > self._frame_rank


class DamagedFileError(Exception):
    """A reader's own finding, which `reporting_faults` completes with the name and remedy."""


@contextmanager
def reporting_faults(name: str) -> Iterator[None]:
    """Turn whatever a library raises on a bad file into a `RecordingError`."""
    try:
        yield
    except (TbdError, MemoryError):
        raise
    except PermissionError as error:
        raise RecordingError(f"{name} may not be read. Check its permissions.") from error
    except Exception as error:  # Decoders raise nearly every built-in type on damaged input.
        cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        raise RecordingError(
            f"{name} is truncated, damaged or not in the format that its name suggests "
            f"({cause}). Copy or export it again."
        ) from error


@contextmanager
def optional_metadata(stack: Stack, what: str) -> Iterator[None]:
    """Turn a fault in metadata into a note, since the frames can be tracked without it."""
    try:
        yield
    except (ValueError, TypeError, LookupError, ArithmeticError, SyntaxError) as error:
        cause = " ".join(str(error).split())[:120].rstrip(".")
        stack.notes += (f"Could not read {what} ({cause}), and went on without.",)


def along(axis: int, start: int, stop: int) -> tuple[slice, ...]:
    """The index that takes `start:stop` along `axis`."""
    return (*[slice(None)] * axis, slice(start, stop))


def describe_shape(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape)) or "a single value"


def check_frame_size(name: str, rows: int, columns: int) -> None:
    if rows * columns > MAX_PIXELS:
        raise RecordingError(
            f"{name} has frames of {rows} x {columns} pixels, above the limit of {MAX_PIXELS:,} "
            "pixels a frame. Crop or bin the frames, or set recording.axes if these are not "
            "its rows and columns."
        )


def size_change(where: str, found: tuple[int, ...], expected: tuple[int, ...]) -> RecordingError:
    return RecordingError(
        f"The frames change size: {where} is {describe_shape(found)}, but the first is "
        f"{describe_shape(expected)}. Remove the odd frames, or crop all to one size."
    )


def type_change(where: str, found: object, expected: object) -> RecordingError:
    return RecordingError(
        f"The frames change type: {where} holds {found} values, but the first holds "
        f"{expected}. Remove the odd frames, or export all with one type."
    )
