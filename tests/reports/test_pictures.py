import numpy as np
import pandas as pd
import pytest
from PIL import Image, ImageColor, ImageDraw

from tbd_torch.errors import OutputError, RecordingError
from tbd_torch.reports.pictures import View, draw_overview, tracks_over
from tbd_torch.reports.shading import TRACK_COLOURS, shrink

TRACK = pd.DataFrame({"frame": [1, 0], "particle": 1, "y": [0.0, 0.2], "x": [0.3, -0.3]})
IMAGES = {
    "one pixel": np.ones((1, 1), dtype=np.uint8),
    "all masked": np.full((4, 6), np.nan),
    "extreme": np.array([[3e38, -3e38, np.inf]], dtype=np.float32),
    "wide": np.arange(3 * 4096).reshape(3, 4096),
}


def inked(picture, shape, frames=None):
    """The (y, x) in the table's units of each pixel that has the colour of track 1."""
    pixels = np.argwhere((np.asarray(picture) == ImageColor.getrgb(TRACK_COLOURS[1])).all(axis=2))
    start, step = (0, 1) if frames is None else (frames.start, frames.step)
    return (pixels + 0.5) / picture.size[::-1] * shape * (step, 1) + (start - 0.5, -0.5)


def passes(points, y, x):
    return np.hypot(*(points - (y, x)).T).min() < 0.05


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", IMAGES)
def test_the_track_shows_on_any_image(tmp_path, kind):
    track = TRACK.assign(x=TRACK.x + IMAGES[kind].shape[1] // 2)
    draw_overview(IMAGES[kind], track, tmp_path / "a.png")
    with Image.open(tmp_path / "a.png") as picture:
        pixels = np.asarray(picture.convert("RGB"))
    assert (pixels == ImageColor.getrgb(TRACK_COLOURS[1])).all(axis=2).any()


def test_x_runs_across_and_y_down_from_pixel_centres():
    image = np.zeros((4, 6))
    image[1, 4] = 1
    picture = tracks_over(image, TRACK.assign(y=[3, 1], x=[0, 4]))
    points = inked(picture, image.shape)
    assert passes(points, 1, 4) and passes(points, 2, 2) and not passes(points, 1, 1)
    bright = np.argwhere(np.asarray(tracks_over(image, TRACK[:0]))[..., 0] > 128)
    assert bright.min(0).tolist() == [128, 512] and bright.max(0).tolist() == [255, 639]


def test_the_truth_is_a_pale_band_even_where_it_never_moves():
    truth = pd.DataFrame({"frame": [0], "y": [2.0], "x": [1.0]})
    greys = np.asarray(tracks_over(np.zeros((4, 6)), TRACK[:0], truth))[..., 0]
    np.testing.assert_allclose(np.argwhere(greys > 128).mean(0), [319.5, 191.5], atol=0.6)


def test_the_title_and_the_ticks_are_written(tmp_path, monkeypatch):
    written, title = [], r"$5 <b> & $\nope_{ ночь"
    monkeypatch.setattr(ImageDraw.ImageDraw, "text", lambda *words: written.append(words[1:3]))
    draw_overview(np.eye(30), TRACK[:0], tmp_path / "a.pdf", title=title)
    assert {title, "no tracks", "0", "25"} <= {text for _, text in written}
    across = [place[0] for place, text in written if text.isdecimal()][:6]
    np.testing.assert_allclose(np.diff(across), 5 * View.of((30, 30)).size[0] / 30, atol=1)
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")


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
    greys = np.asarray(tracks_over(image, TRACK[:0]))[..., 0] / 255
    assert np.median(greys) > 0.1
    assert greys[387, 387] - np.median(greys) > 0.15


def test_a_line_has_a_gap_where_its_axis_wraps():
    track = pd.DataFrame({"frame": range(3), "particle": 1, "y": [8, 9, 0], "x": [0, 9, 9]})
    for wraps in (True, False):
        points = inked(tracks_over(np.zeros((10, 10)), track, wrap=(wraps, False)), (10, 10))
        assert passes(points, 8.5, 4.5) and passes(points, 4.5, 9) != wraps


def test_time_runs_down_for_frames_of_one_row():
    track, frames = TRACK.assign(frame=[107, 101], x=[4, 1]), range(100, 110, 2)
    points = inked(tracks_over(np.zeros((5, 6)), track, frames=frames), (5, 6), frames)
    assert passes(points, 101, 1) and passes(points, 105, 3)
