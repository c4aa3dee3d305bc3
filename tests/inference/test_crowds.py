"""The birth rate that follows the scene, and the survival of objects that hide each other."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.stats import gamma, poisson
from support.cases import clouds
from support.internals import make_beliefs

import tbd_torch as tbd
from tbd_torch.inference.crowds import backlog, rate_factor, spared
from tbd_torch.inference.outline import outline_of
from tbd_torch.inference.scene import observe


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


@pytest.mark.parametrize(
    ("sensor", "intensity"), [("gaussian", 7.0), ("rayleigh", 10.0), ("rayleigh", 60.0)]
)
def test_the_backlog_follows_how_often_an_object_stays_below_the_threshold(sensor, intensity):
    tracker = tbd.make_tracker(
        f"sensor={sensor}", f"birth.intensity={intensity}", "birth.initial=9", "motion.survival=0.9"
    )
    scenario = tbd.Scenario(
        sensor=sensor,
        intensity=intensity,
        layout="persistent",
        objects=1,
        frames=1000,
        rows=9,
        columns=9,
        velocity_sigma=0,
        motion_noise=0,
    )
    scene = observe(tracker.sensor, tbd.simulate(scenario).frames, None)
    scores = tracker.birth.score(tracker.sensor, scene.cells, scene.field.float())
    below = (scores.amax((1, 2)) < 3.3).float().mean().item()
    parts = tracker.sensor, tracker.motion, tracker.birth
    waiting = np.array([backlog(frame, *parts) for frame in range(20)])
    assert waiting[0] == 9
    assert_allclose((waiting[1:] - 1) / waiting[:-1], 0.9 * below, atol=0.13)


@pytest.mark.parametrize("bystanders", [0, 60])
def test_only_likely_objects_beside_two_others_of_their_sequence_are_spared(bystanders):
    row = [(5, 5), (5, 8), (5, 11)]
    centres = [*row, *row, (5, 6), *((50, 10 * index) for index in range(bystanders))]
    existence = [0.9, 0.9, 0.9, 0.9, 0.9, 0.3, 0.9] + [0.9] * bystanders
    known = objects(centres, existence, [0, 0, 0, 1, 1, 1, 2] + [0] * bystanders)
    hazard = -spared(torch.tensor(-1.0), outline_of(known), tbd.GaussianPSF(1.0))
    assert_allclose(hazard, [1, 0.02] + [1] * (5 + bystanders))


def test_the_backlog_gives_training_no_reason_to_expect_fainter_objects():
    tracker = tbd.make_tracker("birth.intensity=6").train()
    assert isinstance(backlog(5, tracker.sensor, tracker.motion, tracker.birth), float)
