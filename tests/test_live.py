"""Raw frames that come one by one."""

import gc
import itertools
import re
import runpy
import warnings
from pathlib import Path

import cv2
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage
from support import movies
from support.radar import hann, maps

from tbd_torch import (
    ConfigError,
    RecordingError,
    TbdWarning,
    calibrate,
    make_tracker,
    score,
    track,
    track_live,
)
from tbd_torch.recordings import live
from tbd_torch.scenery.flow import Flow

SHAPE = (130, 40, 56)
TRUTH = movies.straight_paths(130, [(8, 6), (33, 50)], [(0.1, 0.33), (-0.05, -0.3)])
GROUND = 500 + 150 * ndimage.gaussian_filter(movies.noise((90, 140), 1), 2)
STAR = movies.spots(movies.straight_paths(1, [(22, 12)], [(0, 0)]), (1, 40, 56), peak=30)
FRAMES = GROUND[:40, :56] + STAR + movies.spots(TRUTH, SHAPE) + movies.noise(SHAPE)
PLAIN, PLAIN_TRUTH = movies.movie()


@pytest.fixture(scope="module")
def tracker():
    return calibrate(FRAMES[:40])


def with_delays(frames, *given):
    """The tables as one, and the later frames that had been asked for when each came."""
    asked, tables, delays = [], [], []
    source = (asked.append(1) or frame for frame in frames)
    for number, table in enumerate(track_live(source, *given)):
        assert (table["frame"] == number).all()
        tables.append(table)
        delays.append(len(asked) - number - 1)
    assert len(tables) == len(frames)
    return pd.concat(tables, ignore_index=True), np.array(delays)


def test_it_calibrates_on_the_first_frames_catches_up_and_ignores_the_scenery():
    table, delays = with_delays(FRAMES)
    assert delays[0] == 99 and delays[84:].max() == 15
    assert score(table, TRUTH).f1 > 0.97 and set(table["particle"]) == {0, 1}
    assert table["confidence"].between(0.5, 1).all()


@pytest.mark.parametrize(("keys", "delay"), [((), 15), (("smoothing.lag=0",), 0)])
def test_a_given_model_keeps_to_its_delay_from_the_first_frame(tracker, keys, delay):
    table, delays = with_delays(FRAMES[:70], tracker, *keys)
    assert delays.max() == delay
    late = TRUTH[TRUTH["frame"].between(30, 69)]
    assert score(table[table["frame"] >= 30], late).f1 > 0.95


def test_with_no_scenery_it_gives_what_track_gives():
    keys = ("recording.pixel_size=2", "recording.frame_interval=0.5", "recording.start=3")
    known = make_tracker(*movies.KNOWN, "smoothing.lag=4")
    table = pd.concat(track_live(PLAIN, known, *keys), ignore_index=True)
    pd.testing.assert_frame_equal(table, track(PLAIN, known, *keys), rtol=1e-4)


def test_a_source_may_refill_one_buffer_and_need_never_end():
    def camera(buffer):
        for frame in itertools.cycle(PLAIN):
            buffer[:] = frame
            yield buffer

    known = make_tracker(*movies.KNOWN, "smoothing.lag=4")
    tables = itertools.islice(track_live(camera(np.empty_like(PLAIN[0])), known), 24)
    assert score(pd.concat(tables), PLAIN_TRUTH[PLAIN_TRUTH["frame"] < 24]).f1 > 0.95


def test_blank_frames_are_passed_through(tracker):
    frames = FRAMES[:70].copy()
    frames[:3], frames[50], frames[55] = 0, np.nan, 7
    table = with_delays(frames, tracker)[0]
    assert table["frame"].min() >= 3 and "confidence" in next(track_live(frames, tracker))
    assert list(table[table["frame"].isin([50, 55])]["particle"]) == [0, 1, 0, 1]


def failing():
    yield from PLAIN[:20]
    raise OSError("The cable is loose.")


@pytest.mark.parametrize("keys", [(), (make_tracker(*movies.KNOWN, "smoothing.lag=9"),)])
@pytest.mark.parametrize(
    ("source", "error", "words"),
    [
        (failing, OSError, "cable"),
        (lambda: [*PLAIN[:20], PLAIN[20, 1:]], RecordingError, "Frame 20 is 31 x 40, but"),
        (lambda: [*PLAIN[:20], None], RecordingError, "Frame 20 is a NoneType"),
    ],
)
def test_the_tables_that_are_owed_come_before_an_error(source, error, words, keys):
    tables = []
    with pytest.raises(error, match=words):
        for table in track_live(source(), *keys):
            tables.append(table)
    assert len(tables) == 20 and len(tables[-1]) == 2


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [
        (("movie.tif",), RecordingError, "use tbd_torch.track"),
        (([], "smoothing.lag=-1"), ConfigError, "smoothing.lag"),
        (([], "recording.start=-1"), ConfigError, "recording.start"),
        (([], "tracker=trackpy"), ConfigError, "A baseline"),
        (([], "recording.times=[1,2]"), ConfigError, "frame_interval"),
    ],
)
def test_a_bad_request_fails_at_once(given, error, words):
    with pytest.raises(error, match=words):
        track_live(*given)


def test_no_frames_give_no_tables():
    assert list(track_live([])) == []


def panning(length, start, speed=0.4):
    shift = np.maximum(np.arange(length) - start, 0)[:, None] * [0.1, 0.35]
    views = [ndimage.shift(GROUND, -each, order=3)[:64, :80] for each in shift]
    truth = movies.straight_paths(length, [(20, 12)], [(0.15, speed)])
    shape = (length, 64, 80)
    return views + movies.spots(truth, shape, peak=10) + movies.noise(shape), truth


def flows_in_memory():
    gc.collect()
    return sum(type(each) is Flow for each in gc.get_objects())


def test_a_camera_that_pans_is_followed_and_old_frames_are_let_go(monkeypatch):
    monkeypatch.setattr(live, "_AT_HAND", (32, 32))
    frames, truth = panning(150, 0)
    tables, model = [], calibrate(frames[:30])
    before = flows_in_memory()
    for table in track_live(frames, model):
        tables.append(table)
        if len(tables) == 130:
            flows = flows_in_memory() - before
    assert score(pd.concat(tables), truth).f1 > 0.9 and "y_scene" in tables[-1]
    assert flows < 140


def test_a_camera_that_starts_to_move_is_a_doubt_that_is_said_once():
    frames = panning(210, 60)[0]
    with pytest.warns(TbdWarning) as caught:
        list(track_live(frames, calibrate(frames[:30])))
    assert sum("started to move" in str(each.message) for each in caught) == 1


def test_complex_radar_maps_are_tracked():
    targets = [(5.3, 6.1, 0.05, 0.2, 17), (14.6, 25.4, -0.05, -0.2, 17)]
    frames, truth = maps(targets, (hann(24), hann(32)), 60)
    with warnings.catch_warnings(action="ignore", category=TbdWarning):
        table = with_delays(frames, calibrate(frames[:20]))[0]
    assert score(table, truth, f1_cutoff=1.5).f1 > 0.93


def test_the_example_tracks_a_video_as_it_plays(tmp_path, capsys):
    path = str(tmp_path / "movie.avi")
    video = cv2.VideoWriter(path, cv2.VideoWriter_fourcc(*"FFV1"), 100, (40, 32), False)
    for frame in PLAIN:
        video.write((100 + 8 * frame).astype(np.uint8))
    video.release()
    runpy.run_path(Path(__file__).parents[1] / "examples" / "live_video.py")["main"](path)
    rows = re.findall(r"frame (\d+): track (\d+) at y=(\S+) x=(\S+)", capsys.readouterr().out)
    table = pd.DataFrame(rows, columns=["frame", "particle", "y", "x"]).astype(float)
    assert score(table, PLAIN_TRUTH).f1 > 0.95


def test_a_run_that_calibrated_itself_registers_a_camera_that_starts_to_move():
    frames, truth = panning(160, 105, speed=0.25)
    with warnings.catch_warnings(action="error", category=TbdWarning):
        tables = list(track_live(frames))
    assert "y_scene" not in tables[50] and "y_scene" in tables[-1]
    assert score(pd.concat(tables[105:]), truth[truth["frame"] >= 105]).f1 > 0.9
