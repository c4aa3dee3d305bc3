"""Where new objects are looked for, and what is believed of them before they are seen."""

import math
from typing import ClassVar

import torch
from jaxtyping import Bool, Float
from torch import Tensor, nn
from torch.nn.functional import max_pool2d, pad

from tbd_torch.errors import ConfigError
from tbd_torch.models.parameters import Positive, Scalar, checked
from tbd_torch.models.sensors.base import Sensor

Image = Float[Tensor, "batch rows columns"]
Images = Float[Tensor, "channels batch rows columns"]
Sigma = Float[Tensor, "2"]
Uniforms = Float[Tensor, " particles"]


class Birth(nn.Module):
    """A Poisson process of `rate` new objects a pixel and frame, times an optional `rate_map`.

    Only places whose score exceeds `threshold` get a hypothesis.
    """

    # Whether births are sought in what the known objects leave over, once those are updated.
    follows_update: ClassVar[bool]
    rate_map: Float[Tensor, "rows columns"] | None

    def __init__(
        self,
        intensity: float,
        threshold: float,
        rate: float,
        velocity_sigma: float,
        rate_map: Float[Tensor, "rows columns"] | None,
    ) -> None:
        super().__init__()
        self.intensity = Positive("birth.intensity", intensity)
        self.threshold = Positive("birth.threshold", threshold)
        self.rate = Positive("birth.rate", checked("birth.rate", rate, 0, 1))
        self.velocity_sigma = Positive("birth.velocity_sigma", velocity_sigma, allow_zero=True)
        if rate_map is not None:
            rate_map = torch.as_tensor(rate_map).float()
            if rate_map.ndim != 2 or not (rate_map.isfinite() & (rate_map >= 0)).all():
                raise ConfigError("birth.rate_map is invalid. Give a 2-D image of factors >= 0.")
        self.register_buffer("rate_map", rate_map)

    def score(self, sensor: Sensor, cells: Images, field: Images) -> Image:
        """How far each pixel stands out from the moments `field`, in noise standard deviations."""
        raise NotImplementedError

    def eligible(self, score: Image, sigma: Sigma) -> Bool[Tensor, "batch rows columns"] | bool:
        """The pixels that may start a hypothesis, whatever the threshold."""
        return True

    def extent(self, sigma: Sigma) -> Sigma:
        """The height and width of the box over which one hypothesis is uniform."""
        raise NotImplementedError

    def intensity_quantile(self, share: Uniforms) -> Uniforms:
        raise NotImplementedError

    def least_intensity(self) -> Scalar | float:
        """The intensity below which an object counts as gone."""
        return 0.0


class CellBirth(Birth):
    """The letter's births: one for each bright cell, of an intensity up to twice the typical."""

    follows_update = False

    def __init__(
        self,
        intensity: float,
        threshold: float,
        *,
        rate: float = 1e-5,
        velocity_sigma: float = 0.1,
        rate_map: Float[Tensor, "rows columns"] | None = None,
    ) -> None:
        super().__init__(intensity, threshold, rate, velocity_sigma, rate_map)

    def score(self, sensor: Sensor, cells: Images, field: Images) -> Image:
        return _standardised(sensor, *sensor.score_terms(cells, field))

    def extent(self, sigma: Sigma) -> Sigma:
        return torch.ones_like(sigma)

    def intensity_quantile(self, share: Uniforms) -> Uniforms:
        return 2 * self.intensity() * share


class PeakBirth(Birth):
    """One birth for each peak of a matched filter, so that neighbours never compete for a spot.

    The log of the intensity is normal, with standard deviation `intensity_spread`. An object
    that fades below `faintest` times the typical intensity counts as gone.
    """

    follows_update = True

    def __init__(
        self,
        intensity: float,
        threshold: float = 3.3,
        *,
        rate: float = 5e-5,
        velocity_sigma: float = 0.1,
        intensity_spread: float = 0.25,
        faintest: float = 0.4,
        rate_map: Float[Tensor, "rows columns"] | None = None,
    ) -> None:
        super().__init__(intensity, threshold, rate, velocity_sigma, rate_map)
        self.intensity_spread = Positive("birth.intensity_spread", intensity_spread)
        self.faintest = checked("birth.faintest", faintest, 0, 1, closed=True)

    def score(self, sensor: Sensor, cells: Images, field: Images) -> Image:
        terms = torch.stack(sensor.score_terms(cells, field))
        sigma = sensor.psf.sigma()
        for axis, width, reach in zip((-2, -1), sigma, sigma.tolist(), strict=True):
            terms = _matched_filter(terms, width, math.ceil(2.5 * reach), axis)
        return _standardised(sensor, *terms)

    def eligible(self, score: Image, sigma: Sigma) -> Bool[Tensor, "batch rows columns"]:
        rows, columns = (max(1, round(1.5 * width)) for width in sigma.tolist())
        highest = max_pool2d(score, (2 * rows + 1, 1), 1, (rows, 0))
        return score >= max_pool2d(highest, (1, 2 * columns + 1), 1, (0, columns))

    def extent(self, sigma: Sigma) -> Sigma:
        return 1 + 2 * sigma

    def intensity_quantile(self, share: Uniforms) -> Uniforms:
        return self.intensity() * (self.intensity_spread() * torch.special.ndtri(share)).exp()

    def least_intensity(self) -> Scalar:
        # Without a floor a track can fade to nothing, which no frame refutes.
        return self.intensity() * self.faintest


def _standardised(sensor: Sensor, vote: Image, variance: Image) -> Image:
    return sensor.to_sigmas(vote * (variance + 1e-20).rsqrt())


def _matched_filter(terms: Images, sigma: Scalar, radius: int, axis: int) -> Images:
    """Along one axis, the votes summed with Gaussian weights and their variances with squares.

    On a CPU, adding shifted copies is several times as fast as a one-channel convolution.
    """
    offsets = torch.arange(-radius, radius + 1, dtype=terms.dtype, device=terms.device)
    weights = (offsets / sigma).square().div(-2).exp()
    taps = torch.stack([weights, weights.square()], 1)[..., None, None, None]
    padded = pad(terms, (radius, radius) if axis == -1 else (0, 0, radius, radius))
    total = torch.zeros_like(terms)
    for offset, tap in enumerate(taps):
        total.addcmul_(padded.narrow(axis, offset, terms.shape[axis]), tap)
    return total
