"""Fixed-lag smoothing: each frame's estimates, revised with the `lag` frames after it.

The filter's estimates wait in a table, one row for each object and frame. Every new frame revises
all the rows of an object at once:

- The state, by the fixed-point form of the Rauch-Tung-Striebel smoother on the clouds' moments.
- The existence. An object existed then if it exists now, or if it has died in between.

A track that becomes sure is also followed backward from its birth, which adds rows.
"""

from collections import deque
from typing import NamedTuple

import torch
from jaxtyping import Bool
from torch import Tensor

from tbd_torch.inference.beliefs import Estimates, Index, join, select, where
from tbd_torch.inference.prediction import cholesky, predicted_moments
from tbd_torch.inference.sequential import State, Step, Trace
from tbd_torch.inference.smoothing.backward import follow_back
from tbd_torch.inference.smoothing.smoother import Smoother, copied, find_ids, just_died
from tbd_torch.inference.tracker import Tracker
from tbd_torch.models.state import STATE_SIZE, Covariances, Means, PerObject


class _Rows(NamedTuple):
    frame: Index
    sequence: Index
    track_id: Index
    is_first: Bool[Tensor, " objects"]  # of a track that has not been followed backward
    now: PerObject  # the probability that the object exists now
    # Given that it exists now: the chance that it did then, its state then, and the gain by which
    # that state follows a correction of the present one.
    lived: PerObject
    mean: Means
    covariance: Covariances
    gain: Covariances
    # Given that it is absent now: the chance that it existed then, and its state times that.
    died: PerObject
    died_mean: Means
    died_covariance: Covariances

    @property
    def existence(self) -> PerObject:
        return torch.lerp(self.died, self.lived, self.now)


class FixedLagSmoother(Smoother):
    tracker: Tracker

    def __init__(self, tracker: Tracker, generator: torch.Generator) -> None:
        super().__init__(tracker)
        self.generator = generator
        self.traces: deque[Trace] = deque(maxlen=tracker.lag + 1)
        self.last: Step | None = None
        self.rows: _Rows | None = None

    def compact(self, trace: Trace) -> Trace:
        return copied(trace)

    @torch.no_grad()
    def push(self, step: Step) -> Estimates:
        """The final estimates of the frame `lag` before this one."""
        assert step.trace is not None
        self.traces.append(step.trace)
        first_id = 0 if self.last is None else self.last.state.next_id
        rows = _new_rows(step.estimates, step.estimates.track_id >= first_id)
        if self.rows is not None and self.last is not None:
            rows = join(self._revised(self.rows, self.last, step), rows)
        now = step.state.frame - 1
        rows = self._extended(rows, now, self.tracker.lag // 3)

        possible = rows.died + rows.lived >= self.tracker.options.prune_threshold
        due = rows.frame <= now - self.tracker.lag
        self.rows, self.last = where(rows, possible & ~due), step
        self.settled = step.state.frame - self.tracker.lag
        return self._estimates(where(rows, possible & due))

    @torch.no_grad()
    def finish(self, state: State) -> Estimates:
        """The estimates of the last `lag` frames, which no more frames will revise."""
        if self.rows is None or self.last is None:
            return Estimates.empty(self.tracker.like)
        return self._estimates(self._extended(self.rows, self.last.state.frame - 1, 0))

    def _revised(self, rows: _Rows, last: Step, step: Step) -> _Rows:
        before, after, trace = last.estimates, step.estimates, self.traces[-1]
        source, was_alive = find_ids(rows.track_id, before.track_id)
        target, is_alive = find_ids(rows.track_id, after.track_id)
        if not was_alive.any():
            return rows
        expected, predicted, matrix = predicted_moments(
            self.tracker.motion,
            before.mean,
            before.covariance,
            before.sequence,
            trace.interval,
            trace.camera,
            trace.scene.shape,
        )
        cross = matrix @ before.covariance.double()
        gain = rows.gain @ torch.cholesky_solve(cross, cholesky(predicted)).mT[source]

        dying = just_died(last.state.beliefs.logit, trace)[source] * was_alive
        lived = rows.lived[:, None]
        rows = rows._replace(
            now=torch.zeros_like(rows.now),
            lived=rows.lived * is_alive,
            died=rows.died.lerp(rows.lived, dying),
            died_mean=rows.died_mean.lerp(lived * rows.mean, dying[:, None]),
            died_covariance=rows.died_covariance.lerp(
                lived[..., None] * rows.covariance, dying[:, None, None]
            ),
        )
        if not is_alive.any():
            return rows
        gain = gain * is_alive[:, None, None]
        correction = after.mean[target] - expected[source]
        shrinkage = after.covariance[target] - predicted[source]
        return rows._replace(
            now=after.existence[target].double() * is_alive,
            mean=rows.mean + (gain @ correction.double()[..., None])[..., 0],
            covariance=rows.covariance + gain @ shrinkage @ gain.mT,
            gain=gain,
        )

    def _extended(self, rows: _Rows, now: int, least_age: int) -> _Rows:
        """Add the rows before the birth of tracks that are declared, and old enough to aim by."""
        declared = rows.existence > self.tracker.declare_threshold
        ready = rows.is_first & declared & (rows.frame <= now - least_age)
        if not ready.any():
            return rows
        first, rows = where(rows, ready), rows._replace(is_first=rows.is_first & ~ready)
        oldest, traces = now + 1 - len(self.traces), list(self.traces)
        past = follow_back(self.tracker, self._estimates(first), traces, oldest, self.generator)
        if past is None:
            return rows
        first = select(first, past.owner)
        died = past.appeared * first.died
        earlier = first._replace(
            frame=past.frame,
            is_first=~first.is_first,
            lived=past.appeared * first.lived,
            mean=past.mean,
            covariance=past.covariance,
            gain=past.gain @ first.gain,
            died=died,
            died_mean=died[:, None] * past.mean,
            died_covariance=died[:, None, None] * past.covariance,
        )
        return join(rows, earlier)

    def _estimates(self, rows: _Rows) -> Estimates:
        existence, dtype = rows.existence, self.tracker.like.dtype
        living, absent = (rows.lived * rows.now + 1e-30)[:, None], (1 - rows.now)[:, None]
        total = absent * rows.died[:, None] + living
        mean = (absent * rows.died_mean + living * rows.mean) / total
        covariance = absent[..., None] * rows.died_covariance + living[..., None] * rows.covariance
        # Sampling error can take more from a small variance than is there.
        covariance.diagonal(dim1=1, dim2=2).abs_()
        return Estimates(
            rows.frame,
            rows.sequence,
            rows.track_id,
            existence.clamp(max=1).to(dtype),
            mean.to(dtype),
            (covariance / total[..., None]).to(dtype),
        )


def _new_rows(estimates: Estimates, is_first: Bool[Tensor, " objects"]) -> _Rows:
    now, mean, covariance = (part.double() for part in estimates[3:])
    identity = torch.eye(STATE_SIZE, dtype=now.dtype, device=now.device).expand_as(covariance)
    return _Rows(
        estimates.frame,
        estimates.sequence,
        estimates.track_id,
        is_first,
        now,
        torch.ones_like(now),
        mean,
        covariance,
        identity,
        torch.zeros_like(now),
        torch.zeros_like(mean),
        torch.zeros_like(covariance),
    )
