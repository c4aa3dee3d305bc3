"""A recording without its scenery. Nothing here depends on the objects' width or brightness."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
from jaxtyping import Float, Inexact

from tbd_torch.errors import ConfigError, RecordingError
from tbd_torch.models.parameters import checked_choice
from tbd_torch.models.sensors.base import Sensor
from tbd_torch.recordings.recording import Recording, read_image
from tbd_torch.runtime import release_free_memory
from tbd_torch.scenery.camera_path import CameraPath
from tbd_torch.scenery.filters import (
    Image,
    Sigma,
    thinned,
    typical,
)
from tbd_torch.scenery.live import Renewed
from tbd_torch.scenery.observation import Observation
from tbd_torch.scenery.registration import KINDS
from tbd_torch.scenery.residual import Residual
from tbd_torch.scenery.spots import SpotFinder, Spots

Frames = Inexact[np.ndarray, "time rows columns"]
Cameras = Float[np.ndarray, "time 2 3"]

BACKGROUNDS = ("none", "temporal", "spatial")
NOISE_MAPS = ("none", "measured")
# In the inner unit. Squares of such values still fit float32 with room to sum.
_LOUDEST = 1e12
_BLOCK_VALUES = 2**17
LARGE_FRAME = 2**21  # pixels, beyond which memory matters more than time
_FOR_THE_LEVEL = 32  # the first frames


@dataclass(frozen=True)
class Source:
    """The `recording.*` keys of these names. A `registration` of None is chosen here."""

    values: str = "linear"
    mask: Any = None
    background: Any = "none"
    noise_map: Any = "none"
    registration: str | None = "none"
    clutter: str = "none"
    sensor: Sensor | None = None  # of a radar: its looks, and the noise that it expects
    is_whole: bool = False  # whether sidelobes or a geometry need whole frames


class Residuals(Protocol):
    def residuals(self, start: int, stop: int) -> Iterator[Residual]: ...


class Scenery(ABC):
    """Its frames are in an inner `unit`, near the noise's, in which they fit float32.

    With `measure`, the noise is measured even where the tracker will be given no map of it.
    `front_ends.py` has the subclasses, for cameras and for radars.
    """

    is_radar: ClassVar[bool]
    power: ClassVar[int]  # an intensity goes as this power of the frames' unit

    def __init__(self, recording: Recording, source: Source, *, measure: bool = False) -> None:
        self.recording, self.is_whole, self.sensor = recording, source.is_whole, source.sensor
        self._values = checked_choice(
            "recording.values", source.values, ("linear", "magnitude", "power", "db")
        )
        self._mask = None if source.mask is None else self._image(source, "mask") != 0
        self._background, self._given_background = self._mode(source, "background", BACKGROUNDS)
        self._noise, self._given_noise = self._mode(source, "noise_map", NOISE_MAPS)
        self._check(source)
        self._check_noise()
        if source.registration is not None:
            checked_choice("recording.registration", source.registration, KINDS)
        if self._values != "linear" and (recording.is_complex or source.sensor is None):
            raise ConfigError(
                f"recording.values={self._values} is for real frames and sensor=rayleigh. "
                f"Set recording.values=linear, or sensor=rayleigh."
            )
        self._offset, self.unit = self._rough_scale()
        self._clutter, self._level = source.clutter, Renewed(self._measured_level)
        self._finder = None if source.clutter == "none" else self._spot_finder()
        self.judges_spots = self._finder is not None and self._finder.judges
        # Observations that calibration has made, and that the run need not make again.
        self.kept: dict[int, Observation] = {}

        background = "none" if self._background == "given" else self._background
        measure = measure or self.judges_spots or self._noise == "measured"
        self._model = self._opened(source, background, measure or background != "none")

    @property
    def has_even_noise(self) -> bool:
        return self._noise == "none"

    @property
    def level(self) -> float:
        """The usual noise variance, in the inner unit."""
        return self._level(range(min(len(self.recording), _FOR_THE_LEVEL)))

    def _measured_level(self, frames: range) -> float:
        starts = np.linspace(0, frames[-1], 5).astype(int).tolist()
        variances = (next(self._residuals(k, k + 1)).variance for k in set(starts))
        factors = 1 if self._given_noise is None else self._given_noise
        return float(np.median([typical(v / factors) for v in variances])) or 1.0

    def observations(self, start: int, stop: int) -> Iterator[Observation]:
        stop = min(stop, len(self.recording))
        intervals, residuals = self.recording.intervals(start, stop).tolist(), None
        given = self._given_noise
        shape, is_measured = self.recording.shape[1:], self._noise == "measured"
        given = np.ones(shape, np.float32) if given is None and not is_measured else given
        for number, interval in enumerate(intervals, start):
            if number in self.kept:
                residuals = None
                yield self.kept.pop(number)
                continue
            if shape[0] * shape[1] > LARGE_FRAME:
                release_free_memory()
            residuals = residuals or self._residuals(number, stop)
            # No name holds a frame while the next is made.
            yield self._observation(next(residuals), number, given, interval)

    def _observation(
        self, residual: Residual, number: int, given: Image | None, interval: float
    ) -> Observation:
        noise_map = residual.variance / np.float32(self.level) if given is None else given
        cameras = self.cameras(number, number + 1)
        camera = None if cameras is None else cameras[0]
        return Observation(residual, noise_map, interval, camera, self.find_spots)

    def without_network(self) -> "Scenery":
        """The same, with `recording.clutter=none`. They share what is known of the scenery."""
        plain = copy(self)
        plain._clutter, plain._finder, plain.judges_spots = "none", None, False
        return plain

    def find_spots(self, residual: Residual) -> Spots:
        self._finder = self._finder or self._spot_finder()
        return self._finder(residual)

    @abstractmethod
    def whitened(self, frame: np.ndarray, variance: np.ndarray) -> Image:
        """A real image of about normal unit noise, with zero where there is no evidence."""

    @abstractmethod
    def light(self, frame: np.ndarray) -> Image:
        """The real image to which objects add their intensity."""

    @abstractmethod
    def picture(self, frame: np.ndarray, variance: Image) -> tuple[Image, Image]:
        """The `light` less what noise gives it on average, and the noise's deviation in that."""

    @abstractmethod
    def mismatch_variance(self, frame: np.ndarray, variance: Image, sigma: Sigma) -> Image:
        """Noise in proportion to the signal nearby, for a `recording.mismatch` of one."""

    def without_faults(self, frame: np.ndarray, variance: Image, sigma: Sigma) -> np.ndarray:
        """NaN for values that no object of this width could give."""
        return frame

    @property
    def path(self) -> CameraPath | None:
        """The camera's, if the frames are registered."""
        return None

    def register_once_moving(self) -> None:  # noqa: B027
        """Let a live camera that has stood still so far be registered when it moves."""

    @property
    def has_started_moving(self) -> bool:
        """Whether a live camera that is not registered has been seen to move."""
        return False

    def discounted(self) -> str:
        """A sentence on the frames and cells that count for little, if there are any."""
        return ""

    @abstractmethod
    def _opened(self, source: Source, background: str, is_needed: bool) -> Residuals | None:
        """What takes the scenery from the frames, if anything must."""

    @abstractmethod
    def _check(self, source: Source) -> None:
        """Refuse the keys that do not suit this kind of frames."""

    def _level_of(self, values: np.ndarray) -> float:
        return 0.0

    def _amplitudes_of(self, frames: Frames) -> Frames:
        return frames

    def poses(self, start: int, stop: int) -> Float[np.ndarray, "time 3 3"] | None:
        """For each frame, the map from (y, x, 1) in the scenery to its pixels, if registered."""
        if self.path is None:
            return None
        poses = np.reshape([self.path.pose(number) for number in range(start, stop)], (-1, 3, 3))
        return poses[:, [1, 0, 2]][:, :, [1, 0, 2]]

    def cameras(self, start: int, stop: int) -> Cameras | None:
        """For each frame, the map from the pixels of the frame before."""
        poses = self.poses(max(start - 1, 0), stop)
        if poses is None:
            return None
        poses = poses if start else np.concatenate([poses[:1], poses])
        return (poses[1:] @ np.linalg.inv(poses[:-1]))[:, :2]

    def read(self, start: int, stop: int) -> Frames:
        """Frames as amplitudes in the inner unit, with NaN for all that is not valid."""
        frames = self._amplitudes(start, stop)
        if self._offset:
            frames -= self._offset
        parts = frames.view(np.float64)  # complex division is slow
        parts /= self.unit
        np.clip(parts, -_LOUDEST, _LOUDEST, out=parts)
        return frames.astype(np.complex64 if self.recording.is_complex else np.float32)

    def _residuals(self, start: int, stop: int) -> Iterator[Residual]:
        if self._model is not None:
            yield from self._model.residuals(start, stop)
            return
        even = np.ones(self.recording.shape[1:], np.float32)
        length = int(np.clip(_BLOCK_VALUES // even.size, 1, 64))
        for first in range(start, stop, length):
            for frame in self.read(first, min(first + length, stop)):
                yield Residual(frame, frame, even)

    def _spot_finder(self) -> SpotFinder:
        return SpotFinder(self._clutter, self.recording.shape[1:], not self.is_radar)

    def _amplitudes(self, start: int, stop: int) -> Frames:
        frames = np.ascontiguousarray(self.recording.read(start, stop))
        if self._mask is not None:
            frames[:, self._mask] = np.nan
        if self.recording.dtype.kind not in "iub":
            frames[~np.isfinite(frames)] = np.nan
        frames = self._amplitudes_of(frames)
        return frames if self._given_background is None else frames - self._given_background

    def _rough_scale(self) -> tuple[float, float]:
        """A level to subtract, and a unit within a few orders of magnitude of the noise."""
        for index in np.unique(np.linspace(0, len(self.recording) - 1, 16).astype(int)).tolist():
            frame = self._amplitudes(index, index + 1)
            frame = frame[np.isfinite(frame)]
            steps = np.abs(np.diff(frame))
            if steps.any():
                # With no noise, most steps are those of the objects' far tails.
                usual, high = np.quantile(thinned(steps[steps > 0]), (0.5, 0.98))
                unit = float(np.clip(max(usual, 1e-4 * high), 1e-100, 1e100))
                return self._level_of(frame), unit
        return 0.0, 1.0

    def _image(self, source: Source, name: str) -> np.ndarray:
        image = read_image(
            getattr(source, name), self.recording.shape[1:], option=f"recording.{name}"
        )
        if np.iscomplexobj(image) and not (name == "background" and self.recording.is_complex):
            raise RecordingError(f"recording.{name} is complex. Give a real image.")
        return image

    def _mode(
        self, source: Source, name: str, modes: tuple[str, ...]
    ) -> tuple[str, np.ndarray | None]:
        """One of the `modes`, or "given" and the user's image."""
        value = "none" if getattr(source, name) is None else getattr(source, name)
        if isinstance(value, str) and value.isalpha():
            return checked_choice(f"recording.{name}", value, (*modes, "an image's path")), None
        return "given", self._image(source, name)

    def _check_noise(self) -> None:
        if self._given_noise is not None and (
            (self._given_noise < 0).any() or not (self._given_noise > 0).any()
        ):
            raise RecordingError("recording.noise_map is negative or empty. Give variances.")
        if self._given_noise is not None:
            # A factor of zero marks a pixel to ignore.
            usable = self._given_noise > 0
            self._given_noise = np.where(usable, self._given_noise, np.nan).astype(np.float32)
