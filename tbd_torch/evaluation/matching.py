"""Pairing estimates with true objects, in all frames at once.

Pairs beyond the cutoff never count, so a k-d tree finds the few that can. Most of those have no
rival, and only the rest need an assignment solver.
"""

from typing import NamedTuple

import numpy as np
import scipy
from jaxtyping import Bool, Float, Int

# Up to this many pairs, one dense assignment is quicker than finding independent groups first.
DENSE_PAIRS = 200


class Points(NamedTuple):
    """The rows of a table, as arrays."""

    frame: Int[np.ndarray, " rows"]
    position: Float[np.ndarray, "rows 2"]


class Pairs(NamedTuple):
    """Rows of the estimates and of the truth that share a frame, in order of frame."""

    frame: Int[np.ndarray, " pairs"]
    estimate: Int[np.ndarray, " pairs"]
    truth: Int[np.ndarray, " pairs"]
    squared_distance: Float[np.ndarray, " pairs"]

    def select(self, which: np.ndarray | slice) -> "Pairs":
        return Pairs(*(column[which] for column in self))


def near_pairs(estimates: Points, truth: Points, cutoff: float) -> Pairs:
    """Every pair that is closer than `cutoff`."""
    # Frames are stacked along a third axis, too far apart for a pair to span two.
    trees = [
        scipy.spatial.KDTree(np.column_stack([p.position, p.frame * 2.0 * cutoff]))
        for p in (estimates, truth)
    ]
    found = trees[0].sparse_distance_matrix(trees[1], 1.001 * cutoff, output_type="ndarray")
    estimate, true = found["i"], found["j"]
    squared = ((estimates.position[estimate] - truth.position[true]) ** 2).sum(axis=1)
    pairs = Pairs(truth.frame[true], estimate, true, squared).select(squared < cutoff**2)
    return pairs.select(np.lexsort((pairs.estimate, pairs.truth, pairs.frame)))


def closest_matching(pairs: Pairs, cutoff: float) -> Pairs:
    """The one-to-one pairs of least squared distance, where a lone point costs cutoff^2 / 2."""
    return pairs.select(_choose(pairs, cutoff**2 - pairs.squared_distance, _has_rival(pairs)))


def count_id_switches(
    pairs: Pairs,
    track_ids: Int[np.ndarray, " estimates"],
    object_ids: Int[np.ndarray, " truths"],
    cutoff: float,
) -> int:
    """How often an object is matched to another track than the last time, as in CLEAR MOT.

    An object keeps its track while that is within the cutoff, so that two objects which pass each
    other do not switch merely because the other's track was briefly the nearer.
    """
    tracks = track_ids[pairs.estimate]
    names, objects = np.unique(object_ids[pairs.truth], return_inverse=True)
    last_track = np.full(len(names), -1)
    closeness = 1 - pairs.squared_distance / cutoff**2
    has_rival = _has_rival(pairs)
    switches = 0
    for rows in np.split(np.arange(len(tracks)), np.flatnonzero(np.diff(pairs.frame)) + 1):
        if has_rival[rows].any():
            continues = last_track[objects[rows]] == tracks[rows]
            gain = closeness[rows] + len(rows) * continues
            rows = rows[_choose(pairs.select(rows), gain, has_rival[rows])]
        before = last_track[objects[rows]]
        switches += int(np.count_nonzero((before >= 0) & (before != tracks[rows])))
        last_track[objects[rows]] = tracks[rows]
    return switches


def _has_rival(pairs: Pairs) -> Bool[np.ndarray, " pairs"]:
    estimate, truth = pairs.estimate, pairs.truth
    return (np.bincount(estimate)[estimate] > 1) | (np.bincount(truth)[truth] > 1)


def _choose(
    pairs: Pairs, gain: Float[np.ndarray, " pairs"], has_rival: Bool[np.ndarray, " pairs"]
) -> Bool[np.ndarray, " pairs"]:
    """Mark the one-to-one pairs of greatest total `gain`, which is positive."""
    chosen = ~has_rival
    for group in _independent_groups(pairs, np.flatnonzero(has_rival)):
        rows, columns = _renumber(pairs.estimate[group]), _renumber(pairs.truth[group])
        gains = np.zeros((rows.max() + 1, columns.max() + 1))
        gains[rows, columns] = gain[group]
        assigned = np.zeros(gains.shape, dtype=bool)
        assigned[scipy.optimize.linear_sum_assignment(gains, maximize=True)] = True
        chosen[group] = assigned[rows, columns]
    return chosen


def _independent_groups(pairs: Pairs, contested: np.ndarray) -> list[np.ndarray]:
    """Split the `contested` pairs into groups that share no point, of about DENSE_PAIRS each."""
    if len(contested) <= DENSE_PAIRS:
        return [contested] if len(contested) else []
    estimates = _renumber(pairs.estimate[contested])
    truths = _renumber(pairs.truth[contested]) + estimates.max() + 1
    graph = scipy.sparse.coo_array(
        (np.ones(len(truths)), (estimates, truths)), shape=(truths.max() + 1,) * 2
    )
    component = scipy.sparse.csgraph.connected_components(graph, directed=False)[1][estimates]
    group = (np.cumsum(np.bincount(component)) // DENSE_PAIRS)[component]
    order = np.argsort(group, kind="stable")
    return np.split(contested[order], np.flatnonzero(np.diff(group[order])) + 1)


def _renumber(rows: np.ndarray) -> np.ndarray:
    return np.unique(rows, return_inverse=True)[1]
