"""What is a frame's own: its gain, blur and sub-pixel shift, its smooth level, and its stripes.

    frame = kernel * scenery + level + row offsets + column offsets + objects + noise

The kernel is a sum of a few Gaussians and their derivatives, as in the image subtraction of Alard
and Lupton. All parts are fitted robustly, so that objects stay in the residual.
"""

from functools import cache

import cv2
import numpy as np
from jaxtyping import Float, Int

from tbd_torch.scenery.filters import (
    CLIP,
    SQUARE,
    Image,
    blur,
    deviation,
    filled,
    typical,
    zeroed,
)

# Rows and columns of the pixels on which the kernel is fitted.
Probes = Int[np.ndarray, "2 probes"]

_RADIUS = 5
_PROBES = 600
_CALM, _USABLE = 10, 1000  # factors on the noise variance
# The share of the local contrast by which a frame may differ from its model, as the fit improves.
_MODEL_ERRORS = (0.5, 0.15, 0.05, 0.03)
_KERNEL_PRIOR = 1.0
_BRIGHT = 2.0  # noise deviations of a pixel, which a blur of one pixel seldom reaches
_ABOVE_STRIPES = 1.5  # noise deviations, which the mean of nine pixels seldom reaches
_SPOT_WEIGHT = 0.02
_GLOW_REACH = 5.0  # pixels
_WHITE_LEVEL = 0.55  # over the reach: a little more than the level of white noise of unit deviation
_CELL = 4  # pixels that are averaged before the level is sought


def least_structure(moves: bool) -> int:
    """The pixels of structure from which a frame's exposure is fitted.

    Less may be one object that hovers, unless a moving camera was registered on it.
    """
    return 100 if moves else 500


def choose_probes(scenery: Image, variance: Image, noise: float, moves: bool) -> Probes | None:
    """Mostly pixels at which the scenery has structure, or None if it has too little."""
    usable, structure = (
        variance < _USABLE * noise**2,
        np.abs(scenery - blur(scenery, 4.0)) > 2 * noise,
    )
    # A branch that sways on its own would pull the kernel, so calm structure comes first.
    if (calm := structure & (variance < _CALM * noise**2)).sum() > max(structure.sum() / 2, 500):
        structure = calm
    structure &= usable
    least = min(least_structure(moves), scenery.size / 4)
    if structure.sum() < least or min(scenery.shape) <= 4 * _RADIUS:
        return None
    draw = np.random.default_rng(0)
    chosen = (
        draw.choice(np.flatnonzero(where), min(count, where.sum()), replace=False)
        for where, count in ((structure, _PROBES), (usable, _PROBES // 4))
    )
    return np.array(np.divmod(np.sort(np.concatenate(list(chosen))), scenery.shape[1]))


def as_exposed(scenery: Image, frame: Image, probes: Probes, noise: float) -> tuple[Image, float]:
    """The scenery as this frame shows it, up to a level, and the frame's gain."""
    rows, columns = frame.shape
    inside = ((probes >= _RADIUS) & (probes < [[rows - _RADIUS], [columns - _RADIUS]])).all(0)
    index = probes[0, inside] * columns + probes[1, inside]
    index = index[np.isfinite(frame.ravel()[index])]
    basis = _basis()
    if len(index) < 8 * len(basis):
        return scenery, 1.0
    reach = np.arange(-_RADIUS, _RADIUS + 1)
    patches = scenery.ravel().take(index[:, None] + np.add.outer(reach * columns, reach).ravel())
    design = (patches @ basis.T).astype(float)
    change = frame.ravel()[index] - design[:, 0]
    contrast = np.abs(design[:, 1:3]).max(1) + np.abs(design[:, 3:5]).sum(1)
    design[:, 0] -= design[:, 0].mean()
    design = np.column_stack([design, np.ones(len(index))])
    errors = change = change - typical(change)
    prior = np.diag([_KERNEL_PRIOR**-2] * len(basis) + [0.0])
    for share in _MODEL_ERRORS:
        variance = noise**2 + np.square(share * contrast)
        variance *= max(deviation(errors / np.sqrt(variance), 256), 0.5) ** 2
        weighted = design.T / (variance + np.square(errors / CLIP))  # Cauchy's weights
        shares = np.linalg.solve(weighted @ design + prior, weighted @ change)
        errors = change - design @ shares
    kernel = (basis[0] + shares[:-1] @ basis).astype(np.float32).reshape(len(reach), -1)
    return cv2.filter2D(scenery, -1, kernel, borderType=cv2.BORDER_REPLICATE), 1 + shares[0]


def coarse_level(image: Image) -> Image:
    """The median over about 40 pixels, which even a wide object leaves alone."""
    size = tuple(max(1, length // (2 * _CELL)) for length in image.shape[::-1])
    cells = cv2.resize(cv2.medianBlur(filled(image), 3), size, interpolation=cv2.INTER_AREA)
    return _enlarged(blur(cv2.medianBlur(cells, 5), 1.0), image.shape)


def smooth_level(image: Image, reach: float) -> Image:
    """The commonest value within about `reach` pixels, which even a crowd of spots leaves alone."""
    size = tuple(max(1, length // _CELL) for length in image.shape[::-1])
    cells = filled(cv2.resize(image, size, interpolation=cv2.INTER_AREA))
    reach /= _CELL
    level = blur(cv2.medianBlur(cells, 5), reach)
    for _ in range(3):
        offset = cells - level
        weight = 1 / (1 + np.square(offset / max(2 * deviation(offset, 1024), 1e-6))) ** 2
        level += blur(weight * offset, reach) / (blur(weight, reach) + 1e-6)
    return _enlarged(level, image.shape)


def without_glow(residual: Image) -> Image:
    """The residual less a finer level, as far as that exceeds what white noise would give."""
    if min(residual.shape) < 16:
        return residual
    level = level_between_spots(residual, residual, _GLOW_REACH, 3)
    white = deviation(residual, 2048) / _GLOW_REACH * _WHITE_LEVEL
    share = 1 - (white / max(deviation(level, 2048), 1e-20)) ** 2
    return residual - np.float32(share) * level if share > 0 else residual


def level_between_spots(image: Image, residual: Image, reach: float, passes: int) -> Image:
    """The level without the spots that `residual` shows, which would lose their flux to it.

    Each further pass follows more of the level's curvature.
    """
    is_spot = np.abs(blur(zeroed(residual), 1.0)) > _BRIGHT * deviation(residual, 2048)
    is_free = (cv2.dilate(is_spot.view(np.uint8), SQUARE, iterations=2) == 0) & (image == image)
    size = tuple(max(1, length // _CELL) for length in image.shape[::-1])
    total, weight = (
        cv2.resize(part, size, interpolation=cv2.INTER_AREA)
        for part in (zeroed(image) * is_free, is_free.astype(np.float32))
    )
    level, pooled = np.zeros_like(total), blur(weight, reach / _CELL) + np.float32(1e-3)
    for _ in range(passes):
        level += blur(total - weight * level, reach / _CELL) / pooled
    return _enlarged(level, image.shape)


def without_stripes(residual: Image) -> Image:
    """The residual less each row's and column's offset, as far as those exceed sampling error."""
    if min(residual.shape) < 16:
        return residual
    for _ in range(3):  # later passes see stripes that earlier ones clipped
        noise, before = deviation(residual, 2048), residual
        limit = CLIP * noise
        clipped = zeroed(residual).clip(-limit, limit)
        # Spots in a row would pass for a stripe. They count only where a line has little else.
        is_spot = np.abs(cv2.blur(clipped, (3, 3))) > _ABOVE_STRIPES * noise
        is_free = cv2.dilate(is_spot.view(np.uint8), SQUARE, iterations=2) == 0
        weight = np.maximum(is_free, np.float32(_SPOT_WEIGHT))
        clipped *= weight
        for axis, length in enumerate(residual.shape):
            # The two ends of a line share its offset, but not its noise or its objects.
            ends = np.zeros((2, length), np.float32)
            ends[0, : length // 2] = ends[1, -(length // 2) :] = 1
            total, count = (ends @ (part.T if axis else part) for part in (clipped, weight))
            first, second = total / count
            shared = float(first @ second) / max(float(first @ first + second @ second) / 2, 1e-20)
            if shared > 4 / np.sqrt(len(first)):
                offsets = np.float32(shared / (1 + shared)) * (first + second)
                residual = residual - np.expand_dims(offsets, axis)
        if residual is before or np.abs(offsets).max() < limit / 2:
            break
    return residual


def _enlarged(cells: Image, shape: tuple[int, ...]) -> Image:
    """Blurred, since the kinks of a linear interpolation would be ridges in a steep glow."""
    half = [max(n // 2, 1) for n in shape[::-1]]
    reach = max(half[0] / cells.shape[1], half[1] / cells.shape[0]) / 2
    return cv2.resize(blur(cv2.resize(cells, half), reach), shape[::-1])


@cache
def _basis() -> Float[np.ndarray, "kernels pixels"]:
    """The identity, then kernels that sum to zero: two blurs, the slopes, two elongations."""
    y, x = np.mgrid[-_RADIUS : _RADIUS + 1, -_RADIUS : _RADIUS + 1].reshape(2, -1)
    point, narrow, middle, wide = (
        np.exp(-(x * x + y * y) / (2 * sigma**2)) for sigma in (0.01, 0.7, 1.2, 2.0)
    )
    narrow, middle, wide = narrow / narrow.sum(), middle / middle.sum(), wide / wide.sum()
    blurs = (middle - point, wide - point)
    shapes = (x * narrow, y * narrow, (x * x - y * y) * narrow, x * y * narrow, narrow - point)
    return np.array([point, *blurs, *shapes], np.float32)
