"""Joining a track that ends to one that begins, where one object explains both better than two.

For each frame in which the first may have been last, the odds of one object against a death and a
birth are the overlap of the two tracks' states there, over the density of such a birth.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy
import torch
from jaxtyping import Float
from torch import Tensor

from tbd_torch.inference.beliefs import Estimates, Index, where
from tbd_torch.inference.smoothing.backward import Past
from tbd_torch.inference.tracker import Tracker
from tbd_torch.models.state import INTENSITY, POSITION, STATE_SIZE, VISIBLE_SIZE, PerObject

# Ends and starts that are less likely than this cannot be outweighed by any overlap.
_NEGLIGIBLE = 1e-6
_GATE_SIGMAS = 5.0
# A cloud that has just lost its object is too sure of itself. This widens both variances.
_CAUTION = 2.0
_QUANTILES = 64


class Join(NamedTuple):
    earlier: int  # track ids
    later: int
    frame: int  # the last that the earlier track supplies
    probability: float


def find_joins(tracker: Tracker, ends: Estimates, start: Estimates, past: Past) -> list[Join]:
    """At most one join for each end and each start, in order of time.

    `ends` has the filter's states, and as existence the probability that a frame was the last.
    """
    ends, past = (
        where(ends, ends.existence > _NEGLIGIBLE),
        where(past, past.appears_next > _NEGLIGIBLE),
    )
    end, row = _near(ends, past, start.sequence[past.owner])
    size = STATE_SIZE if tracker.motion.has_velocity else VISIBLE_SIZE
    mean, covariance = past.expected[row, :size], past.expected_covariance[row, :size, :size]
    overlap = _log_normal(
        mean - ends.mean[end, :size], _CAUTION * (covariance + ends.covariance[end, :size, :size])
    )
    chances = ends.existence[end] * past.appears_next[row] * start.existence[past.owner[row]]
    log_odds = overlap - _log_birth(tracker, mean, covariance) + tracker.motion.survival.logit()
    odds = (log_odds.clamp_max(100).exp() * chances).tolist()

    pairs = zip(ends.track_id[end].tolist(), start.track_id[past.owner[row]].tolist(), strict=True)
    totals: dict[tuple[int, int], float] = {}
    frames: dict[tuple[int, int], int] = {}
    terms = sorted(zip(odds, pairs, ends.frame[end].tolist(), strict=True))
    for term, pair, frame in terms:
        # Ids rise with time, so this also rules out loops.
        if pair[0] < pair[1]:
            totals[pair], frames[pair] = totals.get(pair, 0) + term, frame
    ended: dict[int, int] = {}
    begun: dict[int, int] = {}
    joins = []
    for (earlier, later), total in sorted(totals.items(), key=lambda item: -item[1]):
        frame = frames[earlier, later]
        if total > 1 and earlier not in ended and later not in begun:
            ended[earlier] = begun[later] = frame
            joins.append(Join(earlier, later, frame, total / (1 + total)))
    return sorted(joins, key=lambda join: join.frame)


def _near(ends: Estimates, past: Past, sequence: Index) -> tuple[Index, Index]:
    """The pairs of rows, of one frame and sequence, whose positions may be the same."""
    if not len(ends.frame) or not len(past.frame):
        return ends.frame[:0], past.frame[:0]
    spread = past.expected_covariance[:, POSITION, POSITION].amax((1, 2))
    usual = ends.covariance[:, POSITION, POSITION].amax((1, 2)).median()
    reach = _GATE_SIGMAS * (_CAUTION * (spread.abs() + usual.abs())).sqrt().numpy(force=True)

    def points(frame: Index, sequence: Index, mean: Tensor) -> np.ndarray:
        apart = torch.stack([frame, sequence], 1).double() * (reach.max() + 1)
        return torch.cat([apart, mean[:, POSITION]], 1).numpy(force=True)

    tree = scipy.spatial.KDTree(points(ends.frame, ends.sequence, ends.mean))
    near = tree.query_ball_point(points(past.frame, sequence, past.expected), reach)
    rows = np.repeat(np.arange(len(near)), [len(each) for each in near])
    return ends.frame.new_tensor(np.concatenate(near).astype(int)), ends.frame.new_tensor(rows)


def _log_birth(tracker: Tracker, mean: Tensor, covariance: Tensor) -> PerObject:
    """The density of births at these uncertain states, taking the birth model to be Gaussian."""
    birth = tracker.birth
    intensities = birth.intensity_quantile(
        mean.new_tensor((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    )
    variances = birth.velocity_sigma().square().repeat(mean.shape[1] - INTENSITY).to(mean)
    variances[0] = intensities.var()
    offset = mean[:, INTENSITY:].clone()
    offset[:, 0] -= intensities.mean()
    spread = _CAUTION * (covariance[:, INTENSITY:, INTENSITY:] + variances.diag())
    # A Gaussian's tails are far too light for the brightest objects.
    return _log_normal(offset, spread, farthest=3.0) + birth.rate().log()


def _log_normal(
    offset: Float[Tensor, "objects size"],
    covariance: Float[Tensor, "objects size size"],
    farthest: float = math.inf,
) -> PerObject:
    values, vectors = torch.linalg.eigh(covariance)
    values = values.abs() + 1e-12
    distance = ((offset[:, None] @ vectors)[:, 0].square() / values).sum(1).clamp_max(farthest**2)
    return -(distance + (2 * math.pi * values).log().sum(1)) / 2
