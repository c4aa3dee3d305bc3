"""Belief propagation between the objects and the cells of one frame: the letter's Section III-B.

`propagate` is the algorithm. A sensor's kind of `Messages` says how an object reaches the cells.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Generic, NamedTuple, Protocol, TypeVar

import torch
from jaxtyping import Float
from torch import Tensor

from tbd_torch.inference.beliefs import Beliefs, mass, normalised
from tbd_torch.inference.scene import Field, Scene
from tbd_torch.models.state import PerObject, PerParticle


class Darkness(NamedTuple):
    """The probability that each particle adds nothing to this frame, and two logarithms of it."""

    share: PerParticle
    log_dark: PerParticle
    log_lit: PerParticle


class Prior(NamedTuple):
    """The letter's alpha, for some of the objects."""

    logit: PerObject
    log_weights: PerParticle
    clutter: PerParticle | None = None  # the log odds that a spot at the particle is an object
    darkness: Darkness | None = None


class Posterior(NamedTuple):
    """The letter's belief, for some of the objects."""

    logit: PerObject
    log_weights: PerParticle
    dark: PerParticle | None = None
    log_discount: PerObject | None = None  # by which clutter has lowered the likelihood ratio

    def lit_mass(self) -> PerParticle:
        """The probability that the object exists, is at each particle, and adds to the frame."""
        present = mass(self.logit, self.log_weights)
        return present if self.dark is None else present.addcmul(present, self.dark, value=-1)


class Group(Protocol):
    """Objects that are updated at once."""

    @property
    def prior(self) -> Prior: ...


G = TypeVar("G", bound=Group)


class Messages(ABC, Generic[G]):
    """The messages of one frame, from the first iteration to the last."""

    @abstractmethod
    def schedule(self) -> Iterator[G]:
        """The groups in the order of their updates, over all iterations."""

    @abstractmethod
    def to_objects(self, group: G) -> PerParticle:
        """The log of the product over cells of kappa(x, r = 1) / kappa(r = 0): the letter's (5)."""

    @abstractmethod
    def to_cells(self, group: G, posterior: Posterior) -> None:
        """Take the group's beliefs, from which its next beta follows: the letter's (4)."""

    @abstractmethod
    def beliefs(self) -> Beliefs:
        """The latest beliefs of all the objects, in the order of their prediction."""

    @abstractmethod
    def scene(self) -> Scene:
        """The scene with the messages that have been sent so far."""

    def final_scene(self) -> Scene:
        """The scene once every object has also sent the message of its latest belief."""
        return self.scene()

    def withdraw(self) -> None:
        """Leave the scene that was given as it was, for another attempt."""

    def mean_field(self, field: Field) -> Field:
        """`field` plus what the objects add to it on average, under their beliefs."""
        return field

    @abstractmethod
    def evidence(self, scene: Scene) -> Float[Tensor, " batch"]:
        """What the objects add to the log density of a `scene` that holds their `mean_field`."""


def propagate(messages: Messages[G]) -> Messages[G]:
    """Pass the messages, in place, until their schedule ends."""
    for group in messages.schedule():
        messages.to_cells(group, belief(group.prior, messages.to_objects(group)))
    return messages


def belief(prior: Prior, log_likelihood: PerParticle) -> Posterior:
    """The prediction times the messages from the cells: the letter's (6).

        f(x, r) = alpha(x, r) * prod_j kappa_j(x, r) / C

    So each particle's weight is multiplied by its likelihood ratio, and the odds of existence by
    L, the weighted mean of those ratios.

    Beyond the letter, a dark particle has a ratio of one. And where the log odds of an object
    against clutter are c, clutter would explain a spot as well, so L becomes
    1 / (1 / L + E[exp(-c)]).
    """
    dark = log_discount = None
    if prior.darkness is not None:
        _, log_dark, log_lit = prior.darkness
        log_likelihood = torch.logaddexp(log_likelihood + log_lit, log_dark)
        dark = (log_dark - log_likelihood).exp()
    log_weights, log_ratio = normalised(prior.log_weights + log_likelihood)
    if prior.clutter is not None:
        capped = -torch.logaddexp(-log_ratio, normalised(log_weights - prior.clutter)[1])
        log_ratio, log_discount = capped, capped - log_ratio
    return Posterior(prior.logit + log_ratio, log_weights, dark, log_discount)
