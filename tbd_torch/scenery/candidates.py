"""A frame's conspicuous places, of any size and either sign, and the patches that show them."""

import math
from functools import reduce
from typing import NamedTuple

import cv2
import numpy as np
from jaxtyping import Float, Int

from tbd_torch.scenery.filters import SQUARE, Image, blur, compressed, typical, zeroed
from tbd_torch.scenery.residual import Residual

PATCH, PLANES = 15, 10
Patches = Float[np.ndarray, "candidates planes patch patch"]

# The widths that are sought at each level of the pyramid, in its own pixels.
_WIDTHS = ((0.6, 1.3), (1.2,), (1.2,))
_SURROUND = 2.5  # a spot is compared with a blur of this many times its width
_CONSPICUOUS = 3.8  # standard deviations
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


class Pyramid:
    """A frame and its context, at full size and halved a few times."""

    def __init__(self, residual: Residual) -> None:
        change, noise = zeroed(residual.image), zeroed(np.sqrt(residual.variance))
        scene, detector, lingering, _, above, below = (
            residual.context or [np.zeros_like(change)] * 6
        )
        whole = change + scene + detector
        self._levels = [[change + lingering, whole, change, scene, detector, above, below, noise]]
        for _ in _WIDTHS:
            self._levels.append([cv2.pyrDown(plane) for plane in self._levels[-1]])
        self._noise = max(typical(noise, 1024), 1e-20)

    def candidates(self) -> Candidates:
        found, finer = [], np.zeros_like(self._levels[0][0])
        for level, widths in enumerate(_WIDTHS):
            # Each level has a quarter of the pixels, and so half of the white noise.
            image, *_, noise = self._levels[level]
            noise = np.clip(noise, self._noise / _LOUDEST, self._noise * _LOUDEST) / 2**level
            scores = [_score(image, noise, width) for width in widths]
            size = reduce(np.maximum, map(np.abs, scores))
            # A wider spot counts only where it is more conspicuous than any narrower one.
            highest = np.maximum(cv2.dilate(size, SQUARE), finer)
            at = np.flatnonzero(size >= np.maximum(highest, _CONSPICUOUS))
            places = np.column_stack(np.divmod(at, size.shape[1])) * 2**level
            sign = np.sign(sum(score.take(at) for score in scores))
            found.append((places, sign, np.full(len(at), 2**level), size.take(at)))
            finer = cv2.dilate(highest, SQUARE)[::2, ::2]
        places, sign, step, size = map(np.concatenate, zip(*found, strict=True))
        best = np.argsort(-size, kind="stable")[
            : max(_LEAST_ROOM, self._levels[0][0].size // _PIXELS_EACH)
        ]
        return Candidates(places[best], sign[best], step[best])

    def cutouts(self, candidates: Candidates) -> Float[np.ndarray, "3 candidates patch patch"]:
        """Each spot made bright, the scenery behind it, and each pixel's inverse variance."""
        cutouts = np.empty((3, len(candidates.sign), PATCH, PATCH), np.float32)
        for level in np.unique(np.log2(candidates.step)).astype(int).tolist():
            own, planes = candidates.step == 2**level, self._levels[level]
            places, shape = candidates.places[own] // 2**level, planes[0].shape
            index = pixels_around(places, shape)
            light, whole, noise = (planes[k].take(index) for k in (0, 1, 7))
            around = places[..., None] + np.arange(PATCH) - PATCH // 2
            rows, columns = ((around >= 0) & (around < np.reshape(shape, (2, 1)))).swapaxes(0, 1)
            counts = rows[:, :, None] & columns[:, None] & (noise > 0)
            weight = counts / np.square(np.maximum(noise, 1e-3 * self._noise) / 2**level)
            behind = whole - light
            cutouts[:, own] = light, behind - behind.mean((1, 2), keepdims=True), weight
        cutouts[0] *= candidates.sign[:, None, None]
        return cutouts

    def patches(self, candidates: Candidates) -> Patches:
        """The planes at a spot's scale and the first two at twice that, with the spot bright."""
        patches = np.empty((PLANES, len(candidates.sign), PATCH, PATCH), np.float32)
        for level in range(len(_WIDTHS)):
            own = np.flatnonzero(candidates.step == 2**level)
            fine, coarse = self._levels[level : level + 2]
            for first, planes, step in ((0, fine, 2**level), (8, coarse[:2], 2 ** (level + 1))):
                if len(own):
                    index = pixels_around(candidates.places[own] // step, planes[0].shape)
                    patches[first : first + len(planes), own] = [p.take(index) for p in planes]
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
        return compressed(patches / unit).swapaxes(0, 1)


def pixels_around(
    places: Int[np.ndarray, "places 2"],
    shape: tuple[int, ...],
    step: Int[np.ndarray, "places 1"] | int = 1,
) -> Int[np.ndarray, "places patch patch"]:
    """Flat indices, reflected at the frame's edges."""
    offsets = step * (np.arange(PATCH) - PATCH // 2)
    rows, columns = (
        (last - np.abs(last - np.abs(places[:, axis, None] + offsets))).clip(0, last)
        for axis, last in enumerate(np.subtract(shape, 1))
    )
    return rows[:, :, None] * shape[1] + columns[:, None]


def _score(image: Image, noise: Image, width: float) -> Image:
    """A difference of Gaussians, over the roughness around it."""
    contrast = blur(image, width) - blur(image, _SURROUND * width)
    roughness = np.square(cv2.blur(np.sqrt(np.abs(contrast)), _NEIGHBOURHOOD) / _ROOT_MEAN)
    white = math.sqrt((1 + _SURROUND**-2 - 4 / (1 + _SURROUND**2)) / (4 * math.pi)) / width
    least, most = (noise * (factor * white) for factor in _ROUGHNESS)
    return contrast / np.minimum(np.maximum(roughness, least), most)
