"""The prediction message alpha: where the objects will be, and whether they survive."""

import math

import torch
from jaxtyping import Bool, Float
from torch import Tensor
from torch.nn.functional import logsigmoid

from tbd_torch.inference.beliefs import Beliefs, Index, hidden_covariance, moments, normalised
from tbd_torch.inference.camera import Camera, carried_states, jacobian
from tbd_torch.inference.options import Options
from tbd_torch.inference.resampling import resample
from tbd_torch.inference.sampling import normals
from tbd_torch.inference.traits import evolved
from tbd_torch.models.birth import Birth
from tbd_torch.models.motion import Motion, Shape
from tbd_torch.models.parameters import Scalar
from tbd_torch.models.state import (
    INTENSITY,
    MOVING,
    STATE_SIZE,
    VELOCITY,
    VISIBLE_SIZE,
    Covariances,
    Means,
    Particles,
    PerObject,
)
from tbd_torch.models.steady import steady

# The log of the share that a particle keeps where no object can be. Finite, so that a cloud with
# no other particles can still be normalised.
_GONE = -200.0
# Stands for any frame of several rows and columns, which is all that a linear motion needs to know.
_PLANE = (2, 2)


def move(
    beliefs: Beliefs,
    motion: Motion,
    interval: float,
    options: Options,
    generator: torch.Generator,
    shape: Shape = _PLANE,
) -> Beliefs:
    """Resample each cloud, and move it by `interval` frames."""
    if motion.stopping is not None and beliefs.has_traits:
        return _switched(beliefs, motion, interval, shape, options, generator)
    count = beliefs.particles.shape[-1]
    return _moved(beliefs, motion, None, count, interval, shape, options, generator)


def _switched(
    beliefs: Beliefs,
    motion: Motion,
    interval: float,
    shape: Shape,
    options: Options,
    generator: torch.Generator,
) -> Beliefs:
    """Objects that rest, start and go on each get particles, and a kernel, of their own."""
    (starts, stops), moving = motion.switches(interval), beliefs.particles[:, MOVING].detach()
    chances = (torch.lerp(1 - starts, stops, moving), (1 - moving) * starts, moving * (1 - stops))
    total = beliefs.particles.shape[-1]
    # Those at rest spread the least, and need the fewest.
    counts = (total - 2 * (3 * total // 8), 3 * total // 8, 3 * total // 8)
    parts, log_shares = [], []
    for mode, (chance, count) in enumerate(zip(chances, counts, strict=True)):
        log_weights, log_share = normalised(beliefs.log_weights + chance.clamp_min(1e-12).log())
        source = beliefs._replace(log_weights=log_weights)
        parts.append(_moved(source, motion, mode, count, interval, shape, options, generator))
        parts[-1].particles[:, MOVING] = float(mode > 0)
        log_shares.append(log_share[:, None])
    started = (log_shares[1] - log_shares[2]).sigmoid()[..., None]
    weighted = [part.log_weights + share for part, share in zip(parts, log_shares, strict=True)]
    return beliefs._replace(
        particles=torch.cat([part.particles for part in parts], 2),
        log_weights=torch.cat(weighted, 1),
        velocity_covariance=parts[2].velocity_covariance.lerp(
            parts[1].velocity_covariance, started
        ),
    )


def _moved(
    beliefs: Beliefs,
    motion: Motion,
    mode: int | None,
    count: int,
    interval: float,
    shape: Shape,
    options: Options,
    generator: torch.Generator,
) -> Beliefs:
    """`count` copies of each cloud's particles, moved in one of the motion's modes if it has any.

    Resampling alone leaves copies that differ by little more than the process noise. So each copy
    is pulled toward the cloud's mean and given a kernel of `jitter`^2 times its covariance, which
    keeps both moments. The kernel and the process noise are drawn together. With
    `integrate_velocity` only position and intensity are drawn: the velocity keeps its conditional
    mean in the particle, and its conditional covariance in closed form.
    """
    copies, log_weights = resample(
        *beliefs[:2], options.resampling, options.softness, generator, count
    )
    particles = copies[:, :STATE_SIZE] if beliefs.has_traits else copies
    kernel = hidden_covariance(beliefs)
    if options.jitter:
        mean, covariance = moments(beliefs.particles, beliefs.log_weights)
        particles = particles.lerp(mean.unsqueeze(2), 1 - math.sqrt(1 - options.jitter**2))
        kernel = kernel.add(covariance, alpha=options.jitter**2)
    matrix, offset, noise = motion.linearised(particles.mean(2), interval, shape, mode)
    change = (matrix - _identity(matrix.dtype, matrix.device)).expand_as(noise)
    matrix = matrix.expand_as(noise)
    root = cholesky(torch.baddbmm(noise, torch.bmm(matrix, kernel), matrix.mT))
    drawn = VISIBLE_SIZE if options.integrate_velocity else STATE_SIZE
    kicks = normals(drawn, count, options.sampling, particles, generator)

    # Only the change is a matrix product, in which TF32 would round a position to three digits.
    moved = torch.baddbmm(particles, change, particles)
    if offset is not None:
        moved += offset[..., None]
    moved.baddbmm_(root[..., :drawn], kicks.expand(len(root), -1, -1))
    moved[:, INTENSITY].abs_()
    if beliefs.has_traits:
        moved = torch.cat(
            [moved, evolved(copies, beliefs, motion, interval, options, generator)], 1
        )
    undrawn = root[:, VELOCITY, drawn:]
    return Beliefs(moved, log_weights, beliefs.logit, undrawn.bmm(undrawn.mT), *beliefs[4:])


def predicted_moments(
    motion: Motion,
    mean: Means,
    covariance: Covariances,
    sequence: Index,
    interval: float,
    camera: Camera | None,
    shape: Shape = _PLANE,
) -> tuple[Means, Covariances, Covariances]:
    """The mean and covariance of Gaussians after `interval`, and the transition, in float64."""
    matrix, offset, noise = motion.linearised(mean.to(motion.noise.shift.dtype), interval, shape)
    matrix, noise = matrix.double(), noise.double()
    mean = (matrix @ mean.double()[..., None])[..., 0] + (0 if offset is None else offset)
    if camera is not None:
        turn = jacobian(camera, sequence)
        mean = carried_states(mean[..., None], sequence, camera)[..., 0]
        matrix, noise = turn @ matrix, turn @ noise @ turn.mT
    return mean, matrix @ covariance.double() @ matrix.mT + noise, matrix


def survive(
    beliefs: Beliefs,
    log_survival: Scalar | PerObject,
    gone: Bool[Tensor, "objects particles"] | None,
) -> Beliefs:
    """Lower each existence by the chance of dying, which is certain for the particles `gone`."""
    log_existence = logsigmoid(beliefs.logit) + log_survival
    log_weights = beliefs.log_weights
    if gone is not None:
        log_weights = torch.add(log_weights, gone, alpha=_GONE)
        log_weights, log_share = normalised(log_weights)
        log_existence = log_existence + log_share.clamp_max(0)
    logit = log_existence - log_existence.expm1().neg().log()
    return beliefs._replace(logit=logit, log_weights=log_weights)


def out_of_view(
    particles: Particles, shape: Shape, birth: Birth, wraps: tuple[bool, bool]
) -> Bool[Tensor, "objects particles"]:
    """The particles that lie outside the image, or have faded away."""
    visible = particles.detach()[:, :VISIBLE_SIZE]
    return (visible.clamp(*_bounds(shape, birth, wraps)) - visible).abs_().sum(1) > 0


@steady
def _bounds(
    shape: Shape, birth: Birth, wraps: tuple[bool, bool]
) -> tuple[Float[Tensor, "3 1"], ...]:
    low = [-math.inf if wrap else -0.5 for wrap in wraps]
    high = [math.inf if wrap else size - 0.5 for size, wrap in zip(shape, wraps, strict=True)]
    limits = [[*low, birth.least_intensity()], [*high, math.inf]]
    return birth.intensity.shift.new_tensor(limits).unsqueeze(2).unbind()


def cholesky(covariance: Covariances) -> Covariances:
    """The factor of a covariance that rounding, or a state with no noise, has left singular."""
    floor, growth = _slack(covariance.dtype, covariance.device)
    return torch.linalg.cholesky_ex(torch.addcmul(floor, covariance, growth)).L


@steady
def _slack(dtype: torch.dtype, device: torch.device) -> tuple[Covariances, Covariances]:
    identity = _identity(dtype, device)
    return 1e-18 * identity, 1 + 100 * torch.finfo(dtype).eps * identity


@steady
def _identity(dtype: torch.dtype, device: torch.device) -> Covariances:
    return torch.eye(STATE_SIZE, dtype=dtype, device=device)
