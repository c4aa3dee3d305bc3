"""What calibration decides besides the values: the background, the network, and what to seek."""

import numpy as np
import pandas as pd
import pytest
from support import movies

from tbd_torch import Scenario, TbdWarning, calibrate, make_tracker, score, simulate, track
from tbd_torch.calibration import comparison
from tbd_torch.calibration.clips import Clips


@pytest.mark.parametrize(("step", "background"), [(0.0, "temporal"), (0.5, "spatial")])
def test_a_slow_crowd_is_not_subtracted_as_stars_are(step, background):
    draw, shape = np.random.default_rng(0), (40, 64, 64)
    paths = draw.uniform(0, 64, (50, 2)) + draw.normal(0, step, (40, 50, 2)).cumsum(0)
    truth = pd.DataFrame(paths.reshape(-1, 2), columns=["y", "x"])
    truth["frame"] = np.repeat(np.arange(40), 50)
    frames = movies.spots(truth, shape, peak=8) + movies.noise(shape)
    frames += movies.spots(movies.straight_paths(40, [(30, 2)], [(0, 1.5)]), shape, peak=8)
    known = ("sensor.psf_sigma=1.1", "motion=random_walk")
    assert calibrate(frames, *known).config["recording"]["background"] == background


@pytest.mark.parametrize("key", ["sensor.polarity=both", "motion.stopping=0.2", "motion=polar"])
def test_trial_motions_in_one_batch_have_the_evidence_that_each_has_alone(key):
    scene = Scenario(sensor="gaussian", intensity=20, objects=2, layout="persistent", frames=8)
    frames = np.stack([simulate(scene, seed).frames for seed in range(3)])
    clips = Clips(frames, np.ones_like(frames), np.array([[1.0] * 8, [1.0] * 8, [2.0] * 8]))
    changes = ("motion.noise=1e-3", "motion.position_noise=0.5", "motion.intensity_drift=0.5")
    # A batch pads its windows to one size, which matters only where they cut the PSF short.
    keys = ("sensor=gaussian", "birth.intensity=20", "tracker.window_sigmas=6", key)
    trackers = [make_tracker(*keys, change) for change in changes]
    alone = np.concatenate([clips.evidence([tracker], 0)[0] for tracker in trackers])
    assert np.diff(np.sort(alone)).min() > 3
    assert clips.evidence(trackers, 0)[0] == pytest.approx(alone, abs=0.05)


def test_a_calibration_that_runs_out_of_work_says_so_and_still_tracks(monkeypatch):
    monkeypatch.setattr(comparison, "_BUDGET", 1e5)
    frames, truth = movies.movie()
    with pytest.warns(TbdWarning, match="used up its budget"):
        table = track(frames)
    assert score(table, truth).f1 > 0.9
    assert "used up its budget" in table.attrs["self_check"]["doubts"][0]


def test_calibration_works_with_the_linker_and_the_test_of_tracks_off():
    frames, truth = movies.movie()
    table = track(frames, "recording.min_confidence=null", "recording.broad_share=0")
    assert score(table, truth).f1 > 0.95 and "confidence" not in table


def test_an_object_of_another_kind_that_comes_after_the_sample_is_found():
    shape, usual = (300, 32, 40), movies.straight_paths(300, [(6, 4)], [(0, 0.1)])
    late = movies.straight_paths(12, [(22, 3)], [(0, 3)]).assign(particle=1)
    late["frame"] += 280
    table = track(movies.spots(usual, shape) - movies.spots(late, shape, 2) + movies.noise(shape))
    assert score(table[table["polarity"] < 0], late).f1 > 0.9


def test_objects_fainter_than_those_first_seen_are_sought():
    shape, starts = (48, 48, 64), ((8, 6), (40, 8), (24, 56))
    truth = movies.straight_paths(48, starts, ((0.1, 0.9), (-0.1, 0.8), (0, -0.9)))
    snrs = (3.5, 3.5, 2.0)
    light = sum(
        movies.spots(own, shape, peak=snr / (1.1 * np.pi**0.5))
        for snr, (_, own) in zip(snrs, truth.groupby("particle"), strict=True)
    )
    frames = light + movies.noise(shape)
    tracker = calibrate(frames)
    assert tracker.birth.max_speed > 0.9
    assert score(track(frames, tracker), truth).f1 > 0.9
