"""The few numbers that calibration chooses, and the config keys that follow from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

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
from tbd_torch.configuration.units import rescaled_values
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.models.sensors.response import LOBE_SIGMA
from tbd_torch.recordings.recording import Recording
from tbd_torch.scenery.camera import LEAST_FRAMES
from tbd_torch.scenery.filters import Sigma
from tbd_torch.scenery.front_ends import scenery_of
from tbd_torch.scenery.preparation import Prepared
from tbd_torch.scenery.source import Scenery
from tbd_torch.simulation.planting import intensity_per_snr

_CALM = 0.6  # the variance of a step, in squared PSF widths
_FOR_ALL = {
    "recording.noise_map": "measured",
    "recording.mismatch": 0.1,
    "recording.min_confidence": 0.5,
    "motion.intensity_noise": 0.0,
}
_FOR_A_CAMERA = {"recording.broad_share": 0.05, "recording.bundle_sigmas": 3.0}
# The fields that are keys, so that a user can fix them.
_KEYS = {
    "polarity": "sensor.polarity",
    "sigma": "sensor.psf_sigma",
    "clutter_shape": "sensor.clutter_shape",
    "spread": "birth.intensity_spread",
    "rate": "birth.rate",
    "initial": "birth.initial",
    "speed": "birth.velocity_sigma",
    "search": "birth.search",
    "depth": "birth.depth",
    "max_speed": "birth.max_speed",
    "motion": "motion.name",
    "noise": "motion.noise",
    "position_noise": "motion.position_noise",
    "stopping": "motion.stopping",
    "survival": "motion.survival",
    "drift": "motion.intensity_drift",
    "blinking": "motion.blinking",
    "width_spread": "motion.width_spread",
}
_WIDEST_UNIT = 1.6  # pixels
_ECHOES_A_FRAME = 0.03
# SNRs of an echo: the faintest that a track can hold, and the range that is always sought.
_ECHO_FLOOR, FAINT_ECHO, _PLAIN_ECHO = 1.1, 2.5, 15.0
_BRIGHT_SNR = 35.0  # beyond which the weights of a particle cloud collapse
_WIDE_STEP = 0.5  # the variance of a step, in squared PSF widths, that needs more particles


class Measured(NamedTuple):
    """Of a radar whose sensor was measured on its noise, and not fitted to the objects."""

    variance: float  # in the scenery's unit
    brightest: float  # the SNR of the strongest echoes


class Setup(NamedTuple):
    """What is settled before any object is seen."""

    scenery: Scenery
    given: Given
    values: Values  # the keys of the front end, and of a measured sensor
    measured: Measured | None = None

    @staticmethod
    def of(recording: Recording, overrides: Sequence[str], inputs: Values) -> "Setup":
        asked = load_config(overrides)
        is_radar = recording.is_complex or asked["recording"]["values"] != "linear"
        is_radar = is_radar or asked["sensor"]["clutter_shape"] is not None
        base = load_config(overrides, {"sensor.name": "rayleigh" if is_radar else "gaussian"})
        given = Given(with_values(base, inputs), frozenset({*overridden_keys(overrides), *inputs}))
        build_tracker(given.base)  # so that a bad value shows before the work
        values: Values = dict(_FOR_ALL)
        is_long = len(recording) >= LEAST_FRAMES
        if source_of(given.base).sensor is not None:
            is_static = recording.is_complex and is_long
            values["recording.background"] = "temporal" if is_static else "none"
            values["sensor.exact_clutter"] = False
        else:
            values |= _FOR_A_CAMERA | {"recording.clutter": "learned" if is_long else "none"}
            values["recording.background"] = "temporal" if is_long else "spatial"
            values["recording.broad_polarity"] = given.held("sensor.polarity", "both")
        source = source_of(given.over(values))
        if "recording.registration" not in given.fixed:
            source = replace(source, registration=None)
        scenery = scenery_of(recording, source, measure=True)
        values["recording.registration"] = scenery.path.kind if scenery.path else "none"
        return Setup(scenery, given, values)

    def but(self, changes: Values) -> "Setup":
        source = source_of(self.given.over(self.values | changes))
        scenery = scenery_of(self.scenery.recording, source, measure=True)
        return Setup(scenery, self.given, self.values | changes)


@dataclass(frozen=True)
class Model:
    """The defaults are the broad model. Brightness is a matched filter's SNR in one frame."""

    setup: Setup
    variance: float = 1.0  # of the noise, in the scenery's unit
    clutter_shape: float | None = None
    polarity: str = "both"
    sigma: Sigma = (1.2, 1.2)
    snr: float = 9.0
    spread: float = 0.8
    floor: float = 1.8  # the SNR below which an object counts as gone
    rate: float = 1e-5
    initial: float = 20.0
    search: str = "peaks"
    depth: float = 16.0
    max_speed: float | None = None
    motion: str = "constant_velocity"
    speed: float = 1.0
    noise: float = 0.03
    position_noise: float = 0.03
    stopping: float = 0.0
    survival: float = 0.98
    drift: float = 0.05
    blinking: float = 0.0
    width_spread: float = 0.0

    @staticmethod
    def broad(setup: Setup) -> "Model":
        given = setup.given
        config, known = given.over(setup.values), given.fixed | set(setup.values)
        own = {
            name: given.held(key, setup.values.get(key))
            for name, key in _KEYS.items()
            if key in known
        }
        own |= {"motion": given["motion.name"]} if "motion" in given.fixed else {}
        own |= {"sigma": objects_of(config).sigma} if "sigma" in own else {}
        own |= {"polarity": "bright"} if setup.scenery.is_radar else {}
        if own.get("motion") == "random_walk":
            own = {"position_noise": 0.0} | own
        model = Model(setup, **own)
        if setup.measured is None:
            return model
        # No linker finds what a radar's model leaves out, so it starts open to faint echoes.
        rate = min(_ECHOES_A_FRAME / math.prod(setup.scenery.recording.shape[1:]), 1e-3)
        model = replace(model, variance=setup.measured.variance).but(rate=rate, floor=_ECHO_FLOOR)
        model = model.spanning(FAINT_ECHO, max(_PLAIN_ECHO, setup.measured.brightest))
        return model.but(speed=0.45 * model.unit, noise=5e-4 * model.unit**2, position_noise=0.0)

    def spanning(self, low: float, high: float) -> "Model":
        """With a prior for the brightness that covers these SNRs."""
        return self.but(snr=math.sqrt(low * high), spread=max(0.4, math.log(high / low) / 3))

    def is_fixed(self, field: str) -> bool:
        return _KEYS.get(field) in self.setup.given.fixed or (field == "sigma" and self.is_coherent)

    @property
    def is_coherent(self) -> bool:
        return self.setup.values.get("sensor.name") == "coherent"

    def but(self, **changes: Any) -> "Model":
        """With those changes that the user's overrides allow."""
        return replace(self, **{k: _rounded(v) for k, v in changes.items() if not self.is_fixed(k)})

    @property
    def width(self) -> float:
        """The mean of `sigma`, along the axes on which the frames have room for one."""
        shape = self.setup.scenery.recording.shape[1:]
        widths = [width for width, n in zip(self.sigma, shape, strict=True) if n > 1]
        return float(np.exp(np.log(widths or self.sigma).mean()))

    @property
    def unit(self) -> float:
        """The pixels in which motions are tried. A very wide spot need not be a faster one."""
        if self.setup.measured is None:
            return min(self.width, _WIDEST_UNIT)
        lobe = self.width / LOBE_SIGMA if self.is_coherent else max(1, self.width / 0.8)
        # A coupled object's place gives its speed, so only a change of that is left to allow for.
        return lobe * (0.25 if self.motion == "range_doppler" else 1)

    @property
    def step_variance(self) -> float:
        """How uncertain a young track's next position is."""
        return max(self.speed**2 / 2, self.noise + self.position_noise)

    @property
    def is_calm(self) -> bool:
        return self.step_variance < _CALM * self.unit**2

    @property
    def is_erratic(self) -> bool:
        return self.motion == "random_walk" or self.stopping > 0

    @cached_property
    def per_snr(self) -> float:
        """The intensity, in noise units, of an SNR of one."""
        scenery, given, values, _ = self.setup
        sensor = scenery.sensor if self.is_coherent else None
        looks = given.held("sensor.looks", values.get("sensor.looks", 1))
        return intensity_per_snr(self.sigma, scenery.recording.shape[1:], sensor, looks)

    def config(self) -> Config:
        return self.setup.given.over(self.values)

    def prepared(self) -> Prepared:
        return Prepared(self.setup.scenery, objects_of(self.config()))

    def tracker(self, hypotheses: int) -> SequentialTracker:
        """For a trial. The limit on `hypotheses` bounds the cost of a poor model."""
        trial: Values = {"tracker.max_hypotheses": hypotheses, "tracker.schedule": "serial"}
        if (measured := self.setup.measured) is not None:
            # Noise starts most of a radar's hypotheses, and bright echoes need none so faint.
            trial |= {"tracker.particles": 128, "tracker.prune_threshold": 5e-5}
            if measured.brightest > _PLAIN_ECHO:
                trial |= {"birth.threshold": 4.0, "tracker.prune_threshold": 1e-3}
        return self.setup.given.tracker(self.values, trial)

    @cached_property
    def values(self) -> Values:
        """The keys, in the recording's units."""
        scenery, given, values, measured = self.setup
        variance = given.held("sensor.noise_variance", self.variance * scenery.unit**2)
        unit = self.per_snr * variance ** (scenery.power / 2)
        snr = given.held("birth.intensity", self.snr * unit) / unit
        # No object scores much over 1 / mismatch, so the threshold must stay well below that.
        mismatch = given.held("recording.mismatch", values["recording.mismatch"])
        score = 0.7 * self.floor / math.hypot(1, 1.5 * self.floor * mismatch)
        is_wide = self.step_variance > _WIDE_STEP * self.width**2
        own = {key: getattr(self, field) for field, key in _KEYS.items()} | {
            "sensor.psf_sigma": self.sigma[0] if len(set(self.sigma)) == 1 else list(self.sigma),
            "birth.intensity": self.snr * self.per_snr,
            "birth.faintest": min(0.7, self.floor / snr),
            "birth.threshold": max(given["birth.threshold"] or 0.0, score * (not scenery.is_radar)),
            "motion.width_drift": self.width_spread / 4,
            "tracker.particles": 512 if is_wide else 256,
            "tracker.schedule": "serial" if is_wide or measured else "auto",
            "tracker.refinements": 2 * (snr * math.exp(self.spread) > _BRIGHT_SNR and not measured),
            # The clutter odds cap a frame's evidence, so a hypothesis must outlive a slight gain.
            "tracker.prune_threshold": min(1e-4, (1 if measured else 10) * self.rate),
        }
        if scenery.is_radar:  # whatever a site's clutter, the cost stays near that of a clean map
            pixels = math.prod(scenery.recording.shape[1:])
            own["tracker.max_hypotheses"] = int(np.clip(pixels // 16, 100, 4000))
        own |= {"motion.run_speed": self.speed} if self.stopping else {}
        own = rescaled_values(
            {k: _rounded(v) for k, v in own.items()}, variance**0.5, scenery.power
        )
        return values | own | {"sensor.noise_variance": variance}


def _rounded(value: Any) -> Any:
    """Three digits are all that is known, and they hide the rounding errors of a gain."""
    if isinstance(value, tuple):
        return tuple(map(_rounded, value))
    return float(f"{value:.3g}") if isinstance(value, float | np.floating) else value
