"""What the tracker believes of its potential objects, and the estimates that follow."""

from typing import NamedTuple, TypeVar

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor
from torch.nn.functional import pad

from tbd_torch.models.state import (
    MOVING,
    STATE_SIZE,
    VISIBLE_SIZE,
    Particles,
    PerObject,
    PerParticle,
)

Index = Int[Tensor, " objects"]
Rows = TypeVar("Rows", bound=tuple)

# On log weights and logits: it keeps subnormal numbers, which are slow, out of the products.
_FLOOR = -36.0


class Beliefs(NamedTuple):
    """One row for each potential object, of all the sequences in a batch."""

    particles: Particles
    log_weights: PerParticle  # normalised: the density given that the object exists
    logit: PerObject  # of the existence probability
    velocity_covariance: Float[Tensor, "objects 2 2"]  # around each particle's own velocity
    sequence: Index
    track_id: Index

    @property
    def has_traits(self) -> bool:
        return self.particles.shape[1] > STATE_SIZE

    @staticmethod
    def empty(particles: int, like: Tensor) -> "Beliefs":
        index = like.new_zeros(0, dtype=torch.long)
        return Beliefs(
            like.new_zeros(0, STATE_SIZE, particles),
            like.new_zeros(0, particles),
            like.new_zeros(0),
            like.new_zeros(0, 2, 2),
            index,
            index,
        )


class Estimates(NamedTuple):
    """Existence probabilities and MMSE estimates. The state is y, x, intensity, vy, vx."""

    frame: Index
    sequence: Index
    track_id: Index
    existence: PerObject
    mean: Float[Tensor, "objects state"]
    covariance: Float[Tensor, "objects state state"]

    @staticmethod
    def empty(like: Tensor) -> "Estimates":
        return estimate(Beliefs.empty(1, like), 0)


def select(rows: Rows, index: Index) -> Rows:
    """The chosen rows of each tensor in a named tuple."""
    return type(rows)(*(column.index_select(0, index) for column in rows))


def where(rows: Rows, chosen: Bool[Tensor, " objects"]) -> Rows:
    """The rows that are `chosen`."""
    index = chosen.nonzero().squeeze(1)
    return rows if index.shape == chosen.shape else select(rows, index)


def join(first: Rows, *rest: Rows) -> Rows:
    """The rows of several named tuples, one after the other."""
    parts = [part for part in (first, *rest) if part[0].shape[0]] or [first]
    if len(parts) == 1:
        return parts[0]
    return type(first)(*(torch.cat(columns) for columns in zip(*parts, strict=True)))


def normalised(log_weights: PerParticle) -> tuple[PerParticle, PerObject]:
    """The normalised log weights, and the log of their sum before."""
    shares = log_weights.log_softmax(1)
    if log_weights.requires_grad:
        return shares, log_weights.logsumexp(1)
    # Read off the best particle, which is quicker.
    return shares, log_weights.amax(1) - shares.amax(1)


def weights_of(log_weights: PerParticle) -> PerParticle:
    return log_weights.clamp_min(_FLOOR).softmax(1)


def mass(logit: PerObject, log_weights: PerParticle) -> PerParticle:
    """The probability that the object exists and is at each particle."""
    return logit.clamp_min(_FLOOR).sigmoid().unsqueeze(1) * weights_of(log_weights)


def moments(
    particles: Particles, log_weights: PerParticle
) -> tuple[Float[Tensor, "objects state"], Float[Tensor, "objects state state"]]:
    """The weighted mean and covariance of each cloud's states."""
    if particles.shape[1] > STATE_SIZE:
        particles = particles[:, :STATE_SIZE]
    weights = weights_of(log_weights).unsqueeze(1)
    mean = (particles * weights).sum(2, keepdim=True)
    centred = particles - mean
    return mean.squeeze(2), torch.bmm(centred * weights, centred.mT)


def hidden_covariance(beliefs: Beliefs) -> Float[Tensor, "objects state state"]:
    """The covariance that is carried in closed form, which the particles do not show."""
    return pad(beliefs.velocity_covariance, (VISIBLE_SIZE, 0, VISIBLE_SIZE, 0))


def estimate(beliefs: Beliefs, frame: int) -> Estimates:
    mean, covariance = moments(beliefs.particles, beliefs.log_weights)
    hidden = hidden_covariance(beliefs)
    if beliefs.has_traits:
        moving = (beliefs.particles[:, MOVING] * weights_of(beliefs.log_weights)).sum(1)
        hidden = hidden * moving[:, None, None]
    return Estimates(
        torch.full_like(beliefs.sequence, frame),
        beliefs.sequence,
        beliefs.track_id,
        beliefs.logit.sigmoid(),
        mean,
        covariance + hidden,
    )
