"""Loading the times at which frames were taken."""

import codecs
import os
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float64

from tbd_torch.errors import RecordingError
from tbd_torch.recordings.formats.memory import to_numpy
from tbd_torch.recordings.formats.numbers import to_double
from tbd_torch.recordings.formats.stack import Block, describe_shape, reporting_faults

Times = Float64[np.ndarray, " time"]


def load_times(source: Any) -> Times:
    """Finite, strictly increasing times from an array, a .npy file or a column of text."""
    is_path = isinstance(source, str | os.PathLike)
    values = _load_file(Path(source).expanduser()) if is_path else to_numpy(source)
    if values.size == 0 or sum(length > 1 for length in values.shape) > 1:
        raise RecordingError(
            f"recording.times has the shape {describe_shape(values.shape)}. "
            "Give one column, with one time for each frame."
        )
    values = values.reshape(-1)
    if values.dtype.kind in "mM":
        values = (values - values[0]) / np.timedelta64(1, "s")
    if values.dtype.kind not in "iuf":
        raise RecordingError(f"recording.times holds {values.dtype} values. Give real numbers.")
    times = to_double(values)
    if not np.isfinite(times).all():
        raise RecordingError(
            f"recording.times is not finite at entry {np.argmin(np.isfinite(times))}. "
            "Give every frame a time."
        )
    if (backwards := np.flatnonzero(np.diff(times) <= 0)).size:
        entry = backwards[0] + 1
        raise RecordingError(
            f"recording.times must increase strictly, but entry {entry} is {times[entry]} after "
            f"{times[entry - 1]}. Correct it, or save the times with more digits."
        )
    return times


def _load_file(path: Path) -> Block:
    if not path.is_file():
        raise RecordingError(f"recording.times: {path} does not exist. Check the path.")
    with reporting_faults(f"recording.times: {path}"):
        if path.suffix.lower() == ".npy":
            with path.open("rb") as file:
                return np.lib.format.read_array(file, allow_pickle=False)
        data = path.read_bytes()
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return _parse_column(path, data.decode("utf-16" if is_utf16 else "utf-8-sig", "replace"))


def _parse_column(path: Path, text: str) -> Block:
    cells = [
        (number, cell)
        for number, line in enumerate(text.splitlines(), start=1)
        if (cell := line.partition("#")[0].strip().strip('"'))
    ]
    times = []
    for number, cell in cells:
        try:
            times.append(float(cell))
        except ValueError:
            is_heading = number == cells[0][0] and cell[0] not in "0123456789+-."
            if not is_heading:
                raise RecordingError(
                    f"recording.times: line {number} of {path} is not one number: {cell[:40]!r}. "
                    "Give a single column, with decimal points."
                ) from None
    return np.array(times)
