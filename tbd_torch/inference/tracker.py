"""TBD-BP: the letter's algorithm, one frame at a time."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import torch
from jaxtyping import Bool, Float
from torch import Tensor

from tbd_torch.errors import ConfigError, TbdWarning
from tbd_torch.inference.beliefs import (
    Beliefs,
    Estimates,
    Moments,
    estimate,
    join,
    moments,
    select,
    where,
)
from tbd_torch.inference.births import (
    find_candidates,
    newborn,
    outline_at,
    soften_gate,
    unseen_births,
)
from tbd_torch.inference.camera import Camera, carried
from tbd_torch.inference.crowds import backlog, rate_factor, spared
from tbd_torch.inference.echoes import expecting
from tbd_torch.inference.messages import Update, pass_messages, total_evidence
from tbd_torch.inference.options import MAX_PARTICLES, Options
from tbd_torch.inference.outline import Outline, joined, outline_of
from tbd_torch.inference.plan import keep_temporaries_in_heap
from tbd_torch.inference.prediction import move, out_of_view, survive
from tbd_torch.inference.refinement import refined
from tbd_torch.inference.scene import Scene, observe, with_clutter
from tbd_torch.inference.search import cell_ratios, handed_over, likely_places, weighed
from tbd_torch.inference.sequential import Exposure, SequentialTracker, State, Step, Trace
from tbd_torch.inference.traits import with_traits, with_widths
from tbd_torch.inference.undetected import Undetected, first_undetected, predicted_undetected
from tbd_torch.models.birth import Birth, PathBirth
from tbd_torch.models.fusion import Fuse, compiled, eager
from tbd_torch.models.motion import Motion
from tbd_torch.models.parameters import checked_count
from tbd_torch.models.radar_motion import Polar, RangeDoppler
from tbd_torch.models.sensors.base import Sensor
from tbd_torch.models.sensors.coherent import CoherentSensor
from tbd_torch.models.state import POSITION, PerObject
from tbd_torch.models.steady import steady

MAX_LAG = 1000
# Particles cannot follow a cloud whose standard deviation exceeds this many pixels.
LOST_STD = 32.0
# After this many particle updates a run has spent about as long in kernels as compiling takes.
_WORK_THAT_REPAYS_COMPILING = 1e8


class _Born(NamedTuple):
    update: Update  # whose last rows are the new objects
    hypotheses: int
    margin: PerObject | None  # by which each passed its threshold, in training
    rest: Float[Tensor, " batch"] | float  # the evidence of the objects that got no hypothesis
    undetected: Undetected | None


class Tracker(SequentialTracker):
    """The belief-propagation tracker. `train()` softens the birth gate, for its gradient."""

    def __init__(
        self,
        sensor: Sensor,
        motion: Motion,
        birth: Birth,
        options: Options | None = None,
        lag: int = 0,
    ) -> None:
        options = options or Options()
        if options.schedule == "auto":
            # Taking turns pays where objects add a mean. Otherwise it only takes longer.
            schedule = "parallel" if sensor.intensity_power == 2 else "serial"
            options = replace(options, schedule=schedule)
        super().__init__(sensor, motion, birth, options.declare_threshold)
        self.options = options
        if motion.stopping is not None:
            checked_count("tracker.particles", options.particles, 8, MAX_PARTICLES)
        _check_parts(sensor, motion, birth)
        keep_temporaries_in_heap()
        self.lag = checked_count("smoothing.lag", lag, 0, MAX_LAG)

    def advance(
        self, exposure: Exposure, state: State, generator: torch.Generator, evidence: bool
    ) -> Step:
        """Predict, add births, pass messages, estimate and prune."""
        sensor, fuse = self.sensor, self._fuse(state)
        scene = with_clutter(observe(sensor, exposure.frame, exposure.noise_map), exposure.clutter)
        if any(self.motion.wraps):
            scene = scene._replace(wraps=self.motion.wraps)
        known = state.beliefs or self._nothing()
        known, outline = self._predicted(
            known, state.moments, scene.shape, exposure.interval, exposure.camera, generator
        )

        updates = []
        if self._births_follow:
            updates.append(
                self.update(
                    known, scene, fuse, generator, settle=True, evidence=evidence, outline=outline
                )
            )
            scene = updates[0].scene
        if isinstance(self.birth, PathBirth):
            born = self._searched(self.birth, scene, known, state, exposure, generator, evidence)
        else:
            born = self._started(scene, known, outline, state, generator, evidence)
        updates.append(last := born.update)
        parts = [update.beliefs for update in updates]
        if born.margin is not None:
            parts[-1] = soften_gate(parts[-1], born.margin)

        work = state.work + sum(part.log_weights.numel() for part in parts)
        beliefs = self._pruned(parts)
        summary = moments(beliefs)
        estimates = estimate(beliefs, state.frame, summary)
        kept = self.keep(estimates)
        # A standard deviation is at most half of the cloud's span.
        if outline is not None and (outline.high - outline.low).max() > 2 * LOST_STD:
            kept = self._located(estimates) if kept is None else kept & self._located(estimates)
        if kept is not None:
            beliefs, estimates = where(beliefs, kept), where(estimates, kept)
        next_id = state.next_id + born.hypotheses
        state = State(
            beliefs, state.shape, state.frame + 1, next_id, work, born.undetected, summary
        )
        log_evidence = total_evidence(updates, sensor) + born.rest if evidence else None
        trace = Trace(last.scene, known.logit, exposure.interval, exposure.camera)
        return Step(estimates, state, log_evidence, trace)

    def predict(
        self,
        beliefs: Beliefs,
        shape: tuple[int, int],
        interval: float,
        camera: Camera | None,
        generator: torch.Generator,
    ) -> Beliefs:
        return self._predicted(beliefs, None, shape, interval, camera, generator)[0]

    def update(
        self,
        predicted: Beliefs,
        scene: Scene,
        fuse: Fuse,
        generator: torch.Generator,
        *,
        settle: bool = False,
        evidence: bool = False,
        outline: Outline | None = None,
        unlikely: bool = False,
    ) -> Update:
        """Pass messages, and again after drawing anew the clouds that collapsed."""
        options, tried = self.options, predicted
        keywords = {"settle": settle, "evidence": evidence, "unlikely": unlikely}
        for remaining in reversed(range(options.refinements + 1)):
            update = pass_messages(
                tried, scene, self.sensor, options, fuse, outline=outline, **keywords
            )
            if not remaining or not tried.logit.shape[0]:
                break
            better = refined(predicted, tried, update.beliefs, self.motion, options, generator)
            if better is None:
                break
            tried, outline = better, None
        return update

    def keep(self, estimates: Estimates) -> Bool[Tensor, " objects"] | None:
        """The objects that go on to the next frame, or None for all. For subclasses."""
        return None

    def _predicted(
        self,
        beliefs: Beliefs,
        known: Moments | None,
        shape: tuple[int, int],
        interval: float,
        camera: Camera | None,
        generator: torch.Generator,
    ) -> tuple[Beliefs, Outline | None]:
        """The prediction, and the outline of its clouds if it has any."""
        motion, options = self.motion, self.options
        beliefs = move(beliefs, motion, interval, options, generator, shape, known)
        if not beliefs.logit.shape[0]:
            return beliefs, None
        if camera is not None:
            beliefs = carried(beliefs, camera)
        outline, gone, log_survival = outline_of(beliefs), None, motion.log_survival(interval)
        if options.drop_outside:
            gone = out_of_view(beliefs.particles, outline, shape, self.birth, motion.wraps)
        if options.spare_hidden:
            log_survival = spared(log_survival, outline, self.sensor.psf)
        return survive(beliefs, log_survival, gone), outline

    def _pruned(self, parts: list[Beliefs]) -> Beliefs:
        """The objects that are likely enough. Few births are, so they are joined only after."""
        parts = [part for part in parts if part.logit.shape[0]] or parts[:1]
        logit = parts[0].logit if len(parts) == 1 else torch.cat([part.logit for part in parts])
        passed, kept = logit.numpy(force=True) >= self.options.prune_logit, []
        for part in parts:
            own, passed = passed[: part.logit.shape[0]], passed[part.logit.shape[0] :]
            index = own.nonzero()[0]
            if len(index) == len(own):
                kept.append(part)
            elif len(index) or (part is parts[-1] and not kept):
                kept.append(select(part, torch.from_numpy(index).to(logit.device)))
        return join(*kept)

    def _located(self, estimates: Estimates) -> Bool[Tensor, " objects"]:
        """The objects whose whereabouts are still known."""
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

    def _started(
        self,
        scene: Scene,
        known: Beliefs,
        outline: Outline | None,
        state: State,
        generator: torch.Generator,
        evidence: bool,
    ) -> _Born:
        """Births where this frame stands out. The letter's are updated with the `known` objects."""
        birth, sensor, options = self.birth, self.sensor, self.options
        factor: Float[Tensor, " batch"] | float = birth.initial if state.frame == 0 else 1.0
        if options.adapt_rate and outline is not None:
            factor = rate_factor(known, state.shape, state.frame, self.motion, birth)
        # The backlog raises a candidate's odds. The evidence has paid for it in earlier frames.
        waiting = factor
        if options.adapt_rate and state.frame:
            waiting = factor * backlog(state.frame, sensor, self.motion, birth)
            waiting = waiting.expand(state.shape[0]) if isinstance(waiting, Tensor) else waiting
        found = find_candidates(
            expecting(known, scene, sensor) if isinstance(sensor, CoherentSensor) else scene,
            birth,
            sensor,
            known.sequence,
            options.max_hypotheses,
            soft=self.training,
            least_logit=options.prune_logit,
            factor=waiting,
        )
        count, follow = found.places.shape[0], self._births_follow
        # Random numbers are drawn even for no births, so that no track's depend on the others.
        is_fixed = options.sampling == "lattice" and self.motion.width_spread is None
        new = self._nothing()
        if count or not is_fixed:
            new = newborn(found, birth, sensor, state.next_id, options, generator)
            new = with_traits(self._placed(new, scene), self.motion, options, generator)
        outlines = [] if follow or outline is None else [outline]
        if count and found.on_host is not None:
            born = outline_at(found.on_host, birth, sensor.psf)
            outlines.append(with_widths(born, self.motion, options))
        new = new if follow else join(known, new)
        return _Born(
            self.update(
                new,
                scene,
                self._fuse(state),
                generator,
                evidence=evidence,
                outline=joined(*outlines) if outlines else None,
                unlikely=follow,
            ),
            count,
            found.scores[found.places.unbind(1)] - birth.threshold() if self.training else None,
            -unseen_births(scene, found, birth, factor) if evidence else 0.0,
            None,
        )

    def _searched(
        self,
        birth: PathBirth,
        scene: Scene,
        known: Beliefs,
        state: State,
        exposure: Exposure,
        generator: torch.Generator,
        evidence: bool,
    ) -> _Born:
        """Births where the frames so far make an undetected object likely."""
        sensor, motion, options = self.sensor, self.motion, self.options
        if state.undetected is None:
            undetected = first_undetected(scene, sensor.psf, motion, birth)
        else:
            undetected = predicted_undetected(
                state.undetected, scene, motion, birth, exposure.interval, exposure.camera
            )
        prior = undetected.density.sum((0, 1))
        ratios = cell_ratios(undetected, scene, sensor, motion, birth)
        places, margin, outline = likely_places(
            prior * ratios,
            undetected.grid,
            birth,
            known.sequence,
            options.max_hypotheses,
            soft=self.training,
        )
        update = Update(self._nothing(), scene, None)
        if len(places):
            new = handed_over(
                undetected, places, ratios, motion, birth, state.next_id, options, generator
            )
            update = self.update(
                self._placed(new, scene),
                scene,
                self._fuse(state),
                generator,
                settle=True,
                evidence=evidence,
                outline=with_widths(outline, motion, options),
            )
            prior = undetected.density.sum((0, 1))
            ratios = cell_ratios(undetected, update.scene, sensor, motion, birth)
        rest = weighed(undetected, prior, ratios, birth)
        return _Born(update, len(places), margin if self.training else None, rest, undetected)

    @property
    def _births_follow(self) -> bool:
        """Hypotheses on a new echo's sidelobes must hear of it before they are updated."""
        return self.birth.follows_update and not isinstance(self.sensor, CoherentSensor)

    @steady
    def _nothing(self) -> Beliefs:
        return Beliefs.empty(self.options.particles, self.like)

    def _placed(self, new: Beliefs, scene: Scene) -> Beliefs:
        particles, spread = self.motion.at_birth(
            new.particles, new.velocity_covariance, scene.shape
        )
        return Beliefs(particles, new.log_weights, new.logit, spread, *new[4:])

    def _fuse(self, state: State) -> Fuse:
        if self.options.compile == "auto":
            return compiled if state.work > _WORK_THAT_REPAYS_COMPILING else eager
        return compiled if self.options.compile else eager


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
