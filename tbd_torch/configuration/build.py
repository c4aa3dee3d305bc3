"""Building a tracker and a scenario from a config."""

import math
from collections.abc import Sequence
from copy import deepcopy
from typing import Any

import torch

from tbd_torch.baselines.catalogue import BASELINES
from tbd_torch.baselines.cfar import Cfar, CfarSettings
from tbd_torch.baselines.whole_stack import WholeStack
from tbd_torch.configuration.compose import (
    Config,
    flatten,
    keys_in,
    load_config,
    overridden_keys,
)
from tbd_torch.configuration.learned import current_values
from tbd_torch.configuration.sensors import build_sensor
from tbd_torch.errors import ConfigError
from tbd_torch.inference.options import Options
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.inference.tracker import MAX_LAG, Tracker
from tbd_torch.models.birth import Birth, CellBirth, PathBirth, PeakBirth
from tbd_torch.models.motion import ConstantVelocity, Motion, RandomWalk
from tbd_torch.models.parameters import checked, checked_choice, checked_count
from tbd_torch.models.radar_motion import Polar, RangeDoppler
from tbd_torch.models.sensors.base import Sensor
from tbd_torch.models.sensors.coherent import CoherentSensor
from tbd_torch.models.sensors.gaussian import GaussianSensor
from tbd_torch.recordings.recording import read_image
from tbd_torch.simulation.scenario import Scenario

_TRAITS = (
    "blinking",
    "recovery",
    "width_spread",
    "width_drift",
    "stopping",
    "starting",
    "run_speed",
)


def build_tracker(config: Config) -> SequentialTracker:
    dtype = getattr(torch, checked_choice("dtype", config["dtype"], ("float32", "float64")))
    device = _device(config["device"])
    options = Options(**{key: value for key, value in config["tracker"].items() if key != "name"})
    sensor = build_sensor(config["sensor"])
    parts = (sensor, build_motion(config), _birth(config["birth"], sensor))
    name, lag = config["tracker"]["name"], config["smoothing"]["lag"]
    if options.merge_distance and name not in BASELINES:
        raise ConfigError(f"tracker={name} does not merge. Set tracker.merge_distance=0.")
    tracker = (Cfar if name == "cfar" else BASELINES.get(name, Tracker))(*parts, options)
    tracker.lag = checked_count("smoothing.lag", lag, 0, MAX_LAG)
    tracker.whole_track_bytes = _whole_track_bytes(config["smoothing"])
    if isinstance(tracker, Cfar):
        tracker.settings = CfarSettings(**config["evaluate"]["cfar"])
        tracker.lag = MAX_LAG if tracker.whole_track_bytes else tracker.lag
    elif name in BASELINES:
        _refuse_radar_models(name, tracker)
    if not isinstance(tracker, Tracker):
        _refuse_what_needs_our_tracker(name, tracker)
    tracker.config = config
    return tracker.to(device, dtype)


def build_motion(config: Config) -> Motion:
    motion = _motion(config["motion"])
    motion.set_wrap(config["recording"]["wrap"])
    return motion


def build_scenario(config: Config) -> Scenario:
    return Scenario(**config["scenario"])


def with_motion(tracker: SequentialTracker, overrides: Sequence[str]) -> SequentialTracker:
    """A copy of the tracker with the motion and the wrapping that the overrides choose, if any."""
    chosen = [each for each in overrides if _is_of_motion(each.partition("=")[0])]
    if not chosen:
        return tracker
    if tracker.config is not None:
        model = dict(flatten(tracker.config)) | current_values(tracker)
        changed = build_tracker(load_config(chosen, model))
        changed.sensor, changed.lag = tracker.sensor, tracker.lag
        return changed.to(tracker.like)
    changed, config = deepcopy(tracker), load_config(chosen)
    if overridden_keys(chosen) == {"recording.wrap"}:
        changed.motion.set_wrap(config["recording"]["wrap"])
    elif "motion" in overridden_keys(chosen):
        changed.motion = build_motion(config).to(tracker.like)
    else:
        raise ConfigError("This tracker was built from parts. Choose its motion too, with motion=.")
    return changed


def _is_of_motion(key: str) -> bool:
    return key in ("motion", "recording.wrap") or key.startswith("motion.")


def config_around(tracker: SequentialTracker, overrides: Sequence[str]) -> Config:
    """The config that prepares a recording for a tracker that exists already."""
    for key in sorted(overridden_keys(overrides)):
        if key != "seed" and not key.startswith("recording.") and not _is_of_motion(key):
            raise ConfigError(
                f"{key} cannot change a tracker that is already built. Give it to make_tracker, "
                f"load_tracker or calibrate."
            )
    sensor = tracker.sensor
    if sensor.cell_axes:
        raise ConfigError("A recording has one value in a cell. Feed this tracker with Stream.")
    values = {
        key: value
        for key, value in flatten(tracker.config or {})
        if key == "seed" or (key.startswith("recording.") and key not in keys_in("reading"))
    }
    values |= {
        "sensor.name": "rayleigh" if sensor.intensity_power == 2 else "gaussian",
        "sensor.looks": getattr(sensor, "looks", 1),
        "sensor.polarity": getattr(sensor, "polarity", "bright"),
        "sensor.psf_sigma": sensor.psf.sigma().tolist(),
        "sensor.noise_variance": sensor.noise_variance.value,
    }
    if tracker.motion.width_spread is not None:
        values["motion.width_spread"] = tracker.motion.width_spread.value
    if isinstance(sensor, CoherentSensor) and tracker.config is not None:
        values |= dict(flatten(tracker.config["sensor"], "sensor.")) | current_values(tracker)
    return load_config(overrides, values)


def letter_threshold(sensor: Sensor, intensity: float) -> float:
    """The letter's threshold, in noise standard deviations: 1.5 times that of an object's cell.

    For a sensor that adds a mean, which the letter does not try, it is half the object's peak.
    """
    peak = intensity / (2 * math.pi * math.prod(sensor.psf.sigma().double().tolist()))
    if isinstance(sensor, GaussianSensor):
        return peak / 2 / math.sqrt(sensor.noise_variance.value)
    return 1.5 * math.sqrt(peak / sensor.noise_variance.value + 1)


def _whole_track_bytes(keys: dict[str, Any]) -> int:
    if not isinstance(keys["whole"], bool):
        raise ConfigError(f"smoothing.whole is {keys['whole']!r}. Give true or false.")
    return math.ceil(checked("smoothing.megabytes", keys["megabytes"], 0) * 1e6) * keys["whole"]


def _refuse_what_needs_our_tracker(name: str, tracker: SequentialTracker) -> None:
    if (tracker.lag or tracker.whole_track_bytes) and not isinstance(tracker, Cfar):
        raise ConfigError(
            f"tracker={name} cannot smooth. Set smoothing.lag=0 smoothing.whole=false."
        )
    if isinstance(tracker.birth, PathBirth) and not isinstance(tracker, WholeStack):
        raise ConfigError(f"tracker={name} has no births from many frames. Set birth.search=peaks.")
    if tracker.motion.has_traits:
        raise ConfigError(
            f"tracker={name} has no such objects. Set motion.blinking, "
            f"motion.width_spread and motion.stopping to 0."
        )


def _refuse_radar_models(name: str, tracker: SequentialTracker) -> None:
    motion = tracker.motion
    if isinstance(tracker.sensor, CoherentSensor):
        raise ConfigError(
            f"tracker={name} has no such sensor. Use sensor=rayleigh, or tracker=cfar."
        )
    if isinstance(motion, RangeDoppler) or any(motion.wraps):
        raise ConfigError(
            f"tracker={name} knows neither a radar's motion nor axes that wrap. Use "
            f"motion=constant_velocity recording.wrap=none, or tracker=cfar."
        )


def _device(name: object) -> torch.device:
    kind, _, index = str(name).partition(":")
    if kind not in ("cpu", "cuda") or (index and not index.isdecimal()):
        raise ConfigError(f"device is {name!r}. Give cpu, cuda or cuda:N.")
    if kind == "cuda" and int(index or 0) >= torch.cuda.device_count():
        raise ConfigError(
            f"device is {name!r}, but torch finds {torch.cuda.device_count()} CUDA devices. "
            f"Use device=cpu, or install a CUDA build of torch on a machine with a GPU."
        )
    return torch.device(str(name))


def _motion(keys: dict[str, Any]) -> Motion:
    shared = {key: keys[key] for key in ("intensity_noise", "intensity_drift", "survival")}
    shared |= {key: keys[key] for key in _TRAITS}
    if keys["name"] == "range_doppler":
        shared["coupling"] = keys["coupling"]
    elif keys["coupling"] is not None:
        raise ConfigError("motion.coupling needs motion=range_doppler. Add that.")
    if keys["name"] != "random_walk":
        kind = {"range_doppler": RangeDoppler, "polar": Polar}.get(keys["name"], ConstantVelocity)
        return kind(noise=keys["noise"], position_noise=keys["position_noise"], **shared)
    if keys["position_noise"]:
        raise ConfigError("A random walk's steps are motion.noise. Set motion.position_noise=0.")
    return RandomWalk(keys["noise"], **shared)


def _birth(keys: dict[str, Any], sensor: Sensor) -> Birth:
    intensity, threshold = checked("birth.intensity", keys["intensity"], 0), keys["threshold"]
    if threshold is None:
        threshold = letter_threshold(sensor, intensity)
    rate_map = None
    if keys["rate_map"] is not None:
        rate_map = torch.from_numpy(read_image(keys["rate_map"], None, option="birth.rate_map"))
    shared = {"rate": keys["rate"], "velocity_sigma": keys["velocity_sigma"], "rate_map": rate_map}
    shared["initial"] = keys["initial"]
    search = checked_choice("birth.search", keys["search"], ("peaks", "cells", "paths"))
    if search == "cells":
        return CellBirth(intensity, threshold, **shared)
    brightness = {key: keys[key] for key in ("intensity_spread", "faintest")}
    if search == "paths":
        reach = {key: keys[key] for key in ("depth", "max_speed", "handover")}
        return PathBirth(intensity, threshold, **reach, **brightness, **shared)
    return PeakBirth(intensity, threshold, **brightness, **shared)
