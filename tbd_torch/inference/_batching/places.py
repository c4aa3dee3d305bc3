"""Picking pixels from a batch of images on the host, where a few places cost next to nothing."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import scipy
import torch
from jaxtyping import Float, Int
from torch import Tensor

HostImage = Float[np.ndarray, "batch rows columns"]
HostPlaces = Int[np.ndarray, "places 3"]  # sequence, row and column

# Beyond this many times an image's size, the neighbourhoods are not laid side by side.
_MOST_COPIES = 4


def read_together(*tensors: Tensor) -> list[np.ndarray]:
    """The tensors' values, for one wait for the device."""
    values, start, parts = torch.cat([t.flatten() for t in tensors]).numpy(force=True), 0, []
    for tensor in tensors:
        parts.append(values[start : start + tensor.numel()].reshape(tensor.shape))
        start += tensor.numel()
    return parts


def places_above(image: HostImage, threshold: float) -> HostPlaces:
    flat = (image > threshold).ravel().nonzero()[0]
    return np.array(np.unravel_index(flat, image.shape)).T


def values_at(places: HostPlaces, image: HostImage) -> Float[np.ndarray, " places"]:
    return image[places[:, 0], places[:, 1], places[:, 2]]


def highest_around(
    places: HostPlaces, image: HostImage, reach: Sequence[int], wraps: tuple[bool, bool]
) -> Float[np.ndarray, " places"]:
    """The image's maximum within `reach` rows and columns of each place."""
    size = [2 * cells + 1 for cells in reach]
    if len(places) * math.prod(size) > _MOST_COPIES * image.size:
        modes = ["wrap" if wrap else "nearest" for wrap in wraps]
        highest = scipy.ndimage.maximum_filter(image, size, mode=modes, axes=(1, 2))
        return values_at(places, highest)
    rows = _neighbours(image.shape[1], reach[0], wraps[0]).take(places[:, 1], 1)
    columns = _neighbours(image.shape[2], reach[1], wraps[1]).take(places[:, 2], 1)
    return image[places[:, 0], rows[:, None], columns].max((0, 1))


@lru_cache(maxsize=32)
def _neighbours(length: int, reach: int, wraps: bool) -> Int[np.ndarray, "neighbours length"]:
    index = np.add.outer(np.arange(-reach, reach + 1), np.arange(length))
    return index % length if wraps else index.clip(0, length - 1)
