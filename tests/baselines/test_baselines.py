import sys

import numpy as np
import pandas as pd
import pytest
import torch

from tbd_torch.baselines.neighbours import duplicates
from tbd_torch.configuration.build import build_tracker
from tbd_torch.configuration.compose import load_config
from tbd_torch.errors import ConfigError, MissingExtraError
from tbd_torch.inference.beliefs import Estimates
from tbd_torch.inference.stream import run_batch
from tbd_torch.tables.estimates import to_tables
from tbd_torch.workflows.evaluate import study_of

SMALL = ["evaluate.runs=3", "scenario.frames=12", "scenario.rows=16", "scenario.columns=20"]
ONE_OBJECT = [*SMALL, "scenario.objects=1", "scenario.layout=persistent", "tracker.particles=300"]


def tracker_of(*overrides):
    return study_of(load_config(overrides)).tracker


def spot(y, x, intensity, sigma=1.0, shape=(12, 15)):
    rows, columns = np.indices(shape)
    squared = (rows - np.asarray(y)[..., None, None]) ** 2
    squared = squared + (columns - np.asarray(x)[..., None, None]) ** 2
    return intensity / (2 * np.pi * sigma**2) * np.exp(-squared / (2 * sigma**2))


@pytest.mark.parametrize("sensor", ["rayleigh", "gaussian"])
@pytest.mark.parametrize("name", ["mb", "iemb", "trackpy", "oracle"])
def test_each_baseline_follows_one_object(name, sensor):
    runs = study_of(load_config([f"tracker={name}", f"sensor={sensor}", *ONE_OBJECT])).trials().runs
    # To report nothing would miss 0.5.
    assert runs["missed"].mean() < 0.15
    assert runs["localisation"].mean() < 0.2


@pytest.mark.parametrize("name", ["mb", "iemb", "trackpy"])
def test_empty_masked_and_tiny_frames_give_finite_estimates(name):
    tracker = tracker_of(f"tracker={name}", "tracker.particles=100")
    frames = torch.zeros(1, 5, 2, 3)
    frames[0, 1:3, 1, 1], frames[0, 2, 0], frames[0, 3] = 12.0, torch.nan, torch.nan
    estimates = run_batch(tracker, frames, 0)
    assert estimates.frame[estimates.existence > 0.5].unique().tolist()[:3] == [1, 2, 3]
    assert all(part.isfinite().all() for part in estimates)


def test_merging_keeps_the_likelier_or_else_the_elder_of_each_sequence():
    mean = torch.zeros(6, 5)
    mean[:, 1] = torch.tensor([0.0, 0.5, 5.0, 5.5, 0.2, 7.0])
    existence = torch.tensor([0.97, 0.99, 0.2, 0.6, 0.1, 0.1])
    sequence, index = torch.tensor([0, 0, 0, 0, 1, 0]), torch.arange(6)
    estimates = Estimates(index * 0, sequence, index, existence, mean, torch.zeros(6, 5, 5))
    assert duplicates(estimates, 1.0).tolist() == [False, True, True, False, False, False]
    assert not duplicates(estimates, 0.0).any()


def test_mb_piles_tracks_on_one_object_unless_it_merges():
    merged, unmerged = (
        study_of(
            load_config(["tracker=mb", *ONE_OBJECT, f"tracker.merge_distance={distance}"])
        ).trials()
        for distance in (1.5, 0)
    )
    assert merged.runs["false"].mean() < 0.2 < 1 < unmerged.runs["false"].mean()


def test_the_oracle_gives_the_posterior_on_a_grid_beside_a_known_neighbour():
    overrides = ["sensor=gaussian", "sensor.psf_sigma=1", "tracker.window_sigmas=5"]
    oracle = tracker_of("tracker=oracle", "tracker.particles=4096", *overrides)
    truth = pd.DataFrame(
        {"frame": 0, "particle": [7, 3], "y": [5.3, 5.9], "x": [6.8, 8.1], "intensity": [25, 60]}
    )
    neighbour = spot(5.9, 8.1, 60)
    frame = spot(5.3, 6.8, 25) + neighbour + np.random.default_rng(0).normal(size=(12, 15))
    estimates = run_batch(oracle.told([truth]), torch.tensor(frame)[None, None], 0)

    y, x = np.meshgrid(*(centre + np.arange(-0.495, 0.5, 0.01) for centre in (5, 7)))
    log_weights = -((frame - neighbour - spot(y, x, 25)) ** 2).sum((2, 3)) / 2
    expected = [np.average(axis, weights=np.exp(log_weights)) for axis in (y, x)]
    np.testing.assert_allclose(estimates.mean[1, :2], expected, atol=0.01)


def test_the_oracle_reports_exactly_the_true_lives():
    config = load_config(
        ["tracker=oracle", *SMALL, "scenario.objects=2", "evaluate.gospa_cutoff=3"]
    )
    runs = study_of(config).trials().runs
    assert (runs[["missed", "false", "delay"]] == 0).all(axis=None)


def test_the_oracle_refuses_to_run_without_the_truth():
    with pytest.raises(ConfigError, match="evaluate"):
        run_batch(tracker_of("tracker=oracle"), torch.zeros(1, 1, 8, 8), 0)


@pytest.mark.parametrize(("memory", "ids"), [(2, [0] * 9), (1, [0, 0, 0, 0, 0, 1, 1, 1])])
def test_linking_bridges_a_gap_within_its_memory_and_keeps_sequences_apart(memory, ids):
    overrides = ["sensor=gaussian", "sensor.psf_sigma=1", "birth.velocity_sigma=0.5"]
    tracker = tracker_of("tracker=trackpy", f"evaluate.linking.memory={memory}", *overrides)
    x = 3.2 + 0.7 * np.arange(9)
    whole = torch.tensor(spot(np.full(9, 5.3), x, 100))
    gapped = whole.clone()
    gapped[4:6] = 0
    first, second = to_tables(run_batch(tracker, torch.stack([gapped, whole]), 0), 2)
    assert first["particle"].tolist() == ids
    assert second["particle"].tolist() == [0] * 9
    np.testing.assert_allclose(second[["y", "x"]], np.column_stack([[5.3] * 9, x]), atol=0.08)


def test_a_weak_detection_is_reported_only_once_others_confirm_it():
    overrides = ["sensor=gaussian", "sensor.psf_sigma=1", "birth.threshold=4"]
    tracker = tracker_of("tracker=trackpy", "evaluate.linking.confirm=2.5", *overrides)
    # The matched filter's score is the intensity over 2 sqrt(pi): here 5, one over the threshold.
    frames = torch.tensor(spot([5] * 4, [6] * 4, 10 * np.sqrt(np.pi)))
    assert run_batch(tracker, frames[None], 0).frame.tolist() == [2, 3]


def test_a_missing_trackpy_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "trackpy", None)
    with pytest.raises(MissingExtraError, match="peer"):
        build_tracker(load_config(["tracker=trackpy"]))
