"""The letter's general sensor: d-dimensional cells, with a mean and a full covariance."""

import math

import torch
from jaxtyping import Float
from torch import Tensor

from tbd_torch.errors import ConfigError, RecordingError
from tbd_torch.models.psf import PSF
from tbd_torch.models.sensors.base import Cells, Moments, PerCell, Sensor

Mean = Float[Tensor, "*cells d"]
Covariance = Float[Tensor, "*cells d d"]


class GeneralSensor(Sensor):
    """The letter's (1) in full. Subclasses give `contribution`.

    Frames have the shape (time, row, column, d), with a cell's d values on their last axis.

    Args:
        psf: A `PSF`, or the width of a Gaussian one in pixels.
        noise_variance: The factor on `noise_shape` that gives the noise's covariance.
        noise_shape: A positive definite matrix of the shape (d, d).
    """

    cell_axes = 1
    noise_shape: Float[Tensor, "d d"]

    def __init__(
        self, psf: PSF | float, noise_variance: float, noise_shape: Float[Tensor, "d d"]
    ) -> None:
        super().__init__(psf, noise_variance)
        symmetric = noise_shape.ndim == 2 and torch.equal(noise_shape, noise_shape.mT)
        if not symmetric or torch.linalg.cholesky_ex(noise_shape).info != 0:
            raise ConfigError("noise_shape is no covariance. Give a positive definite matrix.")
        self.size = len(noise_shape)
        self.register_buffer("noise_shape", noise_shape.clone())

    def contribution(self, spread: PerCell) -> tuple[Mean, Covariance]:
        """The letter's mu_j(x) and C_j(x), for a cell which gets `spread` of the intensity."""
        raise NotImplementedError

    def cells(self, frame: Tensor) -> Cells:
        if frame.is_complex() or frame.shape[-1] != self.size:
            raise RecordingError(
                f"This sensor's cells hold {self.size} real values, but the frames are "
                f"{frame.dtype} of shape {tuple(frame.shape)}. Put the values on the last axis."
            )
        return frame.movedim(-1, 0)

    def noise(self, variance: PerCell) -> Moments:
        mean = variance.new_zeros(*variance.shape, self.size)
        return _pack(mean, variance[..., None, None] * self.noise_shape)

    def added(self, spread: PerCell) -> Moments:
        return _pack(*self.contribution(spread))

    def mean_square(self, moments: Moments) -> Moments:
        mean, _ = self._unpack(moments)
        return _pack(torch.zeros_like(mean), mean[..., :, None] * mean[..., None, :])

    def log_density(self, cells: Cells, moments: Moments) -> PerCell:
        distance, log_determinant = self._mahalanobis(cells, moments)
        return -(distance + log_determinant + self.size * math.log(2 * math.pi)) / 2

    def score_terms(self, cells: Cells, moments: Moments) -> tuple[PerCell, PerCell]:
        distance, _ = self._mahalanobis(cells, moments)
        weight = self.noise_variance() * self.noise_shape[0, 0] / moments[self.size]
        return (distance - self.size) * weight, weight.square()

    def to_sigmas(self, vote: PerCell) -> PerCell:
        return (vote + self.size).clamp(min=1e-6).sqrt()

    def _unpack(self, moments: Moments) -> tuple[Mean, Covariance]:
        mean, covariance = moments.movedim(0, -1).split([self.size, self.size**2], -1)
        return mean, covariance.unflatten(-1, (self.size, self.size))

    def _mahalanobis(self, cells: Cells, moments: Moments) -> tuple[PerCell, PerCell]:
        """The squared distance of the cells from the mean, and the log determinant."""
        mean, covariance = self._unpack(moments)
        root = torch.linalg.cholesky(covariance)
        residual = (cells.movedim(0, -1) - mean)[..., None]
        white = torch.linalg.solve_triangular(root, residual, upper=False)
        return white.square().sum((-2, -1)), 2 * root.diagonal(dim1=-2, dim2=-1).log().sum(-1)


def _pack(mean: Mean, covariance: Covariance) -> Moments:
    return torch.cat([mean, covariance.flatten(-2)], -1).movedim(-1, 0)
