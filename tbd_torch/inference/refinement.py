"""Drawing a cloud again where the frame puts its object.

A bright object is placed far more exactly than it was predicted, so that one particle takes all the
weight and still fits badly. What it leaves over then starts false tracks. Such a cloud is drawn
again from a Gaussian around its best particles, and weighted by the prediction's density over that
Gaussian's: adaptive importance sampling, with the prediction taken to be Gaussian too.
"""

import torch
from jaxtyping import Float
from torch import Tensor

from tbd_torch.inference.beliefs import Beliefs, select, weights_of
from tbd_torch.inference.options import Options
from tbd_torch.inference.resampling import systematic
from tbd_torch.inference.sampling import normals
from tbd_torch.models.motion import Motion
from tbd_torch.models.state import (
    INTENSITY,
    VELOCITY,
    VISIBLE_SIZE,
    WIDTH,
    PerObject,
    PerParticle,
)

# y, x, the log of the intensity, and the log width if objects have their own.
Seen = Float[Tensor, "objects seen particles"]

# A cloud with fewer effective particles is drawn again, around at least so many.
_FEWEST = 12
_WIDENING = 1.3
_POWERS = 20


def refined(
    predicted: Beliefs,
    tried: Beliefs,
    updated: Beliefs,
    motion: Motion,
    options: Options,
    generator: torch.Generator,
) -> Beliefs | None:
    """`tried`, with new particles for the clouds that collapsed when `updated`, if any did.

    Their weights are not normalised: they sum to the share of the prediction that they cover.
    """
    norms = torch.linalg.vector_norm(updated.log_weights.detach().softmax(1), dim=1)
    norm, after, earlier = torch.stack([norms, updated.logit, predicted.logit]).numpy(force=True)
    collapsed = ((norm > _FEWEST**-0.5) & (after > earlier)).nonzero()[0]
    if not len(collapsed):
        return None
    rows = torch.from_numpy(collapsed).to(norms.device)
    prior, before = select(predicted, rows), tried.particles[rows]
    count, like = before.shape[-1], before
    weights = _tempered(updated.log_weights[rows].detach())
    centre, root = _gaussian(_seen(before.detach(), motion), weights)
    kicks = normals(centre.shape[1], count, options.sampling, like, generator).double()
    seen = centre + _WIDENING * root @ kicks

    prior_seen, prior_weights = _seen(prior.particles, motion), weights_of(prior.log_weights)
    prior_centre, prior_root = _gaussian(prior_seen, prior_weights)

    def whitened(offsets: Seen) -> Seen:
        return torch.linalg.solve_triangular(prior_root, offsets, upper=False)

    volume = (_WIDENING * root.diagonal(0, 1, 2) / prior_root.diagonal(0, 1, 2)).prod(1) / count
    log_weights = (kicks.square() - whitened(seen - prior_centre).square()).sum(1) / 2

    # The rest comes from a good particle. Its velocity follows the move, as in the prediction.
    ancestors = systematic(weights, generator, count)
    particles = before.gather(2, ancestors[:, None].expand_as(before))
    velocity = prior.particles[:, VELOCITY] * prior_weights[:, None]
    slope = velocity.double() @ whitened(prior_seen - prior_centre).mT
    turn = slope @ whitened(seen - _seen(particles, motion))
    seen = torch.cat(
        [seen[:, :INTENSITY], seen[:, INTENSITY, None].exp(), seen[:, VISIBLE_SIZE:]], 1
    )
    particles = particles.index_copy(1, rows.new_tensor(_seen_rows(motion)), seen.to(like))
    particles[:, VELOCITY] += turn.to(like)
    log_weights = (log_weights + volume.log()[:, None]).to(like)
    return tried._replace(
        particles=tried.particles.index_copy(0, rows, particles),
        log_weights=tried.log_weights.index_copy(0, rows, log_weights),
    )


def _effective(log_weights: Float[Tensor, "*clouds particles"]) -> PerObject:
    return log_weights.detach().softmax(-1).square().sum(-1).reciprocal()


def _tempered(log_weights: PerParticle) -> PerParticle:
    """The weights to the highest power, of 1, 1/2, 1/4 and so on, that leaves enough particles."""
    powers = 0.5 ** torch.arange(_POWERS, dtype=log_weights.dtype, device=log_weights.device)
    ladder = (log_weights - log_weights.amax(1, keepdim=True)) * powers[:, None, None]
    rung = (_effective(ladder.clamp_min(-30)) < _FEWEST).sum(0).clamp_max(_POWERS - 1)
    return weights_of(ladder[rung, torch.arange(len(rung), device=rung.device)])


def _seen_rows(motion: Motion) -> list[int]:
    return [*range(VISIBLE_SIZE), *[WIDTH] * (motion.width_spread is not None)]


def _seen(particles: Tensor, motion: Motion) -> Seen:
    seen = particles[:, _seen_rows(motion)].double()
    intensity = seen[:, INTENSITY, None].clamp_min(1e-30).log()
    return torch.cat([seen[:, :INTENSITY], intensity, seen[:, VISIBLE_SIZE:]], 1)


def _gaussian(
    seen: Seen, weights: PerParticle
) -> tuple[Float[Tensor, "objects seen 1"], Float[Tensor, "objects seen seen"]]:
    """The mean, and the Cholesky factor of the covariance."""
    weights = weights.double()[:, None]
    weights = weights / weights.sum(2, keepdim=True)
    mean = (seen * weights).sum(2, keepdim=True)
    covariance = ((seen - mean) * weights) @ (seen - mean).mT
    floor = 1e-12 * seen.new_ones(seen.shape[1]).diag()
    return mean, torch.linalg.cholesky_ex(covariance + floor).L
