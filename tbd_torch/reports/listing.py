"""The tracks that the page lists: which they are, and their figures, points and stacks."""

import base64
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from tbd_torch.errors import TableError
from tbd_torch.reports.footage import Footage, Still
from tbd_torch.reports.other_times import WholeFrames, stack_at_other_times
from tbd_torch.reports.stacks import Optics, Rows, Stacks, stack_tracks
from tbd_torch.tables.table import points_of

# Each of the first three limits holds its part of the page below about 2.5 MB.
MOST_TRACKS = 2000
MOST_STACK_PIXELS = 1_800_000
MOST_POINTS = 50_000
SPEED_ROWS = 5  # Speeds are taken over this many rows, so that jitter adds little.
STACK_BLACK, STACK_WHITE_RANGE = -2.5, (5.0, 1e30)  # In noise standard deviations.
STACK_SOFTNESS = 3  # Times the root of white: faint stacks stay linear, and bright ones compress.


class Listing(NamedTuple):
    content: dict[str, Any]  # for the page's script
    stills: Sequence[Still]  # those in which every listed track has its point
    notes: list[str]  # on what was left out


def list_tracks(
    table: pd.DataFrame,
    footage: Footage,
    optics: Optics,
    offsets: Float[np.ndarray, "frames 2"] | None,
    whole: WholeFrames | None,
) -> Listing:
    _check(table, footage)
    lengths = table["particle"].value_counts().sort_index()
    most = min(MOST_TRACKS, MOST_STACK_PIXELS // (4 * math.prod(2 * optics.radii + 1)))
    ranks = np.linspace(0, len(lengths) - 1, min(most, len(lengths))).round().astype(int)
    ids = np.sort(lengths.sort_values(ascending=False, kind="stable").index[ranks])
    table = table[table["particle"].isin(ids)].sort_values(["particle", "frame"])
    frames, positions = points_of(table)
    track, polarity = np.searchsorted(ids, table["particle"]), table.get("polarity")
    polarity = None if polarity is None else polarity.to_numpy()
    rows = Rows(track, frames - footage.first_frame, positions, polarity)

    stacks = stack_tracks(footage, rows, optics)
    whites, other = _peaks(stacks), stacks.single * np.nan
    if whole is not None:
        other = stack_at_other_times(whole, rows, optics, whites)
    scene = _in_scenery(table, rows, offsets)
    speeds, speed_unit = _speeds(table, rows, optics, scene)
    is_drawn, stills = _thin(rows, footage.stills)
    bounds = rows.bounds
    existence = np.bincount(rows.track, _column(table, "existence")) / np.diff(bounds)
    stamps = _stamps(np.stack([stacks.single, *stacks.stacked.swapaxes(0, 1), other], 1), whites)
    summaries = {
        "id": ids,
        "first": frames[bounds[:-1]],
        "last": frames[bounds[1:] - 1],
        "length": np.diff(bounds),
        "middle": frames[(bounds[:-1] + bounds[1:]) // 2],
        "speed": speeds,
        "snr": stacks.summed_snr[:, 0],
        "offSnr": stacks.summed_snr[:, 1],
        "existence": existence,
        "confidence": _column(table, "confidence")[bounds[:-1]],
        "asideY": stacks.aside[:, 0],
        "asideX": stacks.aside[:, 1],
        "white": whites,
        "points": np.bincount(rows.track, is_drawn).astype(int),
    }
    scene = positions if scene is None else scene
    points = (rows.frame, *positions.T, *scene.T, *stacks.snr.T, _column(table, "intensity"))
    with np.errstate(over="ignore"):  # Charts leave out what float32 cannot hold.
        drawn = np.stack([values[is_drawn] for values in points]).astype("<f4")
    content = {
        "tracks": {name: _numbers(values) for name, values in summaries.items()},
        "points": _base64(drawn),
        "stamps": _base64(stamps),
        "stampShape": stamps.shape[2:],
        "black": STACK_BLACK,
        "otherShift": whole and whole.shift(optics.shape),
        "speedUnit": speed_unit,
    }

    notes = []
    if len(ids) < len(lengths):
        notes.append(
            f"The page lists and draws {len(ids):,} of the {len(lengths):,} tracks, spread evenly "
            "from the longest to the shortest. The download keeps all the others."
        )
    if not is_drawn.all():
        notes.append(
            f"Paths and charts show {is_drawn.sum():,} of the listed tracks' {len(is_drawn):,} "
            "positions. The stacks and the table's figures use them all."
        )
    return Listing(content, stills, notes)


def _check(table: pd.DataFrame, footage: Footage) -> None:
    frames, first = points_of(table)[0], footage.first_frame
    if "particle" not in table or (len(table) and table["particle"].dtype.kind not in "iu"):
        raise TableError("A report needs whole numbers in the column particle. Number the tracks.")
    if table.duplicated(["particle", "frame"]).any():
        raise TableError("A track has two rows in one frame. Give each object its own particle.")
    if len(frames) and not first <= frames.min() <= frames.max() < first + len(footage):
        raise TableError(
            f"The table has frames {frames.min()} to {frames.max()}, but the recording {first} to "
            f"{first + len(footage) - 1}. Give the table that was made from these frames."
        )


def _in_scenery(
    table: pd.DataFrame, rows: Rows, offsets: Float[np.ndarray, "frames 2"] | None
) -> Float[np.ndarray, "rows 2"] | None:
    """Positions with the camera's motion taken out, or None for a camera that stood still."""
    if {"y_scene", "x_scene"} <= set(table):
        return table[["y_scene", "x_scene"]].to_numpy(float)
    return None if offsets is None else rows.position - offsets[rows.frame]


def _speeds(
    table: pd.DataFrame, rows: Rows, optics: Optics, scene: Float[np.ndarray, "rows 2"] | None
) -> tuple[Float[np.ndarray, " tracks"], str]:
    """Each track's mean speed over the scenery, in the best units that the table has."""
    bounds = rows.bounds
    index = np.arange(len(rows.track))
    later = index + np.minimum(SPEED_ROWS, np.diff(bounds) - 1)[rows.track]
    later = np.where(later < bounds[1:][rows.track], later, index)
    if {"y_um", "x_um"} <= set(table) and scene is None and not any(optics.wrap):
        places, length_unit = table[["y_um", "x_um"]].to_numpy(float), "µm"
    else:
        places, length_unit = rows.position if scene is None else scene, "px"
    clock, time_unit = (_column(table, "time"), "s") if "time" in table else (rows.frame, "frame")
    distances = np.bincount(rows.track, np.hypot(*optics.steps(places[later] - places).T))
    with np.errstate(divide="ignore", invalid="ignore"):
        speeds = distances / np.bincount(rows.track, clock[later] - clock)
    return speeds, f"{length_unit}/{time_unit}"


def _thin(rows: Rows, stills: Sequence[Still]) -> tuple[Bool[np.ndarray, " rows"], Sequence[Still]]:
    """The rows to draw. A ring is never interpolated, so the player's frames keep all of theirs."""
    if len(rows.track) <= MOST_POINTS:
        return np.ones(len(rows.track), bool), stills
    while (is_drawn := np.isin(rows.frame, [s.frame for s in stills])).sum() > MOST_POINTS / 2:
        stills = stills[::2]
    bounds = rows.bounds
    is_drawn[bounds[:-1]] = is_drawn[bounds[1:] - 1] = True
    is_drawn[:: math.ceil(len(is_drawn) / (MOST_POINTS - is_drawn.sum()))] = True
    return is_drawn, stills


def _peaks(stacks: Stacks) -> Float[np.ndarray, " tracks"]:
    y, x = (slice(max(0, side // 2 - 1), side // 2 + 2) for side in stacks.single.shape[1:])
    return np.nan_to_num(stacks.stacked[:, 0, y, x]).max(axis=(1, 2)).clip(*STACK_WHITE_RANGE)


def _stamps(
    pictures: Float[np.ndarray, "tracks 4 height width"], whites: Float[np.ndarray, " tracks"]
) -> np.ndarray:
    """Greys from 1 to 255, or 0 for no data. A track's pictures share a scale, to be compared."""
    top = whites[:, None, None, None]
    softness = STACK_SOFTNESS * np.sqrt(top)
    black, white, curved = (np.arcsinh(v / softness) for v in (STACK_BLACK, top, pictures))
    shares = (curved - black) / (white - black)
    return np.nan_to_num(np.rint(1 + 254 * shares.clip(0, 1))).astype(np.uint8)


def _column(table: pd.DataFrame, name: str) -> Float[np.ndarray, " rows"]:
    return table[name].to_numpy(float) if name in table else np.full(len(table), np.nan)


def _numbers(values: np.ndarray) -> list[float | None]:
    """For JSON, which has no NaN."""
    if values.dtype.kind != "f":
        return values.tolist()
    return [float(f"{value:.5g}") if math.isfinite(value) else None for value in values.tolist()]


def _base64(array: np.ndarray) -> str:
    return base64.b64encode(array.tobytes()).decode()
