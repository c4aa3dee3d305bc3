"""The polarity, width and brightness of the objects, from the pixels at their places."""

import math

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float

from tbd_torch.calibration.model import Model
from tbd_torch.calibration.sample import Sample
from tbd_torch.scenery.filters import Sigma, matched, zeroed
from tbd_torch.scenery.spots import NOISE_PEAK

Patches = Float[np.ndarray, "places side side"]

WIDTHS = (0.4, 12.0)
_MOST_PATCHES = 200
_MINORITY = 0.2  # a polarity with a smaller share of the rows is left to the broad share
_ROUND = 1.2  # widths that differ by a smaller factor count as one
# From this SNR an object shows every change of its light, and its intensity gets this drift.
_SHOWS_FLICKER, _FLICKER = 12.0, 0.15


def with_shape(model: Model, sample: Sample, rows: pd.DataFrame) -> Model:
    """The model for the objects in these rows, with a prior from its floor up to the brightest."""
    bright = (rows["intensity"] > 0).mean()
    polarity = "dark" if bright < _MINORITY else "bright" if bright > 1 - _MINORITY else "both"
    model = model.but(polarity=polarity)
    if (rows := of_polarity(rows, model)).empty or model.setup.measured:
        return model
    rows = rows.iloc[:: math.ceil(len(rows) / _MOST_PATCHES)]
    scale = float(rows["width"].median())
    patches = _patches(model, sample, rows, math.ceil(4 * scale) + 1)
    # Bright spots are measured better than faint ones, but none may decide alone.
    sizes = np.sqrt(np.nansum(np.square(patches), (1, 2), keepdims=True))
    is_radar = model.setup.scenery.is_radar
    sigma = fitted_width(patches / np.maximum(sizes, 1e-30), scale, is_radar)
    # A faint object's track errs along its path, and its trail is in the scenery.
    if max(sigma) < _ROUND * min(sigma) or (rows["snr"].median() < NOISE_PEAK and not is_radar):
        sigma = (math.sqrt(math.prod(sigma)),) * 2
    model = model.but(sigma=sigma)

    snr = np.quantile([matched(zeroed(patch), model.sigma).max() for patch in patches], 0.9)
    low, high = 1.4 * model.floor, max(float(snr), 3 * model.floor)
    model = model.spanning(low, high)
    return model.but(drift=_FLICKER) if snr > _SHOWS_FLICKER else model


def of_polarity(rows: pd.DataFrame, model: Model) -> pd.DataFrame:
    if model.polarity == "both":
        return rows
    return rows[(rows["intensity"] > 0) == (model.polarity == "bright")]


def fitted_width(patches: Patches, scale: float, is_radar: bool) -> Sigma:
    """The widths of a Gaussian fitted to the mean spot."""
    count, radius = np.isfinite(patches).sum(0), patches.shape[1] // 2
    mean = np.nansum(patches, 0, dtype=float) / np.maximum(count, 1)
    mean /= max(np.abs(mean).max(), 1e-30)
    # A peak is where the speckle happened to be high, which would pass for a narrow PSF.
    used, offsets = count > 0, np.arange(-radius, radius + 1)
    used[radius, radius] = not is_radar

    def misfit(x: np.ndarray) -> np.ndarray:
        shape = np.exp(-np.add.outer((offsets / x[0]) ** 2, (offsets / x[1]) ** 2) / 2)
        return (x[2] * shape + x[3] - mean)[used]

    (low, high), start = WIDTHS, np.clip(scale, *WIDTHS)
    fit = scipy.optimize.least_squares(
        misfit, (start, start, 1, 0), bounds=((low, low, 0, -0.5), (high, high, 1.5, 0.2))
    )
    # Spots lie anywhere within their pixel, which widens their mean.
    widths = np.sqrt(np.maximum(fit.x[:2] ** 2 - 1 / 12, low**2))
    widths = np.where([used.any(1).sum() < 2, used.any(0).sum() < 2], widths[::-1], widths)
    return widths[0], widths[1]


def _patches(model: Model, sample: Sample, rows: pd.DataFrame, radius: int) -> Patches:
    """In noise units, with each spot made bright, and NaN beyond the edges."""
    prepared, side, patches = model.prepared(), 2 * radius + 1, []
    places = rows[["y", "x"]].round().to_numpy(int).clip(0, np.subtract(sample.shape[1:], 1))
    signs = np.sign(rows["intensity"].to_numpy())
    for frame, own in rows.groupby("frame").indices.items():
        image = np.divide(*prepared.picture(sample.observations[frame])) * prepared.objects.sign
        image = np.pad(image, radius, constant_values=np.nan)
        for (y, x), sign in zip(places[own], signs[own], strict=True):
            patches.append(sign * image[y : y + side, x : x + side])
    return np.array(patches)
