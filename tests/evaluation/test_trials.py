import numpy as np
import pytest
import torch
from scipy import stats

from tbd_torch.configuration.build import build_scenario
from tbd_torch.configuration.compose import load_config
from tbd_torch.evaluation.summaries import over_time, summarise
from tbd_torch.evaluation.trials import scene_seed
from tbd_torch.simulation.simulate import simulate
from tbd_torch.workflows.evaluate import study_of

SMALL = ["evaluate.runs=5", "scenario.frames=8", "scenario.objects=2", "tracker.particles=64"]


def trials(*overrides):
    return study_of(load_config([*SMALL, *overrides])).trials()


def test_every_tracker_and_batch_size_sees_the_scenes_that_the_seeds_name():
    config = load_config(SMALL)
    expected = [simulate(build_scenario(config), seed).frames for seed in trials().runs["seed"]]
    batches = study_of(load_config([*SMALL, "tracker=iemb", "evaluate.batch=2"])).batches()
    seen = [scene.frames for batch in batches for scene in batch.scenes]
    assert torch.equal(torch.stack(seen), torch.stack(expected))


def test_neighbouring_seeds_share_no_scenes():
    assert len({scene_seed(seed, run) for seed in range(4) for run in range(100)}) == 400


def test_one_seed_gives_one_result():
    assert trials().frames.equals(trials().frames)
    assert not trials().frames.equals(trials("seed=1").frames)


def test_a_tracker_that_finds_nothing_scores_the_closed_form():
    result = trials("birth.threshold=1000", "scenario.layout=persistent", "evaluate.gospa_cutoff=2")
    summary = summarise(result)
    assert (summary["gospa"], summary["missed"], summary["false"]) == (2, 4, 0)
    assert summary["never_declared"] == 1
    assert np.isnan(summary["delay"])


def test_intervals_are_students():
    result = trials("evaluate.batch=2")
    summary, curves = summarise(result), over_time(result)
    interval = stats.ttest_1samp(result.runs["gospa"], 0).confidence_interval()
    assert summary["gospa"] + summary["gospa_ci"] == pytest.approx(interval.high)
    interval = stats.ttest_1samp(
        result.frames.query("frame == 3")["gospa"], 0
    ).confidence_interval()
    assert curves["gospa"][3] - curves["gospa_ci"][3] == pytest.approx(interval.low)
    assert curves["gospa"].mean() == pytest.approx(summary["gospa"])


@pytest.mark.parametrize("name", ["iemb", "oracle"])
def test_the_unit_of_the_frames_does_not_matter(name):
    usual = [f"tracker={name}", "scenario.intensity_noise=0", "motion.intensity_noise=0"]
    tiny = trials(*usual, "scenario.noise_variance=1e-20", "scenario.intensity=6e-19")
    np.testing.assert_allclose(tiny.runs["gospa"], trials(*usual).runs["gospa"], atol=0.03)
