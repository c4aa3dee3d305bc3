import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
import torch
from support import movies

from tbd_torch import (
    ConfigError,
    RecordingError,
    Scenario,
    Stream,
    TbdWarning,
    make_tracker,
    score,
    simulate,
    track,
)

FRAMES, TRUTH = movies.movie()


@pytest.fixture(scope="module")
def tracker():
    return make_tracker(*movies.KNOWN)


def test_an_array_a_tensor_and_a_file_give_one_table(tracker, tmp_path):
    np.save(tmp_path / "movie.npy", FRAMES)
    table = track(FRAMES, tracker)
    assert score(table, TRUTH).f1 > 0.95
    pd.testing.assert_frame_equal(track(torch.from_numpy(FRAMES), tracker), table)
    with warnings.catch_warnings(action="error", category=TbdWarning):
        pd.testing.assert_frame_equal(track(tmp_path / "movie.npy", tracker), table)
    with pytest.warns(TbdWarning, match="past the end") as caught:
        track(FRAMES, tracker, "recording.stop=99")
    assert caught[0].filename == __file__
    assert not track(FRAMES, tracker, seed=1).equals(table)


def test_a_range_keeps_the_sources_frame_numbers(tracker):
    table = track(FRAMES, tracker, "recording.start=10", "recording.stop=20")
    assert (table["frame"].min(), table["frame"].max()) == (10, 19)
    assert score(table, TRUTH, frames=range(10, 20)).f1 > 0.9


def test_a_mask_a_background_and_a_noise_map_are_used(tracker):
    background, mask = 50 * movies.noise(FRAMES.shape[1:], 2), np.zeros(FRAMES.shape[1:], bool)
    noise_map = np.ones(mask.shape)
    mask[26:, :10], noise_map[:5, 30:] = True, 400
    frames = FRAMES + background + 20 * (noise_map > 1) * movies.noise(seed=3) + 1e3 * mask
    table = track(frames, tracker, mask=mask, background=background, noise_map=noise_map)
    assert score(table, TRUTH).f1 > 0.95


def test_a_masked_frame_only_predicts(tracker):
    frames = FRAMES.copy()
    frames[15:17] = np.nan
    table = track(frames, tracker)
    assert score(table, TRUTH, frames=range(15, 17), f1_cutoff=1).f1 == 1
    assert table["particle"].nunique() == 2


def test_uneven_times_keep_their_precision_and_set_the_unit_of_speed(tracker):
    kept = np.r_[:12, 20:30]
    times = 1.7e9 + kept / 100
    table = track(FRAMES[kept], tracker, times=times)
    assert table["particle"].nunique() == 2
    np.testing.assert_array_equal(table["time"], times[table["frame"]])
    assert sorted(table["vx"].tail(2)) == pytest.approx([-30, 50], abs=12)


@pytest.mark.parametrize("values", ["magnitude", "power", "db"])
def test_radar_values_in_any_form_give_the_same_tracks(values):
    frames = simulate(Scenario(frames=8)).frames.numpy()
    magnitude = np.abs(frames).astype(float)
    stored = {"magnitude": magnitude, "power": magnitude**2, "db": 20 * np.log10(magnitude)}
    table = track(stored[values], make_tracker(f"recording.values={values}"))
    expected = track(frames, make_tracker())
    # Rounding can change which particles are drawn, so the two agree to their sampling error.
    assert score(table, expected, f1_cutoff=0.2).f1 == 1 and len(expected) > 10
    assert table["intensity"].mean() == pytest.approx(expected["intensity"].mean(), rel=0.05)


def test_a_model_for_other_frames_is_pointed_out(tracker):
    with pytest.warns(TbdWarning, match="does not suit"):
        track(FRAMES[:1] / 100, tracker)


def test_bad_arguments_raise_specific_errors(tracker):
    with pytest.raises(ConfigError, match="already built"):
        track(FRAMES, tracker, "sensor.psf_sigma=2")
    with pytest.raises(ConfigError, match="make_tracker"):
        track(FRAMES, {"psf_sigma": 2})
    with pytest.raises(RecordingError, match="sensor=rayleigh"):
        track(FRAMES * 1j, tracker)
    with pytest.raises(RecordingError, match=r"recording\.mask"):
        track(FRAMES, tracker, mask=np.zeros((3, 3)))


def test_a_long_stream_holds_no_more_than_a_short_one():
    stream = Stream(make_tracker("smoothing.lag=4", "tracker.particles=32"))
    frames = simulate(Scenario(frames=20, rows=20, columns=20, objects=1)).frames
    for frame in frames.repeat(15, 1, 1):
        assert stream.push(frame).mean.isfinite().all()
    assert len(stream.state.beliefs.logit) < 10
    assert len(stream._smoother.traces) == 5 and len(stream._smoother.rows.frame) < 50


def test_importing_and_tracking_load_neither_lightning_nor_matplotlib():
    program = """
import sys
import tbd_torch.cli.main
assert "torch" not in sys.modules
tbd_torch.track(tbd_torch.simulate(tbd_torch.Scenario(frames=2)).frames, tbd_torch.make_tracker())
assert not {"lightning", "matplotlib"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
