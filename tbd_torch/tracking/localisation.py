"""The centres of bright spots, fitted frame by frame.

`recording.mismatch` keeps the tracker from placing a spot to better than a tenth of its width. A
bright one that is alone shows its centre far more exactly, and its residual shows how exactly.
"""

import numpy as np
import scipy
from jaxtyping import Float

from tbd_torch.scenery.candidates import PATCH, pixels_around
from tbd_torch.scenery.observation import Observation
from tbd_torch.tables.estimates import Rows
from tbd_torch.tracking.merging import spot_reach

Centres = Float[np.ndarray, "spots 4"]  # y, x and their standard deviations

_LEAST_SNR = 12.0  # below it, the tracker's own estimate is as good
_STEPS = 5
_AGREES = 4.0  # standard deviations of the tracker's estimate
_PLACE, _ERROR = [2, 3], [8, 9]  # in a row


def fitted_centres(observation: Observation) -> Centres:
    """By least squares for a Gaussian on a level, with the sandwich estimate of the errors.

    That estimate (HC3 of MacKinnon and White, 1985) holds under shot noise and a wrong shape too.
    """
    spots, residual = observation.spots, observation.residual
    spots = spots.where((spots.snr > _LEAST_SNR) & (spots.odds > 0) & (spots.width < PATCH / 5))
    if not len(spots.snr) or residual.noise_lasts or min(residual.image.shape) < PATCH:
        return np.zeros((0, 4))
    image = residual.image + (residual.context.lingering if residual.context else 0)
    middle = spots.places.round().astype(int)
    pixels = middle[:, :, None] + np.indices((PATCH, PATCH)).reshape(2, -1) - PATCH // 2
    light = image.take(pixels_around(middle, image.shape)).reshape(len(middle), -1)
    counts = ((pixels >= 0) & (pixels < np.reshape(image.shape, (2, 1)))).all(1) & (light == light)
    light = np.where(counts, light, 0) * (2 * np.pi * spots.width**2 / spots.flux)[:, None]

    fit = np.column_stack(
        [spots.places, spots.width, spots.width, np.ones((len(light), 2)) * [1, 0]]
    )
    for _ in range(_STEPS):
        centre, width, height, level = np.split(fit[..., None], [2, 4, 5], 1)
        offsets = (pixels - centre) / width
        shape = np.exp(-np.square(offsets).sum(1, keepdims=True) / 2)
        slope = height * shape * offsets / width
        jacobian = np.hstack([slope, slope * offsets, shape, shape**0]) * counts[:, None]
        errors = light - (height * shape + level)[:, 0]
        influence = np.linalg.solve(jacobian @ jacobian.swapaxes(1, 2) + 1e-9 * np.eye(6), jacobian)
        fit += (influence * errors[:, None]).sum(2).clip(-0.5, 0.5)
        fit[:, 2:4] = fit[:, 2:4].clip(0.3, PATCH / 4)
    left_out = errors / np.maximum(1 - (influence * jacobian).sum(1), 0.05)
    return np.hstack([fit[:, :2], np.linalg.norm(influence[:, :2] * left_out[:, None], axis=2)])


def localised(rows: Rows, centres: Centres, width: Float[np.ndarray, " rows"]) -> Rows:
    """Each row moves to a more exact centre that agrees with it, unless another row is near."""
    if not len(centres):
        return rows
    places, errors = rows[:, _PLACE], rows[:, _ERROR]
    centres = centres[scipy.spatial.KDTree(centres[:, :2]).query(places)[1]]
    is_alone = scipy.spatial.KDTree(places).query(places, [2])[0][:, 0] > 2 * spot_reach(width)
    agrees = (np.abs(centres[:, :2] - places) < _AGREES * errors) & (centres[:, 2:] < errors)
    rows = rows.copy()
    rows[np.ix_(is_alone & agrees.all(1), _PLACE + _ERROR)] = centres[is_alone & agrees.all(1)]
    return rows
