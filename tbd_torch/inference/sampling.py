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
    """Points in the open unit cube: independent, or a Sobol set shifted and shuffled at random."""
    dtype, device = like.dtype, like.device
    if kind == "random":
        points = torch.rand(dimensions, particles, generator=generator, dtype=dtype, device=device)
    else:
        shift = torch.rand(dimensions, 1, generator=generator, dtype=dtype, device=device)
        order = torch.randperm(particles, generator=generator, device=device)
        points = (_sobol(dimensions, particles, dtype, device)[:, order] + shift).frac()
    return points.clamp(1e-7, 1 - 1e-7)


def normals(
    dimensions: int, particles: int, kind: str, like: Tensor, generator: torch.Generator
) -> Draw:
    if kind == "random":
        size = (dimensions, particles)
        return torch.randn(size, generator=generator, dtype=like.dtype, device=like.device)
    return torch.special.ndtri(uniforms(dimensions, particles, kind, like, generator))


@lru_cache(maxsize=16)
@torch.inference_mode(False)
def _sobol(dimensions: int, particles: int, dtype: torch.dtype, device: torch.device) -> Draw:
    with torch.device("cpu"):
        points = torch.quasirandom.SobolEngine(dimensions).draw(particles, dtype=dtype)
    return points.T.contiguous().to(device)
