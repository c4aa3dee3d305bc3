"""Radar recordings through `track` and `calibrate`, with no parameters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.radar import hann, maps, response

import tbd_torch
from tbd_torch import RecordingError, Scenario, score, simulate

TARGETS = [(6.3, 5.1, 0.05, 0.3, 45), (14.6, 19.4, -0.1, -0.2, 18)]


@pytest.fixture(scope="module")
def scene():
    frames, truth = maps(TARGETS, (hann(20), hann(24)), 16)
    return 1e-6 * frames, truth


@pytest.fixture(scope="module")
def tracker(scene):
    return tbd_torch.calibrate(scene[0])


def test_complex_maps_get_a_coherent_model_that_a_file_keeps(scene, tracker, tmp_path):
    tbd_torch.save_tracker(tracker, tmp_path / "model.yaml")
    tracks = tbd_torch.track(scene[0], tbd_torch.load_tracker(tmp_path / "model.yaml"))
    assert tracker.config["sensor"]["name"] == "coherent"
    assert_allclose(tracker.sensor.noise_variance.value, 0.5e-12, rtol=0.4)
    assert tracks.particle.nunique() == 2
    assert score(tracks, scene[1], f1_cutoff=0.3).f1 > 0.95


def test_a_notch_and_a_wall_start_no_tracks(scene):
    wall = 1e-4 * np.outer(response(hann(20), 3.4), response(hann(24), 17.2))
    frames = scene[0] + wall
    frames[:, 10] = 0
    tracks = tbd_torch.track(frames)
    assert score(tracks, scene[1], f1_cutoff=1).f1 > 0.9


@pytest.mark.parametrize(
    "keys", ["motion=random_walk", "motion=polar", "motion=range_doppler motion.coupling=0.1"]
)
def test_another_motion_goes_on_top_of_a_model(scene, tracker, tmp_path, keys):
    steady = tbd_torch.make_tracker("motion.position_noise=0.1", "motion.stopping=0.1")
    tbd_torch.save_tracker(steady, tmp_path / "model.yaml")
    loaded = tbd_torch.load_tracker(tmp_path / "model.yaml", *keys.split())
    assert f"motion={loaded.config['motion']['name']}" == keys.split()[0]
    plain, other = (tbd_torch.track(scene[0][:4], tracker, *k) for k in ((), keys.split()))
    assert len(other) and not other.equals(plain)
    assert tracker.config["motion"]["name"] == "constant_velocity"


def test_a_bearing_time_record_in_decibels_shows_its_looks():
    keys = {"sensor": "coherent", "looks": 8, "padding": 2, "intensity": 10, "objects": 1}
    frames, truth = simulate(Scenario(rows=1, columns=96, frames=30, layout="persistent", **keys))
    record = 20 * np.log10(frames.numpy()) - 70
    tracker = tbd_torch.calibrate(record, "recording.values=db")
    assert_allclose(tracker.sensor.looks, 8, rtol=0.25)
    assert score(tbd_torch.track(record, tracker), truth, f1_cutoff=2).f1 > 0.9


def test_the_self_check_tells_a_sensitive_model_from_a_deaf_one(scene, tracker):
    coherent = tbd_torch.self_check(scene[0], tracker)
    deaf = tbd_torch.make_tracker(
        "sensor=coherent",
        "sensor.noise_variance=5e-13",
        "birth.intensity=1e-11",
        "birth.threshold=99",
    )
    assert 1 < coherent.snr < 12
    assert coherent.false_tracks < 1e-3  # none in the control, and both tracks are sure
    with pytest.warns(tbd_torch.TbdWarning, match="Planted objects"):
        assert tbd_torch.self_check(scene[0], deaf).snr == np.inf


@pytest.mark.parametrize("change", [np.asarray, np.abs])
def test_the_letters_scenes_keep_the_letters_sensor(change):
    frames = change(simulate(Scenario(frames=20, objects=3)).frames.numpy())
    keys = () if np.iscomplexobj(frames) else ("recording.values=magnitude",)
    assert type(tbd_torch.calibrate(frames, *keys).sensor) is tbd_torch.RayleighSensor


def test_wide_echoes_keep_the_letters_sensor_and_get_their_width():
    sensor = tbd_torch.calibrate(simulate(Scenario(frames=200, psf_sigma=1.0), 4).frames).sensor
    assert type(sensor) is tbd_torch.RayleighSensor
    assert_allclose(sensor.psf.sigma().detach(), 1, rtol=0.15)


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ("sensor=coherent", "I/Q values"),
        ("recording.values=power", "recording.values=db"),
        ("motion=polar", "recording.values=db"),
    ],
)
def test_values_that_the_keys_rule_out_get_a_remedy(scene, keys, remedy):
    with pytest.raises(RecordingError, match=remedy):
        tbd_torch.track(scene[0].real, keys)


def test_training_learns_the_taper_and_the_model_keeps_it(tmp_path):
    keys = "scenario.window=hamming sensor.window=rect scenario.frames=3 scenario.rows=16"
    trained = tbd_torch.train(
        "sensor=coherent",
        "train.steps=2",
        "train.batch_size=2",
        "train.validation_size=2",
        *keys.split(),
    )
    tbd_torch.save_tracker(trained, tmp_path / "model.yaml")
    taper = [term.value for term in tbd_torch.load_tracker(tmp_path / "model.yaml").sensor.taper()]
    assert taper[0] > 1 and taper[3] > 1  # from no window toward one that is high in the middle
    assert taper == [term.value for term in trained.sensor.taper()]


@pytest.mark.parametrize("value", [0, 2 + 1j])
def test_frames_that_never_change_hold_nothing(value):
    with pytest.warns(tbd_torch.TbdWarning, match="Nothing was found"):
        assert tbd_torch.track(np.full((9, 8, 8), value, complex)).empty
