"""What each release wrote for its movie.npy, with `track` and with `train ... train.steps=2`.

Release ab3d336 also fine-tuned clutter.safetensors to reject the wider of its movie's two objects.
With that network and sensor.psf_sigma=1.1 it wrote tuned.csv.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from tbd_torch import load_tracker, make_tracker, read_table, score, track
from tbd_torch.cli.main import main

FILES, SECOND = (Path(__file__).parent / "fixtures" / name for name in ("9992b37", "ab3d336"))


@pytest.mark.parametrize("folder", [FILES, SECOND], ids=lambda folder: folder.name)
def test_the_table_opens_whole(folder):
    table = read_table(folder / "tracks.csv")
    pd.testing.assert_frame_equal(table, pd.read_csv(folder / "tracks.csv"))


def test_the_model_file_finds_the_same_tracks():
    tracker = load_tracker(FILES / "tracks.model.yaml")
    assert tracker.birth.intensity.value == pytest.approx(359.71184)
    table, then = track(np.load(FILES / "movie.npy"), tracker), read_table(FILES / "tracks.csv")
    assert list(table.columns) == list(then.columns)
    assert score(table, then, f1_cutoff=0.3).f1 > 0.98


def test_the_checkpoint_of_a_recording_resumes(tmp_path):
    shutil.copy(FILES / "last.ckpt", tmp_path)
    assert main(["train", str(FILES / "movie.npy"), "-o", str(tmp_path), "train.steps=3"]) == 0
    history = pd.read_csv(tmp_path / "metrics.csv")
    assert history["step"].tolist() == [0, 1, 2, 3]
    assert history["sensor.noise_variance"][0] == pytest.approx(64.34, abs=0.01)


def test_the_state_dict_loads():
    tracker = make_tracker()
    tracker.load_state_dict(torch.load(FILES / "state_dict.pt"))
    assert tracker.sensor.psf.sigma().tolist() == pytest.approx([0.9, 0.9])
    assert tracker.birth.intensity.value == 45


def test_a_model_file_of_format_2_finds_the_same_tracks():
    tracker = load_tracker(SECOND / "tracks.model.yaml")
    table, then = track(np.load(SECOND / "movie.npy"), tracker), read_table(SECOND / "tracks.csv")
    assert list(table.columns) == list(then.columns)
    assert score(table, then, f1_cutoff=0.3).f1 > 0.98


def test_the_checkpoint_of_the_second_release_resumes(tmp_path):
    shutil.copy(SECOND / "last.ckpt", tmp_path)
    assert main(["train", str(SECOND / "movie.npy"), "-o", str(tmp_path), "train.steps=3"]) == 0
    assert pd.read_csv(tmp_path / "metrics.csv")["step"].tolist() == [0, 1, 2, 3]


def test_a_fine_tuned_network_of_the_second_release_still_rejects_what_it_was_taught_to():
    keys = (f"recording.clutter={SECOND / 'clutter.safetensors'}", "sensor.psf_sigma=1.1")
    table = track(np.load(SECOND / "movie.npy"), load_tracker(SECOND / "tracks.model.yaml", *keys))
    assert score(table, read_table(SECOND / "tuned.csv"), f1_cutoff=0.3).f1 == 1
