"""Opening recordings, and the images and frame times that users supply with them."""

import os
from contextlib import closing
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, Self

import numpy as np
from jaxtyping import Inexact

from tbd_torch.errors import RecordingError
from tbd_torch.recordings.file_search import find_files
from tbd_torch.recordings.file_sequence import open_files
from tbd_torch.recordings.formats.stack import (
    MAX_PIXELS,
    Request,
    TimeSource,
    describe_shape,
    reporting_faults,
)
from tbd_torch.recordings.frame_times import load_times
from tbd_torch.recordings.stored_frames import Frames, FrameSource, StoredFrames
from tbd_torch.recordings.timing import Times, Timing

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
        times: Each frame's time, where that is known: seconds since the source's first frame,
            or the user's own numbers.
        has_given_times: Whether the user listed the times, which then set the unit of speed.
        mjd: The modified Julian date of the middle of each exposure, where that is known.
        pixel_size: A pixel's height and width in micrometres, where that is known.
        skies: Each frame's map from pixels to the sky, if any has one.
    """

    is_live = False  # whether more frames may come

    def __init__(
        self,
        frames: FrameSource,
        start: int = 0,
        stop: int | None = None,
        time_source: TimeSource = "file",
    ) -> None:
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
        self.has_given_times = False
        self._is_even = False
        self.pixel_size = frames.metadata.pixel_size
        self.skies = frames.metadata.skies[start:end]
        if any(self.skies):
            lacking = sum(sky is None for sky in self.skies)
            blank = f" They are blank for the {lacking} frame(s) with none." if lacking else ""
            self.notes += (f"Took ra and dec from the WCS in the header.{blank}",)
        self.mjd: Times | None = None
        if timing := frames.metadata.timing:
            if timing.increases and timing.mjd is not None:
                self.mjd = timing.mjd[start:end]
            if time_source == "file":
                self._use_stated_times(timing)

    def at_hand(self) -> range:
        """The frames that can be read."""
        return range(len(self))

    def use_timing(self, timing: Timing) -> None:
        """Take the times of the source's frames, leaving speeds in pixels a frame."""
        seconds = timing.seconds[self.first_frame : self.first_frame + len(self)]
        self.times = seconds - timing.seconds[0]
        self._is_even = replace(timing, seconds=seconds).is_even

    def use_given_times(self, times: Times, notes: tuple[str, ...] = ()) -> None:
        self.times, self.has_given_times, self._is_even = times, True, False
        self.notes += notes

    def _use_stated_times(self, timing: Timing) -> None:
        if not timing.increases:
            frame = int(np.argmin(np.diff(timing.seconds, prepend=-np.inf) > 0))
            self.notes += (
                f"Ignored the times from {timing.origin}: that of frame {frame} is missing, "
                "repeated or out of order. The frames are taken as evenly spaced; see "
                "recording.times.",
            )
            return
        self.use_timing(timing)
        if len(self) > 1:
            spacing = "evenly spaced, by" if self._is_even else "unevenly spaced, typically by"
            self.notes += (
                f"Took the frame times from {timing.origin}: {spacing} {self.period:.4g} s. "
                "recording.times=none ignores them.",
            )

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
        if self.times is None or self._is_even:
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
    time_source: TimeSource = "file",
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
        time_source: Any but "file" leaves the times that the source states unused.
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
    request = Request(
        None if dataset is None else str(dataset), axes, channel, time_source=time_source
    )
    frames = _open_frames(source, request)
    try:
        recording = Recording(frames, start, stop, time_source)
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


def read_times(source: Any, recording: Recording) -> tuple[Times, tuple[str, ...]]:
    """A strictly increasing time for each frame of `recording`'s range, and notes on them.

    `source` may list the times of either the range or the whole source.
    """
    times, notes = load_times(source)
    if len(times) == len(recording):
        return times, notes
    if len(times) != recording.source_length:
        raise RecordingError(
            f"recording.times has {len(times)} entries, but the recording has "
            f"{recording.source_length} frames. Give one time for each frame."
        )
    return times[recording.first_frame : recording.first_frame + len(recording)], notes


def _open_frames(source: Any, request: Request) -> FrameSource:
    if _is_path(source):
        with reporting_faults(str(source)):
            files = find_files(os.fspath(source))
        return open_files(files, request, may_reorder=True)
    if isinstance(source, list | tuple) and source and all(map(_is_path, source)):
        return open_files([Path(item).expanduser() for item in source], request, may_reorder=False)
    return StoredFrames(source, request)


def _is_path(item: object) -> bool:
    return isinstance(item, str | os.PathLike)
