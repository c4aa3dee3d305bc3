"""The times that the user gives for the frames."""

import os
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tbd_torch.errors import RecordingError, TableError
from tbd_torch.recordings.formats.memory import to_numpy
from tbd_torch.recordings.formats.numbers import to_double
from tbd_torch.recordings.formats.stack import Block, describe_shape, reporting_faults
from tbd_torch.recordings.time_cells import elapsed, seconds_of_text
from tbd_torch.recordings.time_table import read_time_table
from tbd_torch.recordings.timing import DAY, Times

INCREASE = "Correct it, or save the times with more digits."


def load_times(source: Any) -> tuple[Times, tuple[str, ...]]:
    """Finite, strictly increasing times from an array, a .npy file or a table, and notes on them.

    One column of numbers stays as it is. Dates and durations become seconds since the first.
    """
    if not isinstance(source, str | os.PathLike):
        return _checked(_as_array(source)), ()
    path = Path(source).expanduser()
    if not path.is_file():
        raise RecordingError(f"recording.times: {path} does not exist. Check the path.")
    if path.suffix.lower() == ".npy":
        with reporting_faults(f"recording.times: {path}"), path.open("rb") as file:
            return _checked(np.lib.format.read_array(file, allow_pickle=False)), ()
    try:
        times, column, notes = read_time_table(path)
        increases = np.diff(times, prepend=-np.inf) > 0
        column.require(increases, f"The times must increase strictly. {INCREASE}")
    except TableError as error:
        raise RecordingError(f"recording.times: {error}") from error
    return times, notes


def _as_array(source: Any) -> Block:
    if hasattr(source, "jd1"):  # Astropy's Time and TimeDelta keep days in two parts.
        whole, rest = np.ravel(source.jd1), np.ravel(source.jd2)
        return ((whole - whole[0]) + (rest - rest[0])) * DAY
    return to_numpy(source)


def _checked(values: Block) -> Times:
    if values.size == 0 or sum(length > 1 for length in values.shape) > 1:
        raise RecordingError(
            f"recording.times has the shape {describe_shape(values.shape)}. "
            "Give one column, with one time for each frame."
        )
    times = _as_numbers(values.reshape(-1))
    if not np.isfinite(times).all():
        raise RecordingError(
            f"recording.times is not finite at entry {np.argmin(np.isfinite(times))}. "
            "Give every frame a time, as a number or a date."
        )
    if (backwards := np.flatnonzero(np.diff(times) <= 0)).size:
        entry = backwards[0] + 1
        raise RecordingError(
            f"recording.times must increase strictly, but entry {entry} is {times[entry]} after "
            f"{times[entry - 1]}. {INCREASE}"
        )
    return times


def _as_numbers(values: Block) -> Times:
    if values.dtype.kind in "iuf":
        return to_double(values)
    if values.dtype.kind in "mM":
        return (values - values[0]) / np.timedelta64(1, "s")
    if hasattr(values[0], "jd1"):
        return _as_array(type(values[0])(list(values)))
    if isinstance(values[0], date):
        return elapsed(pd.to_datetime(values, utc=True, errors="coerce"))
    if isinstance(values[0], timedelta):
        return elapsed(pd.to_timedelta(values, errors="coerce"))
    if values.dtype.kind not in "OSU":
        raise RecordingError(f"recording.times holds {values.dtype} values. Give real numbers.")
    cells = values.astype(str).tolist()
    numbers = np.asarray(pd.to_numeric(cells, errors="coerce"), np.float64)
    return numbers if np.isfinite(numbers[0]) else seconds_of_text(cells)
