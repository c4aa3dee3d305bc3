"""A camera: real Gaussian cells, to which an object adds a mean."""

import math

import torch
from torch import Tensor

from tbd_torch.errors import RecordingError
from tbd_torch.models.fusion import Fuse
from tbd_torch.models.matched_filter import matched_filter
from tbd_torch.models.parameters import Scalar, checked_choice
from tbd_torch.models.psf import PSF, Footprint, GaussianPSF, Separable
from tbd_torch.models.sensors.base import (
    Cells,
    Moments,
    PerCell,
    Sensor,
    WindowCells,
    WindowMoments,
)
from tbd_torch.models.state import PerParticle

POLARITIES = ("bright", "dark", "both")


class GaussianSensor(Sensor):
    """For real frames with no background: the letter's (1) with C_j = 0, as in Vo et al. (2010).

    An object adds its intensity times the PSF to a cell's mean. The moments are mean and variance.

    Args:
        psf: A `PSF`, or the width of a Gaussian one in pixels.
        noise_variance: Of each real component of a cell, with no object in it.
        polarity: Whether objects are `bright`, `dark` or `both`.
    """

    intensity_power = 1

    def __init__(self, psf: PSF | float, noise_variance: float, polarity: str = "bright") -> None:
        super().__init__(psf, noise_variance)
        self.polarity = checked_choice("sensor.polarity", polarity, POLARITIES)

    @property
    def sums_by_factors(self) -> bool:
        return isinstance(self.psf, GaussianPSF)

    def cells(self, frame: Tensor) -> Cells:
        if frame.is_complex():
            raise RecordingError("The frames are complex. Use sensor=rayleigh for I/Q data.")
        return (-frame if self.polarity == "dark" else frame).unsqueeze(0)

    def noise(self, variance: PerCell) -> Moments:
        return torch.stack([torch.zeros_like(variance), variance])

    def added(self, spread: PerCell) -> Moments:
        return torch.stack([spread, torch.zeros_like(spread)])

    def mean_square(self, moments: Moments) -> Moments:
        return self.noise(moments[0].square())

    def log_density(self, cells: Cells, moments: Moments) -> PerCell:
        mean, variance = moments.unbind()
        error = cells.select(0, 0) - mean
        return (variance * (2 * math.pi)).log_().addcdiv(error * error, variance).mul_(-0.5)

    def score_terms(self, cells: Cells, moments: Moments) -> tuple[PerCell, PerCell]:
        mean, variance = moments.unbind()
        precision = variance.reciprocal()
        return (cells.select(0, 0) - mean).mul_(precision), precision

    def to_sigmas(self, vote: PerCell) -> PerCell:
        return vote

    def log_likelihood(
        self, cells: WindowCells, others: WindowMoments, footprint: Footprint, fuse: Fuse
    ) -> PerParticle:
        if not isinstance(footprint, Separable):
            return super().log_likelihood(cells, others, footprint, fuse)
        rows, columns = footprint
        residual, precision = self.score_terms(cells, others)
        match = torch.bmm(residual, columns)
        energy = torch.bmm(precision, columns * columns)
        return match.addcmul_(rows, energy, value=-0.5).mul_(rows).sum(1)

    def log_ratio_image(self, cells: Cells, field: Moments, intensity: Scalar) -> PerCell:
        if type(self.psf) is not GaussianPSF:
            return super().log_ratio_image(cells, field, intensity)
        residual, precision = self.score_terms(cells, field)
        peak = intensity / (2 * math.pi * self.psf.sigma().prod())
        energy = matched_filter(precision, self.psf, 2)
        return peak * (matched_filter(residual, self.psf, 1) - peak / 2 * energy)

    def message(self, footprint: Footprint, mass: PerParticle) -> WindowMoments:
        if not isinstance(footprint, Separable):
            return _without_negative_variance(super().message(footprint, mass))
        rows, columns = footprint
        weighted = rows * mass.unsqueeze(1)
        mean = torch.bmm(weighted, columns.mT)
        raw = torch.bmm(weighted * rows, (columns * columns).mT)
        return torch.stack([mean, raw.addcmul_(mean, mean, value=-1).relu_()])

    def extrinsic_message(
        self,
        cells: WindowCells,
        others: WindowMoments,
        footprint: Footprint,
        log_odds: PerParticle,
        fuse: Fuse,
    ) -> WindowMoments:
        message = super().extrinsic_message(cells, others, footprint, log_odds, fuse)
        return _without_negative_variance(message)

    def _mean_added(self, footprint: Footprint, mass: PerParticle) -> WindowMoments:
        if not isinstance(footprint, Separable):
            return super()._mean_added(footprint, mass)
        return self.added(torch.bmm(footprint.rows * mass.unsqueeze(1), footprint.columns.mT))


def _without_negative_variance(message: WindowMoments) -> WindowMoments:
    """Rounding can leave the variance of a very bright, sure object below zero."""
    return torch.stack([message[0], message[1].clamp(min=0)])
