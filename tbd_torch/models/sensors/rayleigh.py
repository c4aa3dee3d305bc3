"""The letter's sensor: complex Gaussian cells, to which an object adds variance."""

import math

import torch
from jaxtyping import Float
from torch import Tensor

from tbd_torch.models.fusion import Fuse
from tbd_torch.models.psf import Footprint, Separable
from tbd_torch.models.sensors.base import (
    Cells,
    Moments,
    PerCell,
    Sensor,
    WindowCells,
    WindowMoments,
)
from tbd_torch.models.state import PerParticle

Window = Float[Tensor, "objects rows columns"]
Profile = Float[Tensor, "objects pixels particles"]


class RayleighSensor(Sensor):
    """For complex I/Q frames or their magnitudes. The one moment is each component's variance."""

    intensity_power = 2

    def cells(self, frame: Tensor) -> Cells:
        """Half the power, |z|^2 / 2."""
        power = frame.real.square() + frame.imag.square() if frame.is_complex() else frame.square()
        return (power / 2)[None]

    def noise(self, variance: PerCell) -> Moments:
        return variance[None]

    def added(self, spread: PerCell) -> Moments:
        return spread[None]

    def log_density(self, cells: Cells, moments: Moments) -> PerCell:
        return -cells[0] / moments[0] - (2 * math.pi * moments[0]).log()

    def score_terms(self, cells: Cells, moments: Moments) -> tuple[PerCell, PerCell]:
        weight = self.noise_variance() / moments[0]
        return (cells[0] / moments[0] - 1) * weight, weight.square()

    def to_sigmas(self, vote: PerCell) -> PerCell:
        return (2 * vote + 2).clamp(min=1e-6).sqrt()

    def log_likelihood(
        self, cells: WindowCells, others: WindowMoments, footprint: Footprint, fuse: Fuse
    ) -> PerParticle:
        if not isinstance(footprint, Separable):
            return super().log_likelihood(cells, others, footprint, fuse)
        window = (cells[0] / others[0], others[0].reciprocal(), *footprint)
        # Sharing logarithms pays on a CPU, where the check for overflow stalls no queue.
        if cells.is_cpu:
            total = fuse(_log_likelihood_by_rows)(*window)
            if math.isfinite(total.detach().sum()):
                return total
        return fuse(_log_likelihood_by_cells)(*window)

    def message(self, footprint: Footprint, mass: PerParticle) -> WindowMoments:
        if not isinstance(footprint, Separable):
            return super().message(footprint, mass)
        return torch.bmm(footprint.rows * mass[:, None], footprint.columns.mT)[None]

    def extrinsic_message(
        self,
        cells: WindowCells,
        others: WindowMoments,
        footprint: Footprint,
        log_odds: PerParticle,
        fuse: Fuse,
    ) -> WindowMoments:
        if not isinstance(footprint, Separable):
            return super().extrinsic_message(cells, others, footprint, log_odds, fuse)
        window = (cells[0] / others[0], others[0].reciprocal(), *footprint)
        return fuse(_extrinsic_variance)(*window, log_odds)[None]


def _growth(
    precision: Window, rows: Profile, columns: Profile
) -> Float[Tensor, "objects rows columns particles"]:
    """1 + c / b: the factor by which a particle raises a cell's variance."""
    return (rows[:, :, None] * precision[..., None] * columns[:, None]).add_(1)


def _log_likelihood_by_cells(
    power: Window, precision: Window, rows: Profile, columns: Profile
) -> PerParticle:
    growth = _growth(precision, rows, columns)
    return power.sum((1, 2))[:, None] - (power[..., None] / growth + growth.log()).sum((1, 2))


def _log_likelihood_by_rows(
    power: Window, precision: Window, rows: Profile, columns: Profile
) -> PerParticle:
    """The same with one logarithm a row, of a product that very bright objects overflow."""
    growth = _growth(precision, rows, columns)
    by_row = (power[..., None] / growth).sum(2) + growth.prod(2).log()
    return power.sum((1, 2))[:, None] - by_row.sum(1)


def _extrinsic_variance(
    power: Window, precision: Window, rows: Profile, columns: Profile, log_odds: PerParticle
) -> Window:
    """E[r c] under beta. Dividing by kappa multiplies by the growth, so no logarithm is needed."""
    growth = _growth(precision, rows, columns)
    exponent = (power[..., None] / growth).add_(log_odds[:, None, None])
    shift = torch.maximum(exponent.amax(-1), power).detach()
    odds = (exponent - shift[..., None]).clamp(min=-60).exp() * growth
    total = odds.sum(-1) + (power - shift).exp()
    return (odds * columns[:, None] * rows[:, :, None]).sum(-1) / total
