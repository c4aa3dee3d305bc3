"""What a place usually shows, from its values at other times.

The same summary serves the scene, on registered frames, and the detector, on frames as they are.
"""

from typing import NamedTuple

import cv2
import numpy as np
from jaxtyping import Bool

from tbd_torch.scenery.drift import drifting_spots
from tbd_torch.scenery.exposure import smooth_level, without_stripes
from tbd_torch.scenery.filters import (
    CLIP,
    SQUARE,
    Image,
    Stack,
    blur,
    deviation,
    filled,
    matched,
    order_statistics,
    thinned,
    typical,
    zeroed,
)

Seen = Bool[np.ndarray, "time rows columns"]

SPOT = (1.0, 1.0)  # the width at which noise is measured, and passing objects are told from it

_RARE = 0.12  # the share of the time for which a place must be empty to show what is behind
_PARTS = 8  # of the time
_LEAVES = 0.3  # a spot that loses less of its light in every part only twinkles
_LEVEL_REACH = 8.0  # pixels: anything smoother is always scenery
_NEAR, _REGION = 2.0, 12.0  # pixels over which energies are pooled
_GRAIN_REACH = 6.0
_UNSHADED = 0.97  # the share of a white noise's scores that is left without the shading
_LEAST_VIEWS = 2.5
_FEW_VIEWS = 4  # a place that so few frames show has twice the variance
_UNKNOWN = 1e4  # a factor on the variance that leaves no evidence
_LASTING = 3.0  # frames for which an error of the scenery stays, and adds up along a track
_QUIETEST = 0.5  # of the typical variance: compression leaves areas with no noise, until they move


class Layer(NamedTuple):
    usual: Image
    lingering: Image  # the part of `usual` that is at times absent or drifts, as a slow object
    remnant: Image  # what the mean has beyond `usual`: noise, trails, and the faintest scenery
    above: Image  # how far the place is at times over `usual`, beyond its noise
    below: Image
    variance: Image  # of a frame less `usual`, as a spot's matched filter meets it


def summarise(stack: Stack, least_variance: float) -> Layer:
    """`stack` is in order of time, with NaN where a frame does not show the place.

    It is overwritten, and summed frame by frame, so that no second stack takes up memory.
    """
    low, middle, high = map(filled, order_statistics(stack, (_RARE, 0.5, 1 - _RARE)))
    least = float(np.sqrt(least_variance))
    bound = np.maximum(2 * blur(cv2.medianBlur(high - low, 3), _NEAR), 4 * least)
    offsets, seen = stack, stack == stack
    for offset, valid in zip(offsets, seen, strict=True):
        clipped = np.minimum(np.maximum(zeroed(offset - middle), -bound), bound)
        np.multiply(without_stripes(clipped - _shading(clipped)), valid, out=offset)
    views = _count(seen)
    noise, swaying = _scatter(offsets, views, least)
    mean = middle + _quiet_mean(offsets, seen, 1.2 * CLIP * np.maximum(noise, swaying))
    level = smooth_level(mean, _LEVEL_REACH)
    detail = _steady_part(mean - level, offsets, seen)
    usual = level + detail

    absent = _absent_share(matched(usual - middle, SPOT), detail, offsets, seen, noise)
    drifts = drifting_spots(middle - level, offsets, _parts(len(offsets)), noise)
    lingering = detail * np.maximum(absent, drifts)
    lingering *= views > len(stack) / 3  # or it may only have been out of view
    slack = smooth_level(high - low, _REGION) / 2  # how far noise alone takes the two quantiles
    above, below = np.maximum(high - slack - usual, 0), np.maximum(usual - low - slack, 0)

    # The scenery errs by about its own detail at most. So a slow object's trail adds no noise.
    structure = cv2.dilate(np.abs(matched(detail - lingering, SPOT)), SQUARE)
    excess = np.minimum(np.square(swaying) - np.square(noise), np.square(structure / 2))
    variance = np.square(noise) + _LASTING * blur(cv2.dilate(np.maximum(excess, 0), SQUARE), 1.0)
    variance *= (1 + _FEW_VIEWS / np.maximum(views, 1)) / np.float32(1 + _FEW_VIEWS / len(stack))
    variance *= np.where(views > min(_LEAST_VIEWS, len(stack) - 1), 1, np.float32(_UNKNOWN))
    return Layer(usual, lingering, mean - usual, above, below, variance)


def one_frame_variance(image: Image, least_variance: float) -> Image:
    """The variance where no other frame helps.

    One frame has too few spots' areas to show how it varies, so single pixels show that.
    """
    scores = thinned(matched(zeroed(image), SPOT) + 0 * image)
    # The mean of a normal value's positive part is its deviation over the root of 2 pi.
    sides = (np.maximum(sign * scores, 0).sum() / max(len(scores), 1) for sign in (1, -1))
    grain = np.abs(image - cv2.blur(image, (3, 3)))
    grain = smooth_level(np.minimum(grain, np.float32(8 * typical(grain) or np.inf)), _GRAIN_REACH)
    factor = np.maximum(grain / np.float32(typical(grain) or np.inf), _QUIETEST**0.5)
    return np.maximum(
        np.square(np.float32(min(sides) * np.sqrt(2 * np.pi)) * factor), least_variance
    )


def _shading(image: Image) -> Image:
    """What each frame's own level will take up. A median keeps spots from casting a dark halo."""
    cells = cv2.resize(
        image, [max(1, n // 4) for n in image.shape[::-1]], None, 0, 0, cv2.INTER_AREA
    )
    return cv2.resize(blur(cv2.medianBlur(cells, 5), 1.0), image.shape[::-1])


def _scores(offset: Image) -> Image:
    return matched(offset, SPOT) / np.float32(_UNSHADED)


def _count(seen: Seen) -> Image:
    return seen.view(np.uint8).sum(0, np.uint16).astype(np.float32)


def _quiet_mean(offsets: Stack, seen: Seen, limit: Image) -> Image:
    """A mean has less noise than the median. It leaves out the frames in which a spot passes."""
    total, count = np.zeros_like(limit), np.zeros(limit.shape, np.uint16)
    for offset, valid in zip(offsets, seen, strict=True):
        weight = valid & cv2.erode((np.abs(_scores(offset)) < limit).view(np.uint8), SQUARE)
        cv2.accumulate(offset, total, weight)
        count += weight
    return total / np.maximum(count, 1)


def _scatter(offsets: Stack, views: Image, least: float) -> tuple[Image, Image]:
    """The standard deviation of the region's noise, and one that the place itself surely has.

    Objects push a place one way, so both are measured on the side that objects do not reach.
    """
    count = np.maximum(views, 1)
    up = sum(np.maximum(_scores(offset), 0) for offset in offsets)
    down = np.maximum(up - _scores(offsets.sum(0)), 0)
    # The mean of a normal value's positive part is its deviation over the root of 2 pi.
    up, down = (part * (np.sqrt(2 * np.pi) / count) for part in (up, down))
    up, down = (filled(np.where(views > 1, part, np.nan)) for part in (up, down))
    up, down = (blur(part.astype(np.float32), SPOT) for part in (up, down))
    quieter = min(up, down, key=lambda side: float(side.mean()))
    noise = smooth_level(quieter, _REGION)
    noise = np.maximum(noise, np.float32(max(least, _QUIETEST**0.5 * typical(noise))))
    chance = 1 + 2.5 / np.sqrt(count)
    return noise, np.sqrt(up * down) / chance


def _steady_part(detail: Image, offsets: Stack, seen: Seen) -> Image:
    """The mean's detail, as far as the earlier and the later frames agree on it.

    They do not on noise, nor on the trails of slow objects, which would lose their light to the
    mean. This is a Wiener filter whose noise is the difference of the two halves.
    """
    half = len(offsets) // 2
    counts = _count(seen[:half]), _count(seen[half:])
    early, late = (
        part.sum(0) / np.maximum(count, 1)
        for part, count in zip((offsets[:half], offsets[half:]), counts, strict=True)
    )
    error = (early - late) * np.sqrt(counts[0] * counts[1]) / np.maximum(sum(counts), 1)
    coarse, coarse_error = blur(detail, SPOT), blur(error, SPOT)
    steady, share = np.zeros_like(detail), np.zeros_like(detail)
    for band, band_error in ((coarse, coarse_error), (detail - coarse, error - coarse_error)):
        energy, doubt = blur(np.square(band), _NEAR), blur(np.square(band_error), _NEAR)
        doubt = np.maximum(doubt, np.float32(deviation(band_error, 4096) ** 2))
        # What is clear in the coarse band has its part in the fine one.
        share = np.maximum(1 - 1.5 * doubt / (energy + np.float32(1e-30)), share**4)
        steady += band * share
    return steady


def _parts(length: int) -> list[slice]:
    parts = np.array_split(np.arange(length), min(_PARTS, length // 2 + 1))
    return [slice(each[0], each[-1] + 1) for each in parts]


def _absent_share(usual: Image, detail: Image, offsets: Stack, seen: Seen, noise: Image) -> Image:
    """One for detail that is gone for some part of the time, and zero for what stays.

    `usual` is the matched filter of a difference from the image from which the `offsets` count.
    """
    own = matched(detail, SPOT)
    sign, dip = np.sign(own), np.zeros_like(own)
    for part in _parts(len(offsets)):
        count = np.maximum(_count(seen[part]), 1)
        chance = noise / np.sqrt(count)
        np.maximum(dip, sign * (usual - _scores(offsets[part].sum(0)) / count) - chance, out=dip)
    share = blur(dip * np.abs(own), _NEAR) / blur(np.square(own) + np.square(noise / 4), _NEAR)
    return np.clip(share / _LEAVES - 1, 0, 1)
