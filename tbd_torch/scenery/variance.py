"""Each pixel's noise variance, as a spot's matched filter meets it.

For scenery S it is a + b S + c |grad S|^2 + d (S's detail)^2: read noise, photon noise, errors of
registration and errors of blur. Where the frames clearly show more, as at swaying leaves, the
measured variance is kept. Objects only add, so all is measured on the side that they do not reach.
"""

import math
from collections.abc import Callable, Iterable

import cv2
import numpy as np
import scipy

from tbd_torch.scenery.filters import Image, Stack, blur, filled, matched, mean, typical, zeroed

_SCALE = (1.0, 1.0)
_LOCAL, _REGIONAL = 2.0, 12.0  # pixels over which variances are pooled
_FITTED_PIXELS = 4000
# In fewer frames, the trace of one slow object cannot be told from a restless place.
_ENOUGH_FRAMES = 24
# Frames that are summed to find lasting errors, and frames over which a track gathers them.
_BLOCK, _GATHERED = 6, 18
_SWAY = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (9, 9))
# Of the typical variance. Compression leaves areas with no noise, until something moves there.
_QUIETEST = 0.5


def one_sided(residuals: Iterable[Image], move: Callable[[Image, int], Image]) -> dict[int, Image]:
    """For objects of each sign, the variance that the scores of the other sign imply.

    `move` takes the squared scores of a frame to where they are averaged.
    """
    totals: dict[int, Image | float] = {1: 0.0, -1: 0.0}
    count: Image | float = 0.0
    for number, frame in enumerate(residuals):
        score = matched(zeroed(frame), _SCALE)
        signed = move(score * np.abs(score) + 0 * frame, number)
        count = count + (signed == signed).astype(np.float32)
        signed = zeroed(signed)
        totals = {sign: totals[sign] + np.maximum(-sign * signed, 0) for sign in totals}
    count = np.where(count, count, np.float32(np.nan))
    return {sign: 2 * total / count for sign, total in totals.items()}


def lasting(residuals: Stack) -> dict[int, Image]:
    """As `one_sided`, for the sums of a few frames in a row. Empty if there are too few."""
    if len(residuals) < _ENOUGH_FRAMES:
        return {}
    blocks = np.array_split(residuals, len(residuals) // _BLOCK)
    sums = (mean(block) * np.float32(math.sqrt(len(block))) for block in blocks)
    return one_sided(sums, lambda image, _: image)


def mostly_lasts(measured: Image, lasting: Image) -> bool:
    """Whether sums of frames are, in most places, far noisier than white noise would make them."""
    return typical(blur(lasting, 4.0) / (blur(measured, 4.0) + 1e-20)) > _BLOCK / 3


def with_swaying(
    variance: Image, lasting: Image, scenery: Image, frames: int, spare_edges: bool
) -> Image:
    """The variance, raised where the scenery stays out of place for some frames.

    Such errors add up along a track just as an object does. They are at most those of a shift by
    a pixel, so the trace that a slow object leaves in an even scenery is not counted.
    """
    slope = blur(_slope(blur(scenery, 1.0)), _LOCAL)
    most = _BLOCK * np.pi * np.maximum(slope - 4 * typical(slope), 0)
    more = variance * (_significant(lasting / variance, frames // _BLOCK) - 1)
    added = np.minimum(more, most)
    # What has left a thin ridge, and so shows on the dark side, brightens a pixel nearby. An edge
    # errs in one place, and its surroundings are spared if faint objects can be seen there at all.
    spread = added
    if spare_edges:
        ridges = cv2.morphologyEx(blur(scenery, 0.7), cv2.MORPH_TOPHAT, _SWAY)
        ridges = blur(np.square(ridges), 1.0)
        spread = np.minimum(added, _BLOCK * np.pi * np.maximum(ridges - 4 * typical(ridges), 0) / 4)
    return variance + _GATHERED / _BLOCK * blur(np.maximum(added, cv2.dilate(spread, _SWAY)), 1.0)


def away_from(objects: Image, measured: Image) -> Image:
    """The variance, taken from the surroundings where slow objects disturb it."""
    disturbed = np.square(matched(objects, (2.0, 2.0))) > measured
    return filled(
        measured if disturbed.all() else np.where(disturbed, np.float32(np.nan), measured)
    )


def modelled_variance(measured: Image, scenery: Image, frames: int, least: float) -> Image:
    """The smooth model of a variance `measured` on so many frames, and what clearly exceeds it."""
    measured = np.maximum(measured, least / 4)
    terms = _terms(scenery)
    # The strongest structure is rare, but it is where the model matters.
    step, count = max(1, measured.size // _FITTED_PIXELS), min(measured.size, _FITTED_PIXELS // 8)
    strongest = np.argpartition(terms[-1].ravel(), -count)[-count:]
    chosen = np.concatenate([np.arange(0, measured.size, step), strongest])
    design = terms.reshape(len(terms), -1)[:, chosen].T.astype(float)
    design /= (norms := np.maximum(design.mean(0), 1e-30))
    target = measured.ravel()[chosen].astype(float)
    expected = blur(measured, _LOCAL).ravel()[chosen].astype(float)
    for _ in range(4):  # a Gamma regression that distrusts outliers
        clipped = np.minimum(target, 4 * expected)
        shares = scipy.optimize.nnls(design / expected[:, None], clipped / expected)[0]
        expected = np.maximum(design @ shares, least)
    model = np.maximum(np.tensordot((shares / norms).astype(np.float32), terms, 1), least)
    model *= blur(np.minimum(measured / model, 2 + 20 / frames), _REGIONAL)
    model = np.maximum(model, max(least, _QUIETEST * typical(model)))
    return model * excess(measured / model, frames)


def excess(ratio: Image, frames: int) -> Image:
    """The factor by which a variance must grow, where its measured `ratio` is clearly above one."""
    return _significant(ratio, frames) if frames >= _ENOUGH_FRAMES else np.ones_like(ratio)


def _significant(ratio: Image, frames: int) -> Image:
    # About three independent scores a frame lie in the pool, counting the dark side alone.
    error = math.sqrt(2 / (3 * frames)) * (1 if min(ratio.shape) > 2 else 2)
    pooled = blur(ratio, _LOCAL)
    sureness = np.clip((pooled - 1) / (2.5 * error) - 1, 0, 1)
    return 1 + sureness * (np.maximum(pooled, blur(ratio, 1.0)) - 1)


def _slope(image: Image) -> Image:
    """The squared gradient."""
    down, across = (cv2.Sobel(image, -1, *order, ksize=1) for order in ((0, 1), (1, 0)))
    return (np.square(down) + np.square(across)) / 4


def _terms(scenery: Image) -> Stack:
    light = np.maximum(scenery - np.quantile(scenery[::2, ::2], 0.05), 0)
    smooth = blur(scenery, 0.7)
    detail = np.square(smooth - blur(scenery, 4.0))
    parts = (blur(part, 1.0) for part in (light, _slope(smooth), detail))
    return np.stack([np.ones_like(scenery), *parts])
