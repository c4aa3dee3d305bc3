"""TBD-BP: the letter's algorithm, one frame at a time."""

import warnings
from dataclasses import replace

import torch
from jaxtyping import Bool
from torch import Tensor

from tbd_torch.errors import TbdWarning
from tbd_torch.inference.beliefs import Beliefs, Estimates, estimate, join, where
from tbd_torch.inference.births import (
    Candidates,
    find_candidates,
    newborn,
    soften_gate,
    unseen_births,
)
from tbd_torch.inference.camera import Camera, carried
from tbd_torch.inference.messages import pass_messages
from tbd_torch.inference.options import Options
from tbd_torch.inference.plan import keep_temporaries_in_heap
from tbd_torch.inference.prediction import move, out_of_view, survive
from tbd_torch.inference.scene import Scene, log_likelihood, observe, with_clutter
from tbd_torch.inference.sequential import Exposure, SequentialTracker, State, Step, Trace
from tbd_torch.models.birth import Birth
from tbd_torch.models.fusion import Fuse, compiled, eager
from tbd_torch.models.motion import Motion
from tbd_torch.models.parameters import checked_count
from tbd_torch.models.sensors.base import Sensor
from tbd_torch.models.state import POSITION

MAX_LAG = 1000
# Particles cannot follow a cloud whose standard deviation exceeds this many pixels.
LOST_STD = 32.0
# After this many particle updates a run has spent about as long in kernels as compiling takes.
_WORK_THAT_REPAYS_COMPILING = 1e8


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
        keep_temporaries_in_heap()
        self.lag = checked_count("smoothing.lag", lag, 0, MAX_LAG)

    def advance(
        self, exposure: Exposure, state: State, generator: torch.Generator, evidence: bool
    ) -> Step:
        """Predict, add births, pass messages, estimate and prune."""
        sensor, options, fuse = self.sensor, self.options, self._fuse(state)
        scene = with_clutter(observe(sensor, exposure.frame, exposure.noise_map), exposure.clutter)
        known = state.beliefs or Beliefs.empty(options.particles, self.like)
        known = self.predict(known, scene.shape, exposure.interval, exposure.camera, generator)

        if self.birth.follows_update:
            first = pass_messages(
                known, scene, sensor, options, fuse, settle=True, evidence=evidence
            )
            candidates, new = self._births(first.scene, known, state.next_id, generator)
            last = pass_messages(new, first.scene, sensor, options, fuse, evidence=evidence)
            beliefs, updates = join(first.beliefs, last.beliefs), [first, last]
        else:
            candidates, new = self._births(scene, known, state.next_id, generator)
            last = pass_messages(join(known, new), scene, sensor, options, fuse, evidence=evidence)
            beliefs, updates = last.beliefs, [last]
        if self.training:
            beliefs = soften_gate(beliefs, candidates, self.birth)

        work = state.work + beliefs.log_weights.numel()
        beliefs = self.prune(beliefs)
        estimates = estimate(beliefs, state.frame)
        if (kept := self.keep(estimates)) is not None:
            beliefs, estimates = where(beliefs, kept), where(estimates, kept)
        next_id = state.next_id + new.logit.shape[0]
        state = State(beliefs, state.shape, state.frame + 1, next_id, work)
        log_evidence = None
        if evidence:
            log_evidence = log_likelihood(sensor, last.scene)
            log_evidence = log_evidence - unseen_births(scene, candidates, self.birth)
            log_evidence = log_evidence + sum(u.evidence for u in updates if u.evidence is not None)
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
        beliefs = move(beliefs, self.motion, interval, self.options, generator)
        if camera is not None:
            beliefs = carried(beliefs, camera)
        gone = None
        if self.options.drop_outside:
            gone = out_of_view(beliefs.particles, shape, self.birth)
        return survive(beliefs, self.motion, interval, gone)

    def prune(self, beliefs: Beliefs) -> Beliefs:
        return where(beliefs, beliefs.logit >= self.options.prune_logit)

    def keep(self, estimates: Estimates) -> Bool[Tensor, " objects"] | None:
        """The objects whose whereabouts are still known, or None for all."""
        variance = estimates.covariance[:, POSITION, POSITION]
        if not variance.shape[0] or variance.max().item() <= LOST_STD**2:
            return None
        lost = variance.amax((1, 2)) > LOST_STD**2
        if (lost & (estimates.existence > self.declare_threshold)).any():
            warnings.warn(
                f"A track was ended because its position had become uncertain by over "
                f"{LOST_STD:g} pixels. If that is too soon, lower motion.noise or "
                f"birth.velocity_sigma, or bin the frames.",
                TbdWarning,
                stacklevel=2,
            )
        return ~lost

    def _births(
        self, scene: Scene, known: Beliefs, first_id: int, generator: torch.Generator
    ) -> tuple[Candidates, Beliefs]:
        birth, sensor, options = self.birth, self.sensor, self.options
        candidates = find_candidates(
            scene,
            birth,
            sensor,
            known.sequence,
            options.max_hypotheses,
            soft=self.training,
            least_logit=options.prune_logit,
        )
        return candidates, newborn(candidates, birth, sensor, first_id, options, generator)

    def _fuse(self, state: State) -> Fuse:
        if self.options.compile == "auto":
            return compiled if state.work > _WORK_THAT_REPAYS_COMPILING else eager
        return compiled if self.options.compile else eager
