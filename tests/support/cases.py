"""Sensors, each beside the same model in the letter's terms, and clouds of particles."""

from collections.abc import Callable
from copy import deepcopy
from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from support.letter import Model

from tbd_torch import (
    PSF,
    GaussianPSF,
    GaussianSensor,
    GeneralSensor,
    RayleighSensor,
    Sensor,
    make_tracker,
)

SIGMA = (0.7, 1.1)
NOISE = 1.7
NOISE_SHAPE = np.array([[1.0, 0.3], [0.3, 0.6]])
DIRECTION = np.array([0.8, -0.5])
SCATTER = np.array([[0.5, -0.2], [-0.2, 0.9]])
KINDS = ("rayleigh", "bright", "dark", "general")


class TwoChannels(GeneralSensor):
    def contribution(self, spread):
        mean = spread[..., None] * spread.new_tensor(DIRECTION)
        return mean, spread[..., None, None] * spread.new_tensor(SCATTER)


class UnfactoredPSF(PSF):
    """The Gaussian, hiding from the sensors that it separates into rows and columns."""

    def sigma(self):
        return torch.tensor(SIGMA, dtype=torch.float64)

    def forward(self, dy, dx):
        distance = (dy / SIGMA[0]) ** 2 + (dx / SIGMA[1]) ** 2
        return (-distance / 2).exp() / (2 * np.pi * SIGMA[0] * SIGMA[1])


class Case(NamedTuple):
    sensor: Sensor
    model: Model
    intensity: float  # of an object that one frame shows, but not beyond doubt
    as_frame: Callable  # an image (rows, columns, d) as the sensor takes it


def make_case(kind, psf=None):
    psf = psf or GaussianPSF(SIGMA)
    if kind == "rayleigh":

        def variance(s):
            return np.zeros((*s.shape, 2)), s[..., None, None] * np.eye(2)

        model = Model(SIGMA, NOISE * np.eye(2), variance)
        sensor = RayleighSensor(psf, NOISE).double()
        return Case(sensor, model, 40, lambda z: torch.tensor(z @ [1, 1j]))
    if kind == "general":

        def both(s):
            return s[..., None] * DIRECTION, s[..., None, None] * SCATTER

        sensor = TwoChannels(psf, NOISE, torch.tensor(NOISE_SHAPE)).double()
        return Case(sensor, Model(SIGMA, NOISE * NOISE_SHAPE, both), 10, torch.tensor)

    def mean(s):
        return s[..., None] * (1 if kind == "bright" else -1), np.zeros((*s.shape, 1, 1))

    sensor = GaussianSensor(psf, NOISE, kind).double()
    return Case(
        sensor, Model(SIGMA, NOISE * np.eye(1), mean), 14, lambda z: torch.tensor(z[..., 0])
    )


def clouds(centres, widths, intensity, size, rng):
    """Particles (objects, 5, size) around `centres`, with unequal weights and existences."""
    count = len(centres)
    particles = rng.normal(size=(count, 5, size)) * 0.1
    particles[:, :2] *= 10 * np.reshape(widths, (-1, 1, 1))
    particles[:, :2] += np.array(centres)[..., None]
    particles[:, 2] = intensity * rng.uniform(0.7, 1.3, (count, size))
    return particles, rng.uniform(0.2, 0.9, count), rng.dirichlet(np.full(size, 3.0), count)


def log_beliefs(beliefs):
    """Beliefs as the reference gives them: (objects, particles and then absence)."""
    logit = beliefs.logit.detach().double().numpy()[:, None]
    exists = beliefs.log_weights.detach().numpy() - np.logaddexp(0, -logit)
    return np.column_stack([exists, -np.logaddexp(0, logit)])


_composed = cache(make_tracker)


def tracker_for(*overrides):
    """`make_tracker`, composing each config only once."""
    return deepcopy(_composed(*overrides))


def seeded(seed=0):
    return torch.Generator("cpu").manual_seed(seed)
