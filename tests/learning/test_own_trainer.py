"""TrackerModule, SceneData and `train` inside a user's own program."""

import lightning
import pandas as pd
import pytest
import torch
from lightning.pytorch.callbacks import LambdaCallback, LearningRateMonitor, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger
from support.trainings import SCENE, SMALL

import tbd_torch as tbd
from tbd_torch.configuration.learned import current_values

QUIET = {"enable_progress_bar": False, "enable_model_summary": False, "accelerator": "cpu"}
BARE = QUIET | {"logger": False, "enable_checkpointing": False}
pytestmark = pytest.mark.filterwarnings("ignore:::lightning")


def scenes(**changes):
    scenario = tbd.Scenario(**SCENE | changes)
    return tbd.SceneData(scenario, 2, truncation=3, validation_size=2, validate_every=2)


def tracker_for(*overrides):
    return tbd.make_tracker("tracker.particles=32", *overrides)


class OwnPSF(tbd.PSF):
    def __init__(self):
        super().__init__()
        self.log_width = torch.nn.Parameter(torch.tensor(0.5))

    def sigma(self):
        return self.log_width.exp().expand(2)

    def forward(self, dy, dx):
        variance = (2 * self.log_width).exp()
        return (-(dy**2 + dx**2) / (2 * variance)).exp() / (2 * torch.pi * variance)


class OwnSensor(tbd.GaussianSensor):
    def __init__(self, psf):
        super().__init__(psf, 1.0)
        self.level = torch.nn.Parameter(torch.tensor(1.0))

    def cells(self, frame):
        return super().cells(frame - self.level)


def test_a_trainer_learns_what_train_does_and_in_place():
    start = ("sensor.psf_sigma=1.2", "sensor.noise_variance=400", "birth.intensity=9000")
    truth = {"noise_variance": 200.0, "intensity": 12000.0}
    expected = tbd.train(*SMALL, *start, *(f"scenario.{k}={v}" for k, v in truth.items()))
    tracker = tbd.make_tracker(*SMALL, *start)
    options = tracker.options
    lightning.Trainer(max_steps=4, **BARE).fit(tbd.TrackerModule(tracker), scenes(**truth))
    assert tracker.sensor.noise_variance.value < 300
    assert current_values(tracker) == pytest.approx(current_values(expected), rel=1e-5)
    assert not tracker.training and tracker.options == options


def test_callbacks_and_a_logger_work_and_a_checkpoint_resumes(tmp_path):
    saver = ModelCheckpoint(tmp_path, monitor="validation_gospa", save_top_k=-1, filename="{step}")
    options = {"callbacks": [saver, LearningRateMonitor()], "logger": CSVLogger(tmp_path, "", "")}
    unbroken, resumed = (tracker_for("sensor.psf_sigma=1.2") for _ in range(2))
    trainer = lightning.Trainer(max_epochs=3, log_every_n_steps=1, **options, **QUIET)
    trainer.fit(tbd.TrackerModule(unbroken, "train.learning_rate=0.1"), scenes())
    logged = pd.read_csv(tmp_path / "metrics.csv")
    assert logged["validation_gospa"].count() == 3
    widths, rates = logged["sensor.psf_sigma"].dropna(), logged["lr-TrackerAdam"].dropna()
    assert widths.iloc[-1] == pytest.approx(unbroken.sensor.psf.widths[0].value)
    assert rates.iloc[0] == pytest.approx(0.1) and rates.iloc[-1] < 0.02

    module = tbd.TrackerModule(resumed, "train.learning_rate=0.1")
    trainer = lightning.Trainer(max_epochs=3, **BARE)
    trainer.fit(module, scenes(), ckpt_path=tmp_path / "step=2.ckpt")
    assert current_values(resumed) == pytest.approx(current_values(unbroken), rel=1e-5)
    (scores,) = trainer.validate(module, scenes(), verbose=False)
    assert scores["validation_gospa"] == pytest.approx(logged["validation_gospa"].dropna().iloc[-1])


@pytest.mark.parametrize("precision", ["bf16-mixed", "64-true"])
def test_a_psf_and_a_sensor_of_ones_own_learn_from_ones_own_loader(precision):
    sensor = OwnSensor(OwnPSF())
    tracker = tbd.Tracker(
        sensor, tbd.ConstantVelocity(), tbd.PeakBirth(60.0), tbd.Options(particles=32)
    )
    tracker.birth.rate.requires_grad_(False)
    scenario = tbd.Scenario(**SCENE, sensor="gaussian")
    loader = torch.utils.data.DataLoader(
        [tbd.simulate(scenario, seed) for seed in range(12)],
        batch_size=2,
        collate_fn=lambda some: (torch.stack([s.frames for s in some]), [s.truth for s in some]),
    )
    module = tbd.TrackerModule(tracker, "train.freeze=[motion.noise]")
    lightning.Trainer(max_epochs=1, precision=precision, **BARE).fit(module, loader)
    assert sensor.psf.log_width < 0.2 and sensor.level < 0.6
    assert (tracker.birth.rate.value, tracker.motion.noise.value) == (3e-5, 1e-3)
    assert tracker.motion.noise.shift.requires_grad


def test_a_fit_that_fails_hands_the_tracker_back_as_it_came():
    tracker, failing = tracker_for(), LambdaCallback(on_train_batch_end=lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        lightning.Trainer(max_steps=2, callbacks=[failing], **BARE).fit(
            tbd.TrackerModule(tracker), scenes()
        )
    assert not tracker.training


@pytest.mark.parametrize("mode", [torch.inference_mode, lambda: torch.autocast("cpu")])
def test_train_ignores_the_callers_mode_and_leaves_no_files(mode, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    overrides = [*SMALL, "train.steps=2", "sensor.psf_sigma=2"]
    with mode():
        learned = current_values(tbd.train(*overrides))
    assert learned == current_values(tbd.train(*overrides))
    assert learned["sensor.psf_sigma"] < 1.8 and not list(tmp_path.iterdir())


def test_a_state_dict_holds_only_tensors():
    state = tbd.make_tracker("sensor.psf=learned").state_dict()
    assert {type(value) for value in state.values()} == {torch.Tensor}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tbd.TrackerModule(tracker_for(), "seed=1"), "no train.. key"),
        (lambda: tbd.TrackerModule(tbd.make_tracker("tracker=iemb")), "cannot be trained"),
        (lambda: tbd.SceneData("movie.tif"), "Give a Scenario"),
        (lambda: tbd.SceneData(batch_size=0), "batch_size is 0"),
        (lambda: tbd.TrackerModule(tracker_for()).training_step(torch.ones(3, 3), 0), "this batch"),
    ],
)
def test_bad_arguments_name_their_cause(call, message):
    with pytest.raises(tbd.TbdError, match=message):
        call()
