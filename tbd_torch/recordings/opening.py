"""Opening a recording: choosing its frames, and giving them times and a pixel size."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from tbd_torch.errors import ConfigError, RecordingError
from tbd_torch.recordings.formats.stack import TimeSource
from tbd_torch.recordings.recording import Recording, open_recording, read_times
from tbd_torch.recordings.timing import evenly

# The search for a valid pixel reads about this many pixels, and at least this many frames.
SEARCHED_PIXELS = 2**24
MIN_SEARCHED_FRAMES = 8
MAX_SEARCHED_FRAMES = 256


class Reading(NamedTuple):
    """The keys of conf/reading.yaml that say how to read. docs/files.md explains them."""

    dataset: str | None = None
    axes: str | None = None
    channel: int | None = None
    start: int = 0
    stop: int | None = None
    times: Any = None  # a path, numbers, or "none" to decline the file's own
    frame_interval: float | None = None
    pixel_size: float | Sequence[float] | None = None


def open_as(source: Any, reading: Reading) -> Recording:
    times = reading.times
    interval, pixel_size = stated_units(reading.frame_interval, reading.pixel_size)
    chosen = {key: getattr(reading, key) for key in ("dataset", "axes", "channel", "start", "stop")}
    is_declined = isinstance(times, str) and times.lower() == "none"
    time_source: TimeSource = "even" if is_declined or interval else "file"
    if times is not None and not is_declined:
        time_source = "listed"
    recording = open_recording(source, **chosen, time_source=time_source)
    try:
        if is_declined:
            recording.mjd = None
        if time_source == "listed":
            recording.use_given_times(*read_times(times, recording))
        elif interval is not None:
            recording.use_timing(evenly(recording.source_length, interval, "frame_interval"))
        if pixel_size is not None:
            recording.pixel_size = pixel_size
        elif recording.pixel_size is not None:
            size = " x ".join(dict.fromkeys(f"{side:.4g}" for side in recording.pixel_size))
            recording.notes += (f"Took the pixel size, {size} micrometres, from the recording.",)
        _check_contents(recording)
    except BaseException:
        recording.close()
        raise
    return recording


def stated_units(interval: Any, pixel_size: Any) -> tuple[float | None, tuple[float, float] | None]:
    """The checked values of `recording.frame_interval` and `recording.pixel_size`."""
    seconds = _positive("frame_interval", interval, "the seconds between frames")
    return seconds, _pixel_size(pixel_size)


def _positive(key: str, value: Any, meaning: str) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ConfigError(f"recording.{key}={value!r} is not valid. Give {meaning}, above 0.")
    return float(value)


def _pixel_size(value: Any) -> tuple[float, float] | None:
    sides = value if isinstance(value, list | tuple) and len(value) == 2 else (value, value)
    meaning = "a pixel's width in micrometres, or [y,x]"
    height, width = (_positive("pixel_size", side, meaning) for side in sides)
    if height is None and width is None:
        return None
    if height is None or width is None:
        raise ConfigError(f"recording.pixel_size={value!r} lacks a side. Give {meaning}.")
    return height, width


def _check_contents(recording: Recording) -> None:
    count, rows, columns = recording.shape
    budget = np.clip(SEARCHED_PIXELS // (rows * columns), MIN_SEARCHED_FRAMES, MAX_SEARCHED_FRAMES)
    sample = np.linspace(0, count - 1, min(count, budget)).round().astype(int).tolist()
    if not any(np.isfinite(recording.read(index, index + 1)).any() for index in sample):
        remedy = "Check the export, and recording.dataset, recording.start and recording.stop."
        if len(sample) == count:
            raise RecordingError(
                f"The recording has no valid pixel: all are NaN, infinite or masked. {remedy}"
            )
        recording.notes += (
            f"There is no valid pixel in {len(sample)} frames spread through the recording: every "
            f"value is NaN, infinite or masked. {remedy}",
        )
    if count == 1:
        recording.notes += (
            "The recording has only one frame, so nothing can be followed and faint objects "
            "cannot show. Give the whole stack or folder, or check recording.axes.",
        )
