"""Opening and preparing a recording as a config says."""

from dataclasses import fields
from typing import Any

import numpy as np

from tbd_torch.configuration.compose import Config
from tbd_torch.configuration.sensors import build_sensor
from tbd_torch.recordings.opening import Reading, open_as
from tbd_torch.recordings.recording import Recording
from tbd_torch.scenery.front_ends import scenery_of
from tbd_torch.scenery.preparation import Objects, Prepared
from tbd_torch.scenery.source import Source


def open_configured(source: Any, config: Config) -> Recording:
    return open_as(source, Reading(*(config["recording"][key] for key in Reading._fields)))


def source_of(config: Config) -> Source:
    keys, is_radar = config["recording"], config["sensor"]["name"] != "gaussian"
    has_geometry = config["motion"]["name"] in ("range_doppler", "polar")
    has_geometry |= (keys["wrap"] or "none") != "none"
    return Source(
        is_whole=config["sensor"]["name"] == "coherent" or (is_radar and has_geometry),
        sensor=build_sensor(config["sensor"]) if is_radar else None,
        registration=keys["registration"] or "none",
        clutter=str(keys["clutter"] or "none"),
        **{key: keys[key] for key in ("values", "mask", "background", "noise_map")},
    )


def objects_of(config: Config) -> Objects:
    sensor, keys = config["sensor"], config["recording"]
    sigma_y, sigma_x = np.broadcast_to(sensor["psf_sigma"], 2).tolist()
    return Objects(
        sensor["polarity"],
        (sigma_y, sigma_x),
        sensor["noise_variance"],
        config["motion"]["width_spread"],
        *(keys[field.name] for field in fields(Objects)[4:]),
    )


def prepare(recording: Recording, config: Config, *, measure: bool = False) -> Prepared:
    objects = objects_of(config)
    measure = measure or objects.needs_spots
    return Prepared(scenery_of(recording, source_of(config), measure=measure), objects)
