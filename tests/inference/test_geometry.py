"""Axes that wrap, frames of one row, and the radar motions, in whole runs."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from support.radar import hann, maps

from tbd_torch import ConfigError, make_tracker, score, simulate, to_tables
from tbd_torch.configuration.build import build_scenario
from tbd_torch.inference.stream import run_batch


def tracks(frames, *overrides):
    tracker = make_tracker(*overrides)
    return to_tables(run_batch(tracker, torch.as_tensor(frames)[None], 0), 1)[0]


@pytest.mark.parametrize(
    "model",
    [
        "sensor=coherent",
        "sensor=coherent smoothing.whole=true",
        "sensor.psf_sigma=0.6 sensor.fading=true sensor.shared_cells=2 smoothing.lag=5",
        "tracker=cfar smoothing.lag=5",
    ],
)
def test_a_track_keeps_its_id_across_both_seams(model):
    frames, truth = maps([(13.2, 2.3, 0.3, -0.4, 24)], (hann(16), hann(20)), 16)
    keys = (
        "recording.wrap=yx sensor.noise_variance=0.5 birth.intensity=125 birth.velocity_sigma=0.4"
    )
    found = tracks(frames, *keys.split(), *model.split())
    assert found.particle.nunique() == 1
    assert score(found, truth, f1_cutoff=1).f1 > 0.9


def test_a_seam_is_like_any_other_place():
    frames = simulate(build_scenario(make_tracker("scenario.frames=8").config)).frames
    keys = ("recording.wrap=yx", "dtype=float64", "birth.threshold=5")
    plain = tracks(frames, *keys)
    shift = -plain.loc[0, ["y", "x"]].to_numpy(float).round().astype(int)
    rolled = tracks(frames.roll(shift.tolist(), (1, 2)), *keys)
    assert len(plain) >= 8
    assert_allclose(rolled[["y", "x"]], (plain[["y", "x"]] + shift + 0.5) % 32 - 0.5, atol=1e-6)


@pytest.mark.parametrize("axis", ["y", "x"])
@pytest.mark.parametrize("sensor", ["gaussian", "coherent"])
def test_objects_stay_in_a_frame_of_one_row_or_column(sensor, axis):
    size = "scenario.rows=1" if axis == "y" else "scenario.columns=1"
    keys = (f"sensor={sensor}", size, "scenario.objects=1", "scenario.frames=25", "smoothing.lag=5")
    frames, truth = simulate(build_scenario(make_tracker(*keys).config))
    found = tracks(frames, *keys)
    assert len(truth) == 15
    assert score(found, truth, f1_cutoff=1).f1 > 0.9
    assert found[[axis, f"v{axis}"]].abs().max().max() < 1e-6


def test_a_polar_track_passes_north_and_close_to_the_antenna():
    time = np.arange(30)
    place = 5 + 1j * (0.6 * time - 9)
    y, x = abs(place), np.angle(place) / (2 * np.pi) * 40
    rows, columns = np.ogrid[:16, :40]
    across = (columns - x[:, None, None] + 20) % 40 - 20
    frames = 12 * np.exp(-((rows - y[:, None, None]) ** 2 + across**2))
    frames += np.random.default_rng(0).normal(size=frames.shape)
    keys = "sensor=gaussian motion=polar motion.noise=1e-5 birth.velocity_sigma=0.5"
    found = tracks(frames, *keys.split(), "birth.intensity=38", "smoothing.whole=true")
    assert found.frame.tolist() == time.tolist()
    assert found.particle.nunique() == 1
    assert_allclose(found.y * np.exp(2j * np.pi * found.x / 40), place, atol=0.2)


def test_a_strong_echo_explains_its_sidelobes_and_spares_a_weak_one_on_them():
    frames, truth = maps(
        [(8.5, 4.2, 0, 0.1, 50), (8.3, 15, 0, -0.1, 17)], (np.ones(16), np.ones(24)), 14
    )
    keys = "sensor=coherent sensor.window=rect sensor.noise_variance=0.5 birth.intensity=25"
    found = tracks(frames, *keys.split(), "smoothing.whole=true")
    assert found.particle.nunique() == 2
    assert score(found, truth, f1_cutoff=0.3).f1 > 0.95
    assert_allclose(np.log10(found.groupby("particle").intensity.last().max()), 4.7, atol=0.5)


@pytest.mark.parametrize(
    "keys",
    [
        "recording.wrap=z",
        "motion.coupling=0.1",
        "motion=polar motion.stopping=0.1",
        "motion=polar birth.search=paths",
        "sensor=coherent motion.blinking=0.1",
        "sensor=coherent tracker=mb",
        "recording.wrap=y tracker=iemb",
        "sensor=gaussian tracker=cfar",
    ],
)
def test_parts_that_do_not_go_together_are_refused(keys):
    with pytest.raises(ConfigError, match=r"(Set|Add|Use|Choose) "):
        make_tracker(*keys.split())
