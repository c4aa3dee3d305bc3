"""What is a frame's own: its gain, blur and sub-pixel shift, its smooth level, and its stripes.

    frame = kernel * scenery + level + row offsets + column offsets + objects + noise

The kernel is a sum of a few Gaussians and their derivatives, as in the image subtraction of Alard
and Lupton. All parts are fitted robustly, so that objects stay in the residual.
"""

from functools import cache

import cv2
import numpy as np
from jaxtyping import Float, Int

from tbd_torch.scenery.filters import CLIP, Image, Mask, blur, deviation, filled, typical, zeroed

# Rows and columns of the pixels on which the kernel is fitted.
Probes = Int[np.ndarray, "2 probes"]

_RADIUS = 5
_PROBES = 600
# Less structure than this, in pixels, may be one object that hovers. A kernel would follow it.
_LEAST_STRUCTURE = 500
# The share of the local contrast by which a frame may differ from its model, as the fit improves.
_MODEL_ERRORS = (0.5, 0.15, 0.05, 0.03)
_KERNEL_PRIOR = 1.0
_CELL = 4  # pixels that are averaged before the level is sought


def choose_probes(scenery: Image, usable: Mask, noise: float) -> Probes | None:
    """Mostly pixels at which the scenery has structure, or None if it has too little."""
    structure = usable & (np.abs(scenery - blur(scenery, 4.0)) > 2 * noise)
    if (
        structure.sum() < min(_LEAST_STRUCTURE, scenery.size / 4)
        or min(scenery.shape) <= 4 * _RADIUS
    ):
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
    return cv2.resize(level, image.shape[::-1])


def without_stripes(residual: Image) -> Image:
    """The residual less each row's and column's offset, as far as those exceed sampling error."""
    if min(residual.shape) < 16:
        return residual
    for _ in range(3):  # later passes see stripes that earlier ones clipped
        limit, before = CLIP * deviation(residual, 2048), residual
        clipped = zeroed(residual).clip(-limit, limit)
        for axis, length in enumerate(residual.shape):
            # The two ends of a line share its offset, but not its noise or its objects.
            ends = np.zeros((2, length), np.float32)
            ends[0, : length // 2] = ends[1, -(length // 2) :] = 1 / (length // 2)
            first, second = ends @ (clipped.T if axis else clipped)
            shared = float(first @ second) / max(float(first @ first + second @ second) / 2, 1e-20)
            if shared > 4 / np.sqrt(len(first)):
                offsets = np.float32(shared / (1 + shared)) * (first + second)
                residual = residual - np.expand_dims(offsets, axis)
        if residual is before or np.abs(offsets).max() < limit / 2:
            break
    return residual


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
