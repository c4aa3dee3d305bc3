"""Smoothing whole tracks: the steps are kept, and swept once from the last to the first.

The sweep revises states and existences as the fixed-lag smoother does. It then follows each track
back from its birth, and joins the pieces of one object. When the steps outgrow their memory, the
older half is swept with the newer half as its future, and given out.
"""

from typing import NamedTuple

import torch
from jaxtyping import Bool
from torch import Tensor

from tbd_torch.inference.beliefs import Estimates, join, select, where
from tbd_torch.inference.prediction import cholesky, predicted_moments
from tbd_torch.inference.sequential import State, Step, Trace
from tbd_torch.inference.smoothing.backward import follow_back
from tbd_torch.inference.smoothing.gap_closing import Join, find_joins
from tbd_torch.inference.smoothing.smoother import Smoother, copied, find_ids, just_died
from tbd_torch.inference.tracker import Tracker
from tbd_torch.models.sensors.gaussian import GaussianSensor
from tbd_torch.models.state import PerObject

# Tracks that are less likely than this are not followed back.
_WORTH_FOLLOWING = 0.1


class _Kept(NamedTuple):
    estimates: Estimates
    logit: PerObject
    is_first: Bool[Tensor, " objects"]
    trace: Trace

    @property
    def size(self) -> int:
        """In bytes, with the sweep's float64 copies of the estimates."""
        images = sum(part.nbytes for part in self.trace.scene if isinstance(part, Tensor))
        return images + 8 * sum(part.nbytes for part in self.estimates)


class WholeTrackSmoother(Smoother):
    tracker: Tracker

    def __init__(self, tracker: Tracker, generator: torch.Generator) -> None:
        super().__init__(tracker)
        self.generator = generator
        self.kept: list[_Kept] = []
        self.size = self.next_id = 0
        self.names: dict[int, int] = {}  # of tracks that continue one which was given out

    def compact(self, trace: Trace) -> Trace:
        """A camera's cells count only less the objects' means, and that needs few digits."""
        if type(sensor := self.tracker.sensor) is GaussianSensor:
            cells, (mean, variance), _, clutter = trace.scene[:4]
            scene = trace.scene._replace(
                cells=(cells - mean.to(cells)).bfloat16(),
                field=sensor.noise(variance.bfloat16()),
                clutter=None if clutter is None else clutter.bfloat16(),
            )
            trace = trace._replace(scene=scene)
        return copied(trace)

    @torch.no_grad()
    def push(self, step: Step) -> Estimates:
        """Nothing, until the memory is full."""
        assert step.trace is not None
        is_first, self.next_id = step.estimates.track_id >= self.next_id, step.state.next_id
        self.kept.append(_Kept(step.estimates, step.state.beliefs.logit, is_first, step.trace))
        self.size += self.kept[-1].size
        return self._given_out(len(self.kept) // 2 * (self.size > self.tracker.whole_track_bytes))

    @torch.no_grad()
    def finish(self, state: State) -> Estimates:
        return self._given_out(len(self.kept))

    def _given_out(self, frames: int) -> Estimates:
        if not frames:
            return Estimates.empty(self.tracker.like)
        tracker, stop = self.tracker, self.settled + frames
        rows, ends = self._swept()
        is_first = torch.cat([kept.is_first for kept in self.kept])
        start = _as(where(rows, is_first & (rows.existence > _WORTH_FOLLOWING)), tracker.like)
        traces = [kept.trace for kept in self.kept]
        past = follow_back(tracker, start, traces, self.settled, self.generator)
        if past is not None:
            owner = select(start, past.owner)
            # These were joined to a track that has been given out, so they were there all along.
            continued = torch.isin(owner.track_id, owner.track_id.new_tensor(list(self.names)))
            existence = (past.appeared * owner.existence).masked_fill(continued, 1)
            earlier = Estimates(past.frame, *owner[1:3], existence, past.mean, past.covariance)
            appeared = torch.cat([torch.ones_like(rows.existence), past.appeared])
            shape = traces[0].scene.shape
            ends = ends._replace(mean=tracker.motion.wrapped(ends.mean, shape))
            past = past._replace(expected=tracker.motion.wrapped(past.expected, shape))
            joins = find_joins(tracker, ends, start, past)
            rows = _joined(join(rows, earlier), appeared, joins)
        else:
            joins = []
        rows = where(
            rows, (rows.frame < stop) & (rows.existence >= tracker.options.prune_threshold)
        )
        rows = self._renamed(rows, [each for each in joins if each.frame < stop])
        # Sampling error can take more from a small variance than is there.
        rows.covariance.diagonal(dim1=1, dim2=2).abs_()

        self.kept, self.settled = self.kept[frames:], stop
        self.size = sum(kept.size for kept in self.kept)
        alive = {name for kept in self.kept for name in kept.estimates.track_id.tolist()}
        self.names = {old: new for old, new in self.names.items() if old in alive}
        return _as(select(rows, rows.frame.argsort(stable=True)), tracker.like)

    def _swept(self) -> tuple[Estimates, Estimates]:
        """The smoothed rows, and the filter's with the probability that they were the last."""
        double = self.tracker.like.double()
        later = _as(self.kept[-1].estimates, double)
        rows, ends = [later], [later._replace(existence=0 * later.existence)]
        for kept, following in zip(self.kept[-2::-1], self.kept[:0:-1], strict=True):
            now, trace = _as(kept.estimates, double), following.trace
            lasts, mean, covariance = 0 * now.existence, now.mean, now.covariance
            dies = just_died(kept.logit, trace)
            if len(now.frame) and len(later.frame):
                index, is_alive = find_ids(now.track_id, later.track_id)
                expected, doubt, matrix = predicted_moments(
                    self.tracker.motion,
                    mean,
                    covariance,
                    now.sequence,
                    trace.interval,
                    trace.camera,
                    trace.scene.shape,
                )
                gain = torch.cholesky_solve(matrix @ covariance, cholesky(doubt)).mT
                lasts = later.existence[index] * is_alive
                share = (lasts / (lasts + (1 - lasts) * dies + 1e-300))[:, None, None]
                mean = mean + (share * gain @ (later.mean[index] - expected)[..., None])[..., 0]
                covariance = covariance + share * gain @ (later.covariance[index] - doubt) @ gain.mT
            ends.append(now._replace(existence=(1 - lasts) * dies))
            later = Estimates(*now[:3], lasts + ends[-1].existence, mean, covariance)
            rows.append(later)
        return join(*reversed(rows)), join(*ends)

    def _renamed(self, rows: Estimates, joins: list[Join]) -> Estimates:
        for each in joins:
            self.names[each.later] = self.names.get(each.earlier, each.earlier)
        names = [self.names.get(name, name) for name in rows.track_id.tolist()]
        return rows._replace(track_id=rows.track_id.new_tensor(names))


def _joined(rows: Estimates, appeared: PerObject, joins: list[Join]) -> Estimates:
    """Cut each joined pair at its frame, and raise its existence by the chance of the join."""
    order = (rows.track_id * (rows.frame.max() + 1) + rows.frame).argsort()
    rows, appeared = select(rows, order), appeared[order]
    names, existence = rows.track_id, rows.existence
    for earlier, later, frame, probability in joins:
        ends, begins = (
            slice(*torch.searchsorted(names, names.new_tensor([name, name + 1])).tolist())
            for name in (earlier, later)
        )
        # A row that another join has cut stays at zero.
        before = existence[ends]
        existence[ends] = before.lerp(appeared[ends], probability).maximum(before) * (before > 0)
        existence[ends] *= rows.frame[ends] <= frame
        after = existence[begins]
        # Given that the later track is real: whether it still existed in each frame.
        lasted = after.flip(0).cummax(0).values.flip(0) / after.max().clamp_min(1e-300)
        existence[begins] = after.lerp(lasted, probability) * (rows.frame[begins] > frame)
        appeared[begins] = 1
    return rows


def _as(rows: Estimates, like: Tensor) -> Estimates:
    return Estimates(*rows[:3], *(part.to(like.dtype) for part in rows[3:]))
