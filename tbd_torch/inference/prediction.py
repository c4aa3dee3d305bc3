"""The prediction message alpha: where the objects will be, and whether they survive."""

import math
import operator

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import logsigmoid

from tbd_torch.inference._batching.bounds import Bounds
from tbd_torch.inference.beliefs import Beliefs, Index, Moments, moments, normalised
from tbd_torch.inference.camera import Camera, carried_states, jacobian
from tbd_torch.inference.options import Options
from tbd_torch.inference.resampling import resample
from tbd_torch.inference.sampling import normals
from tbd_torch.inference.traits import evolved
from tbd_torch.models.birth import Birth
from tbd_torch.models.caching import cached_for_run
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
)

# The log of the share that a particle keeps where no object can be. Finite, so that a cloud with
# no other particles can still be normalised.
_GONE = -200.0
# Stands for any frame of several rows and columns, which is all that a linear motion needs to know.
_PLANE = (2, 2)


def predict_states(
    beliefs: Beliefs,
    motion: Motion,
    interval: float,
    options: Options,
    generator: torch.Generator,
    shape: Shape = _PLANE,
    known: Moments | None = None,
) -> Beliefs:
    """Resample each cloud, and move it by `interval` frames: the letter's (3), given existence.

        alpha(x | r = 1) = integral f(x | x') f(x' | r = 1) dx'

    The clouds' moments may be `known`.
    """
    if motion.stopping is not None and beliefs.has_traits:
        return _switched(beliefs, motion, interval, shape, options, generator)
    count = beliefs.particles.shape[-1]
    source = known if known is not None and known.beliefs is beliefs else moments(beliefs)
    return _moved(source, motion, None, count, interval, shape, options, generator)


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
        source = moments(beliefs._replace(log_weights=log_weights))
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
    source: Moments,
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
    beliefs, weights, mean, covariance, kernel = source
    copies, log_weights = resample(
        *beliefs[:2], options.resampling, options.softness, generator, count, weights
    )
    objects, has_traits = copies.shape[0], beliefs.has_traits
    particles = copies[:, :STATE_SIZE] if has_traits else copies
    if options.jitter:
        particles = particles.lerp(mean, 1 - math.sqrt(1 - options.jitter**2))
        kernel = kernel.add(covariance, alpha=options.jitter**2)
    matrix, offset, noise = motion.linearised(mean.squeeze(2), interval, shape, mode)
    if variants := motion._variants:
        noises = [each.linearised(mean.squeeze(2), interval, shape, mode)[2] for each in variants]
        own = (beliefs.sequence % len(variants)).view(1, -1, 1, 1)
        noise = torch.stack(noises).take_along_dim(own, 0)[0]
    matrix = matrix.expand(objects, -1, -1)
    root = cholesky(torch.baddbmm(noise, torch.bmm(matrix, kernel), matrix.mT))
    drawn = VISIBLE_SIZE if options.integrate_velocity else STATE_SIZE
    spread, undrawn = root.split_with_sizes([drawn, STATE_SIZE - drawn], 2)
    draws = normals(drawn, count, options.sampling, particles, generator)

    # Only the change is a matrix product, in which TF32 would round a position to three digits.
    moved = torch.baddbmm(particles, matrix - _identity(matrix.dtype, matrix.device), particles)
    if offset is not None:
        moved += offset[..., None]
    moved.baddbmm_(spread, draws.expand(objects, -1, -1))
    moved.select(1, INTENSITY).abs_()
    if has_traits:
        moved = torch.cat([moved, evolved(copies, source, motion, interval, options, generator)], 1)
    undrawn = undrawn[:, VELOCITY]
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


def predict_existence(
    beliefs: Beliefs,
    log_survival: Scalar,
    gone: Float[Tensor, "objects particles"] | None,
) -> Beliefs:
    """Lower each existence probability by the chance of dying: the letter's (3), over all states.

        alpha(r = 1) = p_s * f(r = 1)

    Death is certain for the particles `gone`. It works in log odds, which keep their precision
    where the probability is near one.
    """
    log_existence = logsigmoid(beliefs.logit) + log_survival
    log_weights = beliefs.log_weights
    if gone is not None:
        log_weights = torch.add(log_weights, gone, alpha=_GONE)
        log_weights, log_share = normalised(log_weights)
        log_existence = log_existence + log_share.clamp_max(0)
    logit = log_existence - log_existence.expm1().neg().log()
    return Beliefs(beliefs.particles, log_weights, logit, *beliefs[3:])


def out_of_view(
    particles: Particles, bounds: Bounds, shape: Shape, birth: Birth, wraps: tuple[bool, bool]
) -> Float[Tensor, "objects particles"] | None:
    """One for the particles that lie outside the image or have faded away, or None if none do."""
    low, high = _bounds(shape, birth, wraps)
    first, last = bounds.low.min(0).tolist(), bounds.high.max(0).tolist()
    if all(map(operator.le, (*low, *last), (*first, bounds.faintest, *high))):
        return None
    visible = particles.detach()[:, :VISIBLE_SIZE]
    limits = _limits(low, high, visible.dtype, visible.device)
    return (visible.clamp(*limits) - visible).abs_().sum(1).sign_()


@cached_for_run
def _bounds(
    shape: Shape, birth: Birth, wraps: tuple[bool, bool]
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    """The least y, x and intensity, and the greatest y and x."""
    low = (-math.inf if wrap else -0.5 for wrap in wraps)
    high = (math.inf if wrap else size - 0.5 for size, wrap in zip(shape, wraps, strict=True))
    return (*low, birth.least_intensity()), tuple(high)


@cached_for_run
def _limits(
    low: tuple[float, ...], high: tuple[float, ...], dtype: torch.dtype, device: torch.device
) -> tuple[Float[Tensor, "3 1"], ...]:
    return torch.tensor([low, (*high, math.inf)], dtype=dtype, device=device).unsqueeze(2).unbind()


def cholesky(covariance: Covariances) -> Covariances:
    """The factor of a covariance that rounding, or a state with no noise, has left singular."""
    floor, growth = _slack(covariance.dtype, covariance.device)
    return torch.linalg.cholesky_ex(torch.addcmul(floor, covariance, growth)).L


@cached_for_run
def _slack(dtype: torch.dtype, device: torch.device) -> tuple[Covariances, Covariances]:
    identity = _identity(dtype, device)
    return 1e-18 * identity, 1 + 100 * torch.finfo(dtype).eps * identity


@cached_for_run
def _identity(dtype: torch.dtype, device: torch.device) -> Covariances:
    return torch.eye(STATE_SIZE, dtype=dtype, device=device)
