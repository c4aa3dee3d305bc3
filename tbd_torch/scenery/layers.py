"""The scenery of a stretch of frames: one layer fixed to the scene, and one to the detector.

Each layer is a robust mean of what the other leaves over, found by turns.
"""

import math
from typing import NamedTuple

import numpy as np

from tbd_torch.scenery import exposure, residents
from tbd_torch.scenery.canvas import Canvas
from tbd_torch.scenery.filters import (
    Image,
    Mask,
    Stack,
    blur,
    deviation,
    filled,
    median,
    robust_mean,
    thinned,
    typical,
    zeroed,
)
from tbd_torch.scenery.registration import Pose, Poses
from tbd_torch.scenery.shrinkage import no_scenery
from tbd_torch.scenery.sides import LEAST_VIEWS, Sides

# Pixels over which a frame's level varies: beside a scenery, and when it is all there is.
_LEVEL_REACH = {"temporal": 16.0, "spatial": 6.0}
# A frame that shows less of the scenery than this share was not exposed.
_LEAST_GAIN = 0.2
_TREND_FRAMES = 24  # in fewer, slow objects would pass for a trend


class Look(NamedTuple):
    """One frame without its scenery, signed so that objects are bright."""

    residual: Image
    variance: Image
    scenery: Image
    # From frame to frame: everywhere, as in compressed video, or where the scenery sways.
    noise_lasts: Mask | bool = False


class Residual(NamedTuple):
    """One frame without its scenery, for objects of either polarity."""

    raw: Image
    image: Image
    scenery: Image
    pose: Pose
    layers: "Layers"

    def look(self, sign: int) -> Look:
        side, canvas = self.layers.sides[sign], self.layers.canvas
        residual = sign * self.image + canvas.to_frame(side.in_scene, self.pose)
        noise = canvas.to_frame(side.variance, self.pose)
        if canvas.moves:
            residual, noise = residual + side.on_detector, noise * side.detector_excess
        noise = noise * side.loudness(self.image, noise)
        lasts = side.noise_lasts or canvas.to_frame(side.sways, self.pose) > 0.5
        return Look(residual, noise, sign * self.scenery, lasts)


class Layers:
    """`background` is as for `recording.background`. `numbers` are those of the sample's frames."""

    def __init__(self, sample: Stack, numbers: list[int], poses: Poses, background: str) -> None:
        self._numbers, self._middle = numbers, float(np.mean(numbers))
        self._trend: Image | None = None
        self._background, self._poses = background, poses
        self.canvas = Canvas(poses, sample.shape[1:])
        self._least = _least_variance(sample)
        steps = np.diff(sample[:: max(1, len(sample) // 6)], axis=2 if sample.shape[2] > 1 else 0)
        self._noise = max(deviation(steps) / np.sqrt(2), np.sqrt(self._least))
        self._probes: exposure.Probes | None = None
        self._pattern = np.zeros(sample.shape[1:], np.float32)
        self.is_of_a_crowd = False  # whether the mean holds slow objects, and little else
        self._scene = self._views = np.zeros_like(self.canvas.from_frame(self._pattern, poses[0]))
        has_scene = background == "temporal"
        residuals = self._fit(sample) if has_scene else self._residuals(sample)
        layers, views = (self._scene, self._pattern), self._views if has_scene else None
        self.sides = Sides(residuals, poses, self.canvas, layers, views, self._least)

    def residual(self, frame: Image, number: int, pose: Pose) -> Residual:
        scene = self._scene
        if self._trend is not None:
            scene = scene + np.float32(number - self._middle) * self._trend
        scenery, gain = self.canvas.to_frame(scene, pose, sharp=True), 1.0
        raw, frame, exposed = frame, frame - self._pattern, scenery
        if self._probes is not None:
            probes = self.canvas.probes_in_frame(self._probes, pose)
            exposed, gain = exposure.as_exposed(scenery, frame, probes, self._noise)
        image = frame - exposed
        if self._background != "none":
            image -= exposure.smooth_level(image, _LEVEL_REACH[self._background])
            image = exposure.without_stripes(image)
        image *= np.float32(1 / gain if gain > _LEAST_GAIN else np.nan)
        return Residual(raw, image, scenery, pose, self)

    def _fit(self, sample: Stack) -> Stack:
        """Estimate the layers, and return the sample's residuals."""
        canvas, poses = self.canvas, self._poses
        levelled = _levelled(sample)
        on_canvas = canvas.from_frames(levelled, poses)
        self._scene = filled(median(on_canvas))
        self._views = np.isfinite(on_canvas).sum(0).astype(np.float32)
        if canvas.moves:
            left = _levelled(levelled - canvas.to_frames(self._scene, poses))
            self._pattern = _where_sure(zeroed(median(left)), left)
            self._scene += zeroed(median(canvas.from_frames(left - self._pattern, poses)))
        least = math.sqrt(self._least)
        self._noise = max(min(self._noise, deviation(np.diff(on_canvas[-9::3], axis=0))), least)
        seen = self._views >= min(LEAST_VIEWS, len(sample))
        self._probes = exposure.choose_probes(self._scene, seen, self._noise)
        residuals = self._residuals(sample)
        self._trend = _trend(canvas.from_frames(residuals, poses), self._numbers)
        if self._trend is not None:
            residuals = self._residuals(sample)
        self._noise = max(deviation(residuals), least)
        for _ in range(2 if canvas.has_travelled else 1):
            change = robust_mean(canvas.from_frames(residuals, poses), least)
            self._scene = self._scene + change
            residuals -= canvas.to_frames(change, poses)
            if canvas.moves:
                change = _where_sure(robust_mean(residuals, least), residuals)
                self._pattern = self._pattern + change
                residuals -= change
        parts = residents.part_means(canvas.from_frames(residuals, poses))
        self.is_of_a_crowd = residents.are_a_crowd(self._scene, parts, sample, residuals)
        change = no_scenery(self._scene, self._noise, np.maximum(self._views, 1), parts)
        self._scene = self._scene - change
        residuals += canvas.to_frames(change, poses)
        return residuals

    def _residuals(self, sample: Stack) -> Stack:
        return np.stack(
            [
                self.residual(*each).image
                for each in zip(sample, self._numbers, self._poses, strict=True)
            ]
        )


def _levelled(frames: Stack) -> Stack:
    return frames - np.array([typical(frame, 4096) for frame in frames], np.float32)[:, None, None]


def _trend(residuals: Stack, numbers: list[int]) -> Image | None:
    """The scenery's smooth change in a frame, if it clearly exceeds the noise: clouds, warming."""
    if len(residuals) < _TREND_FRAMES:
        return None
    parts, times = residents.part_means(residuals), np.array_split(numbers, residents.PARTS)
    half = residents.PARTS // 2
    span = np.float32(np.mean(times[-half]) - np.mean(times[0]))
    changes = parts[-half:] - parts[:half]
    trend = exposure.smooth_level(median(changes), 3.0)
    return trend / span if deviation(trend) > deviation(changes - trend) else None


def _where_sure(pattern: Image, frames: Stack) -> Image:
    """The detector's pattern, but not where it is only the error of bright scenery that passed."""
    scatter = blur(zeroed(median(np.abs(frames[:: max(1, len(frames) // 12)] - pattern))), 1.0)
    is_quiet = scatter < 1.5 * typical(scatter)
    return pattern * (is_quiet | (np.abs(pattern) > 8 * scatter / math.sqrt(len(frames))))


def _least_variance(sample: Stack) -> float:
    """That of rounding to the values that the frames hold, or a trace of their range."""
    levels = np.unique(thinned(sample[len(sample) // 2]))
    step = float(np.diff(levels).min()) if len(levels) > 1 else 0.0
    spread = float(np.ptp(np.quantile(levels, [0.01, 0.99]))) if len(levels) else 0.0
    return max(step**2 / 12, (1e-4 * spread) ** 2, 1e-12)
