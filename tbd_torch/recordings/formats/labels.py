"""Axes with names and coordinates, as xarray, Zarr and HDF5 keep them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tbd_torch.recordings.formats.stack import Block, Request, Stack
from tbd_torch.recordings.numbering import gaps_in
from tbd_torch.recordings.timing import EVEN_TOLERANCE, Timing
from tbd_torch.recordings.unit_names import micrometres_in, seconds_in

TIME_NAMES = ("t", "time", "times", "timestamp", "timestamps", "datetime", "date")
FRAME_NAMES = ("frame", "frames")
NAME_LETTERS = {
    **dict.fromkeys((*TIME_NAMES, *FRAME_NAMES), "t"),
    **dict.fromkeys(("y", "row", "rows", "height"), "y"),
    **dict.fromkeys(("x", "col", "cols", "column", "columns", "width"), "x"),
    **dict.fromkeys(("c", "channel", "channels", "band"), "c"),
    **dict.fromkeys(("s", "rgb", "rgba"), "s"),
    "z": "z",
}


class Coordinate(NamedTuple):
    axis: int
    name: str
    values: Block
    unit: str


def apply_labels(
    stack: Stack, names: Sequence[object], coordinates: Iterable[Coordinate], request: Request
) -> None:
    """Give `stack` the axes, times and pixel spacings that its labels state."""
    letters = [NAME_LETTERS.get(str(name).lower(), "?") for name in names]
    timings: dict[int | None, Timing] = {}
    spacings, counters = {}, []
    for coordinate in coordinates:
        axis, name, values, unit = coordinate
        if timing := _timing(coordinate):
            timings[axis] = timing
            if letters[axis] == "?" and "t" not in letters:
                letters[axis] = "t"
        elif values.dtype.kind in "iuf" and len(values) > 1:
            steps = np.diff(values.astype(np.float64))
            if name.lower() in FRAME_NAMES and (steps > 0).all():
                counters.append(coordinate)
            elif (size := micrometres_in(unit)) and _are_alike(steps):
                spacings[axis] = abs(float(steps.mean())) * size
    stack.axes, stack.timings, stack.spacings = _completed(letters, stack.shape), timings, spacings
    for axis, _, values, _ in counters:
        if axis not in timings and request.time_source != "listed":
            stack.notes += gaps_in(values, [f"frame {value}" for value in values])


def _are_alike(steps: Block) -> bool:
    return bool(np.ptp(steps) <= EVEN_TOLERANCE * abs(steps.mean()))


def _completed(letters: list[str], shape: tuple[int, ...]) -> str | None:
    """Axes such as (range, Doppler) are rows and columns, in their order, if the rest is named."""
    lacking = [letter for letter in "yx" if letter not in letters]
    unknown = [axis for axis, letter in enumerate(letters) if letter == "?" and shape[axis] > 1]
    if lacking and len(lacking) != len(unknown):
        return None
    for axis, letter in zip(unknown, lacking, strict=False):
        letters[axis] = letter
    return "".join(letters)


def _timing(coordinate: Coordinate) -> Timing | None:
    _, name, values, unit = coordinate
    origin = f"the coordinate '{name}'"
    if values.dtype.kind in "mM":
        return Timing((values - values[0]) / np.timedelta64(1, "s"), origin)
    is_named_time = name.lower() in TIME_NAMES
    # Another coordinate in seconds may hold the exposures, or a radar's delays.
    if values.dtype.kind not in "iuf" or not (is_named_time or " since " in unit):
        return None
    elapsed = values.astype(np.longdouble) - values[0]
    if seconds := seconds_in(unit):
        return Timing((elapsed * seconds).astype(np.float64), origin)
    # A plain count says nothing about time.
    if unit or (values.dtype.kind != "f" and (np.diff(values) == 1).all()):
        return None
    return Timing(elapsed.astype(np.float64), f"{origin}, which has no unit and is read as seconds")
