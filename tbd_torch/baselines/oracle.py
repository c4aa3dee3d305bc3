"""The oracle filter: what a causal tracker could reach if only the paths were unknown."""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import pandas as pd
import torch
from jaxtyping import Float
from torch import Tensor

from tbd_torch.errors import ConfigError
from tbd_torch.inference._batching.bounds import Bounded
from tbd_torch.inference.beliefs import Beliefs, Estimates, Index, estimate, join, select
from tbd_torch.inference.births.candidates import Candidates, newborn
from tbd_torch.inference.camera import carried
from tbd_torch.inference.options import Options
from tbd_torch.inference.prediction import predict_states
from tbd_torch.inference.sampling import uniforms
from tbd_torch.inference.scene import Scene, observe
from tbd_torch.inference.sequential import Exposure, SequentialTracker, State, Step
from tbd_torch.inference.update import pass_messages
from tbd_torch.models.birth import Birth, CellBirth
from tbd_torch.models.fusion import eager
from tbd_torch.models.motion import Motion
from tbd_torch.models.sensors.base import Sensor
from tbd_torch.models.state import INTENSITY, POSITION, STATE_SIZE

# Each object gets an image of its own, of all the others. This bounds their pixels at one time.
_CHUNK_VALUES = 2**22
_CERTAIN = 30.0


class _Truth(NamedTuple):
    frame: Index
    sequence: Index
    track_id: Index
    state: Float[Tensor, "objects 3"]  # y, x, intensity


class Oracle(SequentialTracker):
    """A particle filter for each true object.

    It is told when and in which pixel the object appears, when it vanishes, its intensity, and the
    true state of every other object.
    """

    def __init__(self, sensor: Sensor, motion: Motion, birth: Birth, options: Options) -> None:
        super().__init__(sensor, motion, birth, options.declare_threshold)
        if not isinstance(birth, CellBirth):
            raise ConfigError("tracker=oracle is told each birth's pixel. Use birth.search=cells.")
        self.options = options
        self._truth: _Truth | None = None

    def told(self, truths: Sequence[pd.DataFrame]) -> "Oracle":
        """A copy that knows a table of frame, particle, y, x and intensity for each sequence."""
        table = pd.concat(truths, keys=range(len(truths)), names=["sequence"]).reset_index(0)
        table["id"] = table.groupby(["sequence", "particle"]).ngroup()
        table, like = table.sort_values("id"), self.like
        names = like.new_tensor(table[["frame", "sequence", "id"]].to_numpy(int), dtype=torch.long)
        oracle = copy(self)
        states = like.new_tensor(table[["y", "x", "intensity"]].to_numpy())
        oracle._truth = _Truth._make([*names.T, states])
        return oracle

    @torch.no_grad()
    def advance(
        self, exposure: Exposure, state: State, generator: torch.Generator, evidence: bool
    ) -> Step:
        if self._truth is None:
            raise ConfigError("tracker=oracle needs the truth. Use it with tbd-torch evaluate.")
        truth = select(self._truth, (self._truth.frame == state.frame).nonzero()[:, 0])
        if not len(truth.frame):
            nothing = state._replace(beliefs=None, frame=state.frame + 1)
            return Step(Estimates.empty(self.like), nothing)
        beliefs = self._predicted(state.beliefs, truth, exposure, generator)
        beliefs = self._updated(
            beliefs, truth, observe(self.sensor, exposure.frame, exposure.noise_map)
        )
        next_state = state._replace(beliefs=beliefs, frame=state.frame + 1)
        return Step(estimate(beliefs, state.frame), next_state)

    def _predicted(
        self, known: Beliefs | None, truth: _Truth, exposure: Exposure, generator: torch.Generator
    ) -> Beliefs:
        """A cloud for each row of the truth."""
        parts, new = [], truth
        if known is not None:
            new = select(truth, (~torch.isin(truth.track_id, known.track_id)).nonzero()[:, 0])
            known = select(known, torch.isin(known.track_id, truth.track_id).nonzero()[:, 0])
            known = predict_states(known, self.motion, exposure.interval, self.options, generator)
            parts.append(known if exposure.camera is None else carried(known, exposure.camera))
        places = torch.cat([new.sequence[:, None], new.state[:, POSITION].round().long()], 1)
        candidates = Candidates(
            places, places.numpy(force=True), self.like, self.like.new_zeros(len(places))
        )
        shares = uniforms(
            STATE_SIZE, self.options.particles, self.options.sampling, self.like, generator
        )
        born = newborn(candidates, self.birth, self.sensor, 0, self.options, shares)
        beliefs = join(*parts, born._replace(track_id=new.track_id))
        beliefs = select(beliefs, beliefs.track_id.argsort())
        beliefs.particles[:, INTENSITY] = truth.state[:, INTENSITY, None]
        return beliefs._replace(logit=torch.full_like(beliefs.logit, _CERTAIN))

    def _updated(self, beliefs: Beliefs, truth: _Truth, scene: Scene) -> Beliefs:
        rows = torch.arange(len(truth.frame), device=truth.frame.device)
        chunks = rows.split(max(1, _CHUNK_VALUES // (scene.shape[0] * scene.shape[1])))
        everything = scene.field.clone()
        for chunk in chunks:
            everything.index_add_(1, truth.sequence[chunk], self._added(truth.state[chunk], scene))
        log_weights = []
        for chunk in chunks:
            sequence = truth.sequence[chunk]
            others = everything[:, sequence] - self._added(truth.state[chunk], scene)
            alone = Scene(scene.cells[:, sequence], others, scene.valid[sequence])
            apart = select(beliefs, chunk)._replace(sequence=chunk - chunk[0])
            update = pass_messages(Bounded(apart), alone, self.sensor, self.options, eager)
            log_weights.append(update.beliefs().log_weights)
        return beliefs._replace(log_weights=torch.cat(log_weights))

    def _added(
        self, state: Float[Tensor, "objects 3"], scene: Scene
    ) -> Float[Tensor, "moments objects rows columns"]:
        y, x, intensity = state[..., None, None].unbind(1)
        rows, columns = (torch.arange(size, device=state.device) for size in scene.shape)
        spread = intensity * self.sensor.psf(rows[:, None] - y, columns - x)
        return self.sensor.added(spread).to(scene.field.dtype)
