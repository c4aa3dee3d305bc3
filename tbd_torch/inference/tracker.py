"""TBD-BP: the letter's algorithm, one frame at a time."""

import math
import warnings
from dataclasses import replace

import torch
from jaxtyping import Bool
from torch import Tensor

from tbd_torch.errors import ConfigError, TbdWarning
from tbd_torch.inference._batching.bounds import Bounded, bounds_of
from tbd_torch.inference._batching.plan import keep_temporaries_in_heap, kernels_for
from tbd_torch.inference.beliefs import Beliefs, Estimates, Moments, estimate, moments, where
from tbd_torch.inference.births.initiator import Initiator
from tbd_torch.inference.births.paths import PathInitiator
from tbd_torch.inference.births.single_frame import CellInitiator, EchoInitiator, PeakInitiator
from tbd_torch.inference.camera import Camera, carried
from tbd_torch.inference.deprecated import ReleasedMethods, takes_frames_too
from tbd_torch.inference.evidence import log_evidence
from tbd_torch.inference.options import MAX_PARTICLES, Options
from tbd_torch.inference.prediction import out_of_view, predict_existence, predict_states
from tbd_torch.inference.scene import Scene, observe, with_clutter
from tbd_torch.inference.sequential import Exposure, State, Step, Trace
from tbd_torch.inference.update import Updater
from tbd_torch.models.birth import Birth, PathBirth
from tbd_torch.models.motion import Motion, Shape
from tbd_torch.models.parameters import checked_count
from tbd_torch.models.radar_motion import Polar, RangeDoppler
from tbd_torch.models.sensors.base import Sensor
from tbd_torch.models.sensors.coherent import CoherentSensor
from tbd_torch.models.state import POSITION

MAX_LAG = 1000
# Particles cannot follow a cloud whose standard deviation exceeds this many pixels.
LOST_STD = 32.0
# Objects of this SNR leave a cloud with a few particles. These refinements reach an SNR of 300.
_COLLAPSING_SNR, _REFINEMENTS = 15.0, 4


class Tracker(ReleasedMethods):
    """The track-before-detect filter of Liang, Kropfreiter and Meyer (2023): "the letter".

    Call it on a sequence of frames, or `step` through them. `train()` softens the birth gate, so
    that the threshold has a gradient.

    Args:
        sensor: What the noise and an object add to a cell: the letter's (1).
        motion: How objects move and survive: its Section II-B.
        birth: Where new objects are sought, and their prior.
        options: The choices that are not learned. None is `Options()`.
        lag: The later frames with which a `Stream` revises each estimate.
    """

    def __init__(
        self,
        sensor: Sensor,
        motion: Motion,
        birth: Birth,
        options: Options | None = None,
        lag: int = 0,
    ) -> None:
        options = _chosen(options or Options(), sensor, birth)
        super().__init__(sensor, motion, birth, options.declare_threshold)
        self.options = options
        if motion.stopping is not None:
            checked_count("tracker.particles", options.particles, 8, MAX_PARTICLES)
        _check_parts(sensor, motion, birth)
        keep_temporaries_in_heap()
        self.lag = checked_count("smoothing.lag", lag, 0, MAX_LAG)

    @takes_frames_too
    def advance(
        self, exposure: Exposure, state: State, generator: torch.Generator, evidence: bool
    ) -> Step:
        """One frame of the letter's factor graph (2). `step` checks a frame and calls this."""
        scene = self._observe(exposure)
        # Only these need the noise's own field once messages have been added to it.
        if not (evidence or torch.is_grad_enabled()):
            field = scene.field.clone(memory_format=torch.contiguous_format)
            scene = scene._replace(field=field, is_scratch=True)
        legacy = self._predict(
            state.beliefs, scene.shape, exposure.interval, exposure.camera, generator, state.moments
        )
        initiator, updater = self._stages(exposure, state, generator)
        updated = initiator.update(legacy, scene, updater)
        beliefs = self.prune(updated.beliefs)
        beliefs, summary, estimates = self._estimate(beliefs, legacy, state.frame)

        total = None
        if evidence:
            total = log_evidence(updated.messages, scene, self.sensor) + updated.evidence()
        next_id = state.next_id + updated.births
        work = state.work + updated.beliefs.log_weights.numel()
        state = State(
            beliefs, state.shape, state.frame + 1, next_id, work, updated.undetected, summary
        )
        explained = updated.messages[-1].scene()
        trace = Trace(explained, legacy.beliefs.logit, exposure.interval, exposure.camera)
        return Step(estimates, state, total, trace)

    def prune(self, beliefs: Beliefs) -> Beliefs:
        """The objects whose existence reaches `prune_threshold`, as in the letter's Section IV."""
        return where(beliefs, beliefs.logit >= self.options.prune_logit)

    def keep(self, estimates: Estimates) -> Bool[Tensor, " objects"] | None:
        """Which of the pruned objects go on to the next frame, or None for all. For subclasses."""
        return None

    def _observe(self, exposure: Exposure) -> Scene:
        scene = observe(self.sensor, exposure.frame, exposure.noise_map)
        scene = with_clutter(scene, exposure.clutter)
        return scene._replace(wraps=self.motion.wraps) if any(self.motion.wraps) else scene

    def _predict(
        self,
        beliefs: Beliefs | None,
        shape: Shape,
        interval: float,
        camera: Camera | None,
        generator: torch.Generator,
        summary: Moments | None = None,
    ) -> Bounded:
        """The prediction message of each legacy object: the letter's (3).

        alpha(x, r = 1) = p_s * integral f(x | x') f(x', r = 1) dx'
        """
        motion, options = self.motion, self.options
        beliefs = beliefs or Beliefs.empty(options.particles, self.like)
        beliefs = predict_states(beliefs, motion, interval, options, generator, shape, summary)
        if not beliefs.logit.shape[0]:
            return Bounded(beliefs)
        if camera is not None:
            beliefs = carried(beliefs, camera)
        bounds, gone = bounds_of(beliefs), None
        if options.drop_outside:
            gone = out_of_view(beliefs.particles, bounds, shape, self.birth, motion.wraps)
        return Bounded(predict_existence(beliefs, motion.log_survival(interval), gone), bounds)

    def _stages(
        self, exposure: Exposure, state: State, generator: torch.Generator
    ) -> tuple[Initiator, Updater]:
        parts = (self.sensor, self.motion, self.options)
        kind = _initiator_for(self.birth, self.sensor)
        initiator = kind(self.birth, *parts, exposure, state, generator, self.training)
        return initiator, Updater(*parts, kernels_for(self.options, state.work))

    def _estimate(
        self, beliefs: Beliefs, predicted: Bounded, frame: int
    ) -> tuple[Beliefs, Moments, Estimates]:
        """The estimates of the objects that go on: those that are still located, and kept."""
        summary = moments(beliefs)
        estimates = estimate(beliefs, frame, summary)
        kept = self.keep(estimates)
        # A standard deviation is at most half of the cloud's span.
        if predicted.span > 2 * LOST_STD:
            kept = self._located(estimates) if kept is None else kept & self._located(estimates)
        if kept is not None:
            beliefs, estimates = where(beliefs, kept), where(estimates, kept)
        return beliefs, summary, estimates

    def _located(self, estimates: Estimates) -> Bool[Tensor, " objects"]:
        lost = estimates.covariance[:, POSITION, POSITION].amax((1, 2)) > LOST_STD**2
        if (lost & (estimates.existence > self.declare_threshold)).any():
            warnings.warn(
                f"A track was ended because its position had become uncertain by over "
                f"{LOST_STD:g} pixels. If that is too soon, lower motion.noise or "
                f"birth.velocity_sigma, or bin the frames.",
                TbdWarning,
                stacklevel=2,
            )
        return ~lost


def _chosen(options: Options, sensor: Sensor, birth: Birth) -> Options:
    """The options with a value for each `auto` that depends on the model."""
    adds_variance = sensor.intensity_power == 2
    if options.schedule == "auto":
        # Taking turns pays where objects add a mean. Otherwise it only takes longer.
        options = replace(options, schedule="parallel" if adds_variance else "serial")
    if options.refinements == "auto":
        area = 4 * math.pi * math.prod(sensor.psf.sigma_on_host())
        bright = birth.intensity_quantile(birth.rate.shift.new_full((1,), 0.975)).item()
        snr = bright / math.sqrt(area * sensor.noise_variance.value)
        # A variance is measured no better for being large, but a mean is.
        is_sharp = sensor.intensity_power == 1 and snr > _COLLAPSING_SNR
        options = replace(options, refinements=_REFINEMENTS * is_sharp)
    return options


def _initiator_for(birth: Birth, sensor: Sensor) -> type[Initiator]:
    if isinstance(birth, PathBirth):
        return PathInitiator
    if isinstance(sensor, CoherentSensor):
        return EchoInitiator
    return PeakInitiator if birth.follows_update else CellInitiator


def _check_parts(sensor: Sensor, motion: Motion, birth: Birth) -> None:
    is_coherent = isinstance(sensor, CoherentSensor)
    if isinstance(birth, PathBirth) and (is_coherent or isinstance(motion, Polar | RangeDoppler)):
        raise ConfigError(
            "birth.search=paths suits neither sensor=coherent nor a radar's motion. Set "
            "birth.search=peaks."
        )
    if is_coherent and (motion.blinking is not None or motion.width_spread is not None):
        raise ConfigError(
            "A coherent echo fades, and has the window's width. Set motion.blinking=0 and "
            "motion.width_spread=0."
        )
