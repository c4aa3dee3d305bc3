"""What calibration decides besides the values: the background, the network, and what to seek."""

import numpy as np
import pandas as pd
import pytest
from support import movies

from tbd_torch import calibrate, score, track
from tbd_torch.calibration.clips import Clips
from tbd_torch.calibration.network_use import harm_and_good
from tbd_torch.calibration.survey import without_ghosts
from tbd_torch.configuration.draft import Draft
from tbd_torch.recordings.recording import open_recording


def trial_rows(*tracks):
    """Each track is a level, a start and a step."""
    levels, starts, steps = zip(*tracks, strict=True)
    rows = movies.straight_paths(12, starts, steps).rename(columns={"particle": "track"})
    return rows.assign(clip=0, level=np.take(levels, rows["track"]))


@pytest.mark.parametrize(("step", "background"), [(0.0, "temporal"), (0.5, "spatial")])
def test_a_slow_crowd_is_not_subtracted_as_stars_are(step, background):
    draw, shape = np.random.default_rng(0), (40, 64, 64)
    paths = draw.uniform(0, 64, (50, 2)) + draw.normal(0, step, (40, 50, 2)).cumsum(0)
    truth = pd.DataFrame(paths.reshape(-1, 2), columns=["y", "x"])
    truth["frame"] = np.repeat(np.arange(40), 50)
    frames = movies.spots(truth, shape, peak=8) + movies.noise(shape)
    draft = Draft.start(open_recording(frames), [], {})
    assert draft.value("recording.background") == background


def test_a_faint_track_along_a_bright_ones_trail_is_dropped():
    bright, ghost = (100, (10, 10), (0, 1)), (20, (11, 20), (0, -0.5))
    crossing, alike = (20, (0, 15), (2.5, 0)), (70, (12, 10), (0, 1))
    kept = without_ghosts(trial_rows(bright, ghost, crossing, alike), sigma=1.0)
    assert sorted(set(kept["track"])) == [0, 2, 3]


def test_the_networks_rejections_are_counted_on_objects_and_elsewhere():
    rows = trial_rows((50, (10, 5), (0, 1)), (50, (40, 5), (0, 1)))
    odds = np.full((1, 12, 60, 30), 5.0, np.float32)
    odds[0, range(3), 10, range(5, 8)] = -5  # three of an object's spots
    odds[0, :, 55:58, 25:28] = -5  # a spot in each frame that no track explains
    clips = Clips(np.zeros_like(odds), np.ones_like(odds), np.ones((1, 12)), clutter=odds)
    assert harm_and_good(clips, rows, sigma=1.0) == (3, 12)
    odds[0, range(12), 40, range(5, 17)] = -5  # clutter that lasts, and was tracked
    assert harm_and_good(clips, rows, sigma=1.0)[1] > 12 + 2 * 12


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
