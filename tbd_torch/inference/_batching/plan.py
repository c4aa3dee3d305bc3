"""Which pixels each object sees, and in which turn it is updated.

This is bookkeeping on a few numbers for each object, so it runs on the host: one wait for the
device, after which all shapes are known.
"""

from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
import scipy
from jaxtyping import Bool, Float, Int

from tbd_torch.inference._batching.bounds import Bounds, PerAxis
from tbd_torch.inference.options import Options
from tbd_torch.models.fusion import Fuse, compiled, eager

Members = Int[np.ndarray, " members"]
Pairs = Int[np.ndarray, "pairs 2"]

# Objects x window pixels x particles in one kernel call: 4 MB of float32, which a CPU caches.
CPU_CHUNK = 2**20
GPU_CHUNK = 2**26
# The work that costs as much as one more call: below it, unlike windows are better padded.
_CALL_COST = 2**17
# Deeper chains of overlapping objects wrap around, which bounds the calls in a crowd.
_TURNS = 4
# Up to these counts, trying every pair is quickest: in a loop, and as arrays.
_FEW_OBJECTS, _FEW_DISCS = 48, 128
# Objects with these log odds are all equally sure, and the oldest takes its turn first.
_SURE = 4.0
# Windows make room for objects of up to this many times the PSF's width.
_WIDEST = 3.0
# A row or column of a factored window costs as much as this many pixels of a whole one.
_FACTOR_COST = 3
# After this many particle updates a run has spent about as long in kernels as compiling takes.
_WORK_THAT_REPAYS_COMPILING = 1e8


class Kernel(NamedTuple):
    """What an update costs, in pixels times particles."""

    particles: int
    is_factored: bool  # whether it never visits each pixel with each particle
    chunk: int  # the most work of one call

    def work(self, rows: Any, columns: Any) -> Any:
        """For each object, given the size of its window."""
        pixels = _FACTOR_COST * (rows + columns) if self.is_factored else rows * columns
        return pixels * self.particles


class Placement(NamedTuple):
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


def kernels_for(options: Options, work: float) -> Fuse:
    """How to run the sensor's kernels, in a run that has made `work` particle updates."""
    if options.compile == "auto":
        return compiled if work > _WORK_THAT_REPAYS_COMPILING else eager
    return compiled if options.compile else eager


def plan_groups(
    bounds: Bounds,
    widths: tuple[float, float],
    shape: tuple[int, int],
    wraps: tuple[bool, bool],
    options: Options,
    kernel: Kernel,
) -> list[Placement]:
    """Group the clouds, for a PSF of these `widths`.

    A window lies inside the image, and holds every pixel within `window_sigmas` of any particle.
    """
    low, high, sequence, count = bounds.low, bounds.high, bounds.sequence, len(bounds.low)
    image, sigma = np.array(shape), np.array(widths)
    reach = options.window_sigmas * sigma
    if bounds.widest is not None:
        # A wide particle reaches as far as one of the usual width that lies further out.
        further = (np.minimum(bounds.widest, _WIDEST) - 1) * reach
        low, high = low - further, high + further
    edges = np.array([np.ceil(low - reach), np.floor(high + reach)])
    inside = np.minimum(np.maximum(edges, 0), image - 1)
    first, last = (np.where(wraps, edges, inside) if any(wraps) else inside).astype(np.int64)
    sizes = np.minimum(np.maximum(last - first, 0) + 1, image)

    def group(members: Members | None, turn: int, interacts: bool) -> Placement:
        start = first if members is None else first[members]
        size = (sizes if members is None else sizes[members]).max(0)
        origin = np.minimum(start, image - size)
        origin = np.where(wraps, start, origin) if any(wraps) else origin
        return Placement(members, origin, tuple(size.tolist()), turn, interacts)

    whole = group(None, 0, False)
    is_small = count * kernel.work(*whole.size) <= min(2 * _CALL_COST, kernel.chunk)
    if is_small and (count == 1 or (not any(wraps) and _are_apart(whole, sequence))):
        return [whole]

    pairs = np.zeros((0, 2), np.int64)
    if options.schedule != "independent" and count > 1:
        # A cloud spans about six of its standard deviations.
        radius = options.window_sigmas * np.hypot(1, ((high - low) / (6 * sigma)).max(1))
        views = _views((low + high) / 2, image, wraps)
        pairs = np.concatenate([overlaps(centre / sigma, radius, sequence) for centre in views])
    in_turns = options.schedule == "serial" and len(pairs) > 0
    if is_small and not in_turns:
        return [whole._replace(interacts=len(pairs) > 0)]

    turn = _surest_first(pairs, bounds.logit) if in_turns else np.zeros(count, np.int64)
    interacts = np.zeros(count, bool)
    interacts[pairs] = True
    work, groups = kernel.work(*sizes.T), []
    for this_turn, members in _alike(turn, interacts, work):
        calls = min(len(members), -(-len(members) * work[members].max() // kernel.chunk))
        for part in np.array_split(members, calls) if calls > 1 else (members,):
            groups.append(group(part, this_turn, bool(interacts[part].any())))
    return groups


def _are_apart(group: Placement, sequence: Int[np.ndarray, " objects"]) -> bool:
    """Whether it is quickly seen that no two of the windows share a pixel."""
    if len(sequence) > _FEW_OBJECTS:
        return False
    rows, columns = group.size
    corners = zip(sequence.tolist(), group.origin.tolist(), strict=True)
    return not any(
        one == other and abs(y - v) < rows and abs(x - u) < columns
        for (one, (y, x)), (other, (v, u)) in combinations(corners, 2)
    )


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
    if len(centre) <= _FEW_DISCS:
        y, x = centre.T
        down, across, reach = y[:, None] - y, x[:, None] - x, radius[:, None] + radius
        touch = (down * down + across * across < reach * reach) & (sequence[:, None] == sequence)
        touch.flat[:: len(centre) + 1] = False
        return np.array(touch.nonzero()).T
    points = np.column_stack([centre, sequence * (2 * radius.max() + 1)])
    # A few wide clouds must not widen everyone's search.
    rank = len(radius) * 95 // 100
    usual = np.partition(radius, rank)[rank]
    tree = scipy.spatial.KDTree(points, balanced_tree=False, compact_nodes=False)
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
    rank = np.argsort(np.argsort(-np.minimum(logit, _SURE).round(1), kind="stable"))
    earlier, later = np.where(rank[pairs[:, 0]] < rank[pairs[:, 1]], pairs.T, pairs.T[::-1])
    turn = np.zeros(len(logit), np.int64)
    for _ in range(_TURNS - 1):
        np.maximum.at(turn, later, turn[earlier] + 1)
    return turn


def _alike(
    turn: Int[np.ndarray, " objects"],
    interacts: Bool[np.ndarray, " objects"],
    work: Int[np.ndarray, " objects"],
) -> list[tuple[int, Members]]:
    """Sets of objects with one turn, split further wherever that saves more than a call costs."""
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
