import re
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
from support import movies

from tbd_torch import Stream, make_tracker, read_table, save_tracker, score
from tbd_torch.cli.main import main

FRAMES, TRUTH = movies.movie()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("movie.npy", FRAMES)
    save_tracker(make_tracker(*movies.KNOWN), "model.yaml")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def test_a_calibrated_run_says_what_it_found_and_its_model_repeats_it(capsys):
    name = "nuit 1, [été] (a=b).tif"
    tifffile.imwrite(name, np.round(900 - 20 * FRAMES).astype(np.uint16))
    assert main(["track", name, "-o", "out/a.csv", "smoothing.lag=5"]) == 0
    printed = capsys.readouterr().out
    assert "sensor.polarity=dark" in printed and "smoothing.lag=5  (given)" in printed
    assert score(read_table("out/a.csv"), TRUTH).f1 > 0.95
    assert "Half of the objects planted" in printed and Path("out/a.html").exists()
    assert Path("out/a.png").read_bytes().startswith(b"\x89PNG")

    again = ["-o", "b.csv", "--model", "out/a.model.yaml", "--animation", "b.gif", "--no-report"]
    assert main(["track", name, *again]) == 0
    pd.testing.assert_frame_equal(read_table("b.csv"), read_table("out/a.csv"), atol=1e-3)
    assert Path("b.gif").read_bytes().startswith(b"GIF") and not Path("b.html").exists()


def test_a_calibrated_run_says_how_many_looks_a_power_map_has(capsys):
    np.save("power.npy", np.random.default_rng(0).gamma(8, size=(12, 1, 256)))
    assert main(["track", "power.npy", "recording.values=power", "--no-report"]) == 0
    (looks,) = re.findall(r"sensor\.looks=(\S+)", capsys.readouterr().out)
    assert float(looks) == pytest.approx(8, rel=0.25)


def test_simulate_track_and_score(capsys):
    assert main(["simulate", "-o", "scene", "scenario.frames=20"]) == 0
    assert main(["track", "scene/frames.npy", "tracker=paper", "tracker.particles=500"]) == 0
    capsys.readouterr()
    assert main(["score", "tracks.csv", "scene/truth.csv"]) == 0
    printed = dict(line.split() for line in capsys.readouterr().out.splitlines())
    expected = score(read_table("tracks.csv"), read_table("scene/truth.csv"))
    assert float(printed["gospa"]) == pytest.approx(expected.gospa, abs=1e-4)
    assert float(printed["f1"]) > 0.6


def test_no_tracks_gives_the_header(capsys):
    np.save("movie.npy", movies.noise())
    assert main(["track", "movie.npy", "--model", "model.yaml"]) == 0
    assert "Nothing was found" in capsys.readouterr().out
    (header,) = Path("tracks.csv").read_text().splitlines()
    assert header.startswith("frame,particle,y,x,")


def test_ctrl_c_keeps_the_tracks_so_far(monkeypatch, capsys):
    push = Stream.push

    def interrupted(stream, *arguments, **keywords):
        if stream.state and stream.state.frame == 11:
            signal.raise_signal(signal.SIGINT)
        return push(stream, *arguments, **keywords)

    monkeypatch.setattr(Stream, "push", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert main(["track", "movie.npy", "--model", "model.yaml", "smoothing.lag=4"]) == 130
    finally:
        signal.signal(signal.SIGINT, before)
    assert "partial: they cover 12 of 30 frames" in capsys.readouterr().err
    assert score(read_table("tracks.csv"), TRUTH[TRUTH["frame"] < 12]).f1 == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("absent.tif", "absent.tif"),
        ("empty.npy", "empty"),
        ("cut.npy", "truncated"),
        ("line.npy", "too few dimensions"),
        ("five.npy", "recording.axes"),
        ("sizes", "size"),
        ("movie.npy sensor.psf_sgima=1", "Did you mean sensor.psf_sigma"),
        ("movie.npy sensor.noise_variance=-1", "sensor.noise_variance is -1"),
        ("movie.npy sensor.psf_sigma=wide", "sensor.psf_sigma is 'wide'"),
        ("movie.npy tracker.particles=0", "tracker.particles is 0"),
        ("movie.npy device=cuda:99", "device=cpu"),
        ("movie.npy recording.background=tempral", "recording.background"),
        ("movie.npy tracker=oracle", "evaluate"),
        ("movie.npy --model movie.npy", "damaged"),
        ("movie.npy --model newer.yaml", "Upgrade"),
        ("movie.npy -o movie.npy", "also an input"),
        ("movie.npy --model model.yaml -o model.yaml", "also an input"),
        ("movie.npy -o movie.npy/tracks.csv", "Cannot write"),
        ("movie.npy -o sizes", "folder"),
        ("movie.npy --animation movie.txt", ".gif"),
    ],
)
def test_bad_input_gets_one_line_and_changes_no_file(words, message, capsys):
    Path("empty.npy").touch()
    Path("cut.npy").write_bytes(Path("movie.npy").read_bytes()[:5000])
    Path("newer.yaml").write_text("format_version: 99\n")
    np.save("line.npy", np.zeros(9))
    np.save("five.npy", np.zeros((2, 3, 4, 5, 6)))
    Path("sizes").mkdir()
    for rows in (8, 9):
        tifffile.imwrite(f"sizes/{rows}.tif", np.zeros((rows, 8), np.uint8))
    before = contents()
    assert main(["track", *words.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert contents() == before
