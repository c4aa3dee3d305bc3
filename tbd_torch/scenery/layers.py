"""The scenery of a stretch of frames: one layer fixed to the scene, and one to the detector.

Each layer is a robust mean of what the other leaves over, found by turns.
"""

import math
from typing import NamedTuple

import numpy as np

from tbd_torch.scenery import exposure, residents, variance
from tbd_torch.scenery.canvas import Canvas
from tbd_torch.scenery.filters import (
    Image,
    Mask,
    Stack,
    blur,
    deviation,
    filled,
    mean,
    median,
    robust_mean,
    thinned,
    typical,
    zeroed,
)
from tbd_torch.scenery.registration import Pose, Poses

# Pixels over which a frame's level varies: beside a scenery, and when it is all there is.
_LEVEL_REACH = {"temporal": 16.0, "spatial": 6.0}
# A part of the scenery that fewer frames saw is not known.
_LEAST_VIEWS = 3
# A camera must travel this many pixels before its two layers can be told apart.
_TRAVEL = 4.0
# A frame that shows less of the scenery than this share was not exposed.
_LEAST_GAIN = 0.2
_UNLIT = 0.15  # nor was one with less than this share of the usual noise variance
_UNKNOWN = 1e4  # a factor on the variance that leaves no evidence
_SWAYING = 1.3  # the factor on the variance from which a place counts as swaying
_TREND_FRAMES = 24  # in fewer, slow objects would pass for a trend


class Look(NamedTuple):
    """One frame without its scenery, signed so that objects are bright."""

    residual: Image
    variance: Image
    scenery: Image
    # From frame to frame: everywhere, as in compressed video, or where the scenery sways.
    noise_lasts: Mask | bool = False


class _Side(NamedTuple):
    """What depends on whether objects are bright or dark."""

    in_scene: Image  # objects that got into the layers
    on_detector: Image
    variance: Image
    detector_excess: Image
    power: float  # of a usual frame's pixels, in units of that variance
    noise_lasts: bool
    sways: Image  # one where it does


class Residual(NamedTuple):
    """One frame without its scenery, for objects of either polarity."""

    raw: Image
    image: Image
    scenery: Image
    pose: Pose
    layers: "Layers"

    def look(self, sign: int) -> Look:
        side, canvas = self.layers.side(sign), self.layers.canvas
        residual = sign * self.image + canvas.to_frame(side.in_scene, self.pose)
        noise = canvas.to_frame(side.variance, self.pose)
        if canvas.moves:
            residual, noise = residual + side.on_detector, noise * side.detector_excess
        noise = noise * _loudness(self.image, noise, side)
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
        self._scene = self._views = np.zeros_like(self.canvas.from_frame(self._pattern, poses[0]))
        self._measure(self._fit(sample) if background == "temporal" else self._residuals(sample))
        self._sides: dict[int, _Side] = {}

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

    def side(self, sign: int) -> _Side:
        if sign not in self._sides:
            self._sides[sign] = self._side(sign)
        return self._sides[sign]

    def _fit(self, sample: Stack) -> Stack:
        """Estimate the layers, and return the sample's residuals."""
        canvas = self.canvas
        levelled = _levelled(sample)
        on_canvas = self._on_canvas(levelled)
        self._scene = filled(median(on_canvas))
        self._views = np.isfinite(on_canvas).sum(0).astype(np.float32)
        if canvas.moves:
            left = _levelled(levelled - self._in_frames(self._scene))
            self._pattern = _where_sure(zeroed(median(left)), left)
            self._scene += zeroed(median(self._on_canvas(left - self._pattern)))
        least = math.sqrt(self._least)
        self._noise = max(min(self._noise, deviation(np.diff(on_canvas[-9::3], axis=0))), least)
        seen = self._views >= min(_LEAST_VIEWS, len(sample))
        self._probes = exposure.choose_probes(self._scene, seen, self._noise)
        residuals = self._residuals(sample)
        self._trend = _trend(self._on_canvas(residuals), self._numbers)
        if self._trend is not None:
            residuals = self._residuals(sample)
        self._noise = max(deviation(residuals), least)
        for _ in range(2 if canvas.travel > _TRAVEL else 1):
            change = robust_mean(self._on_canvas(residuals), least)
            self._scene = self._scene + change
            residuals -= self._in_frames(change)
            if canvas.moves:
                change = _where_sure(robust_mean(residuals, least), residuals)
                self._pattern = self._pattern + change
                residuals -= change
        return residuals

    def _in_frames(self, image: Image) -> Stack:
        if not self.canvas.moves:
            return image[None]
        return np.stack([self.canvas.to_frame(image, pose, sharp=True) for pose in self._poses])

    def _measure(self, residuals: Stack) -> None:
        """Keep the few images from which `side` follows for either polarity."""
        loudness = np.array([deviation(frame, 4096) for frame in residuals], np.float32)
        # A flash, or a frame that the scenery does not fit, must not spoil the others' noise.
        usual = max(float(np.median(loudness)), np.sqrt(self._least))
        residuals /= np.maximum(loudness / np.float32(1.5 * usual), 1)[:, None, None]
        self._measured = variance.one_sided(
            residuals, lambda image, k: self.canvas.from_frame(image, self._poses[k])
        )
        on_canvas = self._on_canvas(residuals)
        self._parts = residents.part_means(on_canvas)
        self._lasting = variance.lasting(on_canvas)
        if self.canvas.moves:
            self._detector_measured = variance.one_sided(residuals, lambda image, _: image)
            self._detector_parts = residents.part_means(residuals)
        some = slice(None, None, max(1, len(residuals) // 5))
        self._examples = list(zip(residuals[some].copy(), self._poses[some], strict=True))

    def _side(self, sign: int) -> _Side:
        canvas, count = self.canvas, len(self._poses)
        in_scene, on_detector = np.zeros_like(self._scene), np.zeros_like(self._pattern)
        if self._background == "temporal":
            in_scene = residents.restless_spots(sign * self._scene, sign * self._parts)
        scene = self._scene - sign * in_scene
        measured = variance.away_from(in_scene, self._measured[sign])
        noise = variance.modelled_variance(measured, scene, count, self._least)
        lasts, calm = False, noise
        if self._lasting:
            lasting = variance.away_from(in_scene, self._lasting[sign])
            lasts = variance.mostly_lasts(measured, lasting)
            noise = variance.with_swaying(noise, lasting, scene, count)
        sways = (noise > _SWAYING * calm).astype(np.float32)
        seen = [canvas.to_frame(noise, pose) for _, pose in self._examples]
        excess = np.ones_like(self._pattern)
        if canvas.moves:
            if canvas.travel > _TRAVEL:
                pattern = sign * self._pattern
                followed = residents.followed_spots(pattern)
                restless = residents.restless_spots(pattern, sign * self._detector_parts)
                on_detector = np.where(restless == 0, followed, restless)
            measured = variance.away_from(on_detector, self._detector_measured[sign])
            excess = variance.excess(measured / mean(seen), count)
            noise = noise * self._unfamiliarity(count)
        powers = (_power(e[0], each * excess) for e, each in zip(self._examples, seen, strict=True))
        return _Side(
            in_scene, on_detector, noise, excess, float(np.median(list(powers))), lasts, sways
        )

    def _unfamiliarity(self, count: int) -> Image:
        """The factor on the variance where few frames saw the scenery."""
        if self._background != "temporal":
            return np.ones_like(self._scene)
        views = self._views
        factor = (views + 1) / np.maximum(views - 1, 1) * (count - 1) / (count + 1)
        return np.where(views >= _LEAST_VIEWS, factor, np.float32(_UNKNOWN))

    def _residuals(self, sample: Stack) -> Stack:
        return np.stack(
            [
                self.residual(*each).image
                for each in zip(sample, self._numbers, self._poses, strict=True)
            ]
        )

    def _on_canvas(self, frames: Stack) -> Stack:
        if not self.canvas.moves:
            return frames
        return np.stack(list(map(self.canvas.from_frame, frames, self._poses)))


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


def _power(residual: Image, noise: Image) -> float:
    """The mean square of the residual in units of its noise, without the wild values."""
    step = max(1, residual.shape[0] // 48)
    squares = thinned(np.square(residual[::step]) / noise[::step])
    if not len(squares):
        return 0.0
    most = len(squares) * 9 // 10
    return float(np.minimum(squares, np.partition(squares, most)[most]).mean())


def _loudness(residual: Image, noise: Image, side: _Side) -> np.float32:
    """The factor on this frame's variance, as far as it differs from one beyond sampling error."""
    if side.power < 0.01:  # compression has left most pixels no noise to compare
        return np.float32(1)
    ratio = _power(residual, noise) / side.power
    if ratio < _UNLIT and not side.noise_lasts:
        return np.float32(_UNKNOWN)
    doubt = 3 * np.sqrt(2 / min(residual.size, 2**14))
    # A frame is hardly ever much quieter than usual, unless it was compressed more.
    return np.float32(max(ratio, 0.7) if abs(ratio - 1) > doubt else 1)


def _least_variance(sample: Stack) -> float:
    """That of rounding to the values that the frames hold, or a trace of their range."""
    levels = np.unique(thinned(sample[len(sample) // 2]))
    step = float(np.diff(levels).min()) if len(levels) > 1 else 0.0
    spread = float(np.ptp(np.quantile(levels, [0.01, 0.99]))) if len(levels) else 0.0
    return max(step**2 / 12, (1e-4 * spread) ** 2, 1e-12)
