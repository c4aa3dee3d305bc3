"""How far bright objects are from the PSF's shape. What it leaves over starts further tracks."""

import math

import numpy as np
import pandas as pd

from tbd_torch.calibration.clips import Clips
from tbd_torch.scenery.filters import Sigma

_BRIGHT_SNR = 20.0  # below which noise hides the shape
_REACH = 3.0  # widths
_ENOUGH, _MOST = 10, 200  # spots
# Gaussian spots leave up to about 0.1, by their own shot noise and the errors of the scenery.
_NO_GAUSSIAN = 0.13


def are_no_gaussians(clips: Clips, rows: pd.DataFrame, sigma: Sigma) -> bool:
    return misfit(clips, rows, sigma) > _NO_GAUSSIAN


def misfit(clips: Clips, rows: pd.DataFrame, sigma: Sigma) -> float:
    """The norm of what the tracks' Gaussians leave of a bright spot beyond noise, over its own.

    `clips` are in noise units. It is zero if too few spots are bright.
    """
    places, shares = rows[["clip", "frame", "y", "x"]].to_numpy(float), []
    reach = np.ceil(_REACH * np.array(sigma))
    for place in places[:: math.ceil(len(places) / _MOST)]:
        image = clips.frames[int(place[0]), int(place[1])]
        low, high = ((place[2:].round() + s).clip(0, image.shape) for s in (-reach, reach + 1))
        pixels = np.mgrid[tuple(map(slice, low.astype(int), high.astype(int)))].reshape(2, -1).T
        pixels = pixels[np.isfinite(image[tuple(pixels.T)])]
        near = places[(np.abs(places - place) <= (0, 0, *2 * reach)).all(1), 2:]
        y, x = ((pixels[:, None] - near) / sigma).transpose(2, 0, 1)
        # Each spot nearby, with its derivatives by position and width.
        spots = np.exp(-(y**2 + x**2) / 2)
        basis = np.hstack([spots * f for f in (1, y, x, y**2 + x**2)])
        values = image[tuple(pixels.T)]
        weights, _, rank, _ = np.linalg.lstsq(basis, values, rcond=None)
        fitted = basis @ weights
        if (energy := np.square(fitted).sum()) > _BRIGHT_SNR**2:
            shares.append((np.square(values - fitted).sum() - len(values) + rank) / energy)
    return math.sqrt(max(np.median(shares), 0)) if len(shares) >= _ENOUGH else 0.0
