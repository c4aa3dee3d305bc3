"""Opening recordings, and the images and frame times that users supply with them."""

import os
from contextlib import closing
from numbers import Integral
from pathlib import Path
from typing import Any, Self

import numpy as np
from jaxtyping import Inexact

from tbd_torch.errors import RecordingError
from tbd_torch.recordings.file_search import find_files
from tbd_torch.recordings.file_sequence import FileSequence
from tbd_torch.recordings.formats.stack import (
    MAX_PIXELS,
    Request,
    describe_shape,
    reporting_faults,
)
from tbd_torch.recordings.frame_times import Times, load_times
from tbd_torch.recordings.stored_frames import Frames, FrameSource, StoredFrames

__all__ = ["MAX_PIXELS", "Recording", "open_recording", "read_image", "read_times"]


class Recording:
    """A range of a source's frames, read on demand. `open_recording` makes one.

    Attributes:
        shape: Frames, rows and columns of the range.
        first_frame: The source's number of the range's first frame.
        source_length: The number of frames in the whole source.
        is_complex: Whether `read` gives complex values.
        dtype: The type of the stored values, or of their real and imaginary parts if separate.
        paths: The files that are read, resolved.
        notes: The assumptions that were made, as sentences for the user.
        times: Each frame's time, where that is known.
    """

    def __init__(self, frames: FrameSource, start: int = 0, stop: int | None = None) -> None:
        self._frames = frames
        self._is_closed = False
        self.source_length = frames.shape[0]
        end = self.source_length if stop is None else min(stop, self.source_length)
        if not 0 <= start < end:
            raise RecordingError(
                f"recording.start={start} and recording.stop={stop} select no frames of the "
                f"{self.source_length} there are. Keep 0 <= start < stop; stop is excluded."
            )
        self.shape: tuple[int, int, int] = (end - start, *frames.shape[1:])
        self.first_frame = start
        self.is_complex = frames.is_complex
        self.dtype = frames.dtype
        self.paths = frames.paths
        self.notes = frames.notes
        self.times: Times | None = None
        if stop is not None and stop > end:
            self.notes += (f"recording.stop={stop} is past the end; there are {end} frames.",)

    def read(self, start: int, stop: int) -> Frames:
        """A fresh float64 or complex128 array of frames `start:stop`, counted within the range.

        As in a slice, `stop` may lie past the end.
        """
        if self._is_closed:
            raise RecordingError("The recording is closed. Open it again to read from it.")
        if not 0 <= start <= stop:
            raise IndexError(f"Frames {start}:{stop} are not a range.")
        stop = min(stop, len(self))
        if start >= stop:
            return np.empty((0, *self.shape[1:]), np.complex128 if self.is_complex else np.float64)
        return self._frames.read(self.first_frame + start, self.first_frame + stop)

    @property
    def period(self) -> float:
        """The median time between frames."""
        if self.times is None or len(self.times) < 2:
            return 1.0
        return float(np.median(np.diff(self.times)))

    def intervals(self, start: int, stop: int) -> Times:
        """For frames `start:stop`, the time since the frame before, in periods."""
        index = np.arange(start, min(stop, len(self)))
        if self.times is None:
            return np.ones(len(index))
        steps = (self.times[index] - self.times[index - 1]) / self.period
        return np.where(index > 0, steps, 1.0)

    def close(self) -> None:
        self._is_closed = True
        self._frames.close()

    def __len__(self) -> int:
        return self.shape[0]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def open_recording(
    source: Any,
    *,
    dataset: str | None = None,
    axes: str | None = None,
    channel: int | None = None,
    start: int = 0,
    stop: int | None = None,
) -> Recording:
    """Open frames for reading, or raise a `RecordingError` that says what to do.

    Args:
        source: A file, folder or pattern; an array or tensor; a list of frames or of files.
            A `Recording` is returned as it is.
        dataset: Which array of a file that holds several.
        axes: A letter for each stored axis: t time, y row, x column, c channel, and i for real
            and imaginary parts.
        channel: Which channel or colour, counted from 0.
        start: The first frame.
        stop: The frame after the last.
    """
    if isinstance(source, Recording):
        return source
    for key, value in {"channel": channel, "start": start, "stop": stop}.items():
        is_whole = isinstance(value, Integral) and not isinstance(value, bool)
        if not is_whole and (value is not None or key == "start"):
            raise RecordingError(f"recording.{key}={value!r} is not valid. Give a whole number.")
    if not isinstance(axes, str | None):
        raise RecordingError(f"recording.axes={axes!r} is not valid. Give letters, such as tyx.")
    # A config parser turns the number of a FITS extension or TIFF series into an integer.
    request = Request(None if dataset is None else str(dataset), axes, channel)
    frames = _open_frames(source, request)
    try:
        recording = Recording(frames, start, stop)
        if start == 0:
            # A missing codec should show before the work starts. Later frames may be far to go.
            recording.read(0, 1)
    except BaseException:
        frames.close()
        raise
    return recording


def read_image(
    source: Any, shape: tuple[int, int] | None, *, option: str = "The image"
) -> Inexact[np.ndarray, "row column"]:
    """One image, such as a mask, of the frames' `shape` if given. Messages call it `option`."""
    try:
        with closing(_open_frames(source, Request(single_image=True))) as frames:
            if frames.shape == (1, *(shape or frames.shape[1:])):
                return frames.read(0, 1)[0]
    except RecordingError as error:
        raise RecordingError(f"{option} cannot be read. {error}") from error
    found = describe_shape(frames.shape[1:] if frames.shape[0] == 1 else frames.shape)
    wanted = f"the frames are {describe_shape(shape)}" if shape else "it must be 2-D"
    raise RecordingError(
        f"{option} is {found}, but {wanted}. Give one image with the frames' rows and columns."
    )


def read_times(source: Any, recording: Recording | None = None) -> Times:
    """Strictly increasing float64 times; given a `recording`, one for each frame of its range.

    `source` may then list the times of either the range or the whole source.
    """
    times = load_times(source)
    if recording is None or len(times) == len(recording):
        return times
    if len(times) != recording.source_length:
        raise RecordingError(
            f"recording.times has {len(times)} entries, but the recording has "
            f"{recording.source_length} frames. Give one time for each frame."
        )
    return times[recording.first_frame : recording.first_frame + len(recording)]


def _open_frames(source: Any, request: Request) -> FrameSource:
    if _is_path(source):
        with reporting_faults(str(source)):
            files = find_files(os.fspath(source))
    elif isinstance(source, list | tuple) and source and all(map(_is_path, source)):
        files = [Path(item).expanduser() for item in source]
    elif request.dataset is not None:
        raise RecordingError("An array holds no named arrays. Leave recording.dataset unset.")
    else:
        return StoredFrames(source, request)
    return StoredFrames(files[0], request) if len(files) == 1 else FileSequence(files, request)


def _is_path(item: object) -> bool:
    return isinstance(item, str | os.PathLike)
