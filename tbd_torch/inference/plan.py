"""Which pixels each object sees, and in which turn it is updated.

This is bookkeeping on a few numbers for each object, so it runs on the host: one transfer, after
which all shapes are known.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.spatial import KDTree

from tbd_torch.inference.options import Options

Pairs = Int[np.ndarray, "pairs 2"]
PerAxis = Float[np.ndarray, "objects 2"]

# Objects x window pixels x particles in one kernel call: 2 MB of float32, which a CPU's cache holds.
CPU_CHUNK = 2**19
GPU_CHUNK = 2**26
# The work that costs as much as one more call: below it, unlike windows are better padded.
_CALL_COST = 2**17
# Deeper chains of overlapping objects wrap around, which bounds the calls in a crowd.
_TURNS = 4
_FEW_OBJECTS = 48


class Group(NamedTuple):
    """Objects that one kernel call updates."""

    members: Int[np.ndarray, " objects"]
    origin: Int[np.ndarray, "objects 2"]
    size: tuple[int, int]
    turn: int
    interacts: bool


def plan_groups(
    low: PerAxis,
    high: PerAxis,
    logit: Float[np.ndarray, " objects"],
    sequence: Int[np.ndarray, " objects"],
    sigma: Float[np.ndarray, "2"],
    shape: tuple[int, int],
    options: Options,
    chunk: int,
) -> list[Group]:
    """Group the clouds that span `low` to `high`.

    A window lies inside the image, and holds every pixel within `window_sigmas` of any particle.
    """
    image, reach = np.array(shape), options.window_sigmas * sigma
    first = np.minimum(np.maximum(np.ceil(low - reach), 0), image - 1).astype(np.int64)
    last = np.minimum(np.maximum(np.floor(high + reach), first), image - 1).astype(np.int64)
    sizes = last - first + 1

    turn = np.zeros(len(low), np.int64)
    interacts = np.zeros(len(low), bool)
    if options.schedule != "independent" and len(low) > 1:
        # A cloud spans about six of its standard deviations.
        radius = options.window_sigmas * np.hypot(sigma, (high - low) / 6)
        pairs = _overlaps((low + high) / 2 / sigma, (radius / sigma).max(1), sequence)
        interacts[pairs] = True
        if options.schedule == "serial" and len(pairs):
            turn = _surest_first(pairs, logit)

    groups = []
    for this_turn, members in _alike(turn, interacts, sizes, options.particles):
        size = sizes[members].max(0)
        origin = np.minimum(
            np.maximum(first[members] - (size - sizes[members]) // 2, 0), image - size
        )
        rows, columns = size.tolist()
        calls = -(-len(members) * rows * columns * options.particles // chunk)
        step = -(-len(members) // calls)
        for start in range(0, len(members), step):
            part = slice(start, start + step)
            linked = bool(interacts[members[part]].any())
            groups.append(Group(members[part], origin[part], (rows, columns), this_turn, linked))
    return groups


def _overlaps(
    centre: PerAxis, radius: Float[np.ndarray, " objects"], sequence: Int[np.ndarray, " objects"]
) -> Pairs:
    """The pairs of discs in one sequence that touch."""
    points = np.column_stack([centre, sequence * (2 * radius.max() + 1)])
    if len(points) <= _FEW_OBJECTS:
        distance = np.square(points[:, None] - points).sum(-1)
        one, other = np.nonzero(distance < np.square(radius[:, None] + radius))
        return np.column_stack([one, other])[one < other]
    # A few wide clouds must not widen everyone's search.
    tree, usual = KDTree(points), np.quantile(radius, 0.95)
    found = [tree.query_pairs(2 * usual, output_type="ndarray")]
    wide = np.flatnonzero(radius > usual)
    for one, near in zip(wide, tree.query_ball_point(points[wide], 2 * radius[wide]), strict=True):
        found.append(np.column_stack([np.full(len(near), one), near]))
    pairs = np.concatenate(found)
    one, other = pairs.T
    distance = np.linalg.norm(points[one] - points[other], axis=1)
    return pairs[(distance < radius[one] + radius[other]) & (one != other)]


def _surest_first(
    pairs: Pairs, logit: Float[np.ndarray, " objects"]
) -> Int[np.ndarray, " objects"]:
    """Each object's turn: after all the surer objects that it overlaps, and older among equals."""
    rank = np.argsort(np.argsort(-logit.round(1), kind="stable"))
    earlier, later = np.where(rank[pairs[:, 0]] < rank[pairs[:, 1]], pairs.T, pairs.T[::-1])
    turn = np.zeros(len(logit), np.int64)
    for _ in range(_TURNS - 1):
        np.maximum.at(turn, later, turn[earlier] + 1)
    return turn


def _alike(
    turn: Int[np.ndarray, " objects"],
    interacts: Bool[np.ndarray, " objects"],
    sizes: Int[np.ndarray, "objects 2"],
    particles: int,
) -> list[tuple[int, Int[np.ndarray, " members"]]]:
    """Sets of objects with one turn, split further wherever that saves more than a call costs."""
    work = sizes[:, 0] * sizes[:, 1] * particles
    sets = []
    for this_turn in range(turn.max() + 1):
        members = np.flatnonzero(turn == this_turn)
        alone = ~interacts[members]
        apart = work[members[alone]].sum() > _CALL_COST
        for part in (members[alone], members[~alone]) if apart else (members,):
            if len(part):
                sets += [(this_turn, like) for like in _by_size(part, work)]
    return sets


def _by_size(
    members: Int[np.ndarray, " members"], work: Int[np.ndarray, " objects"]
) -> list[Int[np.ndarray, " members"]]:
    if len(members) * work[members].max() <= _CALL_COST:
        return [members]
    members = members[np.argsort(work[members], kind="stable")]
    saved = np.arange(1, len(members) + 1) * (work[members[-1]] - work[members])
    cut = saved.argmax() + 1
    if saved[cut - 1] <= _CALL_COST:
        return [members]
    return _by_size(members[:cut], work) + _by_size(members[cut:], work)
