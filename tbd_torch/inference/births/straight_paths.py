"""The strongest straight paths through a stack of score images, with no model of the objects.

Blocks of frames are summed along every straight path on a grid as coarse as the PSF. A block's sums
are shifted sums of its quarters' sums, as in the fast Radon transform, which costs about five
passes over one image for each velocity, however long the block. The peaks of those sums are then
refined on the scores themselves.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Bool, Float
from torch import Tensor
from torch.nn.functional import grid_sample, pad

from tbd_torch.inference._batching.shifts import MOST_VALUES, Planes, peaks_of, shifted
from tbd_torch.inference.beliefs import Index, join, select

Scores = Float[Tensor, "time rows columns"]
Pairs = Float[Tensor, "paths 2"]
Speeds = Float[np.ndarray, " planes"]

_BRANCHES = 4
# StraightPaths of neighbouring velocities part by this many cells over a block.
_FAN = 2.5
# Two paths this many PSF widths apart in a frame see the same spot.
_SAME_SPOT = 3.0
# For each path asked for: the peaks that are kept, and the distinct ones that are refined.
_PEAKS, _REFINED = 50, 4
# The steps of the refinement, in cells.
_STEPS = (1.0, 0.5, 0.5, 0.25)


class StraightPaths(NamedTuple):
    """Strongest first."""

    position: Pairs  # y and x in the frame `first`, less that frame's offset
    velocity: Pairs  # in pixels for a unit of time
    first: Index
    last: Index
    score: Float[Tensor, " paths"]  # the sum over those frames, over the root of their number


class _Candidates(NamedTuple):
    origin: Pairs  # the position at time zero
    velocity: Pairs
    first: Index
    last: Index
    score: Float[Tensor, " paths"]


@torch.no_grad()
def straight_paths(
    scores: Scores,
    times: Float[np.ndarray, " time"] | None,
    sigma: float | tuple[float, float],
    speed: float,
    *,
    depth: int = 32,
    count: int = 20,
    offsets: Float[np.ndarray, "time 2"] | None = None,
) -> StraightPaths:
    """Up to `count` paths, of up to `speed` pixels in a unit of time along each axis.

    `scores` are a matched filter's, for a PSF of width `sigma`, with unit variance on noise. NaN
    counts as zero. `offsets` say where one point of the scenery lies in each frame. Blocks hold up
    to `depth` frames, or fewer if their sums would not fit in memory, and a path may grow by that
    many frames at each end. No path scores on a spot that a stronger one has taken.
    """
    times = np.arange(len(scores)) if times is None else times
    stack = _Stack(scores, np.asarray(times, float), offsets, sigma, speed)
    while depth > 1 and stack.values(depth) > MOST_VALUES:
        depth = depth * 3 // 4
    found: list[_Candidates] = []
    most = _PEAKS * count
    for block in np.array_split(np.arange(len(scores)), math.ceil(len(scores) / depth)):
        stack.summed(block, found, most)
    candidates = join(*found)
    best = candidates.score.topk(min(most, len(candidates.score))).indices
    candidates = stack.distinct(select(candidates, best), _REFINED * count)
    if len(candidates.score):
        candidates = stack.distinct(stack.refined(candidates, depth), count)
    origin, velocity, first, last, score = candidates
    position = origin + velocity * stack.tensor(stack.times)[first, None]
    return StraightPaths(position, velocity, first, last, score)


class _Stack:
    def __init__(
        self,
        scores: Scores,
        times: Float[np.ndarray, " time"],
        offsets: Float[np.ndarray, "time 2"] | None,
        sigma: float | tuple[float, float],
        speed: float,
    ) -> None:
        self.scores, self.times, self.speed = (
            scores.float().nan_to_num(0, 0, 0),
            times - times[0],
            speed,
        )
        self.cell = np.maximum(np.broadcast_to(sigma, 2), 1.0)
        self.shape = np.ceil(scores.shape[1:] / self.cell).astype(int)
        self.offsets = self.tensor(np.zeros((len(times), 2)) if offsets is None else offsets)

    def tensor(self, values: np.ndarray) -> Tensor:
        return self.scores.new_tensor(values)

    def speeds(self, duration: float) -> list[Speeds]:
        """The velocities along each axis that a block of this duration tells apart."""
        halves = np.round(self.speed * duration / (_FAN * self.cell)) * (self.shape > 1)
        return [np.arange(-half, half + 1) * self.speed / (half + 0.5) for half in halves]

    def values(self, depth: int) -> int:
        span = min(depth, len(self.times)) - 1
        duration = (self.times[span:] - self.times[: len(self.times) - span]).max()
        return math.prod(map(len, self.speeds(duration))) * int(self.shape.prod())

    def summed(
        self, block: np.ndarray, found: list[_Candidates], most: int
    ) -> tuple[Planes, list[Speeds], float]:
        """The sums through each cell at the block's middle time. Their peaks join `found`."""
        times = self.times[block]
        middle, speeds = (times[0] + times[-1]) / 2, self.speeds(times[-1] - times[0])
        if len(block) == 1:
            sums = self._coarse(int(block[0]))[None, None]
        else:
            sums = self.scores.new_zeros(*map(len, speeds), *self.shape)
            for part in np.array_split(block, min(_BRANCHES, len(block))):
                planes, own, time = self.summed(part, found, most)
                for axis in (0, 1):
                    nearest = abs(speeds[axis][:, None] - own[axis]).argmin(1).tolist()
                    steps = np.round(speeds[axis] * (middle - time) / self.cell[axis]).astype(int)
                    planes = shifted(planes, axis, steps.tolist(), nearest, sums if axis else None)
        if len(block) >= min(_BRANCHES, len(self.times)) or not found:
            found.append(self._peaks(sums, speeds, middle, block, most))
        return sums, speeds, middle

    def _coarse(self, frame: int) -> Float[Tensor, "rows columns"]:
        image = self.scores[frame]
        for axis in (0, 1):
            index = self.tensor(np.arange(self.shape[axis]) * self.cell[axis])
            index = (index + self.offsets[frame, axis]).round().long()
            inside = index.clamp(0, image.shape[axis] - 1)
            image = image.index_select(axis, inside) * (inside == index).unsqueeze(1 - axis)
        return image

    def _peaks(
        self, sums: Planes, speeds: list[Speeds], time: float, block: np.ndarray, most: int
    ) -> _Candidates:
        planes = sums.flatten(0, 1)
        best = planes.amax(0)
        peaks = best.where(peaks_of(best[None], 1)[0], -math.inf).flatten()
        score, cells = peaks.topk(min(most, len(peaks)))
        plane = planes.flatten(1)[:, cells].argmax(0)
        velocity = torch.cartesian_prod(*map(self.tensor, speeds))[plane]
        place = torch.stack([cells // best.shape[1], cells % best.shape[1]], 1)
        first, last = (torch.full_like(cells, int(block[end])) for end in (0, -1))
        origin = place * self.tensor(self.cell) - velocity * time
        return _Candidates(origin, velocity, first, last, score / math.sqrt(len(block)))

    def refined(self, paths: _Candidates, depth: int) -> _Candidates:
        """Move the two ends of each path uphill, and choose its frames anew, in turn."""
        times, unit = self.tensor(self.times), self.tensor(np.array([-1, 0, 1]))
        start_moves, end_moves = torch.cartesian_prod(*[unit] * 4).split(2, 1)
        origin, velocity, first, last, score = paths
        rows, anchor = torch.arange(len(first), device=first.device), first
        frames = torch.arange(len(times), device=first.device)
        for step in _STEPS:
            size = step * self.tensor(self.cell)
            duration = (times[last] - times[first]).clamp_min(1e-6)[:, None, None]
            turned = velocity[:, None] + (end_moves - start_moves) * size / duration
            turned = turned.clamp(-self.speed, self.speed)
            start = (origin + velocity * times[first, None])[:, None] + start_moves * size
            moved = start - turned * times[first, None, None]
            lit = _between(frames, first, last)
            sums = torch.zeros_like(moved[..., 0])
            for frame in lit.any(0).nonzero()[:, 0].tolist():
                own = lit[:, frame].nonzero()[:, 0]
                places = moved[own] + turned[own] * times[frame]
                sums.index_add_(0, own, self._sampled(places[None], slice(frame, frame + 1))[0])
            best = sums.argmax(1)
            origin, velocity = moved[rows, best], turned[rows, best]
            along = self._sampled(self._places(origin, velocity)[:, None])[:, 0].T
            first, last, score = _best_frames(along, (anchor - depth).clamp_min(0), 3 * depth)
        return _Candidates(origin, velocity, first, last, score)

    def distinct(self, paths: _Candidates, count: int) -> _Candidates:
        """The strongest path, then the strongest on the spots that it leaves, and so on."""
        places = self._places(paths.origin, paths.velocity)
        lit = _between(torch.arange(len(places), device=places.device), paths.first, paths.last).T
        along, root = self._sampled(places[:, None])[:, 0] * lit, lit.sum(0).sqrt()
        score, chosen = paths.score.new_zeros(len(root)), []
        for _ in range(count):
            left = along.sum(0) / root
            best = int(left.argmax())
            if left[best] <= 0:
                break
            score[best] = left[best]
            chosen.append(best)
            own = slice(int(paths.first[best]), int(paths.last[best]) + 1)
            apart = (places[own] - places[own, best, None]) / self.tensor(self.cell)
            along[own] *= apart.square().sum(2) > _SAME_SPOT**2
        order = paths.first.new_tensor(chosen)
        return select(paths._replace(score=score), order[score[order].argsort(descending=True)])

    def _places(self, origin: Pairs, velocity: Pairs) -> Float[Tensor, "time paths 2"]:
        return origin + velocity * self.tensor(self.times)[:, None, None]

    def _sampled(
        self, places: Float[Tensor, "time a b 2"], frames: slice = slice(None)
    ) -> Float[Tensor, "time a b"]:
        size = self.tensor(np.array(self.scores.shape[1:]))
        grid = (2 * (places + self.offsets[frames, None, None]) + 1) / size - 1
        return grid_sample(self.scores[frames, None], grid.flip(-1), align_corners=False)[:, 0]


def _between(frames: Index, first: Index, last: Index) -> Bool[Tensor, "paths time"]:
    return (frames >= first[:, None]) & (frames <= last[:, None])


def _best_frames(
    along: Float[Tensor, "paths time"], start: Index, length: int
) -> tuple[Index, Index, Float[Tensor, " paths"]]:
    """Among `length` frames from `start`, the run whose sum is the most deviations above zero."""
    length = min(length, along.shape[1])
    start, steps = start.clamp_max(along.shape[1] - length), torch.arange(length).to(start)
    totals = pad(along.gather(1, start[:, None] + steps).cumsum(1), (1, 0))
    frames = steps - steps[:, None] + 1
    scores = (totals[:, None, 1:] - totals[:, :-1, None]) / frames.clamp_min(1).sqrt()
    score, best = scores.masked_fill(frames < 1, -math.inf).flatten(1).max(1)
    return start + best // length, start + best % length, score
