"""A frame's conspicuous places, of any size and either sign, and the patches that show them."""

import math
from typing import NamedTuple

import cv2
import numpy as np
from jaxtyping import Float, Int

from tbd_torch.scenery.filters import SQUARE, Image, blur, compressed, typical, zeroed
from tbd_torch.scenery.residual import Residual

PATCH, PLANES = 15, 10
# The planes at a spot's own scale: its light, the whole frame, the change, then the scene and the
# detector, which sum to the whole with it, how far the scene goes above and below, and the noise.
_OWN_SCALE, _LIGHT, _WHOLE, _CHANGE, _SUMMED, _NOISE = 8, 0, 1, 2, slice(2, 5), 7
Cutout = Float[np.ndarray, "candidates patch patch"]
Patches = Float[np.ndarray, "candidates planes patch patch"]

# The widths that are sought at each level of the pyramid, in its own pixels.
_WIDTHS = ((0.6, 1.3), (1.2,), (1.2,))
_SURROUND = 2.5  # a spot is compared with a blur of this many times its width
_CONSPICUOUS, _PLAIN = 3.8, 15.0  # standard deviations
_RESOLVED = 0.6  # the share of its score that a spot keeps a level up. One pixel keeps a quarter
_NEIGHBOURHOOD = (25, 25)  # over which a level's roughness is measured
_ROOT_MEAN = 0.822  # of the size of a standard normal value
# The roughness counts within these factors of the noise. In a crowd it is the objects' own.
_ROUGHNESS = (0.5, 2.0)
_LOUDEST = 4.0  # the factor on the usual noise beyond which a place's own hides no more spots
_PIXELS_EACH, _LEAST_ROOM = 300, 64
_OF_THE_SCENE = (1, 3, 9)  # the planes whose mean says nothing
_RANGE = 30.0  # a brighter spot's patches are scaled down to this height, so brightness is no cue


class Candidates(NamedTuple):
    """Most conspicuous first."""

    places: Int[np.ndarray, "candidates 2"]
    sign: Float[np.ndarray, " candidates"]
    step: Int[np.ndarray, " candidates"]  # the pixels from one value of a patch to the next

    def part(self, start: int, stop: int) -> "Candidates":
        return Candidates(self.places[start:stop], self.sign[start:stop], self.step[start:stop])


class Cutouts(NamedTuple):
    """The pixels around each candidate, at its own scale."""

    light: Cutout  # with the spot made bright
    scenery: Cutout  # behind it
    weight: Cutout  # each pixel's inverse variance
    patches: Patches  # for the network


class Pyramid:
    """A frame and its context, at full size and halved a few times."""

    def __init__(self, residual: Residual) -> None:
        shapes = [residual.image.shape]
        for _ in _WIDTHS:
            shapes.append(tuple((length + 1) // 2 for length in shapes[-1]))
        self._shapes: Int[np.ndarray, "levels 2"] = np.array(shapes)
        change, noise = zeroed(residual.image), np.sqrt(residual.variance, dtype=np.float32)
        cv2.patchNaNs(noise, 0)
        full = {_LIGHT: change, _CHANGE: change, _NOISE: noise}
        if residual.context is not None:
            scene, detector, lingering, _, above, below = residual.context
            full |= dict(enumerate((scene, detector, above, below), _CHANGE + 1))
            full[_LIGHT] = change + lingering
        self._levels = [{k: image.astype(np.float32, copy=False) for k, image in full.items()}]
        # The halved levels share one array, so that one index cuts out candidates of any size.
        self._starts = np.cumsum([0, 0, *map(math.prod, shapes[1:])])
        self._halved = np.zeros((_OWN_SCALE, self._starts[-1]), np.float32)
        for part, shape in zip(
            np.split(self._halved, self._starts[2:-1], 1), shapes[1:], strict=True
        ):
            finer = self._levels[-1].items()
            self._levels.append({k: cv2.pyrDown(v, part[k].reshape(shape)) for k, v in finer})
        self._halved[_SUMMED].sum(0, out=self._halved[_WHOLE])
        self._noise = max(typical(noise, 1024), 1e-20)

    def candidates(self, *, wholes: bool = True) -> Candidates:
        """With `wholes`, a bright, resolved spot is one at the next level too.

        Its parts look like clutter. Only the network can tell such a whole from a close pair.
        """
        found, finer = [], np.zeros(self._shapes[0], np.float32)
        for level, widths in enumerate(_WIDTHS):
            # Each level has a quarter of the pixels, and so half of the white noise.
            image, noise = self._levels[level][_LIGHT], self._levels[level][_NOISE]
            noise = np.clip(noise, self._noise / _LOUDEST, self._noise * _LOUDEST)
            noise /= 2**level
            scores = [_score(image, noise, width) for width in widths]
            size = np.abs(scores[0])
            for score in scores[1:]:
                np.maximum(size, np.abs(score, out=noise), out=size)
            # A wider spot counts only where it is more conspicuous than any narrower one.
            highest = cv2.dilate(size, SQUARE)
            at = np.flatnonzero(size >= np.maximum(highest, _CONSPICUOUS, out=noise))
            own = size.take(at)
            at = at[own >= finer.take(at) * np.where(wholes & (own > _PLAIN), _RESOLVED, 1)]
            places = np.column_stack(np.divmod(at, size.shape[1])) * 2**level
            sign = np.sign(sum(score.take(at) for score in scores))
            found.append((places, sign, np.full(len(at), 2**level), size.take(at)))
            finer = cv2.dilate(np.maximum(highest, finer, out=noise), SQUARE, size)[::2, ::2]
        places, sign, step, size = map(np.concatenate, zip(*found, strict=True))
        best = np.argsort(-size, kind="stable")[
            : max(_LEAST_ROOM, self._shapes[0].prod() // _PIXELS_EACH)
        ]
        return Candidates(places[best], sign[best], step[best])

    def cutouts(self, candidates: Candidates) -> Cutouts:
        level, step = np.log2(candidates.step).astype(int), candidates.step[:, None]
        own, above = (
            pixels_around(candidates.places // (step << up), self._shapes[level + up])
            + self._starts[level + up, None, None]
            for up in (0, 1)
        )
        planes, is_full = np.zeros((PLANES, *own.shape), np.float32), level == 0
        fine, pixels = planes[:_OWN_SCALE], own[is_full]
        for plane, image in self._levels[0].items():
            fine[plane, is_full] = image.take(pixels)
        fine[_SUMMED].sum(0, out=fine[_WHOLE])
        fine[:, ~is_full] = self._halved.take(own[~is_full], axis=1)
        planes[_OWN_SCALE:] = self._halved[: PLANES - _OWN_SCALE].take(above, axis=1)
        around = (candidates.places // step)[..., None] + np.arange(PATCH) - PATCH // 2
        rows, columns = ((around >= 0) & (around < self._shapes[level, :, None])).swapaxes(0, 1)
        light, whole, *_, noise = fine
        counts = rows[:, :, None] & columns[:, None] & (noise > 0)
        noise = np.maximum(noise, 1e-3 * self._noise) / step[..., None].astype(np.float32)
        behind = whole - light
        return Cutouts(
            light * candidates.sign[:, None, None],
            behind - behind.mean((1, 2), keepdims=True),
            counts / np.square(noise),
            self._patches(planes, candidates),
        )

    def _patches(self, patches: np.ndarray, candidates: Candidates) -> Patches:
        """The planes at a spot's scale and the first two at twice that, with the spot bright."""
        sign, step = (part.astype(np.float32)[:, None, None] for part in candidates[1:])
        for plane in _OF_THE_SCENE:
            patches[plane] -= patches[plane].mean((1, 2), keepdims=True)
        patches[5:7] = np.where(sign > 0, patches[5:7], patches[6:4:-1])
        patches[:5] *= sign
        patches[8:] *= sign
        patches[7] /= step
        middle = slice(PATCH // 2 - 1, PATCH // 2 + 2)
        height = patches[0, :, middle, middle].max((1, 2), keepdims=True)
        unit = 2 * np.maximum(self._noise / step, height / _RANGE)
        patches /= unit
        return compressed(patches).swapaxes(0, 1)


def pixels_around(
    places: Int[np.ndarray, "places 2"],
    shape: tuple[int, ...] | Int[np.ndarray, "places 2"],
    step: Int[np.ndarray, "places 1"] | int = 1,
) -> Int[np.ndarray, "places patch patch"]:
    """Flat indices, reflected at the frame's edges."""
    offsets = np.multiply.outer(step, np.arange(PATCH) - PATCH // 2)
    last = np.subtract(shape, 1)[..., None]
    index = np.maximum(last - np.abs(last - np.abs(places[..., None] + offsets)), 0)
    return (index[:, 0] * (last[..., 1, :] + 1))[:, :, None] + index[:, None, 1]


def _score(image: Image, noise: Image, width: float) -> Image:
    """A difference of Gaussians, over the roughness around it."""
    contrast = blur(image, width)
    contrast -= blur(image, _SURROUND * width)
    size = np.abs(contrast)
    roughness = cv2.blur(cv2.sqrt(size, size), _NEIGHBOURHOOD)
    np.square(roughness, out=roughness)
    roughness *= _ROOT_MEAN**-2
    white = math.sqrt((1 + _SURROUND**-2 - 4 / (1 + _SURROUND**2)) / (4 * math.pi)) / width
    for bound, factor in zip((np.maximum, np.minimum), _ROUGHNESS, strict=True):
        bound(roughness, np.multiply(noise, factor * white, out=size), out=roughness)
    return np.divide(contrast, roughness, out=contrast)
