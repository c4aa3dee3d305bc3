"""Which pixels each object sees, and in which turn it is updated.

This is bookkeeping on a few numbers for each object, so it runs on the host: one wait for the
device, after which all shapes are known.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.spatial import KDTree

from tbd_torch.inference.options import Options

Members = Int[np.ndarray, " members"]
Pairs = Int[np.ndarray, "pairs 2"]
PerAxis = Float[np.ndarray, "objects 2"]

# Objects x window pixels x particles in one kernel call: 2 MB of float32, which a CPU caches.
CPU_CHUNK = 2**19
GPU_CHUNK = 2**26
# The work that costs as much as one more call: below it, unlike windows are better padded.
_CALL_COST = 2**17
# Deeper chains of overlapping objects wrap around, which bounds the calls in a crowd.
_TURNS = 4
_FEW_OBJECTS = 48


class Group(NamedTuple):
    """Objects that one kernel call updates."""

    members: Members | None  # None for all the objects, in their order
    origin: Int[np.ndarray, "objects 2"]
    size: tuple[int, int]
    turn: int
    interacts: bool


def keep_temporaries_in_heap() -> None:
    """Free one large, untouched block, after which glibc reuses the memory of smaller ones.

    Until then it hands each chunk's temporaries back to the system, and the page faults cost
    several times the arithmetic. Other allocators are unaffected.
    """
    np.empty(30 << 20, np.uint8)


def plan_groups(
    low: PerAxis,
    high: PerAxis,
    logit: Float[np.ndarray, " objects"],
    sequence: Int[np.ndarray, " objects"],
    sigma: Float[np.ndarray, "2"],
    shape: tuple[int, int],
    options: Options,
    chunk: int,
    wraps: tuple[bool, bool] = (False, False),
) -> list[Group]:
    """Group the clouds that span `low` to `high`.

    A window lies inside the image, and holds every pixel within `window_sigmas` of any particle.
    """
    image, reach = np.array(shape), options.window_sigmas * sigma
    edges = np.array([np.ceil(low - reach), np.floor(high + reach)])
    inside = np.minimum(np.maximum(edges, 0), image - 1)
    first, last = np.where(wraps, edges, inside).astype(np.int64)
    sizes = np.minimum(np.maximum(last - first, 0) + 1, image)

    def group(members: Members | None, turn: int, interacts: bool) -> Group:
        chosen = slice(None) if members is None else members
        size = sizes[chosen].max(0)
        origin = np.where(wraps, first[chosen], np.minimum(first[chosen], image - size))
        return Group(members, origin, (int(size[0]), int(size[1])), turn, interacts)

    pairs = np.zeros((0, 2), np.int64)
    if options.schedule != "independent" and len(low) > 1:
        # A cloud spans about six of its standard deviations.
        radius = options.window_sigmas * np.hypot(1, ((high - low) / (6 * sigma)).max(1))
        views = _views((low + high) / 2, image, wraps)
        pairs = np.concatenate([overlaps(centre / sigma, radius, sequence) for centre in views])
    in_turns = options.schedule == "serial" and len(pairs) > 0
    if not in_turns:
        whole = group(None, 0, len(pairs) > 0)
        if len(low) * math.prod(whole.size) * options.particles <= 2 * _CALL_COST:
            return [whole]

    turn = _surest_first(pairs, logit) if in_turns else np.zeros(len(low), np.int64)
    interacts = np.zeros(len(low), bool)
    interacts[pairs] = True
    groups = []
    for this_turn, members in _alike(turn, interacts, sizes, options.particles):
        work = len(members) * sizes[members].max(0).prod() * options.particles
        for part in np.array_split(members, min(len(members), -(-work // chunk))):
            groups.append(group(part, this_turn, bool(interacts[part].any())))
    return groups


def _views(centre: PerAxis, image: Int[np.ndarray, "2"], wraps: tuple[bool, bool]) -> list[PerAxis]:
    """The centres with each axis that wraps cut in two places: one leaves any near pair whole."""
    if not any(wraps):
        return [centre]
    cuts = product(*((0, 0.5) if wrap else (0,) for wrap in wraps))
    return [np.where(wraps, (centre + image * cut) % image, centre) for cut in cuts]


def overlaps(
    centre: PerAxis, radius: Float[np.ndarray, " objects"], sequence: Int[np.ndarray, " objects"]
) -> Pairs:
    """The pairs of discs in one sequence that touch."""
    if len(centre) <= _FEW_OBJECTS:
        plane = np.ascontiguousarray(centre).view(np.complex128)
        touch = (abs(plane - plane.T) < radius[:, None] + radius) & (sequence[:, None] == sequence)
        touch.flat[:: len(centre) + 1] = False
        return np.array(touch.nonzero()).T
    points = np.column_stack([centre, sequence * (2 * radius.max() + 1)])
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
) -> list[tuple[int, Members]]:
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


def _by_size(members: Members, work: Int[np.ndarray, " objects"]) -> list[Members]:
    if len(members) * work[members].max() <= _CALL_COST:
        return [members]
    members = members[np.argsort(work[members], kind="stable")]
    saved = np.arange(1, len(members) + 1) * (work[members[-1]] - work[members])
    cut = saved.argmax() + 1
    if saved[cut - 1] <= _CALL_COST:
        return [members]
    return _by_size(members[:cut], work) + _by_size(members[cut:], work)
