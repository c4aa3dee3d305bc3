"""Planting objects in a sample of the user's own frames, as the model says that objects are."""

import math
from dataclasses import replace

import numpy as np
from jaxtyping import Float

from tbd_torch.calibration.sample import Sample
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.scenery.observation import Observation
from tbd_torch.scenery.preparation import Prepared
from tbd_torch.simulation.planting import add_spot, spot_norm

Paths = Float[np.ndarray, "objects time 2"]

_APART, _APART_SIGMAS = 28, 12  # pixels and widths
_LEAST_TRAVEL = 6.0  # widths: an object that stays put is scenery


def planted(
    sample: Sample,
    prepared: Prepared,
    tracker: SequentialTracker,
    snrs: Float[np.ndarray, " objects"],
    draw: np.random.Generator,
) -> tuple[list[Observation], Paths]:
    """The frames with an object of each SNR on a grid. They are cut or repeated to fit it."""
    sigma, is_radar = prepared.objects.sigma, prepared.scenery.is_radar
    is_open = np.array([sample.shape[1] > 1, sample.shape[2] > 1 or sample.shape[1] == 1])
    nodes = np.where(is_open, math.ceil(len(snrs) ** (1 / is_open.sum())), 1)
    size = np.where(is_open, nodes * max(_APART, round(_APART_SIGMAS * min(max(sigma), 4))), 1)
    sample = sample.middle((sample.shape[0], *size))
    padding = [(0, n) for n in size - sample.shape[1:]]
    cells = np.column_stack(np.unravel_index(draw.permutation(len(snrs)), nodes))
    middles = (cells + draw.uniform(0.4, 0.6, cells.shape)) * size / nodes
    paths = (middles[:, None] + _moves(sample, tracker, len(snrs), size, draw)) * is_open

    noise = 1 / float(prepared.scale)
    peaks = snrs / spot_norm(sigma, tuple(size)) * noise ** (1 + is_radar)
    observations = []
    for each, places in zip(sample.observations, paths.swapaxes(0, 1), strict=True):
        # The objects stay on their grid, so the camera must seem still.
        each = replace(each.mapped(lambda image: np.pad(image, padding, "wrap")), camera=None)
        image, light = each.residual.image, np.zeros(size, np.float32)
        for place, peak in zip(places, peaks, strict=True):
            add_spot(light, place, sigma, peak)
        if is_radar:
            echoes = image + np.sqrt(light) * (draw.normal(size=(*size, 2)) @ [1, 1j])
            image = (echoes if np.iscomplexobj(image) else np.abs(echoes)).astype(image.dtype)
        else:
            image = image + prepared.objects.sign * light
        observations.append(each.showing(image))
    return observations, paths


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
