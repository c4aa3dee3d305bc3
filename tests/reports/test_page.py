import base64

import numpy as np
import pandas as pd
import pytest
from support.pages import data_of, picture_of, straight, write

from tbd_torch.errors import RecordingError, TableError
from tbd_torch.reports import listing
from tbd_torch.reports.footage import Footage
from tbd_torch.reports.page import Facts, SelfCheck, write_report

BLANK = np.zeros((12, 20, 30))
TRACK = straight(4, range(12), (3, 2), (0.3, 0.4))
PAN = np.outer(np.arange(12), (0.3, -1.6))


@pytest.mark.parametrize(
    ("table", "options", "speed", "unit"),
    [
        (TRACK, {}, 0.5, "px/frame"),
        (TRACK.iloc[[0, 1, 5]], {}, 0.5, "px/frame"),
        (TRACK[:1], {}, None, "px/frame"),
        (TRACK.assign(time=TRACK.frame / 10), {}, 5, "px/s"),
        (TRACK.assign(y_um=2 * TRACK.y, x_um=2 * TRACK.x), {}, 1, "µm/frame"),
        (TRACK, {"offsets": PAN}, 2, "px/frame"),
        (TRACK.assign(y_scene=1.0, x_scene=3.0 * TRACK.frame), {"offsets": PAN}, 3, "px/frame"),
        (TRACK.assign(y=(TRACK.y + 15) % 20), {"wrap": (True, False)}, 0.5, "px/frame"),
    ],
)
def test_speed_is_over_the_scenery_in_the_tables_units(tmp_path, table, options, speed, unit):
    content = data_of(write(tmp_path / "a.html", table, BLANK, **options))["content"]
    assert (content["tracks"]["speed"], content["speedUnit"]) == ([speed], unit)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", [(1, 1, 1), (3, 1, 900), (3, 2, 2000), (3, 900, 1)])
@pytest.mark.parametrize("value", [0, np.nan, np.inf, 3e38])
def test_any_shape_and_value_gives_a_page(tmp_path, shape, value):
    table, check = straight(0, [0], (0, 0), (0, 0)), SelfCheck(np.nan, np.inf, np.float32(1))
    frames = np.full(shape, value, np.float32)
    data = data_of(write(tmp_path / "a.html", table, frames, Facts("a", check)))
    assert data["content"]["check"] == {"intensity": None, "snr": None, "falseTracks": 1}
    assert len(data["film"]["raw"]) == (1 if shape[1] == 1 else shape[0])


def test_the_largest_of_everything_stays_below_ten_megabytes_and_says_what_it_left_out(tmp_path):
    rng = np.random.default_rng(0)
    frame, particle = np.indices((30, 2100)).reshape(2, -1)
    y, x = rng.uniform(0, 600, (2, len(frame)))
    table = pd.DataFrame({"frame": frame, "particle": particle, "y": y, "x": x})
    noise = 10 * rng.standard_normal((1, 600, 600), np.float32).repeat(30, axis=0)
    texts = [f"{number}" + "🔭" * 9000 for number in range(50)]
    facts = Facts(texts[0], SelfCheck(sentences=texts), texts, "🔭" * 10**5, "🔭" * 10**5)
    page = write(tmp_path / "a.html", table, noise, facts)
    data = data_of(page)
    assert 8e6 < page.stat().st_size < 1e7
    for words in ("of the 30 frames", "2,000 of the 2,100 tracks", "of the listed tracks' 60,000"):
        assert words in " ".join(data["notes"])
    assert data["content"]["warnings"][-1] == "40 more do not fit in this page."
    assert "60,000 more characters" in data["content"]["model"]


def test_thinned_paths_keep_their_ends_and_every_point_that_the_player_shows(tmp_path, monkeypatch):
    monkeypatch.setattr(listing, "MOST_POINTS", 40)
    table = pd.concat([straight(k, range(k, 50 + k), (3, 3), (0, 0.1)) for k in range(3)])
    data = data_of(write(tmp_path / "a.html", table, np.zeros((52, 9, 9))))
    counts = data["content"]["tracks"]["points"]
    frames = np.frombuffer(base64.b64decode(data["content"]["points"]), "<f4")[: sum(counts)]
    assert sum(counts) <= 40 and len(data["film"]["frames"]) > 3
    for k, drawn in enumerate(np.split(frames, np.cumsum(counts)[:-1])):
        assert set(drawn) >= {k, 49 + k} | set(data["film"]["frames"]) & set(range(k, 50 + k))


def test_a_reduced_frame_keeps_its_noise_and_a_spots_place(tmp_path):
    frames = np.random.default_rng(0).normal(size=(1, 700, 1300))
    frames[0, 100:102, 900:903] = 30
    url = data_of(write(tmp_path / "a.html", TRACK[:0], frames))["film"]["residual"][0]
    greys = picture_of(url)
    assert np.unravel_index(greys.argmax(), greys.shape) == (50, 300)
    one_deviation = 255 * np.arcsinh(1 / 3) / (np.arcsinh(10) + np.arcsinh(1))
    assert greys.std() == pytest.approx(one_deviation, rel=0.1)


def test_a_run_that_stopped_early_says_so(tmp_path):
    footage = Footage((50, 20, 30), None)
    with pytest.raises(RecordingError, match="no frames"):
        write_report(tmp_path / "a.html", TRACK[:0], footage, Facts("a"), psf_sigma=(1, 1))
    for frame in BLANK:
        footage.add(frame, frame, 1.0)
    write_report(tmp_path / "a.html", TRACK, footage, Facts("a"), psf_sigma=(1, 1))
    assert data_of(tmp_path / "a.html")["notes"] == ["The run stopped after 12 of 50 frames."]


@pytest.mark.parametrize(
    ("table", "options", "error", "words"),
    [
        (TRACK, {"first_frame": 5}, TableError, "recording 5 to 16"),
        (TRACK.assign(frame=TRACK.frame + 1), {}, TableError, "frames 1 to 12"),
        (TRACK.assign(particle="a"), {}, TableError, "whole numbers"),
        (TRACK.assign(frame=0), {}, TableError, "two rows"),
        (TRACK, {"offsets": PAN[:3]}, RecordingError, "3 camera offsets"),
    ],
)
def test_inputs_that_disagree_are_refused_and_write_nothing(tmp_path, table, options, error, words):
    with pytest.raises(error, match=words):
        write(tmp_path / "a.html", table, BLANK, **options)
    assert not list(tmp_path.iterdir())
