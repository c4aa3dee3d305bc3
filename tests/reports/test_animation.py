import sys

import av
import numpy as np
import pandas as pd
import pytest
from PIL import Image, ImageSequence

from tbd_torch.errors import ConfigError, MissingExtraError, OutputError, RecordingError
from tbd_torch.reports.animation import ZOOMED_SIDE, check_animation_path, draw_animation

TRACK = pd.DataFrame({"frame": [101, 102, 103], "particle": 0, "y": 5.0, "x": [4.0, 12.0, 20.0]})
ZOOM = ZOOMED_SIDE // 31


def blank_frames(count):
    return (np.zeros((15, 31)) for _ in range(count))


def decode(path):
    if path.suffix == ".mp4":
        with av.open(path) as film:
            return [frame.to_ndarray(format="rgb24") for frame in film.decode(video=0)]
    with Image.open(path) as film:
        return [np.asarray(frame.convert("RGB")) for frame in ImageSequence.Iterator(film)]


def coloured_span(picture):
    """The top, bottom, left and right of what is not grey, in the frame's pixels."""
    rows, columns = np.nonzero(np.ptp(picture, axis=2) > 80)
    edges = (rows.min(), rows.max(), columns.min(), columns.max()) if len(rows) else ()
    return [edge // ZOOM for edge in edges]


@pytest.mark.parametrize("suffix", [".gif", ".mp4"])
def test_rings_and_trails_follow_the_tables_frame_numbers(tmp_path, suffix):
    path = tmp_path / f"a: (é){suffix}"
    draw_animation(blank_frames(5), TRACK, path, first_frame=100, trail=1)
    spans = [coloured_span(picture) for picture in decode(path)]
    assert spans == [[], [5, 5, 4, 4], [5, 5, 4, 12], [5, 5, 12, 20], []]


def test_every_track_of_a_frame_gets_its_own_colour(tmp_path):
    table = pd.DataFrame({"frame": 0, "particle": [7, 2, 4], "y": 5.0, "x": [4.0, 12.0, 20.0]})
    draw_animation(blank_frames(1), table, tmp_path / "a.gif")
    (picture,) = decode(tmp_path / "a.gif")
    assert len(np.unique(picture[np.ptp(picture, axis=2) > 80], axis=0)) == 3


def test_fps_sets_the_pace(tmp_path):
    for name in ("a.gif", "a.mp4"):
        draw_animation(blank_frames(3), TRACK, tmp_path / name, fps=12.5)
    with Image.open(tmp_path / "a.gif") as gif, av.open(tmp_path / "a.mp4") as mp4:
        assert (gif.info["duration"], mp4.streams.video[0].average_rate) == (80, 12.5)


@pytest.mark.filterwarnings("error")
def test_contrast_recovers_after_masked_and_constant_frames(tmp_path):
    frames = [np.full((2, 2), np.nan), np.ones((2, 2)), np.float32([[-3e38, 3e38], [0, 0]])]
    draw_animation(frames, TRACK[:0], tmp_path / "a.gif")
    last = decode(tmp_path / "a.gif")[2]
    assert (last[0, 0, 0], last[0, -1, 0]) == (0, 204)


@pytest.mark.parametrize("name", ["a.gif", "a.mp4"])
@pytest.mark.parametrize(
    ("frames", "options", "error"),
    [
        ([], {}, RecordingError),
        ([np.eye(3), np.eye(4)], {}, RecordingError),
        ([np.eye(3) * 1j], {}, RecordingError),
        ([np.eye(3)], {"fps": 0}, ConfigError),
        ([np.eye(3)], {"trail": -1}, ConfigError),
    ],
)
def test_a_failure_keeps_the_old_file(tmp_path, name, frames, options, error):
    (tmp_path / name).write_text("old")
    with pytest.raises(error):
        draw_animation(frames, TRACK, tmp_path / name, **options)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_bad_suffix_or_missing_extra_is_refused_early(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    check_animation_path(tmp_path / "a.GIF")
    with pytest.raises(OutputError, match=r"\.gif or \.mp4"):
        check_animation_path(tmp_path / "a.avi")
    with pytest.raises(MissingExtraError, match="video"):
        check_animation_path(tmp_path / "a.mp4")
