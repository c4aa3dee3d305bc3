"""What every format provides: a stored array that is read in slices along one axis."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from jaxtyping import Shaped

from tbd_torch.errors import RecordingError, TbdError

MAX_PIXELS = 8192 * 8192

Block = Shaped[np.ndarray, "..."]


@dataclass(frozen=True)
class Request:
    """What the user chose among the contents of a source."""

    dataset: str | None = None
    axes: str | None = None
    channel: int | None = None
    single_image: bool = False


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
