"""What the tracker asks of any way to start new potential objects."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import logsigmoid

from tbd_torch.inference._batching.bounds import Bounded
from tbd_torch.inference.beliefs import Beliefs, join
from tbd_torch.inference.births.undetected import Undetected
from tbd_torch.inference.messages import Messages
from tbd_torch.inference.options import Options
from tbd_torch.inference.scene import Scene
from tbd_torch.inference.sequential import Exposure, State
from tbd_torch.inference.update import Update
from tbd_torch.models.birth import Birth
from tbd_torch.models.motion import Motion
from tbd_torch.models.sensors.base import Sensor
from tbd_torch.models.state import PerObject

B = TypeVar("B", bound=Birth)

# The soft gate's width, and how far above the threshold it is half open, in the threshold's unit.
_GATE_TEMPERATURE = 0.25
_GATE_MIDDLE = 3 * _GATE_TEMPERATURE


class Updated(NamedTuple):
    """The legacy objects and the new ones, after a frame."""

    beliefs: Beliefs  # with the new objects last
    messages: Sequence[Messages]
    births: int
    # The evidence of births, beyond that of the `messages`. It is computed only if it is wanted.
    evidence: Callable[[], Float[Tensor, " batch"]]
    undetected: Undetected | None = None


@dataclass
class Initiator(ABC, Generic[B]):
    """The births of one step. With `is_soft`, as in training, their threshold has a gradient."""

    birth: B
    sensor: Sensor
    motion: Motion
    options: Options
    exposure: Exposure
    state: State
    generator: torch.Generator
    is_soft: bool

    @abstractmethod
    def update(self, legacy: Bounded, scene: Scene, update: Update) -> Updated:
        """Start new objects in the `scene`, and `update` them and the predicted `legacy` ones."""

    def _placed(self, new: Beliefs, scene: Scene) -> Beliefs:
        particles, spread = self.motion.at_birth(
            new.particles, new.velocity_covariance, scene.shape
        )
        return Beliefs(particles, new.log_weights, new.logit, spread, *new[4:])

    def _gated(self, updates: Sequence[Messages], margins: Callable[[], PerObject]) -> Beliefs:
        """The beliefs, with each new existence times a sigmoid of its margin over the threshold.

        The gate comes after the update, since a likelihood ratio would swamp a factor on the prior.
        It only begins to open at the threshold, since a hypothesis that is let in at all soon
        recovers: one that opened sooner would teach too high a threshold.
        """
        beliefs = join(*(messages.beliefs() for messages in updates))
        if not self.is_soft:
            return beliefs
        margin = (margins() - _GATE_MIDDLE) / _GATE_TEMPERATURE
        old, new = beliefs.logit.tensor_split([len(beliefs.logit) - len(margin)])
        # The odds of r g are the odds of r, times g / (1 + odds of r times (1 - g)).
        gated = logsigmoid(margin) - torch.logaddexp(-new, logsigmoid(-margin))
        return beliefs._replace(logit=torch.cat([old, gated]))
