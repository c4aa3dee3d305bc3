import numpy as np
import pandas as pd
import pytest
from support import movies

import tbd_torch
from tbd_torch import Scenario, TbdWarning, calibrate, score, simulate, track


def test_the_model_is_found_and_the_tracks_ignore_gain_offset_dtype_and_polarity():
    frames, truth = movies.movie()
    counts = np.round(100 + 8 * frames).astype(np.uint8)
    tracker = calibrate(counts)
    assert tracker.sensor.polarity == "bright"
    assert tracker.sensor.psf.sigma().tolist() == pytest.approx([1.1, 1.1], rel=0.15)
    assert tracker.sensor.noise_variance.value == pytest.approx(64, rel=0.2)
    assert tracker.birth.intensity.value == pytest.approx(8 * 6 * 2 * np.pi * 1.1**2, rel=0.25)
    table = track(counts, tracker)
    assert score(table, truth).f1 > 0.95

    other = track(3e-20 - 7e-24 * counts.astype(float))
    pd.testing.assert_frame_equal(other[["frame", "particle"]], table[["frame", "particle"]])
    np.testing.assert_allclose(other[["y", "x"]], table[["y", "x"]], atol=0.15)


def test_a_very_bright_spot_that_is_no_gaussian_gets_one_track():
    truth = movies.straight_paths()
    core, halo = (movies.spots(truth, sigma=s, peak=p) for s, p in ((0.9, 200), (2.0, 25)))
    table = track(core + halo + movies.noise())
    assert table["particle"].nunique() == 2
    assert score(table, truth).f1 > 0.95


def test_radar_frames_get_the_rayleigh_sensor_and_an_override_wins():
    frames, truth = simulate(Scenario(layout="persistent", objects=2, frames=20), seed=2)
    tracker = calibrate(frames, "sensor.psf_sigma=0.75", "motion=constant_velocity")
    assert isinstance(tracker.sensor, tbd_torch.RayleighSensor)
    assert tracker.sensor.psf.sigma().tolist() == pytest.approx([0.75, 0.75])
    assert tracker.sensor.noise_variance.value == pytest.approx(1, rel=0.1)
    assert score(track(frames, tracker), truth).f1 > 0.9


@pytest.mark.parametrize("kind", ["white", "photons", "complex"])
def test_noise_alone_is_not_fitted(kind):
    frames = {
        "white": movies.noise(),
        "photons": np.random.default_rng(0).poisson(0.3, (30, 32, 40)),
        "complex": movies.noise() + 1j * movies.noise(seed=1),
    }[kind]
    with pytest.warns(TbdWarning, match="Nothing was found. Half of the objects planted"):
        table = track(frames, "birth.max_speed=0.5")
    assert table.empty
    assert list(table.columns[:4]) == ["frame", "particle", "y", "x"]


@pytest.mark.parametrize(
    "frames",
    [
        np.full((20, 12, 12), 7, np.uint8),
        movies.noise((1, 24, 24)),
        movies.noise((20, 2, 1)),
        (movies.noise((6, 12, 12)) * 5e37).astype(np.float32),
        (movies.noise((6, 12, 12)) * 1e-42).astype(np.float32),
    ],
    ids=["constant", "one frame", "tiny", "huge values", "subnormal values"],
)
def test_odd_recordings_without_objects_give_no_tracks(frames):
    with pytest.warns(TbdWarning, match="Nothing was found"):
        assert track(frames).empty


def test_a_spot_in_a_single_frame_is_found():
    truth = movies.straight_paths(1)
    table = track(movies.spots(truth, (1, 32, 40), peak=20) + movies.noise((1, 32, 40)))
    assert score(table, truth, f1_cutoff=0.5).f1 == 1


def test_a_random_walk_is_recognised_and_its_steps_are_measured():
    walk = {"motion": "random_walk", "motion_noise": 0.5, "layout": "persistent", "objects": 14}
    size = {"frames": 32, "rows": 80, "columns": 80}
    frames, _ = simulate(Scenario(sensor="gaussian", psf_sigma=1.0, intensity=80, **walk, **size))
    motion = calibrate(frames, "sensor.polarity=bright").motion
    assert isinstance(motion, tbd_torch.RandomWalk)
    assert motion.noise.value == pytest.approx(0.5, rel=0.3)
