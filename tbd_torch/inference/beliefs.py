"""What the tracker believes of its potential objects, and the estimates that follow."""

from typing import NamedTuple, TypeVar

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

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
_SPACING = 2.0  # see `moments`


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
    """The letter's Section II-C, with a row for each potential object and frame.

    Attributes:
        frame: The frame's number, from 0.
        sequence: Which sequence of the batch the object is in.
        track_id: A number that stays with the object, and is never used again.
        existence: The probability that it exists.
        mean: Its MMSE state given that: y, x, intensity, vy, vx. The shape is (rows, 5).
        covariance: Of that state, of the shape (rows, 5, 5).
    """

    frame: Index
    sequence: Index
    track_id: Index
    existence: PerObject
    mean: Float[Tensor, "objects state"]
    covariance: Float[Tensor, "objects state state"]

    @staticmethod
    def empty(like: Tensor) -> "Estimates":
        return estimate(Beliefs.empty(1, like), 0)


class Moments(NamedTuple):
    """Of each cloud's states. An estimate needs them, and then the next prediction."""

    beliefs: Beliefs
    weights: PerParticle
    mean: Float[Tensor, "objects state 1"]
    covariance: Float[Tensor, "objects state state"]  # of the particles
    hidden: Float[Tensor, "objects state state"]  # which is carried in closed form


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


def moments(beliefs: Beliefs) -> Moments:
    """The weighted moments, with the error that is left where few particles have all the weight.

    The best of P particles in three dimensions is off by a variance of about 2 P^(-2/3) times the
    cloud's own. That is added in proportion to the sum of the squared weights.
    """
    particles = beliefs.particles[:, :STATE_SIZE] if beliefs.has_traits else beliefs.particles
    weights = weights_of(beliefs.log_weights)
    each = weights.unsqueeze(1)
    mean = (particles * each).sum(2, keepdim=True)
    centred = particles - mean
    each = each.add(each.bmm(each.mT), alpha=_SPACING * particles.shape[2] ** (-5 / 3))
    hidden = torch.constant_pad_nd(beliefs.velocity_covariance, (VISIBLE_SIZE, 0, VISIBLE_SIZE, 0))
    return Moments(beliefs, weights, mean, torch.bmm(centred * each, centred.mT), hidden)


def estimate(beliefs: Beliefs, frame: int, known: Moments | None = None) -> Estimates:
    """The existence probability and the MMSE state of the letter's Section II-C.

        x_hat = integral x f(x | r = 1, z) dx

    The clouds' moments may be `known`.
    """
    _, weights, mean, covariance, hidden = known or moments(beliefs)
    if beliefs.has_traits:
        hidden = hidden * (beliefs.particles[:, MOVING] * weights).sum(1)[:, None, None]
    return Estimates(
        torch.full_like(beliefs.sequence, frame),
        beliefs.sequence,
        beliefs.track_id,
        beliefs.logit.sigmoid(),
        mean.squeeze(2),
        covariance + hidden,
    )
