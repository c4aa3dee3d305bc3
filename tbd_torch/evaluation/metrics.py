"""How close tracks are to the truth: GOSPA with its parts, F1, id switches and delay."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from tbd_torch.errors import ConfigError, TableError
from tbd_torch.evaluation.matching import (
    Pairs,
    Points,
    closest_matching,
    count_id_switches,
    near_pairs,
)
from tbd_torch.tables.table import ids_of, points_of

GOSPA_COLUMNS = ("gospa", "localisation", "missed", "false")


@dataclass(frozen=True)
class Gospa:
    """GOSPA with p = 2 and alpha = 2: total^2 = localisation + missed + false."""

    total: float
    localisation: float
    missed: float
    false: float


@dataclass(frozen=True)
class Score:
    """One table of tracks against its truth. The last three are None without the ids they need."""

    gospa: float
    """Rooted in each frame, then averaged over frames. Its parts are averaged under the root."""
    localisation: float
    missed: float
    false: float
    f1: float
    precision: float
    recall: float
    id_switches: int | None
    delay: float | None
    """Mean frames from an object's first row to its first hit, over the objects that have one."""
    never_declared: float | None
    """The share of objects with no hit."""


def gospa(
    estimates: Float[np.ndarray, "estimates 2"],
    truth: Float[np.ndarray, "objects 2"],
    cutoff: float = 1.0,
) -> Gospa:
    """The GOSPA metric of Rahmathullah, García-Fernández and Svensson (2017), with p = alpha = 2.

    Args:
        estimates: Positions, of the shape (points, 2).
        truth: The same for the true objects.
        cutoff: No further pair is matched. A missed or false point costs cutoff^2 / 2.

    Returns:
        The distance, and its three parts under the root: localisation, missed and false.
    """
    _check_cutoff("cutoff", cutoff)
    points = _one_frame(estimates, "estimates"), _one_frame(truth, "truth")
    return Gospa(*_gospa_rows(*points, np.array([0]), cutoff)[0].tolist())


def gospa_by_frame(
    tracks: pd.DataFrame, truth: pd.DataFrame, frames: range, cutoff: float = 1.0
) -> pd.DataFrame:
    """GOSPA and its parts, with a row for each of `frames`, empty ones included."""
    _check_cutoff("cutoff", cutoff)
    frames = _as_range(frames)
    estimates, objects = _within(tracks, frames, "track table"), _within(truth, frames, "truth")
    numbers = np.arange(frames.start, frames.stop, frames.step)
    rows = _gospa_rows(estimates[0], objects[0], numbers, cutoff)
    return pd.DataFrame({"frame": numbers, **dict(zip(GOSPA_COLUMNS, rows.T, strict=True))})


def score(
    tracks: pd.DataFrame,
    truth: pd.DataFrame,
    *,
    frames: int | range | None = None,
    gospa_cutoff: float = 1.0,
    f1_cutoff: float = 3.0,
) -> Score:
    """Compare a table of tracks with the truth, by `gospa`, by F1 and by the ids.

    Args:
        tracks: A table with frame, y and x, and for the measures that follow ids, particle.
        truth: The same for the true objects.
        frames: A count or a range. By default it runs from 0 to the last frame in either table.
        gospa_cutoff: GOSPA's cutoff, in pixels.
        f1_cutoff: A match within this many pixels is a hit, for every other measure.
    """
    _check_cutoff("gospa_cutoff", gospa_cutoff)
    _check_cutoff("f1_cutoff", f1_cutoff)
    span = None if frames is None else _as_range(frames)
    estimates, track_ids = _within(tracks, span, "track table")
    objects, object_ids = _within(truth, span, "truth")

    # Empty frames add nothing to the sums, so a late start costs no memory.
    occupied = np.union1d(estimates.frame, objects.frame)
    frame_count = int(occupied.max(initial=0)) + 1 if span is None else len(span)
    means = _gospa_rows(estimates, objects, occupied, gospa_cutoff).sum(axis=0) / frame_count

    near = near_pairs(estimates, objects, f1_cutoff)
    hits = closest_matching(near, f1_cutoff)
    hit_count, reported, labelled = len(hits.frame), len(estimates.frame), len(objects.frame)

    id_switches = delay = never_declared = None
    if object_ids is not None:
        delay, never_declared = _declarations(hits, objects.frame, object_ids)
        if track_ids is not None:
            id_switches = count_id_switches(near, track_ids, object_ids, f1_cutoff)
    return Score(
        **dict(zip(GOSPA_COLUMNS, means.tolist(), strict=True)),
        f1=_share(2 * hit_count, reported + labelled),
        precision=_share(hit_count, reported),
        recall=_share(hit_count, labelled),
        id_switches=id_switches,
        delay=delay,
        never_declared=never_declared,
    )


def _gospa_rows(
    estimates: Points, truth: Points, frames: Int[np.ndarray, " frames"], cutoff: float
) -> Float[np.ndarray, "frames 4"]:
    """GOSPA_COLUMNS for each of the ascending `frames`, which hold all the points."""

    def sum_by_frame(frame: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(np.searchsorted(frames, frame), values, minlength=len(frames))

    pairs = closest_matching(near_pairs(estimates, truth, cutoff), cutoff)
    paired = sum_by_frame(pairs.frame)
    localisation = sum_by_frame(pairs.frame, pairs.squared_distance)
    missed = (sum_by_frame(truth.frame) - paired) * cutoff**2 / 2
    false = (sum_by_frame(estimates.frame) - paired) * cutoff**2 / 2
    return np.column_stack([np.sqrt(localisation + missed + false), localisation, missed, false])


def _declarations(
    hits: Pairs, frames: Int[np.ndarray, " rows"], object_ids: Int[np.ndarray, " rows"]
) -> tuple[float | None, float]:
    """The mean delay of the objects that were hit, and the share that never were."""
    names, objects = np.unique(object_ids, return_inverse=True)
    born, declared = np.full((2, len(names)), np.inf)
    np.minimum.at(born, objects, frames)
    np.minimum.at(declared, objects[hits.truth], hits.frame)
    delays = (declared - born)[np.isfinite(declared)]
    return (float(delays.mean()) if len(delays) else None), 1 - _share(len(delays), len(names))


def _share(part: int, whole: int) -> float:
    """With nothing to get right, nothing was wrong."""
    return part / whole if whole else 1.0


def _within(
    table: pd.DataFrame, frames: range | None, role: str
) -> tuple[Points, Int[np.ndarray, " rows"] | None]:
    """The points of `table` in `frames`, and their ids if it has any."""
    frame, position = points_of(table, role)
    keep = np.ones(len(frame), dtype=bool)
    if frames is not None:
        offset = frame - frames.start
        keep = (offset >= 0) & (frame < frames.stop) & (offset % frames.step == 0)
    return Points(frame[keep], position[keep]), ids_of(table)[keep] if "particle" in table else None


def _one_frame(positions: np.ndarray, role: str) -> Points:
    positions = np.asarray(positions, dtype=np.float64)
    if positions.size == 0:
        positions = positions.reshape(0, 2)
    if positions.shape[1:] != (2,) or not np.isfinite(positions).all():
        raise TableError(
            f"The {role} must be finite positions of shape (n, 2); the shape is {positions.shape}. "
            "Give one row of y, x for each point, without NaN."
        )
    return Points(np.zeros(len(positions), dtype=np.int64), positions)


def _as_range(frames: int | range) -> range:
    span = range(frames) if isinstance(frames, int | np.integer) else frames
    if not isinstance(span, range) or not span or span.step < 0:
        raise ConfigError(f"frames is {frames!r}. Give a positive count or an ascending range.")
    return span


def _check_cutoff(name: str, cutoff: float) -> None:
    if not 0 < cutoff < math.inf:
        raise ConfigError(f"{name} is {cutoff}. Give a positive, finite distance in pixels.")
