import math

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import ndimage
from support import movies

from tbd_torch import TbdWarning, make_tracker, score, self_check, track
from tbd_torch.calibration.doubts import doubts_about
from tbd_torch.configuration.preparation import prepare
from tbd_torch.recordings.recording import open_recording
from tbd_torch.tracking.run import run_on

NOISE = movies.noise((24, 56, 56))


def test_the_halfway_brightness_parts_the_objects_that_are_found_from_the_others():
    tracker = make_tracker(*movies.KNOWN)
    check = self_check(NOISE, tracker)
    assert check.intensity == pytest.approx(check.snr * 2 * math.sqrt(math.pi) * 1.1)
    truth = movies.straight_paths(24, [(10, 10), (40, 40)])
    spots = movies.spots(truth, NOISE.shape, peak=check.intensity / (2 * math.pi * 1.1**2))
    assert score(track(NOISE + 1.4 * spots, tracker), truth).f1 > 0.8
    assert track(NOISE + spots / 1.6, tracker).empty
    assert check.false_tracks == 0 and "False tracks: none" in str(check)


def test_the_estimate_of_false_tracks_is_near_their_number():
    lax = make_tracker(*movies.KNOWN, "birth.intensity=9", "birth.rate=1e-2", "birth.threshold=2.8")
    false = track(NOISE, lax)["particle"].nunique()
    assert false > 15 and 0.5 < self_check(NOISE, lax).false_tracks / false < 2


def test_false_tracks_are_not_said_to_be_none_where_they_cannot_be_counted():
    lasting = ndimage.gaussian_filter(NOISE, (2, 0, 0))
    model = make_tracker(*movies.KNOWN, "recording.background=temporal")
    check = self_check(lasting / lasting.std(), model)
    assert math.isnan(check.false_tracks) and "False tracks: not measured" in str(check)


def test_spots_that_jump_too_far_to_be_linked_are_a_doubt():
    draw, shape = np.random.default_rng(0), (20, 96, 96)
    places = {
        "frame": np.repeat(range(20), 2),
        **dict(zip("yx", draw.uniform(4, 92, (2, 40)), strict=True)),
    }
    with pytest.warns(TbdWarning) as caught:
        table = track(movies.spots(pd.DataFrame(places), shape, peak=10) + movies.noise(shape))
    doubts = table.attrs["self_check"]["doubts"]
    assert doubts == [str(each.message) for each in caught]
    assert any("clear spots are in no track" in doubt for doubt in doubts)


def test_a_setting_that_erases_every_track_is_named():
    blind = make_tracker(*movies.KNOWN, "recording.mismatch=0.5")
    with pytest.warns(TbdWarning, match=r"recording\.mismatch=0\.5 even a very bright spot"):
        assert track(movies.movie()[0], blind).empty
    with pytest.warns(TbdWarning) as caught:
        assert math.isinf(self_check(NOISE[:8], blind).snr)
    assert "lost, because recording.mismatch=0.5" in str(caught[-1].message)


def test_a_calibrated_run_in_a_callers_torch_modes_checks_itself_and_writes_its_page(tmp_path):
    frames, truth = movies.movie()
    with torch.inference_mode(), torch.autocast("cpu"):
        table = track(-frames[:16], report=tmp_path / "tracks.html")
    assert score(table, truth[truth["frame"] < 16]).f1 > 0.95
    assert 1 < table.attrs["self_check"]["snr"] < 7
    assert table.attrs["self_check"]["doubts"] == []
    assert "Half of the objects planted" in (tmp_path / "tracks.html").read_text()


def test_an_object_that_no_frame_shows_is_found_with_no_parameters():
    shape = (48, 32, 40)
    truth = movies.straight_paths(48, [(8, 6)], [(0.3, 0.55)])
    frames = movies.spots(truth, shape, peak=1.8 / (1.1 * np.sqrt(np.pi))) + movies.noise(shape)
    assert score(track(frames, "birth.max_speed=0.8"), truth, f1_cutoff=2).f1 > 0.85


@pytest.mark.parametrize(("limit", "is_doubted"), [(40, True), (25, False), (math.inf, False)])
def test_objects_hardly_brighter_than_the_planted_ones_that_came_back_are_a_doubt(
    limit, is_doubted
):
    tracker = make_tracker(*movies.KNOWN, "recording.min_confidence=0")
    prepared = prepare(open_recording(movies.movie()[0]), tracker.config)  # of intensity 46
    result = run_on(prepared.observations(0, 30), prepared, tracker, 0)
    doubts = doubts_about(result, prepared, limit)
    assert ["at the limit" in doubt for doubt in doubts] == [True] * is_doubted
