"""Systematic resampling, with three ways to let gradients through.

Only the density given existence is resampled, so the existence logit keeps its gradient.
"""

import math

import torch
from jaxtyping import Float, Int
from torch import Tensor

from tbd_torch.inference.beliefs import weights_of
from tbd_torch.models.caching import constant
from tbd_torch.models.state import Particles, PerParticle


def resample(
    particles: Particles,
    log_weights: PerParticle,
    method: str,
    softness: float,
    generator: torch.Generator,
    count: int | None = None,
    weights: PerParticle | None = None,
) -> tuple[Particles, PerParticle]:
    """`count` new particles, or as many as before, and their normalised log weights.

    `soft` (Karkus et al., 2018) draws from q = (1 - softness) w + softness / P, and weights
    a copy by its ancestor's w / q.
    `stop` draws from w, and gives equal weights that carry the gradient of the ancestors' log w.
    `cut` draws from w, and gives equal weights with no gradient.
    `weights` is w, if that is at hand.
    """
    count = count or particles.shape[-1]
    proposal = weights_of(log_weights) if weights is None else weights
    if method == "soft":
        proposal = proposal.lerp(constant(1 / particles.shape[-1], proposal), softness)
    ancestors = systematic(proposal.detach(), generator, count)
    copies = particles.gather(2, ancestors.unsqueeze(1).expand(-1, particles.shape[1], -1))
    if method == "soft":
        return copies, (log_weights - proposal.log()).gather(1, ancestors).log_softmax(1)
    if method == "stop":
        return copies, (log_weights - log_weights.detach()).gather(1, ancestors).log_softmax(1)
    return copies, log_weights.new_full(ancestors.shape, -math.log(count))


def systematic(
    weights: Float[Tensor, "objects particles"], generator: torch.Generator | None, count: int
) -> Int[Tensor, "objects count"]:
    """Ancestors in linear time: copy i descends from the number of particles used up before it.

    With no `generator`, each copy comes from the middle of its stratum.
    """
    objects, sources = weights.shape
    offset = constant(0.5, weights)
    if generator is not None:
        offset = torch.rand((), generator=generator, dtype=weights.dtype, device=weights.device)
    cumulative = weights.cumsum(1)
    before, total = cumulative.split_with_sizes([sources - 1, 1], 1)
    copies_so_far = torch.addcdiv(offset, before, total, value=count).long().clamp_(0, count)
    used_up = copies_so_far.new_zeros(objects, count + 1)
    used_up.scatter_add_(1, copies_so_far, torch.ones_like(copies_so_far))
    return used_up.narrow(1, 0, count).cumsum(1)
