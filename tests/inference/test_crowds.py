"""The birth rate that follows the scene, and the survival of objects that hide each other."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.stats import gamma, poisson
from support.cases import clouds
from support.internals import make_beliefs

import tbd_torch as tbd
from tbd_torch.inference.crowds import rate_factor, spared
from tbd_torch.inference.outline import outline_of


def objects(centres, existence, sequence):
    particles = clouds(centres, [0.01] * len(centres), 10, 8, np.random.default_rng(0))[0]
    return make_beliefs(particles, existence, sequence=torch.tensor(sequence))


def test_the_rate_is_the_posterior_mean_and_never_falls():
    known = objects([(5, 5)] * 4, [1, 1, 1, 0.001], [0, 0, 0, 1])
    birth = tbd.PeakBirth(10.0, rate=1e-5, initial=4)
    factor = rate_factor(known, (2, 30, 40), 6, tbd.ConstantVelocity(survival=0.9), birth)
    exposure = 1200 * (4 * 0.9**6 + sum(0.9**age for age in range(1, 6)))
    rates = np.linspace(1e-9, 1e-3, 20_000)
    posterior = gamma.pdf(rates, 0.3, scale=1e-5 / 0.3) * poisson.pmf(3, rates * exposure)
    assert factor[0].item() == pytest.approx(np.average(rates, weights=posterior) / 1e-5, rel=1e-3)
    assert factor[1] == 1


def test_only_sure_objects_on_one_spot_of_one_sequence_are_spared():
    centres = [(5, 5), (5, 7), (5, 6), (5, 6), (5, 15)]
    known = objects(centres, [0.999, 0.999, 0.9, 0.999, 0.999], [0, 0, 0, 1, 0])
    hazard = -spared(torch.tensor(-1.0), outline_of(known), tbd.GaussianPSF(1.0))
    assert_allclose(hazard, [0.02, 0.02, 1, 1, 1])
