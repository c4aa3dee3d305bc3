"""The prediction message alpha: where the objects will be, and whether they survive."""

import math

import torch
from jaxtyping import Bool
from torch import Tensor
from torch.nn.functional import logsigmoid

from tbd_torch.inference.beliefs import Beliefs, hidden_covariance, moments
from tbd_torch.inference.options import Options
from tbd_torch.inference.resampling import resample
from tbd_torch.inference.sampling import normals
from tbd_torch.models.motion import Motion
from tbd_torch.models.parameters import Scalar
from tbd_torch.models.state import (
    INTENSITY,
    STATE_SIZE,
    VELOCITY,
    VISIBLE_SIZE,
    Covariances,
    Particles,
)

# The log of the share that a particle keeps where no object can be. Finite, so that a cloud with
# no other particles can still be normalised.
_GONE = -200.0


def move(
    beliefs: Beliefs, motion: Motion, interval: float, options: Options, generator: torch.Generator
) -> Beliefs:
    """Resample each cloud, and move it by `interval` frames.

    Resampling alone leaves copies that differ by little more than the process noise. So each copy
    is pulled toward the cloud's mean and given a kernel of `jitter`^2 times its covariance, which
    keeps both moments. The kernel and the process noise are drawn together. With
    `integrate_velocity` only position and intensity are drawn: the velocity keeps its conditional
    mean in the particle, and its conditional covariance in closed form.
    """
    mean, covariance = moments(beliefs.particles, beliefs.log_weights)
    particles, log_weights = resample(
        beliefs.particles, beliefs.log_weights, options.resampling, options.softness, generator
    )
    matrix, noise = motion.transition(mean[:, INTENSITY], interval)
    kernel = options.jitter**2 * covariance + hidden_covariance(beliefs)
    root = cholesky(matrix @ kernel @ matrix.T + noise)
    drawn = VISIBLE_SIZE if options.integrate_velocity else STATE_SIZE
    kicks = normals(drawn, particles.shape[-1], options.sampling, particles, generator)

    kept = math.sqrt(1 - options.jitter**2)
    shifts = root[..., :drawn] @ kicks + ((1 - kept) * mean @ matrix.T)[..., None]
    moved = torch.baddbmm(shifts, matrix.expand(len(root), -1, -1), particles, alpha=kept)
    moved[:, INTENSITY] = moved[:, INTENSITY].clone().abs()
    undrawn = root[:, VELOCITY, drawn:]
    return beliefs._replace(
        particles=moved, log_weights=log_weights, velocity_covariance=undrawn @ undrawn.mT
    )


def survive(
    beliefs: Beliefs,
    motion: Motion,
    interval: float,
    gone: Bool[Tensor, "objects particles"] | None,
) -> Beliefs:
    """Lower each existence by the chance of dying, which is certain for the particles `gone`."""
    log_existence = logsigmoid(beliefs.logit) + abs(interval) * logsigmoid(motion.survival.logit())
    log_weights = beliefs.log_weights
    if gone is not None:
        log_weights = torch.add(log_weights, gone, alpha=_GONE)
        log_existence = log_existence + log_weights.logsumexp(1).clamp(max=0)
        log_weights = log_weights.log_softmax(1)
    logit = log_existence - (-log_existence.expm1()).log()
    return beliefs._replace(logit=logit, log_weights=log_weights)


def out_of_view(
    particles: Particles, shape: tuple[int, int], faintest: Scalar | float
) -> Bool[Tensor, "objects particles"]:
    """The particles that lie outside the image, or have faded away."""
    y, x, intensity = particles.detach()[:, :VISIBLE_SIZE].unbind(1)
    rows, columns = shape
    outside = (y.clamp(-0.5, rows - 0.5) != y) | (x.clamp(-0.5, columns - 0.5) != x)
    return outside | (intensity < faintest)


def cholesky(covariance: Covariances) -> Covariances:
    """The factor of a covariance that rounding, or a state with no noise, has left singular."""
    slack = 100 * torch.finfo(covariance.dtype).eps
    diagonal = covariance.diagonal(dim1=1, dim2=2)
    return torch.linalg.cholesky_ex(covariance + torch.diag_embed(slack * diagonal + 1e-18)).L
