"""A model in the making: what has been found so far, under what the user has set."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tbd_torch.configuration.build import build_tracker
from tbd_torch.configuration.compose import (
    Config,
    Values,
    load_config,
    overridden_keys,
    with_values,
)
from tbd_torch.configuration.given import Given
from tbd_torch.configuration.preparation import objects_of, source_of
from tbd_torch.configuration.units import in_noise_units, rescaled_values
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.recordings.recording import Recording
from tbd_torch.scenery.filters import Sigma
from tbd_torch.scenery.preparation import Prepared
from tbd_torch.scenery.source import Scenery
from tbd_torch.scenery.stretches import LEAST_FRAMES
from tbd_torch.simulation.planting import spot_norm

# Where calibration starts. The tracks then say otherwise.
_START = {
    "recording.noise_map": "measured",
    "recording.mismatch": 0.1,
    "sensor.psf_sigma": 1.2,
    "birth.intensity": 1.0,
    "birth.rate": 1e-5,
    "birth.initial": 20.0,
    "motion.intensity_noise": 0.0,
    "motion.intensity_drift": 0.05,
}


@dataclass(frozen=True)
class Draft:
    scenery: Scenery
    given: Given
    found: Values  # in noise units
    noise_variance: float

    @staticmethod
    def start(recording: Recording, overrides: Sequence[str], inputs: Values) -> "Draft":
        fixed = frozenset(overridden_keys(overrides) | set(inputs))
        asked = load_config(overrides)
        is_radar = recording.is_complex or asked["recording"]["values"] != "linear"
        is_radar = is_radar or asked["sensor"]["clutter_shape"] is not None
        base = load_config(overrides, {"sensor.name": "rayleigh" if is_radar else "gaussian"})
        base = with_values(base, inputs)
        build_tracker(base)  # so that a bad value shows before the work
        is_long = len(recording) >= LEAST_FRAMES
        found: Values
        if source_of(base).is_radar:
            found = {
                "recording.background": "temporal" if recording.is_complex and is_long else "none"
            }
        elif is_long:
            found = {"recording.background": "temporal", "recording.clutter": "learned"}
        else:
            found = {"recording.background": "spatial"}
        found = _START | found
        given = Given(base, fixed)
        source = source_of(given.over(found))
        if "recording.registration" not in fixed:
            source = replace(source, registration=None)
        scenery = Scenery(recording, source, measure=True)
        if "recording.background" not in fixed and scenery.is_of_a_crowd():
            found |= {"recording.background": "spatial", "recording.clutter": "none"}
            source = replace(source, background="spatial", registration=scenery.registration)
            scenery = Scenery(recording, source, measure=True)
        found["recording.registration"] = scenery.registration
        return Draft(scenery, given, found, given["sensor.noise_variance"])

    @property
    def fixed(self) -> frozenset[str]:
        return self.given.fixed

    @property
    def intensity_power(self) -> int:
        return 2 if self.scenery.is_radar else 1

    @property
    def widths(self) -> Sigma:
        return objects_of(self.config()).sigma

    @property
    def sigma(self) -> float:
        """The mean width, along the axes on which the frames have room for one."""
        shape = self.scenery.recording.shape[1:]
        widths = [width for width, n in zip(self.widths, shape, strict=True) if n > 1]
        return float(np.exp(np.log(widths or self.widths).mean()))

    @property
    def sign(self) -> int:
        return objects_of(self.config()).sign

    @property
    def seed(self) -> int:
        return self.given["seed"]

    def set(self, values: Values) -> "Draft":
        """Three digits are all that is known, and they hide the rounding errors of a gain."""
        return replace(self, found=self.found | {k: _rounded(v) for k, v in values.items()})

    def with_noise(self, variance: float) -> "Draft":
        """With this noise variance in the scenery's unit, unless the user has set one."""
        if "sensor.noise_variance" in self.fixed:
            return self
        return replace(self, noise_variance=_rounded(variance) * self.scenery.unit**2)

    def with_floor(self, least: float) -> "Draft":
        """The draft in which objects fainter than `least` count as gone, and start no track."""
        snr = least / self.intensity_at_snr(1.0)
        # No object scores much over 1 / mismatch, so the threshold must stay well below that.
        score = 0.7 * snr / math.hypot(1, 1.5 * snr * self.value("recording.mismatch"))
        threshold = self.given["birth.threshold"] or 0.0
        return self.set(
            {
                "birth.faintest": min(0.7, least / self.value("birth.intensity")),
                "birth.threshold": threshold if self.scenery.is_radar else max(threshold, score),
            }
        )

    def intensity_at_snr(self, snr: float) -> float:
        """The intensity, in noise units, whose matched filter has this SNR in one frame."""
        return snr * intensity_per_snr(self.widths, self.scenery.recording.shape[1:])

    def value(self, key: str) -> Any:
        """A key's present value, in noise units."""
        value = self.given.held(key, self._physical.get(key, self.given[key]))
        return rescaled_values({key: value}, self.noise_variance**-0.5, self.intensity_power)[key]

    def config(self) -> Config:
        return self.given.over(self._physical)

    @cached_property
    def _physical(self) -> Values:
        """What has been found, in the recording's units."""
        found = rescaled_values(self.found, math.sqrt(self.noise_variance), self.intensity_power)
        found["sensor.noise_variance"] = self.noise_variance
        # The clutter odds cap a frame's evidence, so a hypothesis must outlive a slight gain.
        found["tracker.prune_threshold"] = _rounded(min(1e-4, 10 * found["birth.rate"]))
        return found

    def tracker(self, hypotheses: int) -> SequentialTracker:
        """In noise units. The limit on `hypotheses` bounds the cost of a poor guess."""
        # In parallel, wide clouds can all claim one spot, and the evidence counts it for each.
        trial = {"tracker.max_hypotheses": hypotheses, "tracker.schedule": "serial"}
        return in_noise_units(self.given.tracker(self._physical, trial))[0]

    def prepared(self) -> Prepared:
        return Prepared(self.scenery, objects_of(self.config()))


def intensity_per_snr(sigma: Sigma, shape: tuple[int, ...]) -> float:
    return 2 * math.pi * math.prod(sigma) / spot_norm(sigma, shape)


def _rounded(value: Any) -> Any:
    if isinstance(value, list):
        return [_rounded(part) for part in value]
    return float(f"{value:.3g}") if isinstance(value, float) else value
