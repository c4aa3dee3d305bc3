"""Following tracks backward from their births, to find when the objects really appeared."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch

from tbd_torch.inference._batching.bounds import Bounded
from tbd_torch.inference.beliefs import Beliefs, Estimates, Index, estimate, join, select, where
from tbd_torch.inference.camera import inverse
from tbd_torch.inference.prediction import cholesky, predicted_moments
from tbd_torch.inference.sampling import normals, uniforms
from tbd_torch.inference.sequential import Trace
from tbd_torch.inference.tracker import Tracker
from tbd_torch.inference.traits import with_traits
from tbd_torch.inference.update import Updater
from tbd_torch.models.fusion import eager
from tbd_torch.models.state import STATE_SIZE, Covariances, Means, PerObject

# A search ends once every earlier birth is this much less likely, in nats, than the best one.
_HOPELESS = 9.0


class Past(NamedTuple):
    """One row for each track and frame before its birth, given that the track is real."""

    frame: Index
    owner: Index  # the track's row in `start`
    appeared: PerObject  # the probability that it had appeared by this frame
    appears_next: PerObject  # that it appeared in the next one
    mean: Means
    covariance: Covariances
    gain: Covariances  # by which the mean follows a correction of `start`
    # Its state by the later frames alone.
    expected: Means
    expected_covariance: Covariances


def follow_back(
    tracker: Tracker,
    start: Estimates,
    traces: Sequence[Trace],
    first_frame: int,
    generator: torch.Generator,
) -> Past | None:
    """The frames before the rows of `start`, as far back as `traces`, which begin at `first_frame`.

    The filter runs backward in time, against the fields that the other objects left. A birth is
    equally likely in any frame but the first, so a birth m frames earlier has the weight of the
    survival and the likelihood ratios of those m frames.
    """
    mean, covariance = start.mean.double(), start.covariance.double()
    gain = mean.new_ones(STATE_SIZE).diag().repeat(len(mean), 1, 1)
    weight, best = mean.new_zeros(2, len(mean))
    beliefs, births = Beliefs.empty(1, start.mean), set(start.frame.tolist())
    steps: list[tuple[Past, Covariances]] = []
    update = Updater(tracker.sensor, tracker.motion, tracker.options, eager)
    for frame in range(max(births, default=0) - 1, first_frame - 1, -1):
        if frame + 1 in births:
            born = (start.frame == frame + 1).nonzero()[:, 0]
            beliefs = join(beliefs, _sampled(tracker, select(start, born), born, generator))
        if not len(own := beliefs.track_id):
            continue
        trace, scene = traces[frame + 1 - first_frame], traces[frame - first_frame].scene
        camera = None if trace.camera is None else inverse(trace.camera)
        sure = beliefs._replace(logit=torch.full_like(beliefs.logit, 50.0))
        predicted = tracker._predict(sure, scene.shape, -trace.interval, camera, generator)[0]
        even = predicted._replace(logit=torch.zeros_like(predicted.logit))
        cells, field = scene.cells.to(start.mean), scene.field.to(torch.float64, copy=True)
        scene = scene._replace(cells=cells, field=field, is_scratch=True)
        beliefs = update(Bounded(even), scene).beliefs()

        expected, doubt, matrix = predicted_moments(
            tracker.motion,
            mean[own],
            covariance[own],
            beliefs.sequence,
            -trace.interval,
            camera,
            scene.shape,
        )
        root, current, before = cholesky(doubt), estimate(beliefs, frame), weight[own]
        ahead = torch.cholesky_solve(matrix @ covariance[own], root).mT
        mean[own], covariance[own] = current.mean.double(), current.covariance.double()
        gain[own] = torch.cholesky_solve(covariance[own], root).mT @ matrix @ gain[own]
        weight[own] += torch.nn.functional.logsigmoid(predicted.logit) + beliefs.logit
        if frame == 0:
            weight[own] += math.log(tracker.birth.initial)
        best = best.maximum(weight)
        # Until `_smoothed`, the two probabilities are the log weights of those births.
        now = (weight[own], before, mean[own], covariance[own], gain[own], expected, doubt)
        steps.append((Past(current.frame, own, *now), ahead))
        beliefs = where(beliefs, (weight > best - _HOPELESS)[own])
    return _smoothed(steps, len(mean)) if steps else None


def _smoothed(steps: list[tuple[Past, Covariances]], tracks: int) -> Past:
    """Go forward again, revising each state with the earlier frames that held the object."""
    like = steps[0][0].mean
    earlier = like.new_full((tracks,), -math.inf)
    shift, change = (
        like.new_zeros(tracks, STATE_SIZE),
        like.new_zeros(tracks, STATE_SIZE, STATE_SIZE),
    )
    rows = []
    for past, ahead in reversed(steps):
        own = past.owner
        total = torch.logaddexp(earlier[own], past.appeared)
        share = (earlier[own] - total).exp()[:, None]
        mean = past.mean + share * shift[own]
        covariance = past.covariance + share[..., None] * change[own]
        rows.append(past._replace(appeared=total, mean=mean, covariance=covariance))
        earlier[own], shift[own] = total, (ahead @ (mean - past.expected)[..., None])[..., 0]
        change[own] = ahead @ (covariance - past.expected_covariance) @ ahead.mT
    past = join(*rows)
    total = torch.nn.functional.softplus(earlier)[past.owner]
    return past._replace(
        appeared=(past.appeared - total).exp(), appears_next=(past.appears_next - total).exp()
    )


def _sampled(
    tracker: Tracker, start: Estimates, owner: Index, generator: torch.Generator
) -> Beliefs:
    """Clouds with the moments of `start`, and their owners in the place of ids."""
    options, count = tracker.options, len(start.mean)
    # Sampling error can leave a smoothed covariance slightly indefinite.
    values, vectors = torch.linalg.eigh(start.covariance.double())
    root = (vectors * values.abs().sqrt()[:, None]).to(start.mean.dtype)
    draws = normals(STATE_SIZE, options.particles, options.sampling, start.mean, generator)
    beliefs = Beliefs(
        start.mean[..., None] + root @ draws,
        start.mean.new_zeros(count, options.particles).log_softmax(1),
        start.mean.new_zeros(count),
        start.mean.new_zeros(count, 2, 2),
        start.sequence,
        owner,
    )
    shares = uniforms(1, options.particles, options.sampling, draws, generator)
    return with_traits(beliefs, tracker.motion, shares[0])
