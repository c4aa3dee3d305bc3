"""The letter's sensor: complex Gaussian cells, to which an object adds variance."""

import math

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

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
        power = (frame * frame.conj()).real if frame.is_complex() else frame * frame
        return power.mul(0.5).unsqueeze(0)

    def noise(self, variance: PerCell) -> Moments:
        return variance[None]

    def added(self, spread: PerCell) -> Moments:
        return spread[None]

    def log_density(self, cells: Cells, moments: Moments) -> PerCell:
        return -cells[0] / moments[0] - (2 * math.pi * moments[0]).log()

    def score_terms(self, cells: Cells, moments: Moments) -> tuple[PerCell, PerCell]:
        variance = moments[0]
        weight = self.noise_variance() / variance
        return (cells[0] / variance).mul_(weight).sub_(weight), weight * weight

    def to_sigmas(self, vote: PerCell) -> PerCell:
        return (2 * vote).add_(2).clamp_min_(1e-6).sqrt_()

    def log_likelihood(
        self, cells: WindowCells, others: WindowMoments, footprint: Footprint, fuse: Fuse
    ) -> PerParticle:
        if not isinstance(footprint, Separable):
            return super().log_likelihood(cells, others, footprint, fuse)
        window = (cells[0], others[0], *footprint)
        # Sharing logarithms pays on a CPU, where the check for overflow stalls no queue.
        if cells.is_cpu:
            total = fuse(_log_likelihood_by_product)(*window)
            if math.isfinite(total.sum().item()):
                return total
        return fuse(_log_likelihood_by_cells)(*window)

    def message(self, footprint: Footprint, mass: PerParticle) -> WindowMoments:
        if not isinstance(footprint, Separable):
            return super().message(footprint, mass)
        return torch.bmm(footprint.rows * mass.unsqueeze(1), footprint.columns.mT).unsqueeze(0)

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
        # Absence is one more particle, which adds nothing and has odds of one.
        with_absence = (pad(part, (0, 1)) for part in (*footprint, log_odds))
        return fuse(_extrinsic_variance)(cells[0], others[0], *with_absence)[None]


def _variance(
    others: Window, rows: Profile, columns: Profile
) -> Float[Tensor, "objects rows columns particles"]:
    """b + c: the variance of each cell, given each particle."""
    return torch.addcmul(others.unsqueeze(3), rows.unsqueeze(2), columns.unsqueeze(1))


def _log_likelihood_by_cells(
    power: Window, others: Window, rows: Profile, columns: Profile
) -> PerParticle:
    growth = _variance(others, rows, columns) / others.unsqueeze(3)
    power = power / others
    return power.sum((1, 2))[:, None] - (power[..., None] / growth + growth.log()).sum((1, 2))


def _log_likelihood_by_product(
    power: Window, others: Window, rows: Profile, columns: Profile
) -> PerParticle:
    """The same with one logarithm a particle, of a product that very bright objects overflow."""
    # In this unit no factor is below one, so the product cannot underflow.
    unit = others.detach().amin((1, 2), keepdim=True)
    power, others = power / unit, others / unit
    variance = _variance(others, rows / unit, columns)
    absent = (power / others + others.log()).sum((1, 2)).unsqueeze(1)
    log_variance = variance.prod(2).prod(1, dtype=torch.float64).log().to(variance.dtype)
    return absent - log_variance - (power.unsqueeze(3) / variance).sum((1, 2))


def _extrinsic_variance(
    power: Window, others: Window, rows: Profile, columns: Profile, log_odds: PerParticle
) -> Window:
    """E[r c] under beta. Dividing by kappa multiplies by b + c, so no logarithm is needed."""
    variance = _variance(others, rows, columns)
    exponent = torch.addcdiv(log_odds[:, None, None], power.unsqueeze(3), variance)
    odds = exponent.softmax(3) * variance
    total = odds.sum(3)
    return (odds.mul_(variance).sum(3) / total - others).clamp_min(0)
