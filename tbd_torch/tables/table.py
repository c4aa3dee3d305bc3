"""The track table: one row for each object in each frame."""

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from tbd_torch.errors import TableError
from tbd_torch.outputs import PathLike, atomic

COLUMNS = ("frame", "particle", "y", "x", "vy", "vx", "intensity", "existence", "y_std", "x_std")


def make_table(rows: Float[np.ndarray, "rows 10"]) -> pd.DataFrame:
    """The table of `rows`, whose values are in the order of `COLUMNS`."""
    rows = np.asarray(rows, dtype=np.float64)
    if rows.size == 0:
        rows = rows.reshape(0, len(COLUMNS))
    columns = dict(zip(COLUMNS, rows[np.lexsort((rows[:, 1], rows[:, 0]))].T, strict=True))
    for name in ("frame", "particle"):
        columns[name] = columns[name].astype(np.int64)
    return pd.DataFrame(columns)


def write_table(table: pd.DataFrame, path: PathLike) -> None:
    """Write `table` as CSV, sorted by frame, with every number at full precision."""
    _require_columns(table, ("frame", "y", "x"), "table")
    with atomic(path) as scratch:
        in_frame_order(table).to_csv(scratch, index=False, lineterminator="\n")


def in_frame_order(table: pd.DataFrame) -> pd.DataFrame:
    """Sort by frame, then by id. Stone Soup misreads any other order."""
    keys = ["frame", "particle"] if "particle" in table else ["frame"]
    # trackpy names its index "frame" too, which would make the key ambiguous.
    return table.reset_index(drop=True).sort_values(keys, kind="stable", ignore_index=True)


def points_of(
    table: pd.DataFrame, role: str = "table"
) -> tuple[Int[np.ndarray, " rows"], Float[np.ndarray, "rows 2"]]:
    """The checked frame numbers and (y, x) positions of a table that a user may have built."""
    names = ("frame", "y", "x")
    _require_columns(table, names, role)
    try:
        values = np.column_stack([table[name].to_numpy(dtype=np.float64) for name in names])
    except (TypeError, ValueError) as error:
        raise TableError(
            f"The {role}'s frame, y and x must be numbers ({error}). Load it with read_table."
        ) from error
    frames = values[:, 0]
    valid = np.isfinite(values).all(axis=1) & is_whole(frames) & (frames >= 0)
    if not valid.all():
        row = int(valid.argmin())
        raise TableError(
            f"Row {row} of the {role} has frame, y, x = {values[row].tolist()}. Frames are whole "
            "numbers from 0 and positions are finite: correct or drop the row."
        )
    return frames.astype(np.int64), values[:, 1:]


def ids_of(table: pd.DataFrame) -> Int[np.ndarray, " rows"]:
    """Track ids as integers from 0: names are numbered, and a row with no id stands alone."""
    if "particle" not in table:
        return np.arange(len(table))
    ids = table["particle"].to_numpy()
    if ids.dtype.kind in "iuf" and (is_whole(ids) & (ids >= 0)).all():
        return ids.astype(np.int64)
    numbers, names = pd.factorize(ids, sort=True)
    numbers[numbers < 0] = len(names) + np.arange((numbers < 0).sum())
    return numbers


def rows_of_tracks(table: pd.DataFrame) -> list[Int[np.ndarray, " _rows"]]:
    """The row numbers of each track, with tracks in order of id and rows in order of frame."""
    frames, ids = points_of(table)[0], ids_of(table)
    order = np.lexsort((frames, ids))
    return np.split(order, np.flatnonzero(np.diff(ids[order])) + 1) if len(order) else []


def is_whole(values: np.ndarray) -> np.ndarray:
    """Where `values` are integers small enough for float64 to hold exactly."""
    return (np.abs(values) < 2**53) & (values == np.floor(values))


def _require_columns(table: pd.DataFrame, names: tuple[str, ...], role: str) -> None:
    if not isinstance(table, pd.DataFrame):
        raise TableError(
            f"The {role} must be a pandas DataFrame, not {type(table).__name__}. "
            "Load a file with read_table."
        )
    if missing := [name for name in names if name not in table]:
        raise TableError(
            f"The {role} has no column {', '.join(missing)}; it has {list(table.columns)}. "
            "Rename its columns to frame, y and x."
        )
