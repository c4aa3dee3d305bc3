"""What is simulated: the `scenario.*` keys."""

from collections.abc import Sequence
from dataclasses import dataclass

from tbd_torch.errors import ConfigError
from tbd_torch.models.motion import WRAPS
from tbd_torch.models.parameters import checked, checked_choice, checked_count
from tbd_torch.models.psf import GaussianPSF
from tbd_torch.models.sensors.response import WINDOWS

_MOTIONS = ("constant_velocity", "random_walk", "range_doppler", "polar")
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
    window: str = "hann"
    padding: float = 1.0
    fading: bool = True
    looks: int = 1
    ridge_db: float | None = None
    coupling: float | None = None
    wrap: str = "none"

    @property
    def wraps(self) -> tuple[bool, bool]:
        """Whether the ends of y and of x meet."""
        return "y" in self.wrap, "x" in self.wrap or self.motion == "polar"

    def __post_init__(self) -> None:
        checked_choice("scenario.sensor", self.sensor, ("rayleigh", "gaussian", "coherent"))
        checked_choice("scenario.polarity", self.polarity, ("bright", "dark"))
        checked_choice("scenario.motion", self.motion, _MOTIONS)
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
        self._check_radar()
        if self.frames * max(self.rows * self.columns * self.looks, 5 * self.objects) > MAX_VALUES:
            raise ConfigError(
                f"The scenario would hold over {MAX_VALUES:,} values. Lower scenario.frames, "
                f"scenario.rows, scenario.columns or scenario.objects."
            )

    def _check_radar(self) -> None:
        checked_choice("scenario.window", self.window, tuple(WINDOWS))
        checked_choice("scenario.wrap", self.wrap, WRAPS)
        checked("scenario.padding", self.padding, 1, 64, closed=True)
        checked_count("scenario.looks", self.looks, 1, 1024)
        if not isinstance(self.fading, bool):
            raise ConfigError(f"scenario.fading is {self.fading!r}. Give true or false.")
        if self.ridge_db is not None:
            checked("scenario.ridge_db", self.ridge_db, -100, 100, closed=True)
        if self.coupling is not None:
            checked("scenario.coupling", self.coupling, -1e3, 1e3, closed=True)
        if self.sensor != "coherent" and (self.looks > 1 or self.ridge_db is not None):
            raise ConfigError(
                "scenario.looks and scenario.ridge_db need scenario.sensor=coherent. Add that."
            )
        if self.sensor == "coherent" and self.clutter_shape is not None:
            raise ConfigError("scenario.clutter_shape is for scenario.sensor=rayleigh. Set that.")
