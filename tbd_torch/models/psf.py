"""Point spread functions: how an object's intensity is shared among the pixels."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor, nn

from tbd_torch.errors import ConfigError
from tbd_torch.models.caching import cached_for_run
from tbd_torch.models.parameters import Positive, Scalar, checked
from tbd_torch.models.state import PerParticle

Spread = Float[Tensor, "objects rows columns particles"]
RowOffsets = Float[Tensor, "objects rows particles"]
ColumnOffsets = Float[Tensor, "objects columns particles"]
Positions = Float[Tensor, "objects 2 particles"]

SIGMA_RANGE = (0.05, 50.0)


class Separable(NamedTuple):
    """A spread kept as its two factors, so that sums over a window become matrix products."""

    rows: Float[Tensor, "objects rows particles"]
    columns: Float[Tensor, "objects columns particles"]


# Intensity times PSF, for each particle at each pixel of its object's window.
Footprint = Separable | Spread


def expand(footprint: Footprint) -> Spread:
    if isinstance(footprint, Separable):
        return footprint.rows[:, :, None] * footprint.columns[:, None]
    return footprint


class PSF(nn.Module):
    """Subclasses give `forward(dy, dx)`, which should sum to one over the pixels, and `sigma`."""

    def sigma(self) -> Float[Tensor, "2"]:
        """The width along y and x, in pixels. It sizes the windows and the search for births."""
        raise NotImplementedError

    def forward(
        self, dy: Float[Tensor, "*#shape"], dx: Float[Tensor, "*#shape"]
    ) -> Float[Tensor, "*shape"]:
        """The share of the intensity in a pixel that lies (dy, dx) from the object."""
        raise NotImplementedError

    @cached_for_run
    def sigma_on_host(self) -> tuple[float, float]:
        sigma_y, sigma_x = self.sigma().tolist()
        return sigma_y, sigma_x

    def footprint(self, dy: RowOffsets, dx: ColumnOffsets, intensity: PerParticle) -> Footprint:
        return intensity[:, None, None] * self(dy[:, :, None], dx[:, None])

    def over_windows(
        self,
        position: Positions,
        intensity: PerParticle,
        log_width: PerParticle | None,
        size: tuple[int, int],
    ) -> Footprint:
        """The footprint in windows of one `size`, of particles at a `position` from the corner."""
        offsets, intensity = _offsets(position, intensity, log_width, max(size))
        return self.footprint(offsets[:, 0, : size[0]], offsets[:, 1, : size[1]], intensity)


class GaussianPSF(PSF):
    """The letter's (9): a pixel at a distance d gets exp(-d^2 / (2 sigma^2)) / (2 pi sigma^2).

    Args:
        sigma: One width in pixels, or one for y and one for x. Each is learnable.
        key: The name under which a bad value is reported.
    """

    def __init__(self, sigma: float | Sequence[float], *, key: str = "sensor.psf_sigma") -> None:
        super().__init__()
        widths = list(sigma) if isinstance(sigma, Sequence) else [sigma]
        if len(widths) not in (1, 2):
            raise ConfigError(f"{key} is {sigma!r}. Give one width, or two as [y,x].")
        self.widths = nn.ModuleList(
            Positive(key, checked(key, width, *SIGMA_RANGE, closed=True)) for width in widths
        )

    @cached_for_run
    def sigma(self) -> Float[Tensor, "2"]:
        if len(self.widths) == 1:
            return self.widths[0]().expand(2)
        return torch.stack([width() for width in self.widths])

    def forward(
        self, dy: Float[Tensor, "*#shape"], dx: Float[Tensor, "*#shape"]
    ) -> Float[Tensor, "*shape"]:
        rows, columns = self._factors(dy, dx, 1.0)
        return rows * columns

    def footprint(self, dy: RowOffsets, dx: ColumnOffsets, intensity: PerParticle) -> Separable:
        return Separable(*self._factors(dy, dx, intensity.unsqueeze(1)))

    def over_windows(
        self,
        position: Positions,
        intensity: PerParticle,
        log_width: PerParticle | None,
        size: tuple[int, int],
    ) -> Separable:
        """Both axes share each op."""
        offsets, intensity = _offsets(position, intensity, log_width, max(size))
        fall, peak, floor = self._shape()
        rows, columns = offsets.square_().mul_(fall).clamp_min_(floor).exp2_().unbind(1)
        if size[0] < size[1]:
            rows = rows.narrow(1, 0, size[0])
        elif size[1] < size[0]:
            columns = columns.narrow(1, 0, size[1])
        return Separable(rows * (intensity * peak).unsqueeze(1), columns)

    def _factors(
        self, dy: Float[Tensor, "..."], dx: Float[Tensor, "..."], scale: Tensor | float
    ) -> tuple[Float[Tensor, "..."], Float[Tensor, "..."]]:
        fall, peak, floor = self._shape()
        fall_y, fall_x = fall.flatten()
        rows = (dy * dy * fall_y).clamp_min_(floor).exp2_()
        columns = (dx * dx * fall_x).clamp_min_(floor).exp2_()
        return rows * (peak * scale), columns

    @cached_for_run
    def _shape(self) -> tuple[Float[Tensor, "2 1 1"], Scalar, float]:
        sigma = self.sigma()
        # In base 2: on some CPUs exp2 is four times as fast as exp.
        fall = -0.5 / math.log(2) / sigma.square().view(2, 1, 1)
        # Subnormal numbers are slow, and the sensors multiply up to four of these factors.
        floor = math.log2(torch.finfo(sigma.dtype).tiny) / 5
        return fall, 1 / (2 * math.pi * sigma.prod()), floor


def _offsets(
    position: Positions, intensity: PerParticle, log_width: PerParticle | None, length: int
) -> tuple[Float[Tensor, "objects 2 length particles"], PerParticle]:
    """From each particle to each row and column. To a wide one they seem nearer, and it fainter."""
    offsets = _steps(length, position.dtype, position.device) - position.unsqueeze(2)
    if log_width is None:
        return offsets, intensity
    shrink = log_width.neg().exp()
    return offsets.mul_(shrink[:, None, None]), intensity * shrink * shrink


@lru_cache(maxsize=256)
@torch.inference_mode(False)  # a later training may be handed the same tensor
def _steps(length: int, dtype: torch.dtype, device: torch.device) -> Float[Tensor, "length 1"]:
    return torch.arange(length, dtype=dtype, device=device).unsqueeze(1)
