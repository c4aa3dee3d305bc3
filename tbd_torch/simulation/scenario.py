"""What is simulated: the `scenario.*` keys."""

from collections.abc import Sequence
from dataclasses import dataclass

from tbd_torch.errors import ConfigError
from tbd_torch.models.parameters import checked, checked_choice, checked_count
from tbd_torch.models.psf import GaussianPSF

MAX_VALUES = 2**30


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """The defaults are the letter's. docs/reference.md explains each field."""

    sensor: str = "rayleigh"
    psf_sigma: float | Sequence[float] = 0.5**0.5
    noise_variance: float = 1.0
    clutter_shape: float | None = None
    polarity: str = "bright"
    intensity: float = 60.0
    intensity_noise: float = 1e-4
    motion: str = "constant_velocity"
    motion_noise: float = 1e-3
    velocity_sigma: float = 0.1
    layout: str = "letter"
    objects: int = 5
    frames: int = 50
    rows: int = 32
    columns: int = 32

    def __post_init__(self) -> None:
        checked_choice("scenario.sensor", self.sensor, ("rayleigh", "gaussian"))
        checked_choice("scenario.polarity", self.polarity, ("bright", "dark"))
        checked_choice("scenario.motion", self.motion, ("constant_velocity", "random_walk"))
        checked_choice("scenario.layout", self.layout, ("letter", "persistent", "crossing"))
        GaussianPSF(self.psf_sigma, key="scenario.psf_sigma")
        checked("scenario.noise_variance", self.noise_variance, 1e-30, 1e30)
        checked("scenario.intensity", self.intensity, 0, 1e30)
        for key in ("intensity_noise", "motion_noise", "velocity_sigma"):
            checked(f"scenario.{key}", getattr(self, key), 0, closed=True)
        if self.clutter_shape is not None:
            checked("scenario.clutter_shape", self.clutter_shape, 0)
        checked_count("scenario.objects", self.objects, 0, 100_000)
        checked_count("scenario.frames", self.frames, 1, 10_000_000)
        checked_count("scenario.rows", self.rows, 1, 8192)
        checked_count("scenario.columns", self.columns, 1, 8192)
        if self.frames * max(self.rows * self.columns, 5 * self.objects) > MAX_VALUES:
            raise ConfigError(
                f"The scenario would hold over {MAX_VALUES:,} values. Lower scenario.frames, "
                f"scenario.rows, scenario.columns or scenario.objects."
            )
