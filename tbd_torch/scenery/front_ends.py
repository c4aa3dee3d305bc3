"""What differs between a camera's frames, to which objects add light, and a radar's."""

import math
from functools import partial

import numpy as np

from tbd_torch.errors import ConfigError, RecordingError
from tbd_torch.models.sensors.coherent import NEEDS_COMPLEX, CoherentSensor
from tbd_torch.recordings.recording import Recording
from tbd_torch.scenery.camera import CameraScenery
from tbd_torch.scenery.camera_path import CameraPath
from tbd_torch.scenery.echoes import RadarScenery, normal_power, power_of
from tbd_torch.scenery.faults import without_spikes
from tbd_torch.scenery.filters import Image, Sigma, blur, deviation, matched, typical, zeroed
from tbd_torch.scenery.live import LiveCamera, LiveRadar
from tbd_torch.scenery.residual import Residual
from tbd_torch.scenery.source import Frames, Scenery, Source
from tbd_torch.scenery.spots import Spots

_CHANCE = 3.0  # standard deviations
_SIDELOBE = 1.5  # an echo's score over that of its first sidelobe, with no window


def scenery_of(recording: Recording, source: Source, *, measure: bool = False) -> Scenery:
    kind = CameraFrontEnd if source.sensor is None else RadarFrontEnd
    return kind(recording, source, measure=measure)


class CameraFrontEnd(Scenery):
    is_radar, power = False, 1
    _model: CameraScenery | None

    def whitened(self, frame: np.ndarray, variance: np.ndarray) -> Image:
        return zeroed(frame / np.sqrt(variance))

    def light(self, frame: np.ndarray) -> Image:
        return frame

    def picture(self, frame: np.ndarray, variance: Image) -> tuple[Image, Image]:
        return frame, np.sqrt(variance)

    def mismatch_variance(self, frame: np.ndarray, variance: Image, sigma: Sigma) -> Image:
        """Noise in proportion to the signal. Times m^2, it keeps an object's SNR below about 1 / m.

        It stands for all that is wrong with the PSF, and for the object's own shot noise. Without
        it, the errors around a bright object would pass for further objects.
        """
        wider = 1.5
        widths = [width for width, length in zip(sigma, frame.shape, strict=True) if length > 1]
        peak = blur(zeroed(frame), (wider * sigma[0], wider * sigma[1]))
        area = math.prod((1 + wider**2) * math.sqrt(math.pi) * width for width in widths)
        # What noise alone could have made is no signal, or faint objects would pay for bright ones.
        chance = _CHANCE**2 / math.prod(2 * math.sqrt(math.pi) * wider * width for width in widths)
        return np.maximum(np.square(peak) - np.float32(chance) * variance, 0) * np.float32(
            1.5 * area
        )

    def without_faults(self, frame: np.ndarray, variance: Image, sigma: Sigma) -> np.ndarray:
        return without_spikes(frame, variance, sigma)

    @property
    def has_started_moving(self) -> bool:
        return isinstance(self._model, LiveCamera) and self._model.has_started_moving

    @property
    def path(self) -> CameraPath | None:
        path = self._model.path if self._model else None
        return path if path and (self._is_asked or path.kind != "none") else None

    def register_once_moving(self) -> None:
        if isinstance(self._model, LiveCamera):
            self._model.may_register = True

    def _opened(self, source: Source, background: str, is_needed: bool) -> CameraScenery | None:
        self._is_asked = source.registration not in (None, "none")
        if not is_needed and source.registration == "none":
            return None
        recording = self.recording
        kind = partial(LiveCamera, recording.at_hand) if recording.is_live else CameraScenery
        return kind(self.read, recording.shape, background, source.registration)

    def _check(self, source: Source) -> None:
        if self.recording.is_complex:
            raise RecordingError("The frames are complex. Use sensor=coherent or sensor=rayleigh.")

    def _level_of(self, values: np.ndarray) -> float:
        return typical(values) if self._background in ("temporal", "spatial") else 0.0


class RadarFrontEnd(Scenery):
    is_radar, power = True, 2
    _model: RadarScenery | None

    def find_spots(self, residual: Residual) -> Spots:
        image = self.whitened(residual.image, residual.variance)
        # Neighbouring cells share their noise, which a spot's filter meets in full.
        noise = max(1, *(deviation(matched(image, (width, width))) for width in (1.0, 2.0)))
        spots = super().find_spots(Residual(image, image, np.full_like(image, noise**2)))
        spots = spots.where(spots.flux > 0)
        # A spot in line with a much stronger one may be its sidelobe.
        apart = np.abs(spots.places[:, None] - spots.places).min(2, initial=np.inf)
        is_lobe = (apart < 1 + spots.width) & (spots.snr > _SIDELOBE * spots.snr[:, None])
        return spots.where(~is_lobe.any(1))

    def whitened(self, frame: np.ndarray, variance: np.ndarray) -> Image:
        return normal_power((self._model.power if self._model else power_of)(frame), variance)

    def light(self, frame: np.ndarray) -> Image:
        return power_of(frame)

    def picture(self, frame: np.ndarray, variance: Image) -> tuple[Image, Image]:
        return power_of(frame) - variance, variance

    def mismatch_variance(self, frame: np.ndarray, variance: Image, sigma: Sigma) -> Image:
        """The power nearby, a share of which covers a strong echo's sidelobes."""
        return blur(zeroed(power_of(frame)), (2 * sigma[0], 2 * sigma[1]))

    def discounted(self) -> str:
        return self._model.discounted() if self._model else ""

    def _measured_level(self, frames: range) -> float:
        if self._model and self._given_noise is None:
            return self._model.level
        return super()._measured_level(frames)

    def _opened(self, source: Source, background: str, is_needed: bool) -> RadarScenery | None:
        recording = self.recording
        kind = partial(LiveRadar, recording.at_hand) if recording.is_live else RadarScenery
        return kind(self.read, recording.shape, background, source.sensor) if is_needed else None

    def _check(self, source: Source) -> None:
        is_complex = self.recording.is_complex
        if isinstance(source.sensor, CoherentSensor) and not is_complex:
            raise RecordingError(NEEDS_COMPLEX)
        if self._background not in (("none", "temporal", "given") if is_complex else ("none",)):
            raise ConfigError(
                "That recording.background cannot be subtracted from these radar frames. Use "
                "recording.background=none, with recording.noise_map=measured for static clutter."
            )
        if source.registration not in (None, "none"):
            raise ConfigError("Radar frames are not registered. Set recording.registration=none.")

    def _amplitudes_of(self, frames: Frames) -> Frames:
        if self.recording.is_complex:
            return frames
        if self._values == "db":
            return 10 ** (frames.clip(max=2000) / 20)
        if (frames < 0).any():
            raise RecordingError(
                "The frames hold negative values, so they are no magnitudes or powers. Use "
                "sensor=gaussian for camera frames, or recording.values=db for decibels."
            )
        return np.sqrt(frames) if self._values == "power" else frames
