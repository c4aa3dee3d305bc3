import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from support.trainings import SMALL, movie

from tbd_torch import load_tracker, make_tracker, save_tracker
from tbd_torch.cli.main import main
from tbd_torch.learning.tracker_module import TrackerModule
from tbd_torch.workflows.training.best_step import best_step

RUN = Path("run")


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def train(*words):
    return main(["train", "-o", "run", *SMALL, *words])


def test_train_writes_a_model_that_track_and_evaluate_read(capsys):
    assert train() == 0
    assert {path.name for path in RUN.iterdir()} == {
        "model.yaml",
        "last.ckpt",
        "metrics.csv",
        "curves.png",
    }
    history = pd.read_csv(RUN / "metrics.csv", index_col="step")
    assert history["validation_gospa"].dropna().index.tolist() == [0, 2, 4]
    printed = capsys.readouterr()
    assert f"step {best_step(history.reset_index())} of 4" in printed.out
    assert "4/4" in printed.err

    model = ["--model", "run/model.yaml"]
    assert main(["simulate", "-o", "scene", "scenario.frames=8"]) == 0
    assert main(["track", "scene/frames.npy", "-o", "tracks.csv", *model]) == 0
    assert len(pd.read_csv("tracks.csv")) > 8
    assert main(["evaluate", *model, "evaluate.runs=2", "scenario.frames=4"]) == 0


def test_a_labelled_recording_with_an_awkward_name():
    frames, truth = movie(8)
    np.save("gain=2 (é,1).npy", frames)
    truth.to_csv("truth.csv", index=False)
    save_tracker(make_tracker("sensor=gaussian", "birth.intensity=40"), "start.yaml")
    words = ["gain=2 (é,1).npy", "-o", "run", "--truth", "truth.csv", "--model", "start.yaml"]
    assert main(["train", *words, *SMALL]) == 0
    history = pd.read_csv(RUN / "metrics.csv")
    assert history.loc[0, "birth.intensity"] == 40
    assert history["validation_gospa"].min() < 0.8
    assert load_tracker(RUN / "model.yaml").config["sensor"]["name"] == "gaussian"


def test_the_letters_tracker_trains_too_and_logs_to_tensorboard():
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    assert train("tracker=paper", "train.tensorboard=true") == 0
    logged = events.EventAccumulator(str(RUN / "tensorboard")).Reload().Scalars("birth.threshold")
    thresholds = pd.read_csv(RUN / "metrics.csv")["birth.threshold"]
    assert {e.step: e.value for e in logged} == pytest.approx(thresholds.to_dict())
    assert thresholds.nunique() == 5


@pytest.mark.parametrize("interrupt", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_training_says_how_to_resume(interrupt, monkeypatch, capsys):
    def send(self):
        if self.done == 2:
            signal.raise_signal(interrupt)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with monkeypatch.context() as patch:
            patch.setattr(TrackerModule, "on_after_backward", send)
            assert train() == 130
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, handler)
    last = capsys.readouterr().err.splitlines()[-1]
    assert last == "tbd-torch: interrupted. Step 2 is saved in run. Run the same command to resume."
    assert train() == 0
    assert "Resumed at step 2" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("train.step=3", "Did you mean train.steps"),
        ("train.steps=0", "train.steps is 0"),
        ("train.learning_rate=-1", "train.learning_rate is -1"),
        ("train.freeze=[sensor.psf]", "Did you mean sensor.psf_sigma"),
        ("train.freeze=birth.rate", "Give a list"),
        ("sensor.noise_variance=-1", "sensor.noise_variance is -1"),
        ("tracker=iemb", "cannot be trained"),
        ("scenario.sensor=gaussian", "Set scenario.sensor=rayleigh"),
        (f"device=cuda:{torch.cuda.device_count()}", "CUDA devices"),
        ("--truth truth.csv", "Give the recording first"),
        ("--model absent.yaml", "absent.yaml"),
    ],
)
def test_bad_input_gets_one_message_and_no_checkpoint(words, message, capsys):
    assert train(*words.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (RUN / "last.ckpt").exists()


def test_a_missing_recording_is_named(capsys):
    assert main(["train", "absent.tif", "-o", "run"]) == 2
    assert "absent.tif" in capsys.readouterr().err


def test_the_model_to_start_from_is_never_overwritten(capsys):
    save_tracker(make_tracker(), RUN / "model.yaml")
    assert train("--model", "run/model.yaml") == 2
    assert "is also an input" in capsys.readouterr().err
