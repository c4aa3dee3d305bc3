"""The signal-level scenario and the radar geometries, against their closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.radar import hann, response

from tbd_torch import ConfigError, Scenario, simulate


def scene(**keys):
    frames, truth = simulate(Scenario(**{"sensor": "coherent", "layout": "persistent"} | keys))
    return frames.numpy(), truth


def test_noise_has_its_variance_and_the_windows_correlation():
    frames, _ = scene(objects=0, noise_variance=3)
    assert_allclose(np.mean(abs(frames) ** 2), 6, rtol=0.03)
    assert_allclose(np.mean(frames[:, 1:] * frames[:, :-1].conj()) / 6, -2 / 3, atol=0.03)


def test_a_steady_echo_is_the_response_at_its_intensity():
    keys = {"fading": False, "padding": 2, "intensity_noise": 0, "noise_variance": 1e-12}
    frames, truth = scene(objects=1, frames=2, **keys)
    shape = np.outer(response(hann(16), truth.y[1], 32), response(hann(16), truth.x[1], 32))
    assert_allclose(abs(np.vdot(shape, frames[1])) ** 2, 2 * 60, rtol=1e-4)
    assert_allclose(np.sum(abs(frames[1]) ** 2), 2 * 60, rtol=1e-4)


@pytest.mark.parametrize("looks", [1, 4])
def test_an_echo_fades_as_a_whole_and_less_with_more_looks(looks):
    keys = {"rows": 1, "columns": 8, "wrap": "x", "noise_variance": 1e-9, "intensity_noise": 0}
    frames, _ = scene(objects=1, frames=4000, looks=looks, **keys)
    energy = np.sum(abs(frames) ** 2, (1, 2)) / 120
    assert_allclose([energy.mean(), energy.var()], [1, 1 / looks], rtol=0.15)


def test_a_ridge_has_its_power_at_zero_doppler():
    profile = np.mean(abs(scene(objects=0, ridge_db=30)[0]) ** 2, (0, 2)) / 2
    assert_allclose(profile[[16, 5]], [1001, 1], rtol=0.12)


def test_range_follows_doppler():
    _, truth = scene(objects=1, frames=12, motion="range_doppler", coupling=0.05)
    assert_allclose(np.diff(truth.x), 0.05 * (truth.y.rolling(2).mean()[1:] - 16))


def test_polar_paths_are_straight_in_the_plane():
    _, truth = scene(objects=1, motion="polar", motion_noise=0, velocity_sigma=0.2)
    places = truth.y * np.exp(2j * np.pi * truth.x / 32)
    assert len(truth) > 10
    assert_allclose(np.diff(places, 2), 0, atol=1e-6)


@pytest.mark.parametrize("sensor", ["coherent", "gaussian"])
def test_objects_stay_on_axes_that_wrap(sensor):
    keys = {"wrap": "yx", "velocity_sigma": 3, "noise_variance": 1e-9, "fading": False}
    frames, truth = scene(objects=1, sensor=sensor, **keys)
    total = np.sum(abs(frames) ** 2 / 2 if sensor == "coherent" else frames, (1, 2))
    assert truth[["y", "x"]].stack().between(-0.5, 31.5).all()
    assert_allclose(total, truth.intensity, rtol=0.01)


@pytest.mark.parametrize(
    "keys", [{"looks": 4}, {"ridge_db": 3}, {"coupling": "x"}, {"window": "round"}]
)
def test_radar_keys_are_checked(keys):
    with pytest.raises(ConfigError, match=r"scenario\."):
        Scenario(**keys)
