"""The simulator's statistics, against the letter's model."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import special, stats
from support.letter import spread

from tbd_torch import ConfigError, Scenario, simulate


def expected_spread(scenario, truth):
    shape = (scenario.rows, scenario.columns)
    images = np.zeros((scenario.frames, *shape))
    states = truth[["y", "x", "intensity"]].to_numpy()[..., None]
    each = spread(states, shape, np.broadcast_to(scenario.psf_sigma, 2))
    np.add.at(images, truth.frame, each.reshape(-1, *shape))
    return images


def test_the_default_is_the_letters_scenario():
    frames, truth = simulate(Scenario(motion_noise=0, velocity_sigma=0))
    assert (frames.shape, frames.dtype) == ((50, 32, 32), torch.complex64)
    steps = (truth.frame + 1).groupby(truth.particle)  # the letter counts from 1
    assert steps.min().tolist() == [1, 5, 10, 15, 20]
    assert (steps.max() + 1).tolist() == [31, 36, 41, 46, 51]
    assert truth.frame.is_monotonic_increasing


def test_objects_start_as_in_the_letter():
    first = simulate(Scenario(objects=1500, frames=25)).truth.groupby("particle").first()
    assert_allclose(first.intensity, 60)
    for axis in "yx":
        assert stats.kstest(first[axis] + 0.5, stats.uniform(8, 16).cdf).pvalue > 1e-3
        assert stats.kstest(first[f"v{axis}"], stats.norm(0, 0.1).cdf).pvalue > 1e-3


@pytest.mark.parametrize("motion", ["constant_velocity", "random_walk"])
def test_the_process_noise(motion):
    truth = simulate(Scenario(motion=motion, layout="persistent", objects=600, frames=15)).truth
    steps = truth.groupby("particle").diff()
    steps[["y", "x"]] -= truth.groupby("particle")[["vy", "vx"]].shift().to_numpy()
    axis = [[1 / 3, 1 / 2], [1 / 2, 1]] if motion == "constant_velocity" else [[1, 0], [0, 0]]
    covariance = steps[["y", "vy", "x", "vx"]].cov()
    assert_allclose(covariance, 1e-3 * np.kron(np.eye(2), axis), atol=5e-5)
    assert steps.intensity.var() == pytest.approx(1e-4, rel=0.05)


def test_an_object_that_leaves_is_gone_for_good():
    scenario = Scenario(motion="random_walk", motion_noise=2, objects=100, rows=10, columns=20)
    truth = simulate(Scenario(**vars(scenario) | {"layout": "persistent"})).truth
    assert truth.y.between(-0.5, 9.5).all() and truth.x.between(-0.5, 19.5).all()
    assert truth.x.max() > 18
    assert (truth.groupby("particle").frame.diff().dropna() == 1).all()
    assert truth.frame.value_counts().min() < 50


def test_crossing_objects_meet_in_the_middle():
    truth = simulate(Scenario(layout="crossing", objects=3, rows=30, columns=40)).truth
    assert_allclose(truth[truth.frame == 25][["y", "x"]], [(14.5, 19.5)] * 3, atol=0.5)
    assert truth[truth.frame == 10][["y", "x"]].std().max() > 2


@pytest.mark.parametrize(
    ("sensor", "polarity"), [("rayleigh", "bright"), ("gaussian", "bright"), ("gaussian", "dark")]
)
def test_frames_follow_the_measurement_model(sensor, polarity):
    scenario = Scenario(
        **{"sensor": sensor, "polarity": polarity, "psf_sigma": (0.7, 1.4), "noise_variance": 2.5},
        **{"layout": "persistent", "objects": 12, "rows": 16, "columns": 24, "intensity": 200},
    )
    frames, truth = simulate(scenario)
    added = expected_spread(scenario, truth)
    if sensor == "rayleigh":
        white = torch.view_as_real(frames).numpy() / np.sqrt(2.5 + added)[..., None]
    else:
        white = (frames.numpy() - (added if polarity == "bright" else -added)) / np.sqrt(2.5)
    for cells in (added > 2.5, added < 2.5):
        assert stats.kstest(white[cells].ravel(), "norm").pvalue > 1e-3
    for axis in range(white.ndim):
        assert abs(np.mean(white * np.roll(white, 1, axis))) < 0.03


def test_clutter_is_k_distributed():
    frames = simulate(Scenario(objects=0, clutter_shape=0.8, noise_variance=3, frames=20)).frames
    argument = np.sqrt(2 * 0.8 / 3) * frames.abs().double().numpy().ravel()
    survival = 2 * (argument / 2) ** 0.8 * special.kv(0.8, argument) / special.gamma(0.8)
    assert stats.kstest(survival, "uniform").pvalue > 1e-3


def test_one_seed_gives_one_scene_on_the_cpu():
    first, other = simulate(seed=4), simulate(seed=5)
    with torch.device("meta"):
        again = simulate(seed=4)
    assert torch.equal(first.frames, again.frames) and first.truth.equals(again.truth)
    assert not torch.equal(first.frames, other.frames)


@pytest.mark.parametrize(
    ("key", "value"),
    [("noise_variance", -1), ("frames", 0), ("rows", 2.5), ("layout", "x"), ("frames", 10**7)],
)
def test_a_bad_scenario_names_its_key(key, value):
    with pytest.raises(ConfigError, match=f"scenario.{key}"):
        Scenario(**{key: value})
