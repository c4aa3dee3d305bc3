"""Interference, jamming, land and blank frames are places and times that count for little."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.radar import gaussian, hann, maps

import tbd_torch
from tbd_torch.scenery.interference import LineLevels, streak_factors
from tbd_torch.scenery.radar import noise_level
from tbd_torch.scenery.weather import area_factors

WINDOWS = (hann(24), hann(32))
TARGETS = [(5.3, 6.1, 0.05, 0.3, 19), (14.6, 25.4, -0.1, -0.2, 19)]
VALUES = {
    "linear": lambda frames: 1e-6 * frames,
    "power": lambda frames: 1e9 * np.abs(frames) ** 2,
    "db": lambda frames: np.round(20 * np.log10(np.abs(frames)) - 80, 1),
}


def power(*shape, seed=0):
    return np.random.default_rng(seed).exponential(size=shape).astype(np.float32)


def test_raised_lines_and_frames_get_their_level_and_the_rest_keeps_its_own():
    frames, true = power(20, 40, 50), np.ones((3, 40, 50))
    true[0], true[1, 7], true[2, :, 20:23] = 3, 100, 30
    usual = LineLevels.of(frames)
    found = np.stack([usual.factors(frame) for frame in frames[:3] * true])
    assert np.abs(np.log(found / true)).max() < 0.8 and (found[true == 1] < 1.01).mean() > 0.97
    assert np.mean([usual.factors(frame) > 1 for frame in frames]) < 0.01


def bump(y, x, sigma_y, sigma_x, shape=(48, 56)):
    rows, columns = np.indices(shape)
    return np.exp(-(((rows - y) / sigma_y) ** 2 + ((columns - x) / sigma_x) ** 2) / 2)


def test_a_frame_that_gain_control_has_lowered_gets_its_level():
    frames = power(20, 40, 50)
    assert np.median(LineLevels.of(frames).factors(frames[0] / 5)) == pytest.approx(0.2, rel=0.15)


def test_rain_gets_at_least_its_level_and_an_echo_is_no_rain():
    rain, echo = 1 + 30 * bump(30, 20, 6, 7), 1000 * bump(6, 48, 1, 1)
    found = area_factors(power(7, 48, 56) * (rain + echo), np.ones((48, 56), np.float32), 1)
    error = np.log(found / rain)
    assert error.min() > -0.2 and np.median(error[rain > 2]) < 0.7 and found[6, 48] < 3


@pytest.mark.parametrize("looks", [1, 4])
def test_even_noise_has_no_weather_and_no_streaks(looks):
    frames = power(looks, 21, 48, 56).mean(0)
    for near in np.split(frames, 3):
        assert (area_factors(near, np.ones((48, 56), np.float32), looks) == 1).all()
        assert (streak_factors(near, 3) == 1).all()


def test_neither_chance_in_a_corner_nor_a_group_of_echoes_is_weather():
    group = sum(30 * bump(y, x, 0.8, 0.8, (32, 32)) for y in (12, 16, 20) for x in (14, 18))
    for level in (1, 1 + group):
        found = [
            area_factors(near * level, np.ones((32, 32), np.float32), 1)
            for near in power(100, 7, 32, 32)
        ]
        assert np.max(found) == 1


def test_a_streak_in_one_frame_gets_its_level_and_a_long_echo_does_not():
    level = np.stack([1 + 200 * bump(10 + 0.5 * k, 40, 0.7, 4) for k in range(7)])
    level[3, 20:35, 8] = 50
    found = streak_factors(power(7, 48, 56) * level, 3)
    assert 25 < np.median(found[20:35, 8]) < 100 and (found[:, 12:] == 1).all()


def test_drifting_rain_starts_no_tracks_and_the_run_says_so():
    windows = hann(40), hann(48)
    frames, truth = maps([(5.3, 6.1, 0.02, 0.3, 19), (7.6, 40.4, -0.05, -0.2, 19)], windows, 30)
    rain = np.stack([20 * bump(27, 12 + 0.5 * k, 6, 7, (40, 48)) for k in range(30)])
    frames += np.sqrt(rain) * maps([], windows, 30, seed=1)[0]
    with pytest.warns(tbd_torch.TbdWarning, match="such as rain, in [23]. of 30 frames"):
        tracks = tbd_torch.track(np.abs(frames), "recording.values=magnitude")
    assert tracks["particle"].nunique() == 2
    assert tbd_torch.score(tracks, truth, f1_cutoff=1.5).f1 > 0.93


def test_the_sidelobes_of_a_strong_echo_are_no_interference():
    frames = np.abs(maps([(9.5, 12.5, 0, 0, 60)], (np.ones(24), np.ones(32)), 2)[0]) ** 2
    assert LineLevels.of(power(9, 24, 32)).factors(frames[0])[9, 12] < 5


def test_rough_land_is_in_the_clutter_map_and_a_slow_boat_is_not():
    true, (y, x) = np.ones((32, 40)), np.indices((32, 40))
    true[22:] = 100 * np.random.default_rng(1).lognormal(0, 1, (10, 40))
    true[4:8, 30:34] = 30
    boat = 50 * np.exp(-((y - 10) ** 2 + (x - 8 - 0.05 * np.arange(60)[:, None, None]) ** 2))
    error = np.log(noise_level(power(60, 32, 40) * (true + boat)) / true)
    assert np.quantile(np.abs(error[true > 1]), 0.95) < 0.45
    assert_allclose(error[7:14, 5:15], 0, atol=0.3)


@pytest.mark.parametrize("values", VALUES)
def test_tracks_survive_bursts_jamming_and_blank_frames_and_the_run_says_so(values):
    (frames, truth), noise = maps(TARGETS, WINDOWS, 28), maps([], WINDOWS, 28, seed=1)[0]
    for frame, column in zip((2, 6, 11, 17, 24), (3, 9, 15, 21, 27), strict=True):
        frames[frame, :, column : column + 3] += 30 * noise[frame, :, column : column + 3]
    frames[8] += 20 * noise[8]
    frames[[13, 20]] = np.nan
    with pytest.warns(tbd_torch.TbdWarning, match="jamming in 6 of 28 frames; 2 blank") as caught:
        tracks = tbd_torch.track(VALUES[values](frames), f"recording.values={values}")
    assert tbd_torch.score(tracks, truth, f1_cutoff=1.5).f1 > 0.93
    assert tracks["particle"].nunique() == 2 and (tracks["confidence"] > 0.9).all()
    check = tracks.attrs["self_check"]
    assert check["discounted"] in [str(each.message) for each in caught] and not check["doubts"]


def test_a_coast_starts_no_tracks():
    frames, truth = maps(TARGETS, WINDOWS, 28)
    draw = np.random.default_rng(2)
    frames[:, 18:] += 10 * draw.lognormal(0, 0.5, (6, 32)) * gaussian(draw, 28, 6, 32)
    with pytest.warns(tbd_torch.TbdWarning, match="lasting clutter in 2.% of the cells"):
        tracks = tbd_torch.track(np.abs(frames), "recording.values=magnitude")
    assert tracks["particle"].nunique() == 2
    assert tbd_torch.score(tracks, truth, f1_cutoff=1.5).f1 > 0.93
