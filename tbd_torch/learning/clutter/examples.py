"""Patches of conspicuous spots, each known to be an object or clutter."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from tbd_torch.scenery.filters import Sigma, typical
from tbd_torch.scenery.layers import Look
from tbd_torch.scenery.peaks import PATCH, PLANES, Patches, find_peaks, patches_at
from tbd_torch.simulation.planting import add_spot, spot_norm

Points = Float[np.ndarray, "points 2"]

# White noise alone makes peaks up to here. The tracker knows that noise, so they must pass.
_NOISE_PEAK = 5.3
_PLANTED_SNRS = (3.0, 60.0)


class Examples(NamedTuple):
    patches: Patches
    is_object: Float[np.ndarray, " peaks"]
    weight: Float[np.ndarray, " peaks"]

    @staticmethod
    def joined(parts: Iterable["Examples"], weight: float = 1.0) -> "Examples":
        none = Examples(np.zeros((0, PLANES, PATCH, PATCH), np.float16), *np.zeros((2, 0), "f4"))
        whole = Examples(*(np.concatenate(column) for column in zip(none, *parts, strict=True)))
        return whole._replace(weight=whole.weight * np.float32(weight))


def labelled(
    look: Look, objects: Points, sigma: Sigma, reach: float, *, white: bool = False
) -> Examples:
    """The strongest peak within `reach` of each object, and all the peaks that are near none."""
    peaks = find_peaks(look, sigma)
    near = np.linalg.norm(peaks.places[:, None] - objects, axis=2) < reach
    is_object = (near & (near.cumsum(0) == 1)).any(1)
    is_clutter = ~near.any(1)
    if white:
        at = tuple(peaks.places.T)
        is_plain = look.variance[at] < 1.5 * typical(look.variance)
        is_noise = is_clutter & is_plain & (peaks.scores[at] < _NOISE_PEAK)
        is_object, is_clutter = is_object | is_noise, is_clutter & ~is_noise
    chosen = is_object | is_clutter
    patches = patches_at(peaks.places[chosen], look, sigma).astype(np.float16)
    return Examples(patches, is_object[chosen].astype("f4"), np.ones(chosen.sum(), "f4"))


def planted(look: Look, sigma: Sigma, count: int, draw: np.random.Generator) -> Examples:
    """Objects of about the width `sigma` and of many brightnesses, planted anywhere."""
    residual, shape = look.residual.copy(), look.residual.shape
    places = draw.uniform(0, np.subtract(shape, 1), (count, 2))
    for place in places:
        widths = np.maximum(sigma * draw.lognormal(0, 0.15, 2), 0.55)
        snr = np.exp(draw.uniform(*np.log(_PLANTED_SNRS)))
        peak = snr * np.sqrt(look.variance[tuple(place.astype(int))]) / spot_norm(widths, shape)
        add_spot(residual, place, widths, peak, draw.uniform(0, np.pi))
    found = labelled(look._replace(residual=residual), places, sigma, 1 + max(sigma))
    return Examples(*(column[found.is_object > 0] for column in found))


def points_by_frame(table: pd.DataFrame) -> dict[int, Points]:
    return {int(k): rows[["y", "x"]].to_numpy(float) for k, rows in table.groupby("frame")}
