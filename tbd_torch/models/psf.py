"""Point spread functions: how an object's intensity is shared among the pixels."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor, nn

from tbd_torch.errors import ConfigError
from tbd_torch.models.parameters import Positive, Scalar, checked
from tbd_torch.models.state import PerParticle
from tbd_torch.models.steady import steady

Spread = Float[Tensor, "objects rows columns particles"]
RowOffsets = Float[Tensor, "objects rows particles"]
ColumnOffsets = Float[Tensor, "objects columns particles"]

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

    @steady
    def sigma_on_host(self) -> tuple[float, float]:
        sigma_y, sigma_x = self.sigma().tolist()
        return sigma_y, sigma_x

    def footprint(self, dy: RowOffsets, dx: ColumnOffsets, intensity: PerParticle) -> Footprint:
        return intensity[:, None, None] * self(dy[:, :, None], dx[:, None])


class GaussianPSF(PSF):
    """The letter's PSF, with one width or with one for y and one for x."""

    def __init__(self, sigma: float | Sequence[float], *, key: str = "sensor.psf_sigma") -> None:
        super().__init__()
        widths = list(sigma) if isinstance(sigma, Sequence) else [sigma]
        if len(widths) not in (1, 2):
            raise ConfigError(f"{key} is {sigma!r}. Give one width, or two as [y,x].")
        self.widths = nn.ModuleList(
            Positive(key, checked(key, width, *SIGMA_RANGE, closed=True)) for width in widths
        )

    @steady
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

    def _factors(
        self, dy: Float[Tensor, "..."], dx: Float[Tensor, "..."], scale: Tensor | float
    ) -> tuple[Float[Tensor, "..."], Float[Tensor, "..."]]:
        fall_y, fall_x, peak, floor = self._shape()
        rows = (dy * dy * fall_y).clamp_min_(floor).exp2_()
        columns = (dx * dx * fall_x).clamp_min_(floor).exp2_()
        return rows * (peak * scale), columns

    @steady
    def _shape(self) -> tuple[Scalar, Scalar, Scalar, float]:
        sigma = self.sigma()
        # In base 2: on some CPUs exp2 is four times as fast as exp.
        fall_y, fall_x = -0.5 / math.log(2) / sigma.square()
        # Subnormal numbers are slow, and the sensors multiply up to four of these factors.
        floor = math.log2(torch.finfo(sigma.dtype).tiny) / 5
        return fall_y, fall_x, 1 / (2 * math.pi * sigma.prod()), floor
