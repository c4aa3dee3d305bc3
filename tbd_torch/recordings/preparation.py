"""From a recording's values to the tracker's input: frames with no background, and a noise map."""

import math
import warnings
from collections.abc import Iterator, Mapping
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Inexact

from tbd_torch.errors import ConfigError, RecordingError, TbdWarning
from tbd_torch.models.parameters import checked, checked_choice
from tbd_torch.recordings.recording import Recording, read_image
from tbd_torch.recordings.scenery import camera, radar
from tbd_torch.recordings.scenery.background import (
    over_frames,
    temporal_background,
    without_drift,
    without_level,
)
from tbd_torch.recordings.scenery.filters import Image, Maps, Stack
from tbd_torch.recordings.scenery.flashes import flash_factors, without_flashes
from tbd_torch.recordings.scenery.segments import Segments

Frame = Inexact[np.ndarray, "rows columns"]
Frames = Inexact[np.ndarray, "time rows columns"]

BACKGROUNDS = ("none", "temporal", "spatial")
NOISE_MAPS = ("none", "measured")
_BLOCK_VALUES = 2**20
# In noise standard deviations. Squares of such values still fit float32 with room to sum.
_LOUDEST = 1e12
_UNLIKE = 8


class Block(NamedTuple):
    frames: Frames  # NaN where masked
    noise_map: Stack | None  # a factor on sensor.noise_variance
    intervals: Float[np.ndarray, " time"]  # since the frame before, in typical frames


class Noise(NamedTuple):
    """The typical noise of a recording. `Maps` explains the last two."""

    variance: float  # the value for sensor.noise_variance
    excess: float = 1.0
    persistence: float = 0.0


class Prepared:
    """A recording as the `recording.*` and `sensor.*` keys prepare it, multiplied by `gain`."""

    def __init__(self, recording: Recording, config: Mapping[str, Any], gain: float = 1.0) -> None:
        keys, sensor = config["recording"], config["sensor"]
        self.recording = recording
        self.is_radar = sensor["name"] == "rayleigh"
        self._values = checked_choice(
            "recording.values", keys["values"], ("linear", "magnitude", "power", "db")
        )
        self._mismatch = checked("recording.mismatch", keys["mismatch"], 0, 1, closed=True)
        self._mask = None if keys["mask"] is None else self._image(keys, "mask") != 0
        self._background, self._given_background = self._mode(keys, "background", BACKGROUNDS)
        self._noise, self._given_noise = self._mode(keys, "noise_map", NOISE_MAPS)
        sigma_y, sigma_x = np.broadcast_to(sensor["psf_sigma"], 2).tolist()
        self._sigma = (sigma_y, sigma_x)
        # Inside, frames have about unit noise and bright objects, and so fit float32.
        self._unit = math.sqrt(sensor["noise_variance"])
        self._unit *= -1 if sensor["polarity"] == "dark" else 1
        self._gain = np.float32(gain * self._unit)
        self._variance = 1.0  # sensor.noise_variance in the inner unit
        self._check()

        self._offset = 0.0
        if not self.is_radar and self._background in ("temporal", "spatial"):
            first = recording.read(0, 1)
            self._offset = (
                float(np.median(first[np.isfinite(first)])) if np.isfinite(first).any() else 0
            )
        self._scenery = Segments(recording.shape, self._estimate)
        self._reference: Noise | None = None

    def frames(self) -> Iterator[tuple[Frame, Image | None, float]]:
        """Each frame, with its noise map and its interval."""
        for frames, noise_map, intervals in self.blocks(0, len(self.recording)):
            maps = [None] * len(frames) if noise_map is None else noise_map
            yield from zip(frames, maps, intervals.tolist(), strict=True)

    def signal(self, frame: Frame) -> Image:
        """A prepared frame as an image in which objects are bright."""
        return np.abs(frame) if self.is_radar else frame * np.sign(self._gain)

    def warn_if_unlike_model(self) -> None:
        """Catch a model that was made for frames in another unit, or with no background."""
        frame = np.abs(self.read(0, 1).frames / self._gain)
        frame = frame[frame > 0]
        if len(frame) > 100:
            typical = float(np.median(frame))
            # Only an even noise level says how quiet a frame may be.
            if typical > _UNLIKE or (self._noise == "none" and typical < 1 / _UNLIKE):
                warnings.warn(
                    f"A typical pixel is {typical:.3g} noise standard deviations from zero, so "
                    f"the model does not suit these frames. Set sensor.noise_variance and "
                    f"recording.background, or give no model and let them be calibrated.",
                    TbdWarning,
                    stacklevel=2,
                )

    def blocks(self, start: int, stop: int) -> Iterator[Block]:
        """Frames `start:stop`, a few at a time."""
        _, rows, columns = self.recording.shape
        length = min(64, max(1, _BLOCK_VALUES // (rows * columns)))
        return (self.read(k, min(k + length, stop)) for k in range(start, stop, length))

    def read(self, start: int, stop: int) -> Block:
        frames = self._scaled(start, stop)
        index = np.arange(start, start + len(frames))
        if self._background == "temporal":
            frames = self._residual(frames, self._scenery.backgrounds(index))
        elif self._background == "spatial":
            frames = self._residual(frames, None)

        noise_map = None
        if self._noise == "measured":
            noise_map = self._scenery.variances(index) / np.float32(self._level().variance)
            noise_map = self._with_flashes(frames, noise_map)
            if not self.is_radar:
                frames = camera.without_spikes(frames, noise_map * self._variance, self._sigma)
        elif self._given_noise is not None:
            noise_map = np.repeat(self._given_noise[None].astype(np.float32), len(frames), 0)
        if self._mismatch:
            if self.is_radar:
                extra = radar.mismatch_variance(_power(frames), self._sigma, self._mismatch)
            else:
                extra = camera.mismatch_variance(frames, self._sigma, self._mismatch)
            noise_map = extra / self._variance + (1 if noise_map is None else noise_map)

        return Block(frames * self._gain, noise_map, self.recording.intervals(start, stop))

    def measured_noise(self) -> Noise:
        noise = self._level()
        return noise._replace(variance=noise.variance * self._unit**2)

    def in_unit(self, noise_variance: float) -> "Prepared":
        """A view for another sensor.noise_variance, with unit noise. It shares the scenery."""
        view = copy(self)
        view._gain = np.float32(self._unit / math.sqrt(noise_variance))
        view._variance = noise_variance / self._unit**2
        return view

    def _with_flashes(self, frames: Frames, noise_map: Stack) -> Stack:
        factors = flash_factors(frames, noise_map * np.float32(self._level().variance))
        if factors.max() > 1:
            warnings.warn(
                "Some frames are far noisier than the rest, as in a flash, so they count for "
                "little. To track them as they are, set recording.noise_map=none.",
                TbdWarning,
                stacklevel=2,
            )
        return noise_map * factors[:, None, None]

    def _level(self) -> Noise:
        if self._reference is None:
            maps = self._scenery.maps(0)
            relative = maps.variance
            if self._given_noise is not None:
                usable = (self._given_noise > 0) & np.isfinite(self._given_noise)
                relative = relative[usable] / self._given_noise[usable]
            self._reference = Noise(float(np.median(relative)), maps.excess, maps.persistence)
        return self._reference

    def _scaled(self, start: int, stop: int) -> Frames:
        """Frames as amplitudes in the inner unit, with NaN for all that is not valid."""
        frames = self.recording.read(start, stop)
        if self._mask is not None:
            frames[:, self._mask] = np.nan
        frames[~np.isfinite(frames)] = np.nan
        if self.is_radar and not self.recording.is_complex:
            frames = self._magnitudes(frames)
        frames -= self._offset if self._given_background is None else self._given_background
        frames /= self._unit
        parts = frames.view(np.float64)
        np.clip(parts, -_LOUDEST, _LOUDEST, out=parts)
        return frames.astype(np.complex64 if self.recording.is_complex else np.float32)

    def _magnitudes(self, frames: Stack) -> Stack:
        if self._values == "db":
            return 10 ** (frames.clip(max=2000) / 20)
        if (frames < 0).any():
            raise RecordingError(
                "The frames hold negative values, so they are no magnitudes or powers. Use "
                "sensor=gaussian for camera frames, or recording.values=db for decibels."
            )
        return np.sqrt(frames) if self._values == "power" else frames

    def _residual(self, frames: Frames, backgrounds: Frames | None) -> Frames:
        if self.is_radar:
            return frames if backgrounds is None else frames - backgrounds
        if backgrounds is None:
            return np.stack([without_level(frame, self._sigma) for frame in frames])
        pairs = zip(frames, np.broadcast_to(backgrounds, frames.shape), strict=True)
        return np.stack([without_drift(*pair, self._sigma) for pair in pairs])

    def _estimate(self, index: list[int]) -> Maps:
        shape = self.recording.shape[1:]
        frames = [frame for k in index if np.isfinite(frame := self._scaled(k, k + 1)[0]).any()]
        background = np.zeros(shape, np.float32)
        if not frames:
            return Maps(background, background + 1, 1.0)
        sample = np.stack(frames)
        if self.is_radar:
            if self._background == "temporal":
                background = radar.static_echo(sample)
            power = _power(sample - background)
            variance = radar.noise_variance(power)
            shared = radar.correlation(power, variance)
            return Maps(background, variance, 1.0, shared if shared > radar.CORRELATED else 0.0)
        levels = np.unique(sample[0][np.isfinite(sample[0])])
        step = float(np.diff(levels).min()) if len(levels) > 8 else 0.0
        trend: Image | float = 0.0
        if self._background == "temporal":
            background, trend = temporal_background(sample, self._sigma)
            sample = self._residual(sample, background + over_frames(trend, len(sample)))
        elif self._background == "spatial":
            sample = self._residual(sample, None)
        sample = without_flashes(sample)
        known = background if self._background == "temporal" else None
        return Maps(background, *camera.noise_variance(sample, known, self._sigma, step), trend)

    def _image(self, keys: Mapping[str, Any], name: str) -> np.ndarray:
        image = read_image(keys[name], self.recording.shape[1:], option=f"recording.{name}")
        if np.iscomplexobj(image) and not (name == "background" and self.recording.is_complex):
            raise RecordingError(f"recording.{name} is complex. Give a real image.")
        return image

    def _mode(
        self, keys: Mapping[str, Any], name: str, modes: tuple[str, ...]
    ) -> tuple[str, np.ndarray | None]:
        """One of the `modes`, or "given" and the user's image."""
        value = "none" if keys[name] is None else keys[name]
        if isinstance(value, str) and value.isalpha():
            return checked_choice(f"recording.{name}", value, (*modes, "an image's path")), None
        return "given", self._image(keys, name)

    def _check(self) -> None:
        is_complex = self.recording.is_complex
        if is_complex and not self.is_radar:
            raise RecordingError("The frames are complex. Use sensor=rayleigh for I/Q data.")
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


def _power(frames: Frames) -> Stack:
    return np.square(np.abs(frames)) / 2
