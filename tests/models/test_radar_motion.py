"""The radar motions, against straight lines in the plane and a matrix exponential."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.linalg import expm

from tbd_torch import ConfigError, make_tracker
from tbd_torch.models.radar_motion import Polar, RangeDoppler

SHAPE = (48, 90)
RADIAN = 90 / (2 * np.pi)


def straight_on(state, interval):
    """The polar state after a straight line in the plane."""
    distance, azimuth, intensity, outward, turning = state
    heading = np.exp(1j * azimuth / RADIAN)
    velocity = (outward + 1j * distance * turning / RADIAN) * heading
    place = distance * heading + velocity * interval
    turned, rate = RADIAN * np.angle(place / heading), velocity / place
    return np.array(
        [abs(place), azimuth + turned, intensity, abs(place) * rate.real, RADIAN * rate.imag]
    )


@pytest.mark.parametrize("interval", [1.0, -2.5])
def test_polar_objects_go_straight_in_the_plane(interval):
    state = np.array([6.0, 88.5, 30, -0.4, 1.3])
    with torch.no_grad():
        linear = Polar(1e-2).double().linearised(torch.tensor(state[None]), interval, SHAPE)
    matrix, offset, _ = (part[0].numpy() for part in linear)
    assert_allclose(matrix @ state + offset, straight_on(state, interval))
    steps = [
        straight_on(state + d, interval) - straight_on(state - d, interval)
        for d in 1e-6 * np.eye(5)
    ]
    assert_allclose(matrix, np.transpose(steps) / 2e-6, atol=1e-6)


def test_polar_noise_and_new_speeds_are_even_in_the_plane():
    motion, mean = Polar(1e-2), torch.tensor([[20.0, 5, 30, 0, 0]])
    noise = motion.linearised(mean, 1.0, SHAPE).noise[0].detach()
    _, speeds = motion.at_birth(mean[..., None], torch.eye(2)[None], SHAPE)
    assert_allclose(noise.diagonal()[3:], 1e-2 * np.array([1, (RADIAN / 20) ** 2]), rtol=1e-5)
    assert_allclose(speeds[0].diagonal(), [1, (RADIAN / 20) ** 2], rtol=1e-5)


@pytest.mark.parametrize("interval", [1.0, 2.5, -1.5])
def test_range_doppler_solves_its_differential_equation(interval):
    coupling, noise = 0.2, 0.03
    slope, driven = np.zeros((5, 5)), np.diag([0, 0, 0, noise, 0])
    slope[0, 3], slope[1, 4], slope[4, 3] = 1, 1, coupling
    blocks = expm(np.block([[-slope, driven], [0 * slope, slope.T]]) * interval)  # Van Loan's
    motion = RangeDoppler(coupling, noise, intensity_noise=0).double()
    with torch.no_grad():
        matrix, _, found = motion.linearised(torch.zeros(1, 5).double(), interval, SHAPE)
    assert_allclose(matrix, blocks[5:, 5:].T, atol=1e-12)
    assert_allclose(found[0], np.sign(interval) * matrix.numpy() @ blocks[:5, 5:], atol=1e-7)


def test_a_new_objects_row_gives_its_range_rate():
    particles = torch.tensor([[[24.0, 34, 4], [7, 7, 7], [1, 1, 1], [0, 0, 0], [9, 9, 9]]])
    particles, speeds = RangeDoppler(0.1).at_birth(particles, torch.eye(2)[None], SHAPE)
    assert_allclose(particles[0, 4], [0, 1, -2])
    assert speeds[0].tolist() == [[1, 0], [0, 0]]


def test_range_doppler_asks_for_its_coupling():
    with pytest.raises(ConfigError, match=r"needs motion\.coupling"):
        make_tracker("motion=range_doppler").step(torch.ones(4, 4), generator=torch.Generator())
