"""The random numbers of a step.

All objects share one draw. Each cloud is as well distributed as with a draw of its own, because
objects meet only through averages over their clouds. It is cheaper, and a track's random numbers
do not depend on how many other hypotheses are alive.
"""

from functools import lru_cache

import torch
from jaxtyping import Float
from torch import Tensor

Draw = Float[Tensor, "dimensions particles"]


def uniforms(
    dimensions: int, particles: int, kind: str, like: Tensor, generator: torch.Generator
) -> Draw:
    """Points in the open unit cube: independent, or always the same lattice."""
    if kind == "lattice":
        return lattice(dimensions, particles, like.dtype, like.device)
    size = (dimensions, particles)
    points = torch.rand(size, generator=generator, dtype=like.dtype, device=like.device)
    return points.clamp_(1e-7, 1 - 1e-7)


def normals(
    dimensions: int, particles: int, kind: str, like: Tensor, generator: torch.Generator
) -> Draw:
    """Standard normal points: independent, or a lattice of them in a random order."""
    if kind == "random":
        size = (dimensions, particles)
        return torch.randn(size, generator=generator, dtype=like.dtype, device=like.device)
    order = torch.randperm(particles, generator=generator, device=like.device)
    return normal_lattice(dimensions, particles, like.dtype, like.device).index_select(1, order)


@lru_cache(maxsize=16)
@torch.inference_mode(False)  # a later training may be handed the same tensor
def lattice(dimensions: int, particles: int, dtype: torch.dtype, device: torch.device) -> Draw:
    """A Sobol set, with one point in the middle of each of an axis's equal strata."""
    with torch.device("cpu"):
        points = torch.quasirandom.SobolEngine(dimensions).draw(particles, dtype=torch.float64)
    return ((points.T.argsort().argsort().double() + 0.5) / particles).to(device, dtype)


@lru_cache(maxsize=16)
@torch.inference_mode(False)
def normal_lattice(
    dimensions: int, particles: int, dtype: torch.dtype, device: torch.device
) -> Draw:
    points = torch.special.ndtri(lattice(dimensions, particles, torch.float64, torch.device("cpu")))
    # The same points serve every frame, so an error in their covariance would add up.
    values, vectors = torch.linalg.eigh(points @ points.T / particles)
    whitening = vectors * values.clamp(min=1e-6).rsqrt() @ vectors.T
    return (whitening @ points).to(device, dtype)
