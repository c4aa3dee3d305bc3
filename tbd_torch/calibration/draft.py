"""A model in the making: what has been found so far, under what the user has set."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from tbd_torch.configuration.build import build_tracker
from tbd_torch.configuration.compose import (
    Config,
    Values,
    flatten,
    load_config,
    overridden_keys,
    with_values,
)
from tbd_torch.configuration.units import in_noise_units, rescaled_values
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.recordings.preparation import Prepared
from tbd_torch.recordings.recording import Recording

# With fewer frames than this, slow objects cannot be told from the background by waiting.
_FRAMES_FOR_TEMPORAL = 16


@dataclass(frozen=True)
class Draft:
    recording: Recording
    base: Config  # the defaults under the user's overrides
    fixed: frozenset[str]  # the keys that the user has set
    found: Values  # in noise units
    noise_variance: float
    excess: float = 1.0  # see Maps
    persistence: float = 0.0

    @staticmethod
    def start(recording: Recording, overrides: Sequence[str], inputs: Values) -> "Draft":
        fixed = frozenset(overridden_keys(overrides) | set(inputs))
        asked = load_config(overrides)
        is_radar = recording.is_complex or asked["recording"]["values"] != "linear"
        is_radar = is_radar or asked["sensor"]["clutter_shape"] is not None
        base = load_config(overrides, {"sensor.name": "rayleigh" if is_radar else "gaussian"})
        base = with_values(base, inputs)
        build_tracker(base)  # so that a bad value shows before the work
        background = "temporal" if len(recording) >= _FRAMES_FOR_TEMPORAL else "spatial"
        if base["sensor"]["name"] == "rayleigh":
            background = "temporal" if recording.is_complex and background == "temporal" else "none"
        found = {
            "recording.background": background,
            "recording.noise_map": "measured",
            "recording.mismatch": 0.1,
            "sensor.psf_sigma": 1.2,
            "birth.intensity": 1.0,
            "birth.rate": 1e-5,
            "motion.intensity_noise": 0.0,
            "motion.intensity_drift": 0.05,
            "tracker.prune_threshold": 1e-4,
        }
        variance = base["sensor"]["noise_variance"]
        if "sensor.noise_variance" not in fixed:
            variance = _rough_variance(recording, base["recording"]["values"])
        return Draft(recording, base, fixed, found, variance)

    @property
    def is_radar(self) -> bool:
        return self.base["sensor"]["name"] == "rayleigh"

    @property
    def intensity_power(self) -> int:
        return 2 if self.is_radar else 1

    @property
    def sigma(self) -> float:
        return float(np.exp(np.log(self.value("sensor.psf_sigma")).mean()))

    def set(self, values: Values) -> "Draft":
        """Three digits are all that is known, and they hide the rounding errors of a gain."""
        return replace(self, found=self.found | {k: _rounded(v) for k, v in values.items()})

    def in_unit(self, noise_variance: float) -> "Draft":
        """The same model with another noise variance, unless the user has set that."""
        if "sensor.noise_variance" in self.fixed:
            return self
        gain = math.sqrt(self.noise_variance / noise_variance)
        found = rescaled_values(self.found, gain, self.intensity_power)
        return replace(self, noise_variance=noise_variance).set(found)

    def with_measured_noise(self) -> tuple["Draft", Prepared]:
        """The draft with the noise that the frames show, and the frames in that unit."""
        prepared = Prepared(self.recording, self.config())
        variance, excess, persistence = prepared.measured_noise()
        draft = replace(self.in_unit(variance), excess=excess, persistence=persistence)
        return draft, prepared.in_unit(draft.noise_variance)

    def intensity_at_snr(self, snr: float) -> float:
        """The intensity, in noise units, whose matched filter has this SNR in one frame."""
        return snr * 2 * math.sqrt(math.pi) * self.sigma

    def value(self, key: str) -> Any:
        """A key's present value, in noise units."""
        values = dict(flatten(self.config()))
        return rescaled_values(values, self.noise_variance**-0.5, self.intensity_power)[key]

    def config(self) -> Config:
        """In physical units."""
        found = rescaled_values(self.found, math.sqrt(self.noise_variance), self.intensity_power)
        found["sensor.noise_variance"] = self.noise_variance
        return with_values(self.base, {k: v for k, v in found.items() if k not in self.fixed})

    def tracker(self, hypotheses: int) -> SequentialTracker:
        """In noise units. The limit on `hypotheses` bounds the cost of a poor guess."""
        # In parallel, wide clouds can all claim one spot, and the evidence counts it for each.
        trial = {"tracker.max_hypotheses": hypotheses, "tracker.schedule": "serial"}
        config = with_values(self.config(), trial)
        return in_noise_units(build_tracker(config))[0]

    def generator(self) -> torch.Generator:
        return torch.Generator(self.base["device"]).manual_seed(self.base["seed"])


def _rounded(value: Any) -> Any:
    if isinstance(value, list):
        return [_rounded(part) for part in value]
    return float(f"{value:.3g}") if isinstance(value, float) else value


def _rough_variance(recording: Recording, values: str) -> float:
    """A variance within a few orders of magnitude of the noise's, as a unit to start in."""
    for index in np.unique(np.linspace(0, len(recording) - 1, 16).astype(int)).tolist():
        frame = recording.read(index, index + 1)
        frame = frame[np.isfinite(frame)]
        if values == "db":
            frame = 10 ** (frame.clip(max=2000) / 20)
        steps = np.abs(np.diff(np.sqrt(np.abs(frame)) if values == "power" else frame))
        if steps.any():
            return float(np.clip(np.median(steps[steps > 0]), 1e-100, 1e100)) ** 2
    return 1.0
