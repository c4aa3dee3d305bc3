"""The noise and the static echoes of radar frames, against those that were put in."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.radar import gaussian, hann, maps, response

from tbd_torch.scenery.radar import count_looks, noise_level, static_echo

WINDOWS = (hann(32), hann(40))
TARGETS = [(8, 5, 0.1, 0.4, 45), (22, 30, 0, -0.3, 16)]


@pytest.mark.parametrize("padding", [1, 2])
def test_objects_leave_an_even_level_even(padding):
    windows = (hann(32 // padding), hann(40 // padding))
    frames, _ = maps(TARGETS[1:], windows, 60, (32, 40))
    assert_allclose(noise_level(abs(frames) ** 2), 1, rtol=0.15)


def test_the_level_follows_range_and_a_ridge():
    level = np.logspace(2, 0, 40) * np.where(np.arange(32) == 16, 300, 1)[:, None]
    power = abs(maps(TARGETS[1:], WINDOWS, 60)[0]) ** 2 * level
    power[:, 3, 7] = np.nan
    assert abs(np.log(noise_level(power) / level)).max() < 0.5


@pytest.mark.parametrize("looks", [1, 2, 16])
def test_looks_are_counted_in_whole_decibels_too(looks):
    power = np.random.default_rng(0).gamma(looks, 7, 20_000)
    assert_allclose(count_looks(power), looks, rtol=0.05)
    assert_allclose(count_looks(10 ** (np.round(10 * np.log10(power)) / 10)), looks, rtol=0.2)


def test_a_wall_is_found_with_its_sidelobes_and_a_passing_target_is_not():
    frames, _ = maps(TARGETS, WINDOWS, 60)
    wall = 300 * np.outer(response(hann(32), 16.4), response(hann(40), 9.3))
    assert not static_echo(frames).any()
    assert np.mean(abs(static_echo(frames + wall) - wall) ** 2) < 0.05


@pytest.mark.parametrize("frames", [1, 2, 5, 20])
def test_a_few_frames_of_noise_hold_no_static_echo(frames):
    assert not static_echo(gaussian(np.random.default_rng(0), frames, 32, 32)).any()
