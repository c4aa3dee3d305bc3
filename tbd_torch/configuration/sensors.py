"""Building a sensor and its PSF from the `sensor.*` keys."""

from typing import Any

from tbd_torch.errors import ConfigError
from tbd_torch.models.learned_psf import LearnedPSF
from tbd_torch.models.parameters import checked_choice
from tbd_torch.models.psf import PSF, GaussianPSF
from tbd_torch.models.sensors.base import Sensor
from tbd_torch.models.sensors.clutter import ClutterSensor
from tbd_torch.models.sensors.gaussian import GaussianSensor
from tbd_torch.models.sensors.rayleigh import RayleighSensor


def build_sensor(keys: dict[str, Any]) -> Sensor:
    psf, noise = _psf(keys), keys["noise_variance"]
    if keys["name"] == "gaussian":
        if keys["clutter_shape"] is not None:
            raise ConfigError("sensor.clutter_shape is for sensor=rayleigh. Leave it null.")
        return GaussianSensor(psf, noise, keys["polarity"])
    if keys["polarity"] != "bright":
        raise ConfigError(f"sensor.polarity={keys['polarity']} needs sensor=gaussian. Add that.")
    if keys["clutter_shape"] is None:
        return RayleighSensor(psf, noise)
    return ClutterSensor(psf, noise, keys["clutter_shape"])


def _psf(keys: dict[str, Any]) -> PSF:
    if checked_choice("sensor.psf", keys["psf"], ("gaussian", "learned")) == "learned":
        return LearnedPSF(keys["psf_sigma"], keys["psf_radius"], keys["psf_shares"])
    return GaussianPSF(keys["psf_sigma"])
