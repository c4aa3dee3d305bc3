"""The loss that `train` minimises, in nats a frame."""

import warnings
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from tbd_torch.errors import ConfigError, TbdWarning
from tbd_torch.evaluation.metrics import gospa_by_frame
from tbd_torch.inference.beliefs import join
from tbd_torch.inference.sequential import Run, State
from tbd_torch.inference.tracker import Tracker
from tbd_torch.learning.batches import Batch
from tbd_torch.learning.gradient_damping import damped
from tbd_torch.learning.memory import OutOfMemoryBudgetError, bounded_graph
from tbd_torch.learning.settings import Settings
from tbd_torch.learning.tracking_loss import expected_gospa
from tbd_torch.models.caching import parameter_cache
from tbd_torch.models.parameters import Scalar
from tbd_torch.tables.estimates import to_tables

_USUAL_THRESHOLD = 3.3
# The most that one object may pass back to an earlier frame. See gradient_damping.py.
_MOST_NATS = 10.0


class Loss(NamedTuple):
    loss: Scalar
    run: Run


def total_loss(tracker: Tracker, batch: Batch, state: State | None, settings: Settings) -> Loss:
    """The negative evidence, the tracking loss where there are labels, and a weak prior.

    It is the mean over as many of the frames as `train.megabytes` allow.
    """
    device = tracker.like.device
    run = _track(tracker, batch, state, settings.megabytes)
    assert run.evidence is not None
    batch = batch.piece(0, run.evidence.shape[1])
    loss: Float[Tensor, "batch time"] = -run.evidence
    if settings.tracking_weight and batch.labelled.any():
        gospa = expected_gospa(run.estimates, batch.truth, batch.span, settings.cutoff)
        scale = settings.tracking_weight / settings.cutoff**2
        loss = loss + scale * gospa * batch.labelled.to(device)
    mean = (loss.mean(1) * batch.weight.to(device)).sum()
    prior = settings.threshold_prior * _threshold_prior(tracker.birth.threshold())
    return Loss(mean + batch.weight.sum().item() * prior, run)


def _track(tracker: Tracker, batch: Batch, state: State | None, megabytes: float) -> Run:
    """As the tracker's own run, with the gradient damped between one frame and the next."""
    if state is None:
        count, _, *shape = batch.frames.shape
        state = State(None, (count * (1 + tracker._has_both_polarities), *shape), batch.first_frame)
    generator = torch.Generator(tracker.like.device).manual_seed(batch.seed)
    limit = _MOST_NATS * batch.weight.to(tracker.like.device) / len(batch.span)
    estimates, evidence = [], []
    # The tracker's warnings would advise changing the very values that training is changing.
    ignored = warnings.catch_warnings(action="ignore", category=TbdWarning)
    with parameter_cache(), ignored, suppress(OutOfMemoryBudgetError), bounded_graph(megabytes):
        for time in range(len(batch.span)):
            step = tracker.step(
                batch.frames[:, time], state, generator=generator, evidence=True, **batch.at(time)
            )
            state = damped(step.state, limit)
            estimates.append(step.estimates)
            assert step.evidence is not None
            evidence.append(step.evidence)
    if not evidence:
        raise ConfigError(
            f"The gradient of one frame needs more than train.megabytes={megabytes:g}. Raise that, "
            f"or lower train.batch_size, train.clip_size or train.particles."
        )
    return Run(join(*estimates), state, torch.stack(evidence, 1))


def _threshold_prior(threshold: Scalar) -> Scalar:
    """What decides the threshold where the data are silent.

    Far too high, it admits nothing and so gets no gradient: a gentle slope brings it down. Far too
    low, it costs only time: the second term grows as the number of noise peaks that pass.
    """
    noise_peaks = ((_USUAL_THRESHOLD**2 - threshold.square()) / 2).exp()
    return threshold + noise_peaks / _USUAL_THRESHOLD


def labelled_gospa(
    tracker: Tracker, run: Run, batch: Batch, cutoff: float
) -> Float[np.ndarray, " frames"]:
    """The GOSPA of the declared tracks in each labelled frame."""
    tables = to_tables(run.estimates, len(batch.truth), tracker.declare_threshold)
    scores = [
        gospa_by_frame(table, truth, batch.span, cutoff)["gospa"].to_numpy()[labelled]
        for table, truth, labelled in zip(tables, batch.truth, batch.labelled.numpy(), strict=True)
        if labelled.any()
    ]
    return np.concatenate([[], *scores])
