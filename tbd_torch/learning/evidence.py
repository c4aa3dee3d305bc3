"""How well a model explains a recording: what a search minimises where there are no labels."""

import math

import torch

from tbd_torch.configuration.units import in_noise_units
from tbd_torch.errors import ConfigError
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.runtime import own_threads
from tbd_torch.scenery.preparation import Prepared
from tbd_torch.tracking.run import step_arguments

_MOST_PIXELS = 2**24


@own_threads()
@torch.no_grad()
def negative_evidence(prepared: Prepared, tracker: SequentialTracker, seed: int) -> float:
    """In nats a frame, over the first frames. It is in the recording's unit, so models compare."""
    recording = prepared.scenery.recording
    tracker, gain = in_noise_units(tracker)
    generator = torch.Generator(tracker.like.device).manual_seed(seed)
    count = min(len(recording), max(2, _MOST_PIXELS // math.prod(recording.shape[1:])))
    # A density changes with the unit, once for each real component of a cell.
    change_of_unit = (tracker.sensor.intensity_power or 1) * math.log(gain)
    total, state = 0.0, None
    for observation in prepared.observations(0, count):
        cells, keywords = step_arguments(prepared, observation, gain)
        step = tracker.step(cells, state, generator=generator, evidence=True, **keywords)
        if step.evidence is None:
            raise ConfigError("A baseline has no evidence to search by. Give labels with --truth.")
        total += step.evidence.item() + change_of_unit * cells.isfinite().sum().item()
        state = step.state
    return -total / count
