"""The same model for frames in another unit, which keeps float32 far from the ends of its range."""

import math
from copy import deepcopy

from tbd_torch.configuration.compose import Values
from tbd_torch.inference.sequential import SequentialTracker


def rescaled_values(values: Values, gain: float, intensity_power: int) -> Values:
    """The `values` of the model that suits frames multiplied by `gain`."""
    powers = {
        "sensor.noise_variance": 2,
        "birth.intensity": intensity_power,
        "motion.intensity_noise": 2 * intensity_power,
    }
    return {
        key: value * gain ** powers[key] if key in powers else value
        for key, value in values.items()
    }


def in_noise_units(tracker: SequentialTracker) -> tuple[SequentialTracker, float]:
    """A copy of `tracker` for frames of unit noise, and the gain that makes such frames."""
    power = tracker.sensor.intensity_power
    gain = 1 / math.sqrt(tracker.sensor.noise_variance.start)
    if power is None or gain == 1:
        return tracker, 1.0
    tracker = deepcopy(tracker)
    tracker.sensor.noise_variance.start = 1.0
    tracker.birth.intensity.start *= gain**power
    tracker.motion.intensity_noise *= gain ** (2 * power)
    return tracker, gain
