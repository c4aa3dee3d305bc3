"""The letter's messages, matched to a Gaussian in each cell: its Section III-C.

Each object tells each cell of its window which moments it expects to add there. Their sum, with
the noise, is the *field*. The field less an object's own message is all it needs of the others.
"""

import math
from collections.abc import Iterator

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import softplus

from tbd_torch.inference._batching.bounds import Bounded
from tbd_torch.inference._batching.windows import (
    FieldSum,
    Windows,
    in_order,
    open_windows,
    safe_log,
    stages,
)
from tbd_torch.inference.beliefs import Beliefs
from tbd_torch.inference.messages import Messages, Posterior
from tbd_torch.inference.options import Options
from tbd_torch.inference.scene import Field, Scene
from tbd_torch.models.fusion import Fuse
from tbd_torch.models.sensors.base import Sensor, WindowMoments
from tbd_torch.models.state import DARK, PerParticle

# Beyond these log odds existence is certain in any dtype.
_CERTAIN = 1e4
# Objects that answer at once all claim, or all yield, the same light. Keeping this share of the
# last message stops them from overshooting, and leaves the fixed point where it was.
_DAMPING = 0.4


class PosteriorMessages(Messages[Windows]):
    """Beta is the whole belief, with each cell's own kappa left in. That is cheaper than (4)."""

    def __init__(
        self, predicted: Bounded, scene: Scene, sensor: Sensor, options: Options, fuse: Fuse
    ) -> None:
        self._predicted, self._sensor, self._options = predicted.beliefs, sensor, options
        self._groups = open_windows(predicted, scene, sensor, options)
        self._field, self._fuse = FieldSum(scene), fuse
        self._sent: dict[Windows, WindowMoments] = {}
        self._others: dict[Windows, WindowMoments] = {}
        self._likelihoods: dict[Windows, PerParticle] = {}
        self._posteriors: dict[Windows, Posterior] = {}
        self._means: dict[Windows, tuple[PerParticle, WindowMoments]] = {}
        self._unsent: list[Windows] = []

    def schedule(self) -> Iterator[Windows]:
        """In the first iteration beta is alpha. Groups of one stage receive the same field."""
        for group in self._groups:
            if group.sends_prior:
                logit, log_weights, _, darkness = group.prior
                alpha = Posterior(logit, log_weights, darkness and darkness.share)
                self._send(group, self._sensor.message(group.footprint, alpha.lit_mass()), 0.0)
        for stage in stages(self._groups, self._options):
            self._send_beliefs(self._damping)
            yield from stage

    def to_objects(self, group: Windows) -> PerParticle:
        """Kappa is the Gaussian of the letter's (7) and (8), in which n' runs over the others.

        mean_j       = r mu_j(x) + sum_n' mu_n'j
        covariance_j = r C_j(x) + C_noise + sum_n' (R_n'j - mu_n'j mu_n'j^T)
        """
        others, own = group.gather(self._field.flat), self._sent.get(group)
        others = self._others[group] = (others if own is None else others - own).to(group.cells)
        ratios = self._sensor.log_likelihood(group.cells, others, group.footprint, self._fuse)
        self._likelihoods[group] = ratios
        return ratios

    def to_cells(self, group: Windows, posterior: Posterior) -> None:
        self._posteriors[group] = posterior
        self._unsent.append(group)

    def beliefs(self) -> Beliefs:
        if not self._groups:
            return self._predicted
        logit, log_weights, dark = in_order(self._groups, self._posteriors, 3)
        particles = self._predicted.particles
        if dark is not None:
            particles = torch.cat([particles[:, :DARK], dark[:, None]], 1)
        logit = logit.clamp(-_CERTAIN, _CERTAIN)
        return Beliefs(particles, log_weights, logit, *self._predicted[3:])

    def scene(self) -> Scene:
        return self._field.scene()

    def final_scene(self) -> Scene:
        self._send_beliefs(0.0)
        return self.scene()

    def withdraw(self) -> None:
        if self.scene().is_scratch:
            for group, message in self._sent.items():
                self._field.add(group, -message)

    def mean_field(self, field: Field) -> Field:
        total = field.flatten()
        for group, posterior in self._posteriors.items():
            mass = posterior.lit_mass()
            # As far as clutter would explain the same light, the object explains none.
            if posterior.log_discount is not None:
                mass = mass * posterior.log_discount.exp()[:, None]
            mean = self._sensor._mean_added(group.footprint, mass).double()
            total, self._means[group] = (
                total.index_add(0, group.pixels, mean.flatten()),
                (mass, mean),
            )
        return total.view(field.shape)

    def evidence(self, scene: Scene) -> Float[Tensor, " batch"]:
        """The terms of each object in the free energy, which `log_evidence` states.

        A belief is the prediction times the ratios l that it received, over their mean Z. So its
        divergence from the prediction is E[log l] - log Z.
        """
        sensor, total = self._sensor, scene.field.new_zeros(len(scene.valid))
        for group, (mass, mean) in self._means.items():
            gain = softplus(self._posteriors[group].logit) - softplus(group.prior.logit)
            others = self._others[group]
            # What was received is already a sum of means, unless uncertainty added variance to it.
            if sensor.intensity_power != 2:
                others = (group.gather(scene.field.flatten()) - mean).to(others)
                ratios = sensor.log_likelihood(group.cells, others, group.footprint, self._fuse)
                gain = gain + (mass * (ratios - self._likelihoods[group])).sum(1)
            cells, others = group.cells.double(), others.double()
            counted = sensor.log_density(cells, others + mean) - sensor.log_density(cells, others)
            sequence = group.pixels[: mean[0].numel() : mean[0, 0].numel()] // math.prod(
                scene.shape
            )
            total = total.index_add(0, sequence, gain - counted.sum((1, 2)))
        return total

    @property
    def _damping(self) -> float:
        return _DAMPING * (self._options.schedule == "parallel")

    def _beta(self, group: Windows, posterior: Posterior) -> WindowMoments:
        return self._sensor.message(group.footprint, posterior.lit_mass())

    def _send_beliefs(self, damping: float) -> None:
        for group in self._unsent:
            self._send(group, self._beta(group, self._posteriors[group]), damping)
        self._unsent.clear()

    def _send(self, group: Windows, message: WindowMoments, damping: float) -> None:
        message, earlier = message.double(), self._sent.get(group)
        if earlier is not None and damping:
            message = message.lerp(earlier, damping)
        self._field.add(group, message if earlier is None else message - earlier)
        self._sent[group] = message


class ExtrinsicMessages(PosteriorMessages):
    """The letter's own messages."""

    _damping = 0.0

    def _beta(self, group: Windows, posterior: Posterior) -> WindowMoments:
        """The moments under the belief without each cell's own kappa: the letter's (4).

        beta_j(x, r) = alpha(x, r) * prod_{j' != j} kappa_j'(x, r) / C_j
        """
        log_odds = posterior.logit[:, None] + posterior.log_weights
        if posterior.dark is not None:
            # To the cells, a dark object is an absent one.
            unseen = softplus((log_odds + safe_log(posterior.dark)).logsumexp(1, keepdim=True))
            log_odds = log_odds + safe_log(1 - posterior.dark) - unseen
        return self._sensor.extrinsic_message(
            group.cells, self._others[group], group.footprint, log_odds, self._fuse
        )
