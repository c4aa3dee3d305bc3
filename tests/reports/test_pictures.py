from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from PIL import Image, ImageColor

from tbd_torch.errors import OutputError, RecordingError
from tbd_torch.reports.pictures import draw_overview, draw_tracks
from tbd_torch.reports.shading import TRACK_COLOURS, shrink

TRACK = pd.DataFrame({"frame": [1, 0], "particle": 1, "y": [0.0, 0.2], "x": [0.3, -0.3]})
IMAGES = {
    "one pixel": np.ones((1, 1), dtype=np.uint8),
    "all masked": np.full((4, 6), np.nan),
    "extreme": np.array([[3e38, -3e38, np.inf]], dtype=np.float32),
    "wide": np.arange(3 * 4096).reshape(3, 4096),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", IMAGES)
def test_the_track_shows_on_any_image(tmp_path, kind):
    track = TRACK.assign(x=TRACK.x + IMAGES[kind].shape[1] // 2)
    draw_overview(IMAGES[kind], track, tmp_path / "a.png", truth=track.drop(columns="particle"))
    with Image.open(tmp_path / "a.png") as picture:
        pixels = np.asarray(picture.convert("RGB"))
    assert (pixels == ImageColor.getrgb(TRACK_COLOURS[1])).all(axis=2).any()


def test_x_runs_across_and_y_down_from_pixel_centres():
    axes = Figure().add_subplot()
    draw_tracks(axes, np.zeros((4, 6)), TRACK)
    assert list(axes.images[0].get_extent()) == [-0.5, 5.5, 3.5, -0.5]
    assert axes.collections[0].get_segments()[0].tolist() == [[-0.3, 0.2], [0.3, 0.0]]


def test_a_title_stays_text(tmp_path):
    title = r"$5 <b> & $\nope_{"
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        draw_overview(np.eye(3), TRACK[:0], tmp_path / "a.svg", title=title, truth=TRACK[:0])
    assert {title, "no tracks"} <= set(ElementTree.parse(tmp_path / "a.svg").getroot().itertext())


def test_shrinking_averages_the_finite_pixels_of_each_block():
    small, block = shrink(np.array([[1, 3, np.nan, np.nan, 7], [np.nan, 5, np.inf, np.nan, 9]]), 3)
    np.testing.assert_array_equal(small, [[3, np.nan, 8]])
    assert block == 2


def test_bad_input_is_refused_and_writes_nothing(tmp_path):
    with pytest.raises(OutputError, match=r"\.png"):
        draw_overview(np.eye(3), TRACK, tmp_path / "a.csv")
    with pytest.raises(RecordingError, match="two-dimensional"):
        draw_overview(np.zeros((2, 3, 4)), TRACK, tmp_path / "a.png")
    assert not list(tmp_path.iterdir())


def test_bright_stars_leave_the_sky_grey_and_a_faint_spot_visible():
    image = np.random.default_rng(0).normal(500, 10, (100, 100))
    image[:10, :30], image[50, 50] = 1e6, 550
    axes = Figure().add_subplot()
    draw_tracks(axes, image, TRACK[:0])
    greys = axes.images[0].get_array()
    assert np.ma.median(greys) > 0.1
    assert greys[50, 50] - np.ma.median(greys) > 0.15


def test_a_line_has_a_gap_where_its_axis_wraps():
    track = pd.DataFrame({"frame": range(3), "particle": 0, "y": [8, 9, 0], "x": [0, 9, 9]})
    axes = Figure().add_subplot()
    draw_tracks(axes, np.zeros((10, 10)), track, wrap=(True, False))
    points = axes.collections[0].get_paths()[0].vertices
    np.testing.assert_array_equal(points, [[0, 8], [9, 9], [np.nan, np.nan], [9, 0]])


def test_time_runs_down_for_frames_of_one_row():
    axes, track = Figure().add_subplot(), TRACK.assign(frame=[104, 101])
    draw_tracks(axes, np.zeros((5, 6)), track, frames=range(100, 110, 2))
    assert list(axes.images[0].get_extent()) == [-0.5, 5.5, 109.5, 99.5]
    assert axes.collections[0].get_segments()[0].tolist() == [[-0.3, 101], [0.3, 104]]
