"""Where new objects are looked for, and what is believed of them before they are seen."""

from typing import Any, ClassVar

import torch
from jaxtyping import Float, Int
from torch import Tensor, nn

from tbd_torch.errors import ConfigError, RecordingError
from tbd_torch.models.matched_filter import matched_filter
from tbd_torch.models.parameters import Positive, Probability, Scalar, checked
from tbd_torch.models.psf import PSF
from tbd_torch.models.sensors.base import Sensor

Image = Float[Tensor, "batch rows columns"]
Images = Float[Tensor, "channels batch rows columns"]
Places = Int[Tensor, "places 3"]  # sequence, row and column
Sigma = Float[Tensor, "2"]
Uniforms = Float[Tensor, " particles"]

_PEAK_SIGMAS = 1.5
_SPEED_SIGMAS = 2.5
_SOUGHT_SIGMAS = 0.8


class Birth(nn.Module):
    """A Poisson process of `rate` new objects a pixel and frame, times an optional `rate_map`.

    Only places whose score exceeds `threshold` get a hypothesis. The first frame holds `initial`
    frames' worth of objects.
    """

    # Whether births are sought in what the known objects leave over, once those are updated.
    follows_update: ClassVar[bool]
    rate_map: Float[Tensor, "rows columns"] | None
    _filters_places: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls._filters_places = cls.eligible is not Birth.eligible

    def __init__(
        self,
        intensity: float,
        threshold: float,
        rate: float,
        velocity_sigma: float,
        rate_map: Float[Tensor, "rows columns"] | None,
        initial: float = 1.0,
    ) -> None:
        super().__init__()
        self.initial = checked("birth.initial", initial, 1, 1e6, closed=True)
        self.intensity = Positive("birth.intensity", intensity)
        self.threshold = Positive("birth.threshold", threshold)
        self.rate = Positive("birth.rate", checked("birth.rate", rate, 0, 1))
        self.velocity_sigma = Positive("birth.velocity_sigma", velocity_sigma, allow_zero=True)
        if rate_map is not None:
            rate_map = torch.as_tensor(rate_map).float()
            if rate_map.ndim != 2 or not (rate_map.isfinite() & (rate_map >= 0)).all():
                raise ConfigError("birth.rate_map is invalid. Give a 2-D image of factors >= 0.")
        self.register_buffer("rate_map", rate_map)

    def checked_rate_map(self, shape: tuple[int, int]) -> Float[Tensor, "rows columns"] | None:
        if self.rate_map is not None and self.rate_map.shape != shape:
            raise RecordingError(
                f"birth.rate_map has the shape {tuple(self.rate_map.shape)}, but the frames have "
                f"{shape}. Give a map of the frames' shape."
            )
        return self.rate_map

    def score(self, sensor: Sensor, cells: Images, field: Images) -> Image:
        """How far each pixel stands out from the moments `field`, in noise standard deviations."""
        raise NotImplementedError

    def peak_reach(self, psf: PSF) -> tuple[int, ...] | None:
        """The rows and columns within which only the highest score may start a hypothesis."""
        return None

    def eligible(self, places: Places, score: Image, psf: PSF) -> Places:
        """Those of the `places` whose `score` is the highest within `peak_reach`.

        Deprecated. If a subclass overrides it, the tracker starts hypotheses only where it allows.
        """
        if (reach := self.peak_reach(psf)) is None:
            return places
        size = [2 * cells + 1 for cells in reach]
        is_peak = score >= nn.functional.max_pool2d(score, size, 1, reach)
        return places[is_peak[places.unbind(1)]]

    def extent(self, sigma: Sigma) -> Sigma:
        """The height and width of the box over which one hypothesis is uniform."""
        raise NotImplementedError

    def intensity_quantile(self, share: Uniforms) -> Uniforms:
        raise NotImplementedError

    def least_intensity(self) -> float:
        """The intensity below which an object counts as gone."""
        return 0.0


class CellBirth(Birth):
    """The births of the letter's Section II-B: one potential object for each bright cell.

    Its position is uniform over the cell, and its intensity up to twice the typical one.

    Args:
        intensity: A new object's typical intensity.
        threshold: The cell's value, in noise standard deviations, that starts a hypothesis.
        rate: The letter's mu_B for one pixel: the expected new objects there in a frame.
        velocity_sigma: Of a new object, in pixels a frame on each axis.
        rate_map: Factors on the rate, of the shape (rows, columns).
        initial: The frames' worth of objects that the first frame holds.
    """

    follows_update = False

    def __init__(
        self,
        intensity: float,
        threshold: float,
        *,
        rate: float = 1e-5,
        velocity_sigma: float = 0.1,
        rate_map: Float[Tensor, "rows columns"] | None = None,
        initial: float = 1.0,
    ) -> None:
        super().__init__(intensity, threshold, rate, velocity_sigma, rate_map, initial)

    def score(self, sensor: Sensor, cells: Images, field: Images) -> Image:
        return _standardised(sensor, *sensor.score_terms(cells, field))

    def extent(self, sigma: Sigma) -> Sigma:
        return torch.ones_like(sigma)

    def intensity_quantile(self, share: Uniforms) -> Uniforms:
        return 2 * self.intensity() * share


class PeakBirth(Birth):
    """One birth for each peak of a matched filter, so that neighbours never compete for a spot.

    Args:
        intensity: A new object's typical intensity.
        threshold: The filter's output, in noise standard deviations, that starts a hypothesis.
        rate: The letter's mu_B for one pixel: the expected new objects there in a frame.
        velocity_sigma: Of a new object, in pixels a frame on each axis.
        intensity_spread: The standard deviation of the intensity's logarithm, which is normal.
        faintest: The share of the typical intensity below which an object counts as gone.
        rate_map: Factors on the rate, of the shape (rows, columns).
        initial: The frames' worth of objects that the first frame holds.
    """

    follows_update = True

    def __init__(
        self,
        intensity: float,
        threshold: float = 3.3,
        *,
        rate: float = 3e-5,
        velocity_sigma: float = 0.1,
        intensity_spread: float = 0.25,
        faintest: float = 0.4,
        rate_map: Float[Tensor, "rows columns"] | None = None,
        initial: float = 1.0,
    ) -> None:
        super().__init__(intensity, threshold, rate, velocity_sigma, rate_map, initial)
        self.intensity_spread = Positive("birth.intensity_spread", intensity_spread)
        self.faintest = checked("birth.faintest", faintest, 0, 1, closed=True)

    def score(self, sensor: Sensor, cells: Images, field: Images) -> Image:
        vote, variance = sensor.score_terms(cells, field)
        return _standardised(
            sensor, matched_filter(vote, sensor.psf, 1), matched_filter(variance, sensor.psf, 2)
        )

    def peak_reach(self, psf: PSF) -> tuple[int, ...]:
        return tuple(max(1, round(_PEAK_SIGMAS * sigma)) for sigma in psf.sigma_on_host())

    def extent(self, sigma: Sigma) -> Sigma:
        return 1 + 2 * sigma

    def intensity_quantile(self, share: Uniforms) -> Uniforms:
        return self.intensity() * (self.intensity_spread() * torch.special.ndtri(share)).exp()

    def least_intensity(self) -> float:
        # Without a floor a track can fade to nothing, which no frame refutes.
        return self.intensity.value * self.faintest


class PathBirth(PeakBirth):
    """Births from many frames, once the probability of an object at a place exceeds `handover`.

    The search tells velocities of up to `max_speed` apart finely enough to follow a straight path
    for `depth` frames. Its cost goes as the square of their product. `threshold` plays no part.
    """

    def __init__(
        self,
        intensity: float,
        threshold: float = 3.3,
        *,
        depth: float = 16,
        max_speed: float | None = None,
        handover: float = 0.2,
        **peak: Any,
    ) -> None:
        super().__init__(intensity, threshold, **peak)
        self.depth = checked("birth.depth", depth, 1, 1000, closed=True)
        self.max_speed = max_speed
        if max_speed is not None:
            self.max_speed = checked("birth.max_speed", max_speed, 0, 1000, closed=True)
        self.handover = Probability("birth.handover", handover)

    def fastest(self) -> float:
        if self.max_speed is None:
            return _SPEED_SIGMAS * self.velocity_sigma.value
        return self.max_speed

    def sought(self) -> Scalar:
        """The one intensity that the search assumes. It is low: brighter objects show anyway."""
        return self.intensity() * (-_SOUGHT_SIGMAS * self.intensity_spread()).exp()


def _standardised(sensor: Sensor, vote: Image, variance: Image) -> Image:
    return sensor.to_sigmas(vote * variance.clamp_min(1e-20).rsqrt_())
