"""Reading track and truth tables as people and their programs save them."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from tbd_torch.errors import ConfigError, TableError, warn
from tbd_torch.outputs import PathLike
from tbd_torch.tables.cells import Column
from tbd_torch.tables.delimited import columns_under_header
from tbd_torch.tables.headings import PIXEL_UNITS, SPELLINGS, name_and_unit, places_of
from tbd_torch.tables.isbi import isbi_columns
from tbd_torch.tables.mot import (
    centres_of_boxes,
    has_mot_header,
    has_mot_signature,
    unnamed_columns,
)
from tbd_torch.tables.table import COLUMNS, ids_of, in_frame_order, is_whole
from tbd_torch.tables.text import read_text


def read_table(
    path: PathLike, *, pixel_size: float | None = None, mot: bool = False
) -> pd.DataFrame:
    """Read delimited text, TrackMate's spots, MOTChallenge or ISBI XML, sorted by frame.

    The result has `frame`, `y` and `x` in pixels, `particle` if the file has ids, and the file's
    other columns. `pixel_size` converts positions that the file gives in a physical unit, and
    leaves any others alone. `mot` says that a file with no header is MOTChallenge's.
    """
    if pixel_size is not None and not 0 < pixel_size < math.inf:
        raise ConfigError(f"pixel_size is {pixel_size}. Give the positive width of one pixel.")
    path = Path(path)
    text = read_text(path)
    if text.lstrip().startswith("<"):
        return in_frame_order(_assemble(isbi_columns(text, path), pixel_size))
    if columns := columns_under_header(text, path):
        table = (
            centres_of_boxes(columns) if has_mot_header(columns) else _assemble(columns, pixel_size)
        )
        return in_frame_order(table)
    if (columns := unnamed_columns(text, path)) and (mot or has_mot_signature(columns)):
        return in_frame_order(centres_of_boxes(columns))
    if not text.strip():
        raise TableError(f"{path} is empty. Even a table with no rows needs a header: frame,y,x.")
    first_line = text.lstrip().partition("\n")[0][:100]
    raise TableError(
        f"{path} has no header that names frame, y and x; it begins {first_line!r}. "
        "Add or rename those columns."
    )


def _assemble(columns: list[Column], pixel_size: float | None) -> pd.DataFrame:
    ours, others = _identify(columns)
    absent = ours["y"].blanks() & ours["x"].blanks()
    values: dict[str, object] = {"frame": _frames(ours["frame"])}
    if "particle" in ours:
        values |= _id_columns(ours["particle"])
    values |= {axis: _pixels(ours[axis], absent, pixel_size) for axis in ("y", "x")}
    for column in others:
        name = column.heading.lower() if column.heading.lower() in COLUMNS else column.heading
        while name in values:
            name += "_"
        values[name] = cells = _numbers_or_text(column)
        if name in COLUMNS and isinstance(cells, list):
            row = int((np.isnan(column.numbers()) & ~column.blanks()).argmax())
            warn(
                f"{column.path}, line {column.lines[row]}: {column.heading} is "
                f"{cells[row][:60]!r}, so the column is kept as text. Write plain numbers."
            )
    if absent.any():
        warn(
            f"{ours['x'].path}: left out {absent.sum()} row(s) with neither y nor x, "
            f"the first on line {ours['x'].lines[int(absent.argmax())]}."
        )
    return pd.DataFrame(values)[~absent]


def _identify(columns: list[Column]) -> tuple[dict[str, Column], list[Column]]:
    """The columns that are ours, by our names for them, and the rest."""
    headings = [column.heading for column in columns]
    places = {name: found for name in SPELLINGS if (found := places_of(name, headings))}
    is_trackmate = _is_trackmate(columns[places["x"][0]])
    if is_trackmate and "particle" in places and headings[places["particle"][0]].lower() == "id":
        del places["particle"]  # It numbers the spots, not the tracks.
    for name, (first, *repeats) in places.items():
        # trackpy saves the frame twice, as index and as column.
        for repeat in repeats:
            columns[repeat].require(
                np.array(columns[repeat].cells, object) == np.array(columns[first].cells, object),
                f"Another column is also named {name}, and differs. Rename one of them.",
            )
    taken = {place for found in places.values() for place in found}
    others = [column for place, column in enumerate(columns) if place not in taken]
    return {name: columns[found[0]] for name, found in places.items()}, others


def _frames(column: Column) -> Int[np.ndarray, " rows"]:
    # Among plain integers, 1.000 is more likely a thousand than one.
    if any(cell.isdecimal() for cell in column.cells):
        column.refuse_possible_thousands(column.decimal)
    frames = column.numbers()
    column.require(is_whole(frames) & (frames >= 0), "Write a whole number, from 0.")
    return frames.astype(np.int64)


def _is_trackmate(position: Column) -> bool:
    return name_and_unit(position.heading)[0].startswith("position")


def _pixels(
    column: Column, absent: np.ndarray, pixel_size: float | None
) -> Float[np.ndarray, " rows"]:
    positions = column.numbers()
    column.require(
        np.isfinite(positions) | absent,
        f"Write a finite number with {column.decimal!r} as its decimal mark, or remove the row.",
    )
    unit = name_and_unit(column.heading)[1]
    # TrackMate uses the image's calibration, and its older files do not say what that was.
    if unit in PIXEL_UNITS or not (unit or _is_trackmate(column)):
        return positions
    if pixel_size is None:
        found = f"is in {unit}, not pixels" if unit else "has no unit, and may not be in pixels"
        raise TableError(
            f"{column.path}: the column {column.heading!r} {found}. Give pixel_size, the width of "
            "one pixel in that unit (1 for pixels), or save the positions in pixels as y and x."
        )
    return positions / pixel_size


def _id_columns(column: Column) -> dict[str, object]:
    """Integer ids, and their names if they had to be numbered. A blank is a track of its own."""
    numbers, blanks = column.numbers(), column.blanks()
    if column.cells and blanks.all():
        return {}
    if (is_whole(numbers) | blanks).all():
        numbers[blanks] = numbers[~blanks].max(initial=-1) + 1 + np.arange(blanks.sum())
        return {"particle": numbers.astype(np.int64)}
    names = pd.Series(column.cells, dtype=object).mask(blanks)
    return {"particle": ids_of(names.to_frame("particle")), "particle_name": column.cells}


def _numbers_or_text(column: Column) -> np.ndarray | list[str]:
    if column.cells and all(cell.removeprefix("-").isdecimal() for cell in column.cells):
        try:
            # Not by way of floats, which would round a time in nanoseconds.
            return np.array(column.cells, dtype=np.int64)
        except OverflowError:
            return list(column.cells)
    numbers = column.numbers()
    unread = np.isnan(numbers)
    return list(column.cells) if unread.any() and (unread & ~column.blanks()).any() else numbers
