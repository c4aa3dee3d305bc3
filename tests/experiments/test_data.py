"""The data command, against a server on this machine that stands in for the public one."""

import hashlib
import shutil
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import tifffile
import yaml
from PIL import Image

from experiments import data, runner

REAL = yaml.safe_load(data.SOURCES.read_text())


@pytest.fixture
def fetch(tmp_path, monkeypatch):
    """Runs the command on these sources, served from public/ and fetched into mine/."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(data, "SOURCES", tmp_path / "sources.yaml")
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory="public"))
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()

    def run(sources):
        data.SOURCES.write_text(yaml.safe_dump(sources | {"mirror": None}))
        mirror = f"mirror=http://127.0.0.1:{server.server_port}"
        return data.main([*sources, "experiment.data=mine", mirror])

    yield run
    server.shutdown()
    server.server_close()


def public(source):
    (folder := Path("public", source)).mkdir(parents=True)
    return folder


def test_a_clip_gives_the_labels_and_the_crop_of_the_published_results(fetch, shared_data):
    name, thermal = "IR_BIRD_044", REAL["thermal"]
    folder = public(thermal["source"])
    for file in (f"{name}.mp4", f"{name}_LABELS.mat"):
        shutil.copy(shared_data / "thermal" / file, folder)
    one = {"thermal": thermal | {"clips": {name: thermal["clips"][name]}}}
    assert fetch(one | {"infrared": {name: REAL["infrared"][name]}}) == 0

    def both(path, read):
        return read(f"mine/{path}"), read(shared_data / path)

    assert np.array_equal(*both(f"infrared/{name}.tif", tifffile.imread))
    for path in ("thermal/labels.csv", "thermal/clips.csv", f"infrared/{name}_truth.csv"):
        ours, theirs = both(path, pd.read_csv)
        theirs = (theirs[theirs["clip"] == name] if "clip" in theirs else theirs)[ours.columns]
        ours, theirs = (t.sort_values(list(t), ignore_index=True) for t in (ours, theirs))
        pd.testing.assert_frame_equal(ours, theirs, atol=0.11)


def test_a_missing_or_changed_file_is_refused_and_a_good_one_is_kept(fetch, capsys):
    file = {"name": "theirs.h5", "sha256": hashlib.sha256(b"right").hexdigest()}
    sources, served = {"radar": {"source": "r", "files": {"a.h5": file}}}, public("r") / "theirs.h5"
    assert fetch(sources) == 2 and "Cannot fetch" in capsys.readouterr().err
    served.write_bytes(b"wrong")
    assert fetch(sources) == 2 and "checksum" in capsys.readouterr().err
    assert not list(Path("mine/radar").iterdir())
    served.write_bytes(b"right")
    assert fetch(sources) == 0
    served.unlink()
    assert fetch(sources) == 0 and Path("mine/radar/a.h5").read_bytes() == b"right"


def test_frames_are_checked_by_their_crop(fetch):
    frames, folder = (
        np.random.default_rng(0).integers(256, size=(2, 6, 7, 4), dtype="u1"),
        public("c"),
    )
    for number, frame in enumerate(frames):
        Image.fromarray(frame).save(folder / f"bulk_water_00{number}.png")
    crop, recipe = frames[:, 1:4, 2:7, 1], {"source": "c", "frames": 2, "crop": [1, 2, 3, 5]}
    assert fetch({"colloids": recipe | {"pixels_sha256": "0"}}) == 2
    assert not Path("mine/colloids/bulk_water_crop.tif").exists()
    assert (
        fetch({"colloids": recipe | {"pixels_sha256": hashlib.sha256(crop.tobytes()).hexdigest()}})
        == 0
    )
    assert np.array_equal(tifffile.imread("mine/colloids/bulk_water_crop.tif"), crop)


def test_missing_data_is_an_error_that_gives_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert runner.main(["infrared", "experiment.data=my data"]) == 2
    assert "python -m experiments.data 'experiment.data=my data'" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
