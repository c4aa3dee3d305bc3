"""The only place where tests of the mathematics reach inside the inference."""

import numpy as np
import torch

from tbd_torch.inference import resampling
from tbd_torch.inference._batching import windows
from tbd_torch.inference._batching.bounds import Bounded
from tbd_torch.inference.beliefs import Beliefs
from tbd_torch.inference.scene import observe
from tbd_torch.inference.sequential import State
from tbd_torch.inference.update import pass_messages
from tbd_torch.models import fusion


def make_beliefs(particles, existence, weights=None, sequence=None):
    """Float64 beliefs from NumPy arrays; `particles` is (objects, 5, particles)."""
    count, _, size = particles.shape
    weights = np.full((count, size), 1 / size) if weights is None else weights
    return Beliefs(
        particles=torch.tensor(particles),
        log_weights=torch.tensor(weights).log(),
        logit=torch.tensor(existence, dtype=torch.float64).logit(),
        velocity_covariance=torch.zeros(count, 2, 2, dtype=torch.float64),
        sequence=torch.zeros(count, dtype=torch.long) if sequence is None else sequence,
        track_id=torch.arange(count),
    )


def make_state(beliefs, shape):
    return State(beliefs=beliefs, shape=(1, *shape), frame=1, next_id=len(beliefs.logit))


@torch.no_grad()
def update(beliefs, frames, sensor, options, noise_map=None):
    """The beliefs after the message passing on a batch of frames."""
    scene = observe(sensor, frames, noise_map)
    return pass_messages(Bounded(beliefs), scene, sensor, options, fusion.eager).beliefs()


def resample(particles, log_weights, method, generator):
    return resampling.resample(particles, log_weights, method, 0.3, generator)


def set_chunk(monkeypatch, elements):
    monkeypatch.setattr(windows, "CPU_CHUNK", elements)


def forget_compiling():
    """Drop the compiled kernels, and the memory of a failure."""
    fusion.compiled.works = True
    fusion._compiled.cache_clear()
