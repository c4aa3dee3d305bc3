import math

import pandas as pd
import pytest
from support.trainings import SMALL

from tbd_torch import TbdWarning, load_tracker
from tbd_torch.configuration.compose import load_config
from tbd_torch.configuration.learned import current_values
from tbd_torch.learning import module
from tbd_torch.learning.learner import Learner
from tbd_torch.learning.request import Request
from tbd_torch.learning.training import train

LONGER = ("train.steps=24", "train.validate_every=12", "train.batch_size=4", "tracker.particles=64")


def trained(folder, *overrides):
    return train(Request([*SMALL, *overrides]), folder)


@pytest.mark.parametrize(
    ("sensor", "noise", "intensity", "factor"),
    [("rayleigh", 1, 90, 2.5), ("rayleigh", 1e4, 9e5, 0.4), ("gaussian", 0.01, 3, 2.5)],
)
def test_a_short_training_moves_toward_the_truth(tmp_path, sensor, noise, intensity, factor):
    truth = (f"sensor={sensor}", f"scenario.noise_variance={noise}", "scenario.psf_sigma=0.9")
    start = (f"sensor.noise_variance={noise * factor}", f"sensor.psf_sigma={0.9 * factor**0.5}")
    trained(tmp_path, *LONGER, *truth, *start, f"scenario.intensity={intensity}")
    learned = current_values(load_tracker(tmp_path / "model.yaml"))
    assert learned["sensor.psf_sigma"] == pytest.approx(0.9, rel=0.15)
    assert learned["sensor.noise_variance"] == pytest.approx(noise, rel=0.15)


def test_the_data_lower_a_threshold_that_hides_objects(tmp_path, monkeypatch):
    monkeypatch.setattr("tbd_torch.learning.objective.THRESHOLD_PULL", 0.0)
    history = trained(tmp_path, *LONGER, "train.steps=12", "birth.threshold=9").history
    assert history["birth.threshold"].iloc[-1] < 6.5
    assert history["validation_gospa"].iloc[-1] < history["validation_gospa"].iloc[0]


def test_too_little_noise_is_raised_before_anything_else_moves(tmp_path):
    history = trained(tmp_path, "sensor.noise_variance=0.1", "train.steps=10").history
    moved = history.filter(like=".").diff().abs() > 0
    assert moved.columns[moved.loc[1:2].any()].tolist() == ["sensor.noise_variance"]
    assert history["sensor.noise_variance"].is_monotonic_increasing
    assert moved["sensor.psf_sigma"].any()


def test_frozen_numbers_stay_and_all_others_move(tmp_path):
    frozen = ["sensor.psf_sigma", "birth.rate"]
    history = trained(tmp_path, f"train.freeze=[{','.join(frozen)}]").history
    start = Learner(load_config()).values()
    saved = current_values(load_tracker(tmp_path / "model.yaml"))
    assert [saved[key] for key in frozen] == [start[key] for key in frozen]
    assert {key for key in start if key in history and history[key].nunique() > 1} == (
        start.keys() - frozen
    )


@pytest.mark.parametrize(
    "scores",
    [[(3.0, math.nan), (1.0, math.nan), (2.0, math.nan)], [(3.0, 0.5), (2.0, 0.52), (1.0, 0.9)]],
    ids=["by the loss", "never by false tracks"],
)
def test_the_best_model_is_kept_and_not_the_last(tmp_path, monkeypatch, scores):
    names = ("validation_loss", "validation_gospa")
    metrics = (dict(zip(names, pair, strict=True)) for pair in scores)
    monkeypatch.setattr(module.TrackerModule, "validate", lambda self: next(metrics))
    trained(tmp_path)
    widths = pd.read_csv(tmp_path / "metrics.csv", index_col="step")["sensor.psf_sigma"]
    saved = current_values(load_tracker(tmp_path / "model.yaml"))["sensor.psf_sigma"]
    assert saved == pytest.approx(widths[2], rel=1e-12)
    assert saved != pytest.approx(widths[4], rel=1e-4)


def test_the_graph_is_cut_between_pieces_but_the_tracks_go_on(tmp_path, monkeypatch):
    seen, objective = [], module.objective

    def watched(tracker, batch, state, settings):
        if tracker.training:
            seen.append((batch.span, state))
        return objective(tracker, batch, state, settings)

    monkeypatch.setattr(module, "objective", watched)
    trained(tmp_path)
    assert [span for span, _ in seen] == [range(3), range(3, 6)] * 2
    assert [state is None for _, state in seen] == [True, False] * 2
    beliefs = seen[1][1].beliefs
    assert len(beliefs.logit) and not any(part.requires_grad for part in beliefs)


@pytest.mark.parametrize("poison", [math.nan, math.inf])
def test_a_gradient_that_is_not_finite_is_reported_and_changes_nothing(
    tmp_path, monkeypatch, poison
):
    step, snapshots = module.TrackerModule.training_step, []

    def poisoned(self, batch, index):
        snapshots.append({key: rows.tolist() for key, rows in self.learner.snapshot().items()})
        loss = step(self, batch, index)
        return loss + poison * self.tracker.birth.rate() if self.done == 1 else loss

    monkeypatch.setattr(module.TrackerModule, "training_step", poisoned)
    with pytest.warns(TbdWarning, match="Step 2 was skipped: the gradient of birth.rate is"):
        result = trained(tmp_path)
    assert snapshots[0] != snapshots[1] == snapshots[2] != snapshots[3]
    assert result.history["skipped"].tolist() == [0, 0, 1, 0, 0]
    assert result.history.filter(like=".").map(math.isfinite).all(axis=None)
    assert "not finite: 1." in result.summary()


def test_a_spike_in_one_gradient_is_clipped_and_leaves_the_others():
    learner = Learner(load_config())
    spiked, other = (learner.numbers[key][0].shift for key in ("birth.rate", "motion.noise"))
    for step, size in enumerate([2.0] * 6 + [1e4]):
        learner.optimiser.step()
        spiked.grad, other.grad = spiked.new_tensor(size), other.new_tensor(3.0)
        learner.prepare_step(step)
    assert spiked.grad.item() == pytest.approx(2 * learner.settings.gradient_clip)
    assert other.grad.item() == 3


def test_a_wild_learning_rate_still_leaves_a_valid_model(tmp_path):
    history = trained(tmp_path, "train.learning_rate=9").history
    for values in history.filter(like=".").to_dict("records"):
        Learner(load_config(model=values))
    assert history["validation_loss"].dropna().map(math.isfinite).all()
