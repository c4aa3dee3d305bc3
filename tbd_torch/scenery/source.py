"""A recording without its scenery. Nothing here depends on the objects' width or brightness."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from jaxtyping import Float, Inexact

from tbd_torch.errors import ConfigError, RecordingError
from tbd_torch.models.parameters import checked_choice
from tbd_torch.models.sensors.base import Sensor
from tbd_torch.models.sensors.coherent import NEEDS_COMPLEX, CoherentSensor
from tbd_torch.recordings.recording import Recording, read_image
from tbd_torch.runtime import release_free_memory
from tbd_torch.scenery.camera import CameraScenery
from tbd_torch.scenery.echoes import RadarScenery, normal_power, power_of
from tbd_torch.scenery.filters import Image, Stack, deviation, matched, thinned, typical, zeroed
from tbd_torch.scenery.live import LiveCamera, LiveRadar, Renewed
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
_BLOCK_VALUES = 2**20
LARGE_FRAME = 2**21  # pixels, beyond which memory matters more than time
_FOR_THE_LEVEL = 32  # the first frames
_SIDELOBE = 1.5  # an echo's score over that of its first sidelobe, with no window


@dataclass(frozen=True)
class Source:
    """The `recording.*` keys of these names. A `registration` of None is chosen here."""

    is_radar: bool
    values: str = "linear"
    mask: Any = None
    background: Any = "none"
    noise_map: Any = "none"
    registration: str | None = "none"
    clutter: str = "none"
    sensor: Sensor | None = None  # of a radar: its looks, and the noise that it expects
    is_whole: bool = (
        False  # whether the model needs whole frames, for its sidelobes or its geometry
    )


class Scenery:
    """Its frames are in an inner `unit`, near the noise's, in which they fit float32.

    With `measure`, the noise is measured even where the tracker will be given no map of it.
    """

    def __init__(self, recording: Recording, source: Source, *, measure: bool = False) -> None:
        self.recording, self.is_radar, self.is_whole = recording, source.is_radar, source.is_whole
        # An intensity goes as this power of the frames' unit.
        self.power = 2 if source.is_radar else 1
        self.sensor = source.sensor
        self._values = checked_choice(
            "recording.values", source.values, ("linear", "magnitude", "power", "db")
        )
        self._mask = None if source.mask is None else self._image(source, "mask") != 0
        self._background, self._given_background = self._mode(source, "background", BACKGROUNDS)
        self._noise, self._given_noise = self._mode(source, "noise_map", NOISE_MAPS)
        self._check(source)
        self._offset, self.unit = self._rough_scale()
        self._clutter, self._level = source.clutter, Renewed(self._measured_level)
        self._finder = None if source.clutter == "none" else self._spot_finder()
        self.judges_spots = self._finder is not None and self._finder.judges
        # Observations that calibration has made, and that the run need not make again.
        self.kept: dict[int, Observation] = {}

        background = "none" if self._background == "given" else self._background
        self._model: CameraScenery | RadarScenery | None = None
        self.path = None
        measure = measure or self.judges_spots or self._noise == "measured"
        camera = partial(LiveCamera, recording.at_hand) if recording.is_live else CameraScenery
        radar = partial(LiveRadar, recording.at_hand) if recording.is_live else RadarScenery
        if self.is_radar and (measure or background != "none"):
            self._model = radar(self.read, recording.shape, background, source.sensor)
        elif not self.is_radar and (measure or {background, source.registration} != {"none"}):
            self._model = camera(self.read, recording.shape, background, source.registration)
            is_registered = source.registration not in (None, "none")
            if is_registered or self._model.path.kind != "none":
                self.path = self._model.path

    @property
    def has_even_noise(self) -> bool:
        return self._noise == "none"

    @property
    def level(self) -> float:
        """The usual noise variance, in the inner unit."""
        return self._level(range(min(len(self.recording), _FOR_THE_LEVEL)))

    def _measured_level(self, frames: range) -> float:
        if isinstance(self._model, RadarScenery) and self._given_noise is None:
            return self._model.level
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
            residual, cameras = next(residuals), self.cameras(number, number + 1)
            noise_map = residual.variance / np.float32(self.level) if given is None else given
            camera = None if cameras is None else cameras[0]
            yield Observation(residual, noise_map, interval, camera, self.find_spots)

    def find_spots(self, residual: Residual) -> Spots:
        self._finder = self._finder or self._spot_finder()
        if not self.is_radar:
            return self._finder(residual)
        image = self.whitened(residual.image, residual.variance)
        # Neighbouring cells share their noise, which a spot's filter meets in full.
        noise = max(1, *(deviation(matched(image, (width, width))) for width in (1.0, 2.0)))
        spots = self._finder(Residual(image, image, np.full_like(image, noise**2)))
        spots = spots.where(spots.flux > 0)
        # A spot in line with a much stronger one may be its sidelobe.
        apart = np.abs(spots.places[:, None] - spots.places).min(2, initial=np.inf)
        is_lobe = (apart < 1 + spots.width) & (spots.snr > _SIDELOBE * spots.snr[:, None])
        return spots.where(~is_lobe.any(1))

    def whitened(self, frame: np.ndarray, variance: np.ndarray) -> Image:
        """A real image of about normal unit noise, with zero where there is no evidence."""
        if not self.is_radar:
            return zeroed(frame / np.sqrt(variance))
        power = self._model.power if isinstance(self._model, RadarScenery) else power_of
        return normal_power(power(frame) / variance)

    @property
    def has_started_moving(self) -> bool:
        """Whether a live camera that is not registered has been seen to move."""
        return isinstance(self._model, LiveCamera) and self._model.has_started_moving

    def discounted(self) -> str:
        """A sentence on the frames and cells that count for little, if there are any."""
        return self._model.discounted() if isinstance(self._model, RadarScenery) else ""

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
        if self.is_radar and not self.recording.is_complex:
            frames = self._magnitudes(frames)
        return frames if self._given_background is None else frames - self._given_background

    def _rough_scale(self) -> tuple[float, float]:
        """A level to subtract, and a unit within a few orders of magnitude of the noise."""
        for index in np.unique(np.linspace(0, len(self.recording) - 1, 16).astype(int)).tolist():
            frame = self._amplitudes(index, index + 1)
            frame = frame[np.isfinite(frame)]
            steps = np.abs(np.diff(frame))
            if steps.any():
                has_level = not self.is_radar and self._background in ("temporal", "spatial")
                # With no noise, most steps are those of the objects' far tails.
                usual, high = np.quantile(thinned(steps[steps > 0]), (0.5, 0.98))
                unit = float(np.clip(max(usual, 1e-4 * high), 1e-100, 1e100))
                return typical(frame) if has_level else 0.0, unit
        return 0.0, 1.0

    def _magnitudes(self, frames: Stack) -> Stack:
        if self._values == "db":
            return 10 ** (frames.clip(max=2000) / 20)
        if (frames < 0).any():
            raise RecordingError(
                "The frames hold negative values, so they are no magnitudes or powers. Use "
                "sensor=gaussian for camera frames, or recording.values=db for decibels."
            )
        return np.sqrt(frames) if self._values == "power" else frames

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

    def _check(self, source: Source) -> None:
        is_complex, registration = self.recording.is_complex, source.registration
        if isinstance(source.sensor, CoherentSensor) and not is_complex:
            raise RecordingError(NEEDS_COMPLEX)
        if is_complex and not self.is_radar:
            raise RecordingError("The frames are complex. Use sensor=coherent or sensor=rayleigh.")
        if self._values != "linear" and (is_complex or not self.is_radar):
            raise ConfigError(
                f"recording.values={self._values} is for real frames and sensor=rayleigh. "
                f"Set recording.values=linear, or sensor=rayleigh."
            )
        allowed = ("none", "temporal", "given") if is_complex else ("none",)
        if self.is_radar and self._background not in allowed:
            raise ConfigError(
                "That recording.background cannot be subtracted from these radar frames. Use "
                "recording.background=none, with recording.noise_map=measured for static clutter."
            )
        if self._given_noise is not None and (
            (self._given_noise < 0).any() or not (self._given_noise > 0).any()
        ):
            raise RecordingError("recording.noise_map is negative or empty. Give variances.")
        if self._given_noise is not None:
            # A factor of zero marks a pixel to ignore.
            usable = self._given_noise > 0
            self._given_noise = np.where(usable, self._given_noise, np.nan).astype(np.float32)
        if registration is not None:
            checked_choice("recording.registration", registration, KINDS)
        if self.is_radar and registration not in (None, "none"):
            raise ConfigError("Radar frames are not registered. Set recording.registration=none.")
