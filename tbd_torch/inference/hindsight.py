"""Following a track backward from its birth, to find when the object really appeared."""

from itertools import pairwise

import torch

from tbd_torch.inference.beliefs import Beliefs, Estimates, estimate
from tbd_torch.inference.camera import inverse
from tbd_torch.inference.messages import pass_messages
from tbd_torch.inference.prediction import cholesky, predicted_moments
from tbd_torch.inference.sampling import normals
from tbd_torch.inference.sequential import Trace
from tbd_torch.inference.tracker import Tracker
from tbd_torch.models.fusion import eager
from tbd_torch.models.state import STATE_SIZE, Covariances

# The search ends once every earlier birth is this much less likely, in nats, than the best one.
_HOPELESS = 6.0


def follow_back(
    tracker: Tracker, start: Estimates, traces: list[Trace], generator: torch.Generator
) -> list[tuple[Estimates, Covariances]]:
    """The estimates in the frames before `start`, whose own trace is the last of `traces`.

    The filter runs backward in time, against the fields that the other objects left. A birth is
    equally likely in any frame, so a birth m frames earlier has the weight of the survival and the
    likelihood ratios of those m frames. An estimate's existence is the chance that the object had
    appeared by then. With it comes the gain by which it follows a correction of `start`.
    """
    beliefs, later = _sampled(tracker, start, generator), start
    gain = torch.eye(STATE_SIZE, dtype=torch.float64, device=start.mean.device)
    log_weights, found = [torch.zeros_like(start.existence)], []
    for trace, earlier in pairwise(reversed(traces)):
        scene = earlier.scene._replace(field=earlier.scene.field.double())
        sure = beliefs._replace(logit=torch.full_like(beliefs.logit, 50.0))
        camera = None if trace.camera is None else inverse(trace.camera)
        predicted = tracker.predict(sure, scene.shape, -trace.interval, camera, generator)
        even = predicted._replace(logit=torch.zeros_like(predicted.logit))
        beliefs = pass_messages(even, scene, tracker.sensor, tracker.options, eager).beliefs
        log_weights.append(log_weights[-1] + predicted.logit.sigmoid().log() + beliefs.logit)

        current = estimate(beliefs, int(later.frame[0]) - 1)
        _, prior, matrix = predicted_moments(
            tracker.motion, later.mean, later.covariance, later.sequence, -trace.interval, camera
        )
        kept = torch.cholesky_solve(current.covariance.double(), cholesky(prior)).mT
        gain, later = kept @ matrix @ gain, current
        found.append((current, gain))
        if (log_weights[-1] < torch.stack(log_weights).amax(0) - _HOPELESS).all():
            break
    appeared = torch.stack(log_weights).softmax(0).flip(0).cumsum(0).flip(0)[1:]
    return [
        (past._replace(existence=chance), gain)
        for (past, gain), chance in zip(found, appeared, strict=True)
    ]


def _sampled(tracker: Tracker, start: Estimates, generator: torch.Generator) -> Beliefs:
    """Clouds with the moments of `start`."""
    options, count = tracker.options, len(start.mean)
    # Sampling error can leave a smoothed covariance slightly indefinite.
    values, vectors = torch.linalg.eigh(start.covariance.double())
    root = (vectors * values.abs().sqrt()[:, None]).to(start.mean.dtype)
    kicks = normals(STATE_SIZE, options.particles, options.sampling, start.mean, generator)
    return Beliefs(
        start.mean[..., None] + root @ kicks,
        start.mean.new_zeros(count, options.particles).log_softmax(1),
        start.mean.new_zeros(count),
        start.mean.new_zeros(count, 2, 2),
        start.sequence,
        start.track_id,
    )
