import math

import pandas as pd
import pytest
import torch
from support.trainings import SMALL

from tbd_torch import (
    ConfigError,
    Scenario,
    TbdWarning,
    TrackerModule,
    load_tracker,
    make_tracker,
    simulate,
    train,
)
from tbd_torch.configuration.build import build_tracker
from tbd_torch.configuration.compose import load_config
from tbd_torch.configuration.learned import current_values
from tbd_torch.learning import tracker_module as module
from tbd_torch.learning.batches import as_batch
from tbd_torch.learning.loss import total_loss
from tbd_torch.learning.settings import settings_of
from tbd_torch.workflows.training.best_step import best_step
from tbd_torch.workflows.training.run import run_training

LONGER = ("train.steps=24", "train.validate_every=12", "train.batch_size=4", "tracker.particles=64")


def trained(folder, *overrides):
    return run_training([*SMALL, *overrides], folder)


@pytest.mark.parametrize(
    ("sensor", "noise", "intensity", "factor"),
    [("rayleigh", 1, 90, 2.5), ("rayleigh", 1e4, 9e5, 0.4), ("gaussian", 0.01, 3, 2.5)],
)
def test_a_short_training_moves_toward_the_truth(sensor, noise, intensity, factor):
    truth = (f"sensor={sensor}", f"scenario.noise_variance={noise}", "scenario.psf_sigma=0.9")
    start = (f"sensor.noise_variance={noise * factor}", f"sensor.psf_sigma={0.9 * factor**0.5}")
    scene = (*truth, f"scenario.intensity={intensity}")
    learned = current_values(train(*SMALL, *LONGER, "train.steps=36", *scene, *start))
    assert learned["sensor.psf_sigma"] == pytest.approx(0.9, rel=0.15)
    assert learned["sensor.noise_variance"] == pytest.approx(noise, rel=0.15)


def test_the_data_lower_a_threshold_that_hides_objects():
    start = ("birth.threshold=9", "train.threshold_prior=0")
    history = trained(None, *LONGER, "train.steps=12", *start).history
    assert history["birth.threshold"].iloc[-1] < 6.5
    assert history["validation_gospa"].iloc[-1] < history["validation_gospa"].iloc[0]


def test_too_little_noise_is_raised_before_anything_else_moves():
    history = trained(None, "sensor.noise_variance=0.1", "train.steps=10").history
    moved = history.filter(like=".").diff().abs() > 0
    assert moved.columns[moved.loc[1:2].any()].tolist() == ["sensor.noise_variance"]
    assert history["sensor.noise_variance"].is_monotonic_increasing
    assert moved["sensor.psf_sigma"].any()


def test_frozen_numbers_stay_and_all_others_move(tmp_path):
    frozen = ["sensor.psf_sigma", "birth.rate"]
    history = trained(tmp_path, f"train.freeze=[{','.join(frozen)}]").history
    start = TrackerModule(make_tracker()).values()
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
    monkeypatch.setattr(module.TrackerModule, "validate", lambda self, batches: next(metrics))
    trained(tmp_path)
    widths = pd.read_csv(tmp_path / "metrics.csv", index_col="step")["sensor.psf_sigma"]
    saved = current_values(load_tracker(tmp_path / "model.yaml"))["sensor.psf_sigma"]
    assert saved == pytest.approx(widths[2], rel=1e-12)
    assert saved != pytest.approx(widths[4], rel=1e-4)


def test_the_graph_is_cut_between_pieces_but_the_tracks_go_on(monkeypatch):
    seen, objective = [], module.total_loss

    def watched(tracker, batch, state, settings):
        if tracker.training:
            seen.append((batch.span, state))
        return objective(tracker, batch, state, settings)

    monkeypatch.setattr(module, "total_loss", watched)
    trained(None)
    assert [span for span, _ in seen] == [range(3), range(3, 6)] * 2
    assert [state is None for _, state in seen] == [True, False] * 2
    beliefs = seen[1][1].beliefs
    assert len(beliefs.logit) and not any(part.requires_grad for part in beliefs)


@pytest.mark.parametrize("poison", [math.nan, math.inf])
def test_a_gradient_that_is_not_finite_is_reported_and_changes_nothing(monkeypatch, poison):
    step, snapshots = module.TrackerModule.training_step, []

    def poisoned(self, batch, index):
        snapshot = self.trainer.optimizers[0].snapshot(self.free)
        snapshots.append({key: rows.tolist() for key, rows in snapshot.items()})
        loss = step(self, batch, index)
        return loss + poison * self.tracker.birth.rate() if self.done == 1 else loss

    monkeypatch.setattr(module.TrackerModule, "training_step", poisoned)
    with pytest.warns(TbdWarning, match="Step 2 was skipped: the gradient of birth.rate is"):
        result = trained(None)
    assert snapshots[0] != snapshots[1] == snapshots[2] != snapshots[3]
    assert result.history["skipped"].tolist() == [0, 0, 1, 0, 0]
    assert result.history.filter(like=".").map(math.isfinite).all(axis=None)
    assert "not finite: 1." in result.summary()


def stepped(gradients):
    """After these gradients of birth.rate: its last, that of another key, and each step's size."""
    learning = TrackerModule(make_tracker())
    optimiser, sizes = learning.new_optimiser(), []
    (rate,), (other,) = learning.free["birth.rate"], learning.free["motion.noise"]
    for step, size in enumerate(gradients):
        rate.grad, other.grad, before = rate.new_tensor(size), other.new_tensor(3.0), rate.item()
        optimiser.prepare(learning.free, step, 100, 4.0)
        optimiser.step()
        sizes.append(before - rate.item())
    return rate.grad.item(), other.grad.item(), sizes


def test_a_spike_in_one_gradient_is_clipped_and_leaves_the_others():
    assert stepped([2.0] * 6 + [1e4])[:2] == pytest.approx((8, 3))


def test_the_huge_gradients_of_a_wrong_start_do_not_shorten_later_steps():
    sizes = stepped([100.0] * 10 + [1.0] * 20)[2]
    assert sizes[-1] == pytest.approx(sizes[0], rel=0.01)


@pytest.mark.parametrize(
    ("losses", "best"), [([9, 5.0, 5.1], 2), ([9, 5.0, 6.0], 1), ([5.0, 5.1, 5.1], 0)]
)
def test_a_later_step_wins_a_tie_but_must_beat_the_start(losses, best):
    history = {"step": range(3), "validation_loss": losses, "validation_gospa": math.nan}
    assert best_step(pd.DataFrame(history)) == best


def test_a_training_that_runs_away_says_why_and_leaves_a_valid_model(tmp_path):
    with pytest.raises(ConfigError, match=r"ran away.*went from.*train\.learning_rate"):
        trained(tmp_path, "train.learning_rate=9", "train.steps=40")
    history = pd.read_csv(tmp_path / "metrics.csv")
    for values in history.filter(like=".").to_dict("records"):
        build_tracker(load_config(model=values))
    assert len(history) < 10 and history["validation_loss"].dropna().map(math.isfinite).all()
    assert load_tracker(tmp_path / "model.yaml").birth.intensity.value == 60


def test_a_step_ends_where_its_memory_does():
    tracker, frames = (
        make_tracker().train(),
        simulate(Scenario(layout="persistent", frames=9)).frames,
    )
    batch = as_batch(frames[None], 0, 0)
    whole, short = (
        total_loss(tracker, batch, None, settings_of(None, [f"train.megabytes={size}"]))
        for size in (100, 3)
    )
    assert 0 < short.run.state.frame < whole.run.state.frame == 9
    assert torch.equal(short.run.evidence, whole.run.evidence[:, : short.run.state.frame])
    crowded = as_batch(frames[None].expand(40, -1, -1, -1), 0, 0)
    with pytest.raises(ConfigError, match=r"one frame needs more than train\.megabytes=1"):
        total_loss(tracker, crowded, None, settings_of(None, ["train.megabytes=1"]))
