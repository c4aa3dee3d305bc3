"""Planting objects in a sample of the user's own frames, as the model says that objects are."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int

from tbd_torch.calibration.sample import Sample
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.models.sensors.base import Sensor
from tbd_torch.models.sensors.coherent import CoherentSensor
from tbd_torch.models.state import POSITION, STATE_SIZE, VELOCITY
from tbd_torch.scenery.observation import Observation
from tbd_torch.scenery.preparation import Prepared
from tbd_torch.simulation.planting import add_spot, intensity_per_snr

Paths = Float[np.ndarray, "objects time 2"]

_APART, _APART_SIGMAS = 28, 12  # pixels and widths
_ROOM = 22  # widths along each axis, for each object in whole frames
_LEAST_TRAVEL = 6.0  # widths: an object that stays put is scenery


class Planting(NamedTuple):
    observations: list[Observation]
    paths: Paths
    members: Int[np.ndarray, " objects"]  # which of the objects these frames hold


def planted(
    sample: Sample,
    prepared: Prepared,
    tracker: SequentialTracker,
    snrs: Float[np.ndarray, " objects"],
    draw: np.random.Generator,
) -> Iterator[Planting]:
    """Copies of the frames that together hold an object of each SNR."""
    scenery, sigma, sensor = prepared.scenery, prepared.objects.sigma, tracker.sensor
    if scenery.is_whole:
        room = math.prod(
            max(1, n / (_ROOM * s)) for n, s in zip(sample.shape[1:], sigma, strict=True)
        )
        observations, copies = sample.observations, math.ceil(len(snrs) / room)
        paths = _spread_over(sample, tracker, len(snrs), draw)
    else:
        (observations, paths), copies = _on_a_grid(sample, tracker, len(snrs), draw), 1
    shape, looks = observations[0].noise_map.shape, getattr(sensor, "looks", 1.0)
    intensities = snrs * intensity_per_snr(sigma, shape, sensor, looks)
    intensities /= float(prepared.scale) ** scenery.power
    for members in (np.arange(first, len(snrs), copies) for first in range(copies)):
        shown = []
        for each, places in zip(observations, paths[members].swapaxes(0, 1), strict=True):
            image = each.residual.image
            for place, intensity in zip(places, intensities[members], strict=True):
                if scenery.is_radar:
                    image = _with_echo(image, place, intensity, sensor, draw)
                else:
                    image = image.copy() if image is each.residual.image else image
                    peak = prepared.objects.sign * intensity / (2 * math.pi * math.prod(sigma))
                    add_spot(image, place, sigma, peak)
            shown.append(each.showing(image))
        yield Planting(shown, paths[members], members)


def _on_a_grid(
    sample: Sample, tracker: SequentialTracker, count: int, draw: np.random.Generator
) -> tuple[list[Observation], Paths]:
    """Paths around the nodes of a grid, and the frames cut or repeated to fit it."""
    sigma = tracker.sensor.psf.sigma_on_host()
    is_open = np.array([sample.shape[1] > 1, sample.shape[2] > 1 or sample.shape[1] == 1])
    nodes = np.where(is_open, math.ceil(count ** (1 / is_open.sum())), 1)
    size = np.where(is_open, nodes * max(_APART, round(_APART_SIGMAS * min(max(sigma), 4))), 1)
    sample = sample.middle((sample.shape[0], *size))
    padding = [(0, n) for n in size - sample.shape[1:]]
    cells = np.column_stack(np.unravel_index(draw.permutation(count), nodes))
    middles = (cells + draw.uniform(0.4, 0.6, cells.shape)) * size / nodes
    paths = (middles[:, None] + _moves(sample, tracker, count, size, draw)) * is_open
    padded = (
        each.mapped(lambda image: np.pad(image, padding, "wrap")) for each in sample.observations
    )
    # The objects stay on their grid, so the camera must seem still.
    return [replace(each, camera=None) for each in padded], paths


@torch.no_grad()
def _spread_over(
    sample: Sample, tracker: SequentialTracker, count: int, draw: np.random.Generator
) -> Paths:
    """Paths that follow the model's geometry, from places that are spread over whole frames."""
    motion, shape, states = tracker.motion, sample.shape[1:], np.zeros((count, STATE_SIZE))
    shares = (np.stack([draw.permutation(count) for _ in shape], 1) + 0.5) / count
    states[:, POSITION] = (0.1 + 0.8 * shares) * np.subtract(shape, 1)
    speed = tracker.birth.velocity_sigma.value * motion.has_velocity
    states[:, VELOCITY] = draw.normal(0, speed / 2, (count, 2))
    start, size = tracker.like.new_tensor(states)[..., None], (shape[0], shape[1])
    path = [motion.at_birth(start, start.new_zeros(count, 2, 2), size)[0][..., 0]]
    for each in sample.observations[1:]:
        matrix, offset, _ = motion.linearised(path[-1], each.interval, size)
        path.append((matrix @ path[-1][..., None])[..., 0] + (0 if offset is None else offset))
    return motion.wrapped(torch.stack(path, 1), size)[..., POSITION].numpy(force=True)


@torch.no_grad()
def _with_echo(
    image: np.ndarray,
    place: np.ndarray,
    intensity: float,
    sensor: Sensor,
    draw: np.random.Generator,
) -> np.ndarray:
    """The frame with an echo that fades as the sensor says, unless that has left the frame."""
    if ((place < -0.5) | (place > np.subtract(image.shape, 0.5))).any():
        return image
    looks, is_one = getattr(sensor, "looks", 1), getattr(sensor, "fading", False)
    if isinstance(sensor, CoherentSensor):
        down, across = (
            torch.linalg.solve(table.whitener, table.at(at)).numpy(force=True)
            for table, at in zip(
                sensor.tables(image.shape),
                sensor.noise_variance.shift.new_tensor(place),
                strict=True,
            )
        )
        response, is_one = np.outer(down, across), True
    else:
        light, sigma = np.zeros(image.shape, np.float32), sensor.psf.sigma_on_host()
        add_spot(light, place, sigma, 1 / (2 * math.pi * math.prod(sigma)))
        response = np.sqrt(light)
    own = np.nonzero(response)
    size = 1 if is_one else len(own[0])  # in the letter's model each cell fades by itself
    echo = response[own] * np.sqrt(2 * intensity * draw.gamma(looks, 1 / looks, size))
    image, is_complex = image.copy(), np.iscomplexobj(image)
    echo = echo * np.exp(2j * np.pi * draw.random(size if is_complex else len(echo)))
    # Several looks only add their powers.
    total = image[own] + (echo if looks == 1 else 1j * np.abs(echo))
    image[own] = total if is_complex else np.abs(total)
    return image


def _moves(
    sample: Sample,
    tracker: SequentialTracker,
    count: int,
    size: np.ndarray,
    draw: np.random.Generator,
) -> Paths:
    """Steps as the model says, from the middle frame. They share a velocity, or would collide."""
    intervals = np.array([each.interval for each in sample.observations])[:, None]
    increments = draw.normal(size=(count, len(intervals), 2)) * np.sqrt(tracker.motion.noise.value)
    least = _LEAST_TRAVEL * max(tracker.sensor.psf.sigma_on_host()) / intervals.sum()
    if tracker.motion.has_velocity:
        most = max(size.max() / 3 / intervals.sum(), least)
        speed = np.clip(math.sqrt(2) * tracker.birth.velocity_sigma.value, least, most)
        turns = np.cumsum(increments[:1] * np.sqrt(intervals), 1).clip(-speed / 2, speed / 2)
        steps = np.repeat((speed * np.array([0.6, 0.8]) + turns) * intervals, count, 0)
    else:
        steps = increments * np.sqrt(intervals) + least * np.array([0.6, 0.8]) * intervals
    moves = np.cumsum(steps, 1)
    return moves - moves[:, [len(intervals) // 2]]
