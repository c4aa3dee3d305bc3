import os
import shutil
from pathlib import Path

import pandas as pd
import pytest
import torch
from support.trainings import SMALL

from tbd_torch import (
    ConfigError,
    ModelFileError,
    TrackerModule,
    load_tracker,
    score,
    simulate,
    track,
)
from tbd_torch.configuration.learned import current_values
from tbd_torch.workflows.training.checkpoint import read_checkpoint
from tbd_torch.workflows.training.run import run_training

# Written once by `tbd-torch train` with these overrides and train.steps=4. They must stay readable.
FIXTURES = Path(__file__).parents[1] / "fixtures" / "format_1"
FIXTURE_OVERRIDES = (
    "sensor.psf_sigma=1",
    "scenario.frames=10",
    "train.batch_size=2",
    "train.validation_size=2",
)


@pytest.fixture
def path(tmp_path):
    return Path(shutil.copy(FIXTURES / "last.ckpt", tmp_path))


def test_a_killed_training_resumes_and_ends_as_an_unbroken_one(tmp_path, monkeypatch):
    overrides, killed = [*SMALL, "train.steps=6", "sensor.noise_variance=2"], tmp_path / "killed"

    def as_a_kill_leaves_it(module):
        if module.done == 3:
            shutil.copytree(tmp_path / "unbroken", killed)

    with monkeypatch.context() as patch:
        patch.setattr(TrackerModule, "on_after_backward", as_a_kill_leaves_it)
        unbroken = run_training(overrides, tmp_path / "unbroken")
    load_tracker(killed / "model.yaml")

    resumed = run_training(overrides, killed)
    assert (resumed.first_step, unbroken.first_step) == (2, 0)
    pd.testing.assert_frame_equal(resumed.history, unbroken.history, rtol=1e-6)


def test_a_model_file_of_format_1_tracks():
    tracker = load_tracker(FIXTURES / "model.yaml")
    assert current_values(tracker)["sensor.psf_sigma"] == pytest.approx(0.7674, abs=1e-4)
    frames, truth = simulate()
    assert score(track(frames, tracker), truth, frames=50).gospa < 0.7


def test_a_checkpoint_of_format_1_is_plain_data_and_resumes(path):
    content = torch.load(path, weights_only=True)
    result = run_training([*FIXTURE_OVERRIDES, "train.steps=5"], path.parent)
    assert (content["format_version"], content["step"], result.first_step) == (1, 4, 4)
    widths = result.history["sensor.psf_sigma"]
    assert widths[:5].tolist() == [row["sensor.psf_sigma"] for row in content["history"]]
    assert widths[5] == pytest.approx(widths[4], rel=0.02) and widths[5] != widths[4]


def test_a_finished_training_only_writes_its_files_again(path):
    run_training([*FIXTURE_OVERRIDES, "train.steps=4"], path.parent)
    written, kept = (load_tracker(folder / "model.yaml") for folder in (path.parent, FIXTURES))
    assert current_values(written) == current_values(kept)


def test_another_training_does_not_take_over_the_folder(path):
    with pytest.raises(ConfigError, match="seed was not given and is now 3"):
        run_training([*FIXTURE_OVERRIDES, "seed=3"], path.parent)
    assert path.read_bytes() == (FIXTURES / "last.ckpt").read_bytes()


def test_a_checkpoint_never_runs_code(path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(path.parent / "made"),)

    torch.save(torch.load(path, weights_only=True) | {"best": MakesAFolder()}, path)
    with pytest.raises(ModelFileError, match="more than plain data"):
        read_checkpoint(path)
    assert not (path.parent / "made").exists()


def test_a_checkpoint_that_is_cut_short_or_changed_is_refused(path):
    whole = path.read_bytes()
    for damaged in (b"", whole[:200], whole[:-30], whole.replace(b"rayleigh", b"gaussian")):
        path.write_bytes(damaged)
        with pytest.raises(ModelFileError, match="Delete it to start again"):
            read_checkpoint(path)


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"format_version": 2}, "Upgrade tbd_torch"),
        ({"format_version": None}, "no valid format_version"),
        ({"state_dict": {}}, "entries"),
        ({"step": -1}, "wrong type"),
        ({"numbers": {}}, "do not fit"),
        ({"start": {"sensor._target_": "os.getcwd"}}, "unknown key"),
        ({"start": {"sensor.noise_variance": "${oc.env:HOME}"}}, r"\$\{oc.env:HOME\}"),
        ({"preparation": {"sensor.noise_variance": -1.0}}, "noise_variance is -1"),
    ],
)
def test_a_bad_entry_is_refused_and_never_resolved(path, entries, message):
    torch.save(torch.load(path, weights_only=True) | entries, path)
    with pytest.raises(ModelFileError, match=message):
        read_checkpoint(path)
