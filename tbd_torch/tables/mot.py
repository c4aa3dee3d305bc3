"""MOTChallenge's text format: boxes, whose frames, ids and pixels all count from 1."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from tbd_torch.errors import ConfigError, TableError
from tbd_torch.outputs import PathLike, atomic
from tbd_torch.tables.cells import Column
from tbd_torch.tables.delimited import columns_without_header
from tbd_torch.tables.table import ids_of, is_whole, points_of

HEADINGS = ("frame", "id", "bb_left", "bb_top", "bb_width", "bb_height", "conf", "x", "y", "z")
# The first pixel spans 1 to 2 there, and -0.5 to 0.5 here.
PIXEL_OFFSET = 1.5


def write_mot(
    table: pd.DataFrame, path: PathLike, box_size: float | tuple[float, float] = 5.0
) -> None:
    """Write a track table as MOTChallenge's text (Milan et al., 2016), with a box for each row.

    `box_size` is its side in pixels, or (height, width). The confidence is the existence
    probability, or 1 where the table has none.
    """
    sides = np.ravel(box_size)
    if len(sides) not in (1, 2) or not all(0 < side < math.inf for side in sides):
        raise ConfigError(f"box_size is {box_size}. Give a positive size, or (height, width).")
    height, width = float(sides[0]), float(sides[-1])
    frames, positions = points_of(table)
    top, left = (positions + PIXEL_OFFSET - [height / 2, width / 2]).T
    confidence = table["existence"].to_numpy() if "existence" in table else 1.0
    values = (frames + 1, ids_of(table) + 1, left, top, width, height, confidence, -1, -1, -1)
    boxes = pd.DataFrame(dict(zip(HEADINGS, values, strict=True))).sort_values(["frame", "id"])
    with atomic(path) as scratch:
        boxes.to_csv(scratch, header=False, index=False, lineterminator="\n")


def unnamed_columns(text: str, path: Path) -> list[Column]:
    """The columns of a file with no header, under MOTChallenge's headings."""
    if not text.strip():
        return [Column(heading, [], [], path) for heading in HEADINGS]
    return columns_without_header(text, HEADINGS, positions=(2, 3), path=path)


def has_mot_signature(columns: Sequence[Column]) -> bool:
    """Whether all rows end as MOTChallenge's do: in -1, -1, -1, or in its ground truth's flags."""
    if len(columns) not in (9, 10) or not columns[0].cells:
        return False
    if len(columns) == 10:
        return all((column.numbers() == -1).all() for column in columns[7:])
    width, height, counts, category, visibility = (column.numbers() for column in columns[4:])
    has_flags = np.isin(counts, (0, 1)) & is_whole(category) & (np.abs(visibility) <= 1)
    return bool((has_flags & (width > 0) & (height > 0)).all())


def has_mot_header(columns: Sequence[Column]) -> bool:
    """Whether x and y are MOTChallenge's world coordinates, and so not the positions."""
    headings = tuple(column.heading.lower() for column in columns)
    return headings == HEADINGS or (headings[7:] == HEADINGS[7:] and has_mot_signature(columns))


def centres_of_boxes(columns: Sequence[Column]) -> pd.DataFrame:
    """The table of MOTChallenge's columns, in their standard order."""
    if len(columns) < 6:
        raise TableError(
            f"{columns[0].path} has {len(columns)} columns. "
            f"MOTChallenge needs {', '.join(HEADINGS[:6])}."
        )
    values = [column.numbers() for column in columns[:7]]
    for column, numbers in zip(columns, values, strict=False):
        column.require(np.isfinite(numbers), "Write a number, or remove the row.")
    frame, ids, left, top, width, height, *confidence = values
    columns[0].require(is_whole(frame) & (frame >= 1), "MOTChallenge counts whole frames from 1.")
    columns[1].require(is_whole(ids), "Write a whole number.")
    table = pd.DataFrame(
        {
            "frame": frame.astype(np.int64) - 1,
            "particle": ids.astype(np.int64) - 1,
            "y": top + height / 2 - PIXEL_OFFSET,
            "x": left + width / 2 - PIXEL_OFFSET,
            "box_height": height,
            "box_width": width,
        }
    )
    if len(ids) and (ids == -1).all():  # Detections, not tracks.
        table = table.drop(columns="particle")
    if len(columns) == 9:  # Ground truth, where a 0 marks a box to ignore.
        return table[confidence[0] != 0]
    return table.assign(confidence=confidence[0]) if confidence else table
