"""Tracks drawn over a still image.

Every run of `track` draws one, and importing matplotlib takes longer than a short run's tracking.
So OpenCV draws the lines, and Pillow the text.
"""

import importlib.util
import math
import textwrap
from functools import cache
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import pandas as pd
from jaxtyping import Float, Real, UInt8
from PIL import Image, ImageColor, ImageDraw, ImageFont

from tbd_torch.errors import OutputError
from tbd_torch.outputs import PathLike, atomic
from tbd_torch.reports.shading import MASKED_COLOUR, TRACK_COLOURS, brightness, shrink, stretch_of
from tbd_torch.tables.table import ids_of, points_of, rows_of_tracks
from tbd_torch.tables.text import printable

SUFFIXES = (".png", ".pdf")
MAX_ELONGATION = 6  # A longer strip is stretched, or it would be a hairline.
WATERFALL_TALLNESS = 0.75
MAX_LABELLED_TRACKS = 40
# The rest are in the picture's pixels.
USUAL_SIDE, LONGEST_SIDE, NARROWEST = 768, 1400, 360
LEFT, RIGHT, BOTTOM, LINE = 72, 30, 84, 22
TEXT_SIZE, TICK_LENGTH, TICK_SPACING = 15, 5, 90
_FRACTION_BITS = 4  # OpenCV takes positions as integers, in these parts of a pixel.

Points = Float[np.ndarray, "points 2"]
Canvas = UInt8[np.ndarray, "height width 3"]


class View(NamedTuple):
    """The part of the table's (x, y) that a picture of this (width, height) shows."""

    corner: Float[np.ndarray, " 2"]
    span: Float[np.ndarray, " 2"]
    size: tuple[int, int]

    @staticmethod
    def of(shape: tuple[int, ...], frames: range | None = None) -> "View":
        rows, columns = shape
        tallness = np.clip(rows / columns, 1 / MAX_ELONGATION, MAX_ELONGATION)
        top, step = 0, 1
        if frames is not None:
            tallness, top, step = WATERFALL_TALLNESS, frames.start, frames.step
        side = USUAL_SIDE if max(shape) <= USUAL_SIDE else LONGEST_SIDE
        size = round(side * min(1, 1 / tallness)), round(side * min(1, tallness))
        return View(np.array([-0.5, top - 0.5]), np.array([columns, rows * step]), size)

    def place(self, points: Points) -> Points:
        """In the picture, whose first pixel also has its centre at (0, 0)."""
        return (points - self.corner) / self.span * self.size - 0.5


def draw_overview(
    image: Real[np.ndarray, "rows columns"],
    table: pd.DataFrame,
    path: PathLike,
    *,
    title: str = "",
    wrap: tuple[bool, bool] = (False, False),
    frames: range | None = None,
) -> None:
    """Save `tracks_over` the image, with axes and a title."""
    if Path(path).suffix.lower() not in SUFFIXES:
        raise OutputError(f"Cannot draw {path}. End its name in one of {', '.join(SUFFIXES)}.")
    panel, view = tracks_over(image, table, None, wrap, frames), View.of(image.shape, frames)
    width = LEFT + max(panel.width, NARROWEST) + RIGHT
    title_lines = textwrap.wrap(printable(title), int(1.5 * width / TEXT_SIZE), max_lines=4)
    left, top = (width - panel.width + LEFT - RIGHT) // 2, LINE * (1 + len(title_lines))
    middle, bottom = left + panel.width // 2, top + panel.height
    picture = Image.new("RGB", (width, bottom + BOTTOM), "white")
    picture.paste(panel, (left, top))
    pen = ImageDraw.Draw(picture)

    def write(x: float, y: float, text: str, anchor: str = "mm") -> None:
        pen.text((round(x), round(y)), text, "black", _font(), anchor)

    for number, line in enumerate(title_lines):
        write(width / 2, LINE * (number + 0.8), line)
    for value, x in _ticks(view, 0):
        pen.line([left + x, bottom, left + x, bottom + TICK_LENGTH], "black")
        write(left + x, bottom + 0.8 * LINE, str(value))
    for value, y in _ticks(view, 1):
        pen.line([left - TICK_LENGTH, top + y, left - 1, top + y], "black")
        write(left - 2 * TICK_LENGTH, top + y, str(value), "rm")
    count = len(np.unique(ids_of(table)))
    key = "no tracks" if count == 0 else f"{count} track{'s' * (count > 1)}, ringed at the end"
    axes = "x across and y down, in pixels" if frames is None else "x across, and frames down"
    write(middle, bottom + 1.9 * LINE, axes)
    write(middle, bottom + 3 * LINE, key)
    with atomic(path) as scratch:
        picture.save(scratch, compress_level=3, quality=95, resolution=110)


def tracks_over(
    image: Real[np.ndarray, "rows columns"],
    table: pd.DataFrame,
    truth: pd.DataFrame | None = None,
    wrap: tuple[bool, bool] = (False, False),
    frames: range | None = None,
) -> Image.Image:
    """The image in grey, any truth as pale bands, and each track as a line that ends in a ring.

    Args:
        wrap: Whether the ends of y, and of x, meet.
        frames: For a recording one row high, the table's frame for each row of `image`.
            Time then runs down the picture.
    """
    small, block = shrink(image, LONGEST_SIDE)
    view = View.of(image.shape, frames)
    canvas = _backdrop(small, np.divide(image.shape[::-1], block), view.size)
    periods = np.where((wrap[1], wrap[0] and frames is None), view.size, np.inf)

    def paths_of(rows: pd.DataFrame) -> list[Points]:
        numbers, positions = points_of(rows)
        points = np.column_stack([positions[:, 1], positions[:, 0] if frames is None else numbers])
        return [view.place(points[track]) for track in rows_of_tracks(rows)]

    if truth is not None:
        banded = canvas.copy()
        for path in paths_of(truth):
            _draw_line(banded, path, periods, (255, 255, 255), 8)
        canvas = np.asarray(cv2.addWeighted(canvas, 0.5, banded, 0.5, 0), np.uint8)

    paths = paths_of(table)
    colours = [TRACK_COLOURS[track % len(TRACK_COLOURS)] for track in np.unique(ids_of(table))]
    is_sparse = len(paths) <= MAX_LABELLED_TRACKS
    thickness, radius = (2, 7) if is_sparse else (1, 3)
    for path, colour in zip(paths, map(ImageColor.getrgb, colours), strict=True):
        _draw_line(canvas, path, periods, colour, thickness)
        ring = _fixed(path[-1]).tolist(), radius << _FRACTION_BITS
        cv2.circle(canvas, *ring, colour, thickness, cv2.LINE_AA, _FRACTION_BITS)

    picture = Image.fromarray(canvas)
    if is_sparse and "particle" in table:
        pen = ImageDraw.Draw(picture)
        for rows, path, ink in zip(rows_of_tracks(table), paths, colours, strict=True):
            name = printable(str(table["particle"].iloc[rows[0]]))
            x, y = np.rint(path[-1] + (1.5 * radius, -1.5 * radius)).tolist()
            room = picture.width - _font().getlength(name)
            place = np.clip(x, 0, room), np.clip(y, TEXT_SIZE, picture.height)
            pen.text(place, name, ink, _font(), "ls", stroke_width=2, stroke_fill="black")
    return picture


def _backdrop(
    image: Float[np.ndarray, "rows columns"], extent: np.ndarray, size: tuple[int, int]
) -> Canvas:
    """The image's first `extent` columns and rows in grey, not interpolated."""
    greys = brightness(image, stretch_of(image))
    colours = np.repeat(np.rint(255 * np.nan_to_num(greys)).astype(np.uint8)[..., None], 3, 2)
    colours[np.isnan(greys)] = ImageColor.getrgb(MASKED_COLOUR)
    box = (0, 0, extent[0], extent[1])
    return np.array(Image.fromarray(colours).resize(size, Image.Resampling.BOX, box))


def _draw_line(
    canvas: Canvas, path: Points, periods: np.ndarray, colour: tuple[int, ...], thickness: int
) -> None:
    """With a gap wherever the path leaves by one edge and comes back by the other."""
    jumps = (np.abs(np.diff(path, axis=0)) > periods / 2).any(axis=1)
    # Each piece repeats its last point, since one point alone would not be drawn.
    pieces = [_fixed(np.r_[p, p[-1:]]) for p in np.split(path, np.flatnonzero(jumps) + 1)]
    cv2.polylines(canvas, pieces, False, colour, thickness, cv2.LINE_AA, _FRACTION_BITS)


def _fixed(points: np.ndarray) -> np.ndarray:
    return np.rint(points.clip(-1e4, 1e4) * 2**_FRACTION_BITS).astype(np.int32)


def _ticks(view: View, axis: int) -> list[tuple[int, int]]:
    """Round values along an axis, each with its place."""
    least = max(1, TICK_SPACING * view.span[axis] / view.size[axis])
    power = 10 ** math.floor(math.log10(least))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
    start, stop = view.corner[axis], view.corner[axis] + view.span[axis]
    values = range(math.ceil(start / step) * step, math.ceil(stop), step)
    return [(value, round(view.place(np.full(2, value))[axis])) for value in values]


@cache
def _font() -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """The font that comes with matplotlib, since Pillow's own has only Latin letters."""
    spec = importlib.util.find_spec("matplotlib")
    path = Path((spec and spec.origin) or "").parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
    return (
        ImageFont.truetype(path, TEXT_SIZE) if path.exists() else ImageFont.load_default(TEXT_SIZE)
    )
