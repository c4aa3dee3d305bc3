"""What depends on whether objects are bright or dark: the noise, and the objects in the layers."""

from typing import NamedTuple

import numpy as np

from tbd_torch.scenery import residents, variance
from tbd_torch.scenery.canvas import Canvas
from tbd_torch.scenery.filters import (
    Image,
    Stack,
    deviation,
    mean,
    thinned,
)
from tbd_torch.scenery.registration import Poses

# A part of the scenery that fewer frames saw is not known.
LEAST_VIEWS = 3
_UNLIT = 0.15  # a frame with less than this share of the usual noise variance was not exposed
_UNKNOWN = 1e4  # a factor on the variance that leaves no evidence
_SWAYING = 1.3  # the factor on the variance from which a place counts as swaying


class Side(NamedTuple):
    in_scene: Image  # objects that got into the layers
    on_detector: Image
    variance: Image
    detector_excess: Image
    power: float  # of a usual frame's pixels, in units of that variance
    noise_lasts: bool
    sways: Image  # one where it does

    def loudness(self, residual: Image, noise: Image) -> np.float32:
        """The factor on a frame's variance, if it differs from one beyond sampling error."""
        if self.power < 0.01:  # compression has left most pixels no noise to compare
            return np.float32(1)
        ratio = _power(residual, noise) / self.power
        if ratio < _UNLIT and not self.noise_lasts:
            return np.float32(_UNKNOWN)
        doubt = 3 * np.sqrt(2 / min(residual.size, 2**14))
        # A frame is hardly ever much quieter than usual, unless it was compressed more.
        return np.float32(max(ratio, 0.7) if abs(ratio - 1) > doubt else 1)


class Sides:
    """Keeps a few images of a sample's residuals, from which each side follows when asked for.

    `views` counts the frames that saw each pixel of the scene, and is None if there is no scene.
    `least` is the least variance.
    """

    def __init__(
        self,
        residuals: Stack,
        poses: Poses,
        canvas: Canvas,
        layers: tuple[Image, Image],
        views: Image | None,
        least: float,
    ) -> None:
        self._poses, self._canvas, self._views, self._least = poses, canvas, views, least
        self._scene, self._pattern = layers
        self._known: dict[int, Side] = {}
        loudness = np.array([deviation(frame, 4096) for frame in residuals], np.float32)
        # A flash, or a frame that the scenery does not fit, must not spoil the others' noise.
        usual = max(float(np.median(loudness)), np.sqrt(self._least))
        residuals /= np.maximum(loudness / np.float32(1.5 * usual), 1)[:, None, None]
        self._measured = variance.one_sided(
            residuals, lambda image, k: self._canvas.from_frame(image, self._poses[k])
        )
        on_canvas = canvas.from_frames(residuals, poses)
        self._parts = residents.part_means(on_canvas)
        self._lasting = variance.lasting(on_canvas)
        if self._canvas.moves:
            self._detector_measured = variance.one_sided(residuals, lambda image, _: image)
            self._detector_parts = residents.part_means(residuals)
        some = slice(None, None, max(1, len(residuals) // 5))
        self._examples = list(zip(residuals[some].copy(), self._poses[some], strict=True))

    def __getitem__(self, sign: int) -> Side:
        if sign not in self._known:
            self._known[sign] = self._side(sign)
        return self._known[sign]

    def _side(self, sign: int) -> Side:
        canvas, count = self._canvas, len(self._poses)
        in_scene, on_detector = np.zeros_like(self._scene), np.zeros_like(self._pattern)
        if self._views is not None:
            in_scene = residents.restless_spots(sign * self._scene, sign * self._parts)
        scene = self._scene - sign * in_scene
        measured = variance.away_from(in_scene, self._measured[sign])
        noise = variance.modelled_variance(measured, scene, count, self._least)
        lasts, calm = False, noise
        if self._lasting:
            lasting = variance.away_from(in_scene, self._lasting[sign])
            lasts = variance.mostly_lasts(measured, lasting)
            noise = variance.with_swaying(noise, lasting, sign * scene, count, not lasts)
        sways = (noise > _SWAYING * calm).astype(np.float32)
        seen = [canvas.to_frame(noise, pose) for _, pose in self._examples]
        excess = np.ones_like(self._pattern)
        if canvas.moves:
            if canvas.has_travelled:
                pattern = sign * self._pattern
                followed = residents.followed_spots(pattern)
                restless = residents.restless_spots(pattern, sign * self._detector_parts)
                on_detector = np.where(restless == 0, followed, restless)
            measured = variance.away_from(on_detector, self._detector_measured[sign])
            excess = variance.excess(measured / mean(seen), count)
            noise = noise * self._unfamiliarity(count)
        powers = (_power(e[0], each * excess) for e, each in zip(self._examples, seen, strict=True))
        return Side(
            in_scene, on_detector, noise, excess, float(np.median(list(powers))), lasts, sways
        )

    def _unfamiliarity(self, count: int) -> Image:
        """The factor on the variance where few frames saw the scenery."""
        if (views := self._views) is None:
            return np.ones_like(self._scene)
        factor = (views + 1) / np.maximum(views - 1, 1) * (count - 1) / (count + 1)
        return np.where(views >= LEAST_VIEWS, factor, np.float32(_UNKNOWN))


def _power(residual: Image, noise: Image) -> float:
    """The mean square of the residual in units of its noise, without the wild values."""
    step = max(1, residual.shape[0] // 48)
    squares = thinned(np.square(residual[::step]) / noise[::step])
    if not len(squares):
        return 0.0
    most = len(squares) * 9 // 10
    return float(np.minimum(squares, np.partition(squares, most)[most]).mean())
