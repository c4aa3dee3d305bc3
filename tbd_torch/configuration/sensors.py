"""Building a sensor and its PSF from the `sensor.*` keys."""

from typing import Any

from tbd_torch.errors import ConfigError
from tbd_torch.models.learned_psf import LearnedPSF
from tbd_torch.models.parameters import checked_choice
from tbd_torch.models.psf import PSF, GaussianPSF
from tbd_torch.models.sensors.base import Sensor
from tbd_torch.models.sensors.clutter import ClutterSensor, QuickClutterSensor
from tbd_torch.models.sensors.coherent import CoherentSensor
from tbd_torch.models.sensors.gaussian import GaussianSensor
from tbd_torch.models.sensors.power import PowerSensor
from tbd_torch.models.sensors.rayleigh import RayleighSensor
from tbd_torch.models.sensors.response import TAPER_TERMS, AxisResponse


def build_sensor(keys: dict[str, Any]) -> Sensor:
    psf, noise = _psf(keys), keys["noise_variance"]
    if keys["name"] == "gaussian":
        if keys["clutter_shape"] is not None:
            raise ConfigError("sensor.clutter_shape is for sensor=rayleigh. Leave it null.")
        if keys["looks"] != 1:
            raise ConfigError(
                "sensor.looks is for powers. Add recording.values=power, or leave it 1."
            )
        return GaussianSensor(psf, noise, keys["polarity"])
    if keys["polarity"] != "bright":
        raise ConfigError(f"sensor.polarity={keys['polarity']} needs sensor=gaussian. Add that.")
    if keys["name"] == "coherent":
        return _coherent(keys)
    shape, is_exact = keys["clutter_shape"], keys["exact_clutter"]
    if not isinstance(is_exact, bool):
        raise ConfigError(f"sensor.exact_clutter is {is_exact!r}. Give true or false.")
    kind = ClutterSensor if is_exact else QuickClutterSensor
    cell = RayleighSensor(psf, noise) if shape is None else kind(psf, noise, shape)
    options = {key: keys[key] for key in ("looks", "shared_cells", "fading")}
    sensor = PowerSensor(cell, sidelobes=_for_each_axis(keys, "sidelobes"), **options)
    return cell if sensor.is_plain else sensor


def _coherent(keys: dict[str, Any]) -> CoherentSensor:
    if keys["psf"] != "gaussian":
        raise ConfigError(
            "sensor=coherent learns sensor.taper, not a PSF. Set sensor.psf=gaussian."
        )
    if keys["looks"] != 1:
        raise ConfigError("A complex cell is one look. Set sensor.looks=1, or use sensor=rayleigh.")
    terms = [1.0] * 2 * TAPER_TERMS if keys["taper"] is None else keys["taper"]
    if not isinstance(terms, list) or len(terms) != 2 * TAPER_TERMS:
        raise ConfigError(f"sensor.taper is {terms!r}. Give null, or {2 * TAPER_TERMS} numbers.")
    names = ("window", "padding", "first_sample", "noise_floor", "noise_levels")
    tapers = terms[:TAPER_TERMS], terms[TAPER_TERMS:]
    each = zip(*(_for_each_axis(keys, name) for name in names), tapers, strict=True)
    return CoherentSensor(
        [AxisResponse(*arguments) for arguments in each],
        keys["noise_variance"],
        fading=keys["fading"],
        response_error=keys["response_error"],
        clutter_shape=keys["clutter_shape"],
    )


def _for_each_axis(keys: dict[str, Any], name: str) -> list[Any]:
    value = keys[name]
    if isinstance(value, list) and len(value) != 2:
        raise ConfigError(f"sensor.{name} has {len(value)} entries. Give one, or two as [y,x].")
    return value if isinstance(value, list) else [value, value]


def _psf(keys: dict[str, Any]) -> PSF:
    if checked_choice("sensor.psf", keys["psf"], ("gaussian", "learned")) == "learned":
        return LearnedPSF(keys["psf_sigma"], keys["psf_radius"], keys["psf_shares"])
    return GaussianPSF(keys["psf_sigma"])
