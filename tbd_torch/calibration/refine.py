"""The label-free gradient fit: a few steps up the evidence of close-ups of the tracks."""

from collections.abc import Callable, Collection

import torch

from tbd_torch.calibration.clips import Clips
from tbd_torch.configuration.compose import Values
from tbd_torch.configuration.learned import current_values, learnables
from tbd_torch.inference.sequential import SequentialTracker

STEPS = 14
# In log units for a step. The frames fix the sensor closely, and the motion only loosely.
_RATES = {
    "sensor.psf_sigma": 0.08,
    "sensor.noise_variance": 0.02,
    "motion.noise": 0.3,
    "motion.position_noise": 0.3,
    "motion.intensity_drift": 0.25,
}


@torch.enable_grad()
def refine(
    tracker: SequentialTracker,
    draw_clips: Callable[[], Clips],
    frozen: Collection[str],
    generator: torch.Generator,
) -> Values:
    """The fitted values, of the keys that are not `frozen`."""
    parts = learnables(tracker)
    keys = [key for key in _RATES if key not in frozen and parts[key][0].start > 0]
    if not keys:
        return {}
    groups = [{"params": [part.shift for part in parts[key]], "lr": _RATES[key]} for key in keys]
    tracker.requires_grad_(False)
    parameters = [part.shift.requires_grad_() for key in keys for part in parts[key]]
    optimiser = torch.optim.Adam(groups, betas=(0.5, 0.9))
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.1, STEPS)
    for _ in range(STEPS):
        optimiser.zero_grad()
        evidence = draw_clips().run(tracker, generator).evidence
        assert evidence is not None
        (-evidence.sum()).backward()
        if not all(p.grad is None or p.grad.isfinite() for p in parameters):
            optimiser.zero_grad()
        optimiser.step()
        schedule.step()
    values = current_values(tracker)
    return {key: values[key] for key in keys}
