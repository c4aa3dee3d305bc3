"""Heavy-tailed radar clutter: the letter's sensor with a Gamma-distributed noise variance."""

import math

import numpy as np
import scipy
import torch
from jaxtyping import Float
from torch import Tensor

from tbd_torch.models.fusion import Fuse
from tbd_torch.models.parameters import checked
from tbd_torch.models.psf import PSF, Footprint, Separable
from tbd_torch.models.sensors.base import (
    Cells,
    Moments,
    PerCell,
    Sensor,
    WindowCells,
    WindowMoments,
)
from tbd_torch.models.sensors.rayleigh import RayleighSensor, mean_spread, window_likelihood
from tbd_torch.models.state import PerParticle

NODES = 12
_LEAST_POWER = 1e-3  # over the noise's. Float32 cannot tell how rare a lower one is


class ClutterSensor(Sensor):
    """Noise alone has K-distributed magnitudes; a smaller `shape` gives a heavier tail.

    In each cell and frame the noise variance is scaled by a Gamma texture of mean one, which a
    quadrature integrates out. The moments are the noise's variance and the objects'.

    The letter's Section II-A names this model, after Ristic et al. (2020).

    Args:
        psf: A `PSF`, or the width of a Gaussian one in pixels.
        noise_variance: Of each real component of a cell, with no object in it.
        shape: Of the Gamma distribution, from 0.1 to 1000.
    """

    intensity_power = 2
    textures: Float[Tensor, " nodes"]
    log_shares: Float[Tensor, " nodes"]

    def __init__(self, psf: PSF | float, noise_variance: float, shape: float) -> None:
        super().__init__(psf, noise_variance)
        self.shape = checked("sensor.clutter_shape", shape, 0.1, 1000, closed=True)
        textures, shares = gamma_quadrature(self.shape)
        self.register_buffer("textures", torch.tensor(textures).float(), persistent=False)
        self.register_buffer("log_shares", torch.tensor(shares).log().float(), persistent=False)

    cells = RayleighSensor.cells
    to_sigmas = RayleighSensor.to_sigmas

    def noise(self, variance: PerCell) -> Moments:
        return torch.stack([variance, torch.zeros_like(variance)])

    def added(self, spread: PerCell) -> Moments:
        return torch.stack([torch.zeros_like(spread), spread])

    def log_density(self, cells: Cells, moments: Moments) -> PerCell:
        variance, log_shares = self._mixture(moments)
        terms = log_shares - cells[0] / variance - variance.log()
        return terms.logsumexp(0) - math.log(2 * math.pi)

    def score_terms(self, cells: Cells, moments: Moments) -> tuple[PerCell, PerCell]:
        variance, log_shares = self._mixture(moments)
        # The power that would be as rare in Gaussian noise, so that thresholds keep their meaning.
        power = -(log_shares - cells[0] / variance).logsumexp(0)
        weight = self.noise_variance() / moments.sum(0)
        return (power - 1) * weight, weight.square()

    def _mixture(
        self, moments: Moments
    ) -> tuple[Float[Tensor, "nodes *cells"], Float[Tensor, "nodes *#cells"]]:
        leading = (-1, *[1] * (moments.ndim - 1))
        variance = moments[0] * self.textures.view(leading) + moments[1].clamp(min=0)
        return variance, self.log_shares.view(leading)


class QuickClutterSensor(ClutterSensor):
    """The texture is integrated once for each cell, and not again for each particle.

    A cell counts as Gaussian noise of the variance in which its power would be as rare. The power
    is raised until its density is the same too, so the ratio is exact for a strong echo.
    """

    def log_likelihood(
        self, cells: WindowCells, others: WindowMoments, footprint: Footprint, fuse: Fuse
    ) -> PerParticle:
        if not isinstance(footprint, Separable):
            return super().log_likelihood(cells, others, footprint, fuse)
        variances, log_shares = self._mixture(others)
        power = cells[0].maximum(_LEAST_POWER * others[0])
        exceeds = log_shares - power / variances
        variance = -power / exceeds.logsumexp(0)
        power = -variance * (exceeds + (variance / variances).log()).logsumexp(0)
        return window_likelihood(power, variance, footprint, fuse)

    def message(self, footprint: Footprint, mass: PerParticle) -> WindowMoments:
        if not isinstance(footprint, Separable):
            return super().message(footprint, mass)
        return self.added(mean_spread(footprint, mass))

    def _mean_added(self, footprint: Footprint, mass: PerParticle) -> WindowMoments:
        return self.message(footprint, mass)


def gamma_quadrature(
    shape: float,
) -> tuple[Float[np.ndarray, " nodes"], Float[np.ndarray, " nodes"]]:
    """The mean and the probability of bins that reach far into the tail, where false alarms are."""
    low, high = scipy.special.gammainccinv(shape, [0.9, 1e-7])
    inner = np.linspace(low**0.25, high**0.25, NODES - 1) ** 4
    edges = np.concatenate([[0], inner, [np.inf]])
    shares = np.diff(scipy.special.gammainc(shape, edges))
    return np.diff(scipy.special.gammainc(shape + 1, edges)) / shares, shares
