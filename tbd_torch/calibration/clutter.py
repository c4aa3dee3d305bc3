"""The level and the tail of radar noise, from the cells that no object is near."""

import numpy as np
import torch
from scipy import ndimage
from scipy.optimize import minimize_scalar

from tbd_torch.calibration.clips import Clips
from tbd_torch.models.sensors.base import Sensor
from tbd_torch.models.sensors.clutter import ClutterSensor
from tbd_torch.models.sensors.rayleigh import RayleighSensor

_SHAPES = (0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 3.0, 5.0, 8.0)
_MOST_CELLS = 50_000
# In nats: what a heavy tail must gain to be believed.
_CONVINCING = 15.0


def fit_clutter(clips: Clips) -> tuple[float, float | None]:
    """The noise variance, and the Gamma shape of its texture, which is None for Gaussian noise."""
    power = np.square(np.abs(clips.frames)) / 2 / clips.noise_map
    valid = np.isfinite(power) & (power > 0)
    if valid.sum() < 100:
        return 1.0, None
    # Judging a cell by its neighbours alone leaves its own distribution as it is.
    level = np.log1p(np.where(valid, power, 1))
    around = ndimage.uniform_filter(level, (1, 3, 3, 3), mode="constant") - level / 27
    quiet = power[valid & (around <= np.quantile(around[valid], 0.75))]
    cells = torch.from_numpy(quiet[:: len(quiet) // _MOST_CELLS + 1]).double()[None]

    with torch.device("cpu"):
        plain = _best_fit(RayleighSensor(1.0, 1.0), cells)
        heavy, shape = max((_best_fit(ClutterSensor(1.0, 1.0, s), cells), s) for s in _SHAPES)
    return (heavy[1], shape) if heavy[0] > plain[0] + _CONVINCING else (plain[1], None)


@torch.no_grad()
def _best_fit(sensor: Sensor, cells: torch.Tensor) -> tuple[float, float]:
    """The highest log likelihood, and the noise variance that gives it."""

    def cost(log_variance: float) -> float:
        noise = sensor.noise(cells.new_full((1,), np.exp(log_variance)))
        return -float(sensor.log_density(cells, noise).sum())

    middle = float(cells.mean().log())
    best = minimize_scalar(cost, bounds=(middle - 1, middle + 1), options={"xatol": 3e-3})
    return -best.fun, float(np.exp(best.x))
