"""Telling compact spots from edges and ridges."""

import math

import numpy as np
from scipy import ndimage

from tbd_torch.recordings.scenery.filters import Image, Images, Sigma


def without_spots(image: Image, sigma: Sigma) -> Image:
    """The image with its compact bright spots removed."""
    line = np.eye(2 * math.ceil(4 * max(sigma)) + 3, dtype=bool)
    straight = np.ones((1, len(line)), bool)
    lines = (line, line[::-1], straight, straight.T)
    level = np.max([ndimage.median_filter(image, footprint=f, mode="nearest") for f in lines], 0)
    # Rays miss the very crest of a thin ridge, hence the factor.
    return level + 2 * np.maximum(extended(image, sigma) - level, 0)


def spot_reach(sigma: Sigma) -> int:
    return math.ceil(5 * max(sigma)) + 1


def extended(images: Images, sigma: Sigma) -> Images:
    """The brightness that continues along some ray: that of edges and ridges, but not of spots."""
    reach = spot_reach(sigma)
    padded = np.pad(images, [(0, 0)] * (images.ndim - 2) + [(reach, reach)] * 2, mode="reflect")
    rows, columns = images.shape[-2:]
    best = np.full_like(images, -np.inf)
    for angle in np.linspace(0, 2 * math.pi, 24, endpoint=False):
        steps = np.outer((1 / 3, 2 / 3, 1), (math.sin(angle), math.cos(angle)))
        along = images.copy()
        for row, column in np.rint(reach * (1 + steps)).astype(int):
            np.minimum(along, padded[..., row : row + rows, column : column + columns], out=along)
        np.maximum(best, along, out=best)
    return best
