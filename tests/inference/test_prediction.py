"""The prediction, seen through a wholly masked frame, and the resamplers."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.stats import norm
from support.cases import seeded
from support.internals import make_beliefs, make_state, resample

from tbd_torch import ConstantVelocity, GaussianSensor, Options, PeakBirth, RandomWalk, Tracker

SIZE = 8192
MASKED = torch.full((8, 8), torch.nan)
MEAN = np.array([3.0, 4.0, 50.0, 0.3, -0.2])
ROOT = np.diag([0.3, 0.2, 2, 0.15, 0.1]) @ (np.eye(5) + np.tril(np.full((5, 5), 0.4), -1))
SHARED = {"intensity_noise": 0.5, "intensity_drift": 0.02, "survival": 0.9}


def kalman_model(has_velocity, interval):
    """Van Loan's discretisation of the continuous model."""
    drift = np.zeros((5, 5))
    drift[[0, 1], [3, 4]] = has_velocity
    walk, acceleration = (0.01, 0.02) if has_velocity else (0.05, 0)
    density = np.diag([walk, walk, 0.5 + (0.02 * MEAN[2]) ** 2, acceleration, acceleration])
    block = expm(np.block([[-drift, density], [np.zeros((5, 5)), drift.T]]) * interval)
    return block[5:, 5:].T, block[5:, 5:].T @ block[:5, 5:]


def predicted(motion, particles, intervals, weights=None, **options):
    options = Options(particles=SIZE, window_sigmas=1, **options)
    tracker = Tracker(GaussianSensor(0.5, 1.0), motion, PeakBirth(50.0), options).double()
    state = make_state(make_beliefs(particles[None], [0.8], weights), MASKED.shape)
    frames = MASKED.expand(len(intervals), -1, -1)
    with torch.no_grad():
        estimates = tracker(frames, state, generator=seeded(), intervals=intervals).estimates
    assert estimates.track_id.tolist() == [0] * len(intervals)
    return estimates.existence[-1].item(), estimates.mean[-1].numpy(), estimates.covariance[-1]


@pytest.mark.parametrize("sampling", ["lattice", "random"])
@pytest.mark.parametrize("jitter", [0.0, 0.9])
@pytest.mark.parametrize("integrate_velocity", [False, True])
@pytest.mark.parametrize("has_velocity", [False, True])
def test_the_prediction_is_kalmans(has_velocity, integrate_velocity, jitter, sampling):
    rng = np.random.default_rng(0)
    particles = MEAN[:, None] + ROOT @ rng.normal(size=(5, SIZE))
    weights = rng.dirichlet(np.full(SIZE, 5.0)) * np.exp(particles[0])
    weights /= weights.sum()
    motion = ConstantVelocity(0.02, position_noise=0.01, **SHARED)
    if not has_velocity:
        particles[3:], motion = 0, RandomWalk(0.05, **SHARED)

    intervals = [1.0, 0.25, 2.5]
    mean, covariance = particles @ weights, np.cov(particles, aweights=weights)
    for interval in intervals:
        matrix, noise = kalman_model(has_velocity, interval)
        mean, covariance = matrix @ mean, matrix @ covariance @ matrix.T + noise

    options = {"integrate_velocity": integrate_velocity, "jitter": jitter, "sampling": sampling}
    found = predicted(motion, particles, intervals, weights[None], drop_outside=False, **options)
    scale = np.sqrt(covariance.diagonal()) + 1e-6
    assert found[0] == pytest.approx(0.8 * 0.9**3.75)
    assert_allclose((found[1] - mean) / scale, 0, atol=0.05)
    assert_allclose((found[2].numpy() - covariance) / np.outer(scale, scale), 0, atol=0.06)


@pytest.mark.parametrize("interval", [0.4, 2.5])
@pytest.mark.parametrize("integrate_velocity", [False, True])
def test_a_known_state_spreads_by_the_process_noise(integrate_velocity, interval):
    motion = ConstantVelocity(0.02, position_noise=0.01, **SHARED)
    options = {"integrate_velocity": integrate_velocity, "drop_outside": False}
    *_, found = predicted(motion, np.tile(MEAN[:, None], SIZE), [interval], **options)
    _, noise = kalman_model(True, interval)
    scale = np.sqrt(noise.diagonal())
    assert_allclose((found.numpy() - noise) / np.outer(scale, scale), 0, atol=0.01)


def test_an_object_that_leaves_the_image_dies():
    particles = np.tile([[3.0], [7.3], [50], [0], [0]], SIZE)
    existence, mean, _ = predicted(RandomWalk(0.25, survival=0.9), particles, [1.0])
    inside = norm.cdf(7.5, 7.3, 0.5)
    assert existence == pytest.approx(0.8 * 0.9 * inside, abs=0.01)
    assert mean[1] == pytest.approx(7.3 - 0.25 * norm.pdf(7.5, 7.3, 0.5) / inside, abs=0.01)


def weighted_cloud(size):
    values = torch.randn(2, 5, size, generator=seeded(), dtype=torch.float64)
    tilt = torch.tensor(1.2, dtype=torch.float64, requires_grad=True)
    return values, tilt, (tilt * values[:, 0].clamp(max=1)).log_softmax(1)


def expectations(values, log_weights):
    return (torch.cat([values, values.square()], 1) * log_weights.exp()[:, None]).sum(-1)


@pytest.mark.parametrize("method", ["soft", "stop", "cut"])
@torch.no_grad()
def test_resampling_preserves_weighted_expectations(method):
    values, _, log_weights = weighted_cloud(100)
    generator = seeded(1)
    draws = [resample(values, log_weights, method, generator) for _ in range(300)]
    assert_allclose(draws[0][1].logsumexp(1), 0, atol=1e-12)
    average = torch.stack([expectations(*draw) for draw in draws]).mean(0)
    assert_allclose(average, expectations(values, log_weights), atol=0.02)


@pytest.mark.parametrize(("method", "least"), [("soft", 0.3), ("stop", 0.95)])
def test_resampling_passes_on_their_gradients(method, least):
    """Soft resampling may lose the part of the gradient that lies in the choice of ancestors."""
    values, tilt, log_weights = weighted_cloud(5000)
    before, after = (
        torch.autograd.grad(expectations(*cloud)[0, 0], tilt, retain_graph=True)[0].item()
        for cloud in ((values, log_weights), resample(values, log_weights, method, seeded(1)))
    )
    assert least < after / before < 1.05


@pytest.mark.parametrize("method", ["stop", "cut"])
def test_each_particle_is_copied_as_often_as_its_weight_says(method):
    weights = np.random.default_rng(0).dirichlet(np.full(50, 0.3))
    labels = torch.arange(50.0).expand(1, 5, 50)
    copies, _ = resample(labels, torch.tensor(weights).log()[None], method, seeded())
    assert np.abs(copies[0, 0].long().bincount(minlength=50).numpy() - 50 * weights).max() < 1
