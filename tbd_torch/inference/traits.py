"""What a particle may carry beyond its state: its own width, its kind of motion, and darkness."""

import math

import numpy as np
import torch
from jaxtyping import Bool, Float
from torch import Tensor

from tbd_torch.inference._batching.bounds import Bounds
from tbd_torch.inference.beliefs import Beliefs, Moments
from tbd_torch.inference.options import Options
from tbd_torch.inference.sampling import normals
from tbd_torch.models.motion import Motion
from tbd_torch.models.state import DARK, MOVING, WIDTH, Particles, PerParticle

Traits = Float[Tensor, "objects traits particles"]

_WIDEST = 2.9  # standard deviations of the log width, within which new objects are drawn


def with_traits(
    beliefs: Beliefs,
    motion: Motion,
    shares: Float[Tensor, " particles"],
    moving: Bool[Tensor, "objects particles"] | None = None,
) -> Beliefs:
    """New clouds with the traits of a new object, which is lit. `shares` are uniform numbers."""
    if not motion.has_traits:
        return beliefs
    particles, log_weights = beliefs[:2]
    width = dark = torch.zeros_like(log_weights)
    runs = torch.ones_like(log_weights) if moving is None else moving.to(log_weights.dtype)
    if motion.width_spread is not None:
        width = width + motion.width_spread() * torch.special.ndtri(shares).clamp(-_WIDEST, _WIDEST)
    if motion.stopping is not None and moving is None:
        runs[:, 1::2] = 0
        share = motion.moving_share()
        log_weights = (log_weights + torch.lerp(1 - share, share, runs).log()).log_softmax(1)
    particles = torch.cat([particles, torch.stack([width, runs, dark], 1)], 1)
    return beliefs._replace(particles=particles, log_weights=log_weights)


def with_widths(bounds: Bounds, motion: Motion) -> Bounds:
    """The bounds of new clouds once they have their traits."""
    if motion.width_spread is None:
        return bounds
    widest = math.exp(motion.width_spread.value * _WIDEST)
    return bounds._replace(widest=np.full((len(bounds.logit), 1), widest))


def evolved(
    copies: Particles,
    source: Moments,
    motion: Motion,
    interval: float,
    options: Options,
    generator: torch.Generator,
) -> Traits:
    """The traits, after `interval`, of the `copies` that were resampled from `source`."""
    width, dark = copies[:, WIDTH], copies[:, DARK]
    if motion.width_spread is not None:
        mean, variance = _moments(source.beliefs.particles[:, WIDTH], source.weights)
        memory, noise = motion.width_step(interval)
        width = memory * width.lerp(mean, 1 - math.sqrt(1 - options.jitter**2))
        scatter = (noise + (memory * options.jitter) ** 2 * variance + 1e-12).sqrt()
        width = width + scatter * normals(1, width.shape[1], options.sampling, width, generator)
    if motion.blinking is not None:
        darkens, recovers = motion.blinks(interval)
        dark = torch.lerp(darkens, 1 - recovers, dark)
    return torch.stack([width, copies[:, MOVING], dark], 1)


def _moments(values: PerParticle, weights: PerParticle) -> tuple[Tensor, Tensor]:
    mean = (values * weights).sum(1, keepdim=True)
    return mean, ((values - mean).square() * weights).sum(1, keepdim=True)
