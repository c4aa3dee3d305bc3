"""The test of whole tracks, with a tracker that is lax enough to follow their rivals."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage
from support import movies

from tbd_torch import TbdWarning, make_tracker, score, track
from tbd_torch.calibration.model import Model, Setup
from tbd_torch.recordings.recording import open_recording
from tbd_torch.tracking.support import TERMS, Support

SHAPE = (30, 48, 56)
PATH = movies.straight_paths(30, [(8, 6)], [(0.1, 1.2)])
SCENERY = ("recording.background=temporal", "birth.intensity_spread=0.7", "birth.faintest=0.2")


def tracks(frames, least, *overrides):
    keys = (*movies.KNOWN, *SCENERY, "birth.velocity_sigma=1", "smoothing.whole=true", *overrides)
    with warnings.catch_warnings(action="ignore", category=TbdWarning):
        return track(frames, make_tracker(*keys, f"recording.min_confidence={least}"))


def rival(kind):
    time = np.arange(SHAPE[0])[:, None, None]
    if kind == "variable star":
        star = movies.spots(movies.straight_paths(30, [(32, 30)], [(0, 0)]), SHAPE, peak=12)
        return star * (1 + 0.3 * np.sin(time / 4))
    if kind == "flash":
        return movies.spots(movies.straight_paths(30, [(32, 30)], [(0, 0)]), SHAPE, peak=9) * (
            time == 12
        )
    rows, columns = np.ogrid[:48, :56]
    ridge = np.exp(-np.square(rows - 22 - columns / 3 - time / 20) / 2)
    return 8 * ridge


@pytest.mark.parametrize("kind", ["variable star", "flash", "creeping ridge"])
def test_a_rival_is_tracked_and_then_left_out(kind):
    frames = movies.spots(PATH, SHAPE) + rival(kind) + movies.noise(SHAPE)
    everything, kept = tracks(frames, 0), tracks(frames, 0.5)
    assert everything["particle"].nunique() > 1
    assert (everything.groupby("particle")["confidence"].nunique() == 1).all()
    assert score(kept, PATH).f1 > 0.95 and kept["confidence"].min() > 0.99


def test_an_object_that_the_camera_follows_survives():
    ground = 30 * ndimage.gaussian_filter(movies.noise((72, 130), 3), 2)
    frames = np.stack([ground[:, time : time + 88] for time in range(30)])
    truth = movies.straight_paths(30, [(30.3, 41.6)], [(0, 0)])
    frames += movies.spots(truth, frames.shape, peak=10) + movies.noise(frames.shape)
    keys = ("registration=flow", "noise_map=measured", "clutter=learned")
    assert score(tracks(frames, 0.5, *(f"recording.{key}" for key in keys)), truth).f1 > 0.95


def test_a_track_passes_through_blank_frames_and_does_not_end_in_them():
    frames = movies.spots(PATH, SHAPE) + movies.noise(SHAPE)
    frames[[10, 11, 27, 28, 29]] = np.nan
    pd.testing.assert_series_equal(tracks(frames, 0.5)["frame"], PATH["frame"][:27])


@pytest.mark.parametrize("correlation", [0, 0.6])
def test_how_long_the_errors_last_is_measured_around_each_row(correlation):
    frames = movies.noise((60, 72, 112))
    for time in range(1, len(frames)):  # in one corner alone
        old, new = frames[time - 1 : time + 1, :32, 80:]
        new[:] = correlation * old + np.sqrt(1 - correlation**2) * new
    keys = ["sensor.psf_sigma=1.1", "recording.background=temporal", "recording.min_confidence=0"]
    prepared = Model.broad(Setup.of(open_recording(frames), keys, {})).prepared()
    rows, support, terms = np.ones((2, 10)), None, []
    rows[:, 2:4] = (24, 28), (16, 96)
    for each in prepared.observations(0, len(frames)):
        support = Support.of(prepared, each, prepared.input(each), support)
        terms.append(support.terms(rows, 1.1, np.zeros(2, bool))[:, TERMS.index("agreement")])
    by_the_arcsine_law = [0, 2 / np.pi * np.arcsin(correlation)]
    assert np.mean(terms[1:], 0) == pytest.approx(by_the_arcsine_law, abs=0.1)


def test_faults_that_resizing_has_widened_are_not_followed_objects():
    ground = 30 * ndimage.gaussian_filter(movies.noise((72, 130), 3), 2)
    frames = np.stack([ground[:, time : time + 88] for time in range(30)])
    faults = movies.straight_paths(30, [(20, 20), (50, 40), (30, 70)], [(0, 0)] * 3)
    frames += movies.spots(faults, frames.shape, 0.8, 15) + movies.noise(frames.shape)
    keys = [f"recording.{key}" for key in ("registration=flow", "noise_map=measured")]
    keys += ["recording.clutter=learned", "recording.mismatch=0.1"]
    assert tracks(frames, 0, *keys).groupby("particle").size().nlargest(3).tolist() == [30] * 3
    assert tracks(frames, 0.5, *keys).empty
