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
from tbd_torch.inference.resampling import systematic
from tbd_torch.inference.sampling import normal_lattice
from tbd_torch.models.caching import cached_for_run
from tbd_torch.models.motion import Motion
from tbd_torch.models.state import (
    INTENSITY,
    POSITION,
    VELOCITY,
    VISIBLE_SIZE,
    WIDTH,
    Particles,
    PerParticle,
)

# y, x, the log of the intensity, and the log width if objects have their own.
Observed = Float[Tensor, "objects observed particles"]

# A cloud with fewer effective particles is drawn again, around at least so many.
_FEWEST = 12
_WIDENING = 1.3
_POWERS = 20


def refined(
    predicted: Beliefs,
    tried: Beliefs,
    updated: Beliefs,
    motion: Motion,
) -> Beliefs | None:
    """`tried`, with new particles for the clouds that collapsed when `updated`, if any did.

    Their weights are not normalised: they sum to the share of the prediction that they cover. It
    uses no random numbers, so that no track's depend on whether another collapsed.
    """
    norms = torch.linalg.vector_norm(updated.log_weights.detach().softmax(1), dim=1)
    norm, after, earlier = torch.stack([norms, updated.logit, predicted.logit]).numpy(force=True)
    collapsed = ((norm > _FEWEST**-0.5) & (after > earlier)).nonzero()[0]
    if not len(collapsed):
        return None
    rows = torch.from_numpy(collapsed).to(norms.device)
    prior, before = select(predicted, rows), tried.particles.index_select(0, rows)
    count, like, before_observed = before.shape[-1], before, _observed(before, motion)
    weights = _tempered(updated.log_weights.index_select(0, rows))
    centre, root = _gaussian(before_observed, weights)
    draws = normal_lattice(centre.shape[1], count, torch.float64, like.device)
    observed = torch.baddbmm(centre, root, draws.expand(len(root), -1, -1), alpha=_WIDENING)

    prior_observed = before_observed if tried is predicted else _observed(prior.particles, motion)
    prior_weights = weights_of(prior.log_weights)
    prior_centre, prior_root = _gaussian(prior_observed, prior_weights)
    identity = _identity(prior_root.shape[1], prior_root.device)
    whitened = torch.linalg.solve_triangular(prior_root, identity, upper=False).bmm

    volume = (_WIDENING * root.diagonal(0, 1, 2) / prior_root.diagonal(0, 1, 2)).prod(1) / count
    log_weights = (draws.square() - whitened(observed - prior_centre).square()).sum(1) / 2

    # The rest comes from a good particle. Its velocity follows the move, as in the prediction.
    ancestors = systematic(weights.detach(), None, count).unsqueeze(1)
    particles = before.gather(2, ancestors.expand_as(before))
    velocity = prior.particles[:, VELOCITY] * prior_weights.unsqueeze(1)
    slope = velocity.double().bmm(whitened(prior_observed - prior_centre).mT)
    turn = slope.bmm(whitened(observed - before_observed.gather(2, ancestors.expand_as(observed))))
    particles[:, POSITION] = observed[:, POSITION]
    particles[:, INTENSITY] = observed[:, INTENSITY].exp()
    if motion.width_spread is not None:
        particles[:, WIDTH] = observed[:, VISIBLE_SIZE]
    particles[:, VELOCITY] += turn.to(like)
    log_weights = (log_weights + volume.log()[:, None]).to(like)
    return tried._replace(
        particles=tried.particles.index_copy(0, rows, particles),
        log_weights=tried.log_weights.index_copy(0, rows, log_weights),
    )


def _tempered(log_weights: PerParticle) -> PerParticle:
    """The weights to the highest power, of 1, 1/2, 1/4 and so on, that leaves enough particles."""
    powers = _powers(log_weights.dtype, log_weights.device)
    log_weights = log_weights - log_weights.amax(1, keepdim=True)
    ladder = (log_weights.detach() * powers[:, None, None]).clamp_min_(-30).softmax(2)
    too_few = torch.linalg.vector_norm(ladder, dim=2) > _FEWEST**-0.5
    return weights_of(log_weights * powers.take(too_few[:-1].sum(0)).unsqueeze(1))


def _observed(particles: Particles, motion: Motion) -> Observed:
    parts = [particles[:, POSITION], particles.narrow(1, INTENSITY, 1).clamp_min(1e-30).log()]
    if motion.width_spread is not None:
        parts.append(particles.narrow(1, WIDTH, 1))
    return torch.cat(parts, 1).double()


def _gaussian(
    observed: Observed, weights: PerParticle
) -> tuple[Float[Tensor, "objects observed 1"], Float[Tensor, "objects observed observed"]]:
    """The mean, and the Cholesky factor of the covariance."""
    weights = weights.double().unsqueeze(1)
    weights = weights / weights.sum(2, keepdim=True)
    mean = (observed * weights).sum(2, keepdim=True)
    centred, identity = observed - mean, _identity(observed.shape[1], observed.device)
    covariance = torch.baddbmm(identity, centred * weights, centred.mT, beta=1e-12)
    return mean, torch.linalg.cholesky_ex(covariance).L


@cached_for_run
def _powers(dtype: torch.dtype, device: torch.device) -> Float[Tensor, " powers"]:
    return 0.5 ** torch.arange(_POWERS, dtype=dtype, device=device)


@cached_for_run
def _identity(size: int, device: torch.device) -> Float[Tensor, "size size"]:
    return torch.eye(size, dtype=torch.float64, device=device)
