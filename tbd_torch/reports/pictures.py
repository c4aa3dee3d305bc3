"""Tracks drawn over a still image."""

import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Real
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from tbd_torch.errors import OutputError
from tbd_torch.outputs import PathLike, atomic
from tbd_torch.reports.shading import MASKED_COLOUR, TRACK_COLOURS, brightness, shrink, stretch_of
from tbd_torch.tables.table import ids_of, points_of, rows_of_tracks
from tbd_torch.tables.text import printable

SUFFIXES = (".png", ".jpg", ".jpeg", ".svg", ".pdf")
LONGEST_SIDE = 1400  # Pixels of the image that a picture can show: 7 inches at 200 an inch.
MAX_ELONGATION = 6  # A longer strip is stretched, or it would be a hairline.
WATERFALL_TALLNESS = 0.75
MAX_LABELLED_TRACKS = 40
IMAGE_INCHES, NARROWEST_INCHES = 7.0, 3.0
LEFT_INCHES, RIGHT_INCHES, BOTTOM_INCHES, LINE_INCHES = 0.8, 0.3, 0.9, 0.2
TRUTH_COLOUR = "#ffffff80"


def draw_overview(
    image: Real[np.ndarray, "rows columns"],
    table: pd.DataFrame,
    path: PathLike,
    *,
    title: str = "",
    truth: pd.DataFrame | None = None,
    wrap: tuple[bool, bool] = (False, False),
    frames: range | None = None,
) -> None:
    """Save a picture of the tracks, and of any truth, over one image of the recording.

    Args:
        wrap: Whether the ends of y, and of x, meet.
        frames: For a recording one row high, the table's frame for each row of `image`.
            Time then runs down the picture.
    """
    if Path(path).suffix.lower() not in SUFFIXES:
        raise OutputError(f"Cannot draw {path}. End its name in one of {', '.join(SUFFIXES)}.")
    tallness = np.clip(image.shape[0] / image.shape[1], 1 / MAX_ELONGATION, MAX_ELONGATION)
    tallness = tallness if frames is None else WATERFALL_TALLNESS
    across, down = IMAGE_INCHES * min(1, 1 / tallness), IMAGE_INCHES * min(1, tallness)
    width = max(across, NARROWEST_INCHES) + LEFT_INCHES + RIGHT_INCHES
    title_lines = textwrap.wrap(printable(title), int(9 * width), max_lines=4)
    height = BOTTOM_INCHES + down + LINE_INCHES * (1 + len(title_lines))
    # Margins are fixed, because a layout engine would draw everything three times.
    figure = Figure(figsize=(width, height))
    left = (width - across + LEFT_INCHES - RIGHT_INCHES) / 2
    axes = figure.add_axes((left / width, BOTTOM_INCHES / height, across / width, down / height))
    draw_tracks(axes, image, table, truth, wrap, frames)
    axes.set(xlabel="x (pixels)", ylabel="y (pixels)" if frames is None else "frame")
    axes.set_title("\n".join(title_lines), y=1, parse_math=False, usetex=False, fontsize=11)

    count = len(np.unique(ids_of(table)))
    label = "no tracks" if count == 0 else f"{count} track{'s' * (count > 1)}, ringed at the end"
    keys = [Line2D([], [], color=TRACK_COLOURS[0], marker="o", fillstyle="none", label=label)]
    if truth is not None:
        keys.append(Line2D([], [], color="0.7", linewidth=4, label="truth"))
    figure.legend(handles=keys, loc="lower center", ncols=2, frameon=False, fontsize=9)
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=110 if max(image.shape) <= 512 else 200)


def draw_tracks(
    axes: Axes,
    image: Real[np.ndarray, "rows columns"],
    table: pd.DataFrame,
    truth: pd.DataFrame | None = None,
    wrap: tuple[bool, bool] = (False, False),
    frames: range | None = None,
) -> None:
    """Draw `image` in grey, any truth as pale bands, and each track as a line ending in a ring."""
    _draw_image(axes, image, frames)
    if frames is not None:
        table, wrap = table.assign(y=table["frame"]), (False, wrap[1])
        truth = None if truth is None else truth.assign(y=truth["frame"])
    periods = np.where(wrap, image.shape, np.inf)[::-1]
    if truth is not None:
        paths = _paths(truth)
        bands = [_broken_at_seams(path, periods) for path in paths]
        axes.add_collection(
            LineCollection(bands, linewidth=4, capstyle="round", color=TRUTH_COLOUR)
        )
        # A line of no length is not drawn, so objects that never move get a dot.
        still = np.array([path[0] for path in paths if (path == path[0]).all()]).reshape(-1, 2)
        axes.scatter(still[:, 0], still[:, 1], s=16, linewidths=0, color=TRUTH_COLOUR)

    paths, ids = _paths(table), np.unique(ids_of(table))
    if not paths:
        return
    colours = [TRACK_COLOURS[track % len(TRACK_COLOURS)] for track in ids]
    is_sparse = len(paths) <= MAX_LABELLED_TRACKS
    linewidth, ring_area = (1.3, 50) if is_sparse else (0.7, 14)
    lines = [_broken_at_seams(path, periods) for path in paths]
    axes.add_collection(LineCollection(lines, colors=colours, linewidth=linewidth, zorder=3))
    x, y = np.array([path[-1] for path in paths]).T
    axes.scatter(
        x, y, ring_area, facecolors="none", edgecolors=colours, linewidths=linewidth, zorder=3
    )
    if is_sparse and "particle" in table:
        names = table["particle"].to_numpy()[[rows[0] for rows in rows_of_tracks(table)]]
        for name, path, colour in zip(names, paths, colours, strict=True):
            axes.annotate(
                printable(str(name)),
                tuple(path[-1]),
                xytext=(6, 6),
                textcoords="offset points",
                color=colour,
                fontsize=9,
                fontweight="bold",
                parse_math=False,
                clip_on=True,
                bbox={"facecolor": "#000000a0", "linewidth": 0, "pad": 1},
            )


def _draw_image(axes: Axes, image: Real[np.ndarray, "rows columns"], frames: range | None) -> None:
    small, block = shrink(image, LONGEST_SIDE)
    rows, columns = image.shape
    top, step = (-0.5, 1) if frames is None else (frames.start - 0.5, frames.step)
    is_stretched = frames is not None or max(rows / columns, columns / rows) > MAX_ELONGATION
    axes.imshow(
        brightness(small, stretch_of(small)),
        cmap=colormaps["gray"].with_extremes(bad=MASKED_COLOUR),
        vmin=0,
        vmax=1,
        origin="upper",
        interpolation_stage="data",
        extent=(-0.5, small.shape[1] * block - 0.5, top + len(small) * block * step, top),
        aspect="auto" if is_stretched else "equal",
    )
    axes.set(xlim=(-0.5, columns - 0.5), ylim=(top + rows * step, top))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5], integer=True, min_n_ticks=1))


def _paths(table: pd.DataFrame) -> list[np.ndarray]:
    """Each track's (x, y) points."""
    positions = points_of(table)[1]
    return [positions[rows, ::-1] for rows in rows_of_tracks(table)]


def _broken_at_seams(path: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """With a gap wherever the path leaves by one edge and comes back by the other."""
    jumps = (np.abs(np.diff(path, axis=0)) > periods / 2).any(axis=1)
    return np.insert(path, np.flatnonzero(jumps) + 1, np.nan, axis=0)
