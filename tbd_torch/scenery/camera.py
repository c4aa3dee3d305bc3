"""A camera's frames without their scenery, in a window that slides along the recording.

    frame = kernel * (scene, as the camera sees it) + detector + level + stripes + objects + noise

Each block of frames shares a template of the scene, made of frames from before and after it.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import cv2
import numpy as np

from tbd_torch.scenery import exposure
from tbd_torch.scenery.camera_path import STILL, CameraPath
from tbd_torch.scenery.faults import fixed_at_an_end, without_fill
from tbd_torch.scenery.filters import (
    SQUARE,
    Image,
    Stack,
    deviation,
    frames_around,
    matched,
    order_statistics,
    quantiles,
    thinned,
    typical,
    zeroed,
)
from tbd_torch.scenery.flow import Flow, warped
from tbd_torch.scenery.layer import SPOT, Layer, one_frame_variance, summarise
from tbd_torch.scenery.registration import CLEAR
from tbd_torch.scenery.residual import Context, Residual

LEAST_FRAMES = 4  # fewer do not show what is scenery
WINDOW = 300  # frames, of which some make a template

# The frames in a template: as many as these bounds and this many values allow.
_REFERENCES, _REFERENCE_VALUES = (16, 96), 2**21
_NEAR = 30  # frames on each side that are used however poorly they register
_ROUGH = 7  # frames in the rough scene from which the detector's layer is told
_KEPT_VALUES = 2**24  # of the frames that are at hand
_LEVEL_REACH = {"temporal": 16.0, "spatial": 6.0}  # pixels
_LEAST_GAIN = 0.2  # a frame that shows less of the scenery was not exposed
_QUIETEST = 0.6  # of the usual noise, for a frame under a darker sky
_UNLIT = 0.3  # a frame with less of it was not exposed
_FOLLOWED = 3.0  # the least SNR of a spot on the detector that may be an object
_UNLIKE = 3.0  # a cut changes the picture by this many times what is usual
_REDRAWN = 1.5  # and by this many times the difference of neighbouring pixels
_PAIRED_PIXELS = 2**16  # on which the persistence of the noise is measured


class Detector(NamedTuple):
    """What is needed of the `Layer` that is fixed to the detector."""

    usual: Image
    lingering: Image
    remnant: Image


class Template(NamedTuple):
    scene: Layer  # in the key frame's pixels, with a margin
    margin: int | None  # None if the camera holds still
    detector: Detector | None
    probes: exposure.Probes | None
    noise: float
    persistence: float


class CameraScenery:
    """`read(start, stop)` gives float32 frames. The other arguments are the `recording.*` keys.

    A `registration` of None is a flow if the camera moves.
    """

    def __init__(
        self,
        read: Callable[[int, int], Stack],
        shape: tuple[int, int, int],
        background: str,
        registration: str | None,
    ) -> None:
        self._read, self._shape, self._background = read, shape, background
        pixels = math.prod(shape[1:])
        self._count = int(np.clip(_REFERENCE_VALUES // pixels, *_REFERENCES))
        # A cache that cannot hold one template's frames would serve only the latest.
        room = min(_KEPT_VALUES // pixels, 2 * WINDOW)
        self._frame = lru_cache(room if room >= _REFERENCES[0] else 1)(self._levelled)
        self._template = lru_cache(int(np.clip(_REFERENCE_VALUES // pixels, 2, 8)))(self._estimate)
        self._detectors = lru_cache(2)(self._estimate_detector)
        self._fixed = fixed_at_an_end(
            np.vstack([read(k, k + 1) for k in _spread(range(shape[0]), 5)])
        )
        self._no_pattern = np.zeros(shape[1:], np.float32)
        self.path = CameraPath(self._frame, self._at_hand, shape[1:], registration or "flow")
        if registration is None and not self.path.moves(self._at_hand()):
            self.path.kind = "none"
        self._step, spread = _step_and_spread(read(shape[0] // 2, shape[0] // 2 + 1)[0])
        # The variance of rounding, or else a trace of the values' range.
        self._least = max(self._step**2 / 12, (1e-4 * spread) ** 2, 1e-12)

    def residuals(self, start: int, stop: int) -> Iterator[Residual]:
        for number in range(start, stop):
            raw = self._read(number, number + 1)[0]
            if self._background == "temporal" and self._at_hand().stop >= LEAST_FRAMES:
                yield self._against_other_times(raw, number)
                continue
            image = raw
            if self._background != "none":
                frame, reach = self._frame(number), _LEVEL_REACH["spatial"]
                level = exposure.level_between_spots(frame, _flattened(frame, reach), reach, 4)
                image = exposure.without_stripes(exposure.without_glow(frame - level))
            yield Residual(raw, image, one_frame_variance(image, self._least))

    def _at_hand(self) -> range:
        return range(self._shape[0])

    def _against_other_times(self, raw: Image, number: int) -> Residual:
        best, loudness = self._less(self._usual_template(number), raw, number)
        if loudness > _UNLIKE:  # a cut may lie between this frame and most of the others
            other, quieter = self._less(self._nearer_template(number), raw, number)
            return other if quieter < loudness else best
        return best

    def _usual_template(self, number: int) -> Template:
        key, block = self.path.block(number)
        return self._template(key, block, block[len(block) // 2])

    def _nearer_template(self, number: int) -> Template:
        key, block = self.path.block(number)
        return self._template(key, block, block[0 if number < block[len(block) // 2] else -1])

    def _detector(self, block: range) -> Detector:
        middle = block.start // WINDOW * WINDOW + WINDOW // 2
        return self._detectors(frames_around(middle, WINDOW, self._at_hand()))

    def _less(self, template: Template, raw: Image, number: int) -> tuple[Residual, float]:
        """The frame less the template, and by what factor it is noisier than was expected."""
        scene, margin, detector, probes, noise, persistence = template
        frame, pattern = self._frame(number), self._no_pattern
        if margin is not None:
            flow = self.path.flow(number)
            pixels = flow.inverse().pixels(offset=margin)
            usual = zeroed(warped(scene.usual, pixels, sharp=True))
            scene = Layer(usual, *(warped(part, pixels) for part in scene[1:]))
            if probes is not None:
                probes = np.rint(flow(probes[::-1].T - margin)).astype(int).T[::-1]
        lingering, remnant = scene.lingering, scene.remnant
        if detector is not None:
            pattern, lingering = detector.usual, lingering + detector.lingering
            frame, remnant = frame - pattern, remnant + detector.remnant
        exposed, gain = scene.usual, 1.0
        if probes is not None:
            exposed, gain = exposure.as_exposed(scene.usual, frame, probes, noise)
        image = exposure.without_glow(_flattened(frame - exposed, _LEVEL_REACH["temporal"]))
        image *= np.float32(1 / gain if gain > _LEAST_GAIN else np.nan)
        context = Context(scene.usual, pattern, lingering, remnant, scene.above, scene.below)
        residual = Residual(raw, image, scene.variance, context, gain, persistence, self._step)
        loudness = _loudness(residual) if gain > _LEAST_GAIN else np.float32(1e2)
        if loudness < _UNLIT**2 and noise**2 > self._least / _UNLIT**2:
            image[:] = np.nan
        loudness = np.maximum(loudness, np.float32(_QUIETEST**2))
        variance = scene.variance if loudness == 1 else scene.variance * loudness
        return residual._replace(variance=variance), math.sqrt(loudness)

    def _levelled(self, number: int) -> Image:
        frame = self._read(number, number + 1)[0]
        if self._background == "none":
            return frame
        frame = without_fill(frame, self._fixed)
        return frame - exposure.coarse_level(frame)

    def _estimate(self, key: int, block: range, anchor: int) -> Template:
        flows = self._references(key, block, self._count)
        moves = max(flow.reach() for flow in flows.values()) > STILL
        margin = self._margin(block) if moves else None
        detector = self._detector(block) if moves else None
        pattern = 0 if detector is None else detector.usual
        stack = self._registered(flows, margin, pattern)
        nearest = int(np.abs(np.array(list(flows)) - anchor).argmin())
        scene = summarise(_alike(stack, nearest, moves, self._step), self._least)
        del stack
        noise = math.sqrt(typical(scene.variance))
        probes = exposure.choose_probes(scene.usual, scene.variance, noise, moves)
        count = 1 + int(np.clip(_PAIRED_PIXELS // scene.usual.size, 1, 16))
        numbers = frames_around(block.start + len(block) // 2, count, self._at_hand())
        run = {number: self.path.between(key, number).flow for number in numbers}
        errors = self._registered(run, margin, pattern)
        return Template(scene, margin, detector, probes, noise, _correlation(errors - scene.usual))

    def _references(self, key: int, block: range, count: int) -> dict[int, Flow]:
        """Frames around the block, as far from it as they still register, and their flows."""
        frames, middle = self._at_hand(), block[len(block) // 2]
        span = min(WINDOW, len(frames))
        while span > 2 * _NEAR and self.path.kind != "none":
            window = frames_around(middle, span, frames)
            if min(self.path.between(key, window[end]).support for end in (0, -1)) > CLEAR:
                break
            span = max(span // 2, 2 * _NEAR)
        numbers = _spread(frames_around(middle, span, frames), count)
        return {number: self.path.between(key, number).flow for number in numbers}

    def _margin(self, block: range) -> int:
        return math.ceil(max(self.path.flow(number).reach() for number in block)) + 2

    def _registered(
        self, flows: dict[int, Flow], margin: int | None, pattern: Image | float
    ) -> Stack:
        stack = np.empty((len(flows), *np.add(self._shape[1:], 2 * (margin or 0))), np.float32)
        for layer, (number, flow) in zip(stack, flows.items(), strict=True):
            pixels = None if margin is None else flow.pixels(margin)
            layer[:] = warped(self._frame(number) - pattern, pixels, sharp=True)
        return stack

    def _estimate_detector(self, window: range) -> Detector:
        """What frames from a whole window share once a rough scene is taken from each."""

        @lru_cache(1)
        def rough(key: int, block: range) -> tuple[Image, int]:
            margin = self._margin(block)
            stack = self._registered(self._references(key, block, _ROUGH), margin, 0)
            return order_statistics(stack, [0.5])[0], margin

        numbers = _spread(window, self._count)
        left = np.empty((len(numbers), *self._shape[1:]), np.float32)
        for rest, number in zip(left, numbers, strict=True):
            scene, margin = rough(*self.path.block(number))
            pixels = self.path.flow(number).inverse().pixels(offset=margin)
            rest[:] = self._frame(number) - warped(scene, pixels, sharp=True)
        layer = summarise(left, self._least)
        # What is wider than a faulty pixel came through the optics, and may be followed.
        steady = layer.usual - layer.lingering
        steady -= exposure.smooth_level(steady, _LEVEL_REACH["spatial"])
        scores = np.abs(matched(cv2.medianBlur(steady, 3), SPOT))
        least = _FOLLOWED * np.maximum(np.sqrt(layer.variance), deviation(scores))
        is_optical = cv2.dilate((scores > least).view(np.uint8), SQUARE, iterations=2)
        return Detector(layer.usual, layer.lingering + steady * is_optical, layer.remnant)


def _spread(window: range, count: int) -> list[int]:
    """About `count` frames, on a grid that neighbouring windows share."""
    span, count = len(window), min(count, len(window))
    first = -(-window.start * count // span)
    return [node * span // count for node in range(first, first + count)]


def _flattened(image: Image, reach: float) -> Image:
    return exposure.without_stripes(image - exposure.smooth_level(image, reach))


def _alike(stack: Stack, nearest: int, moves: bool, step: float) -> Stack:
    """The frames that no cut parts from the `nearest`, each at the usual gain."""
    stride = max(1, round(math.sqrt(stack[0].size) / 96))
    some = np.ascontiguousarray(stack[:, ::stride, ::stride])
    steps = np.array([deviation(change) for change in np.diff(some, axis=0)])
    least = _UNLIKE * np.quantile(steps, 0.75) if len(steps) else 0
    # Compression freezes the noise of a still picture, and a key frame draws it anew: no cut.
    grain = 0 if moves else max(deviation(np.diff(some[nearest].ravel())), step)
    least = max(least, _REDRAWN * grain)
    # After a flash, unlike a cut, the picture is as it was before.
    sudden = np.flatnonzero(steps[2:-2] > least) + 3
    cuts = [k for k in sudden.tolist() if deviation(some[k + 1] - some[k - 2]) > least > 0]
    first = max([0, *(k for k in cuts if k <= nearest)])
    last = min([len(stack), *(k for k in cuts if k > nearest)])
    if last - first >= 3:
        stack, some, nearest = stack[first:last], some[first:last], nearest - first

    around = slice(max(nearest - 2, 0), nearest + 3)
    scene = order_statistics(some[around], [0.5])[0]
    noise = float(np.median([deviation(frame - scene) for frame in some[around]]))
    strong = np.abs(scene) > max(5 * noise, 3 * min(grain, steps.max(initial=0)))
    gains = np.ones(len(stack), np.float32)
    if strong.sum() >= exposure.least_structure(moves) / stride**2 / 4:
        gains[:] = [typical(frame[strong] / scene[strong]) for frame in some]
        gains /= max(float(np.quantile(gains, 0.75)), 1e-6)
    kept = (gains > 2 * _LEAST_GAIN) & ~np.isnan(some).all((1, 2))
    if kept.sum() < 3:
        return stack
    for target, source in enumerate(np.flatnonzero(kept)):  # in place, to spare a second stack
        np.divide(stack[source], gains[source], out=stack[target])
    return stack[: kept.sum()]


def _correlation(run: Stack) -> float:
    """Of neighbouring frames' noise at a spot's scale, by signs, so that objects hardly count."""
    flat = (zeroed(_flattened(image, _LEVEL_REACH["spatial"])) for image in run)
    signs = np.sign([matched(image, SPOT) for image in flat])
    return math.sin(math.pi / 2 * float(np.mean(signs[1:] * signs[:-1]))) if len(run) > 1 else 0.0


def _loudness(residual: Residual) -> np.float32:
    """The factor on a frame's variance, where it clearly differs from one."""
    image, variance = residual.image, residual.variance
    scores = matched(zeroed(image / np.sqrt(variance)), SPOT)
    scores = thinned(scores + 0 * image)
    if len(scores) < 2:
        return np.float32(1)
    # Objects push the scores one way. These quantiles are one standard deviation apart.
    low, middle, high = quantiles(scores, (0.16, 0.5, 0.84))
    ratio = min(middle - low, high - middle)
    doubt = 8 / math.sqrt(min(image.size, 2**15))
    # A frame that is compressed more looks quiet, and is no better for it.
    ratio = max(ratio, residual.noise_lasts)
    return np.float32(ratio**2 if abs(ratio - 1) > doubt else 1)


def _step_and_spread(frame: Image) -> tuple[float, float]:
    levels = np.unique(thinned(frame))
    step = float(np.diff(levels).min()) if len(levels) > 1 else 0.0
    spread = float(np.ptp(np.quantile(levels, [0.03, 0.97]))) if len(levels) else 0.0
    return step, spread
