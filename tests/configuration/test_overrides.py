"""From overrides to trackers."""

import re

import numpy as np
import pytest
import torch
from support.cases import seeded

from tbd_torch import (
    CellBirth,
    ConfigError,
    ConstantVelocity,
    PeakBirth,
    RayleighSensor,
    Scenario,
    Tracker,
    make_tracker,
    simulate,
)
from tbd_torch.configuration.build import build_scenario, build_tracker
from tbd_torch.configuration.compose import GROUPS, composed_by_hydra, config_dir, load_config
from tbd_torch.configuration.learned import current_values

CHOICES = [f"{g}={path.stem}" for g in GROUPS for path in sorted((config_dir() / g).glob("*.yaml"))]


@pytest.mark.parametrize("choice", CHOICES)
def test_every_choice_of_every_group_builds(choice):
    config = load_config([choice])
    group, name = choice.split("=")
    assert config[group]["name"] == name
    sigma = 0.376 if choice == "sensor=coherent" else 0.5**0.5  # its window sets its width
    assert build_tracker(config).sensor.psf.sigma().tolist() == pytest.approx([sigma] * 2)
    assert build_scenario(config).sensor == config["sensor"]["name"]


@pytest.mark.parametrize("choice", CHOICES)
def test_merging_plain_values_gives_what_hydra_composes(choice):
    words = (
        *(choice, "scenario.psf_sigma=[1,2.5e0]", "scenario.looks=3", "birth.rate=1e-4"),
        *("birth.threshold=null", "smoothing.whole=True", "recording.wrap='yx'", "seed=1_0"),
        *("train.freeze=[a.b,'c d']", "motion.coupling=-inf", "recording.axes=007"),
    )
    for count in (1, len(words)):
        assert repr(load_config(words[:count])) == repr(composed_by_hydra(words[:count]))


def test_an_override_may_refer_to_another_key():
    config = load_config(["scenario.rows=48", "scenario.columns=${scenario.rows}"])
    assert config["scenario"]["columns"] == 48


def test_changing_a_config_leaves_the_next_one_alone():
    first = load_config(["sensor.psf_sigma=[1,2]"])
    first["train"]["freeze"].append("birth.rate")
    first["sensor"]["psf_sigma"].clear()
    second = load_config(["sensor.psf_sigma=[1,2]"])
    assert (second["train"]["freeze"], second["sensor"]["psf_sigma"]) == ([], [1, 2])


def test_the_config_and_the_constructors_have_the_same_defaults():
    built = make_tracker()
    parts = Tracker(RayleighSensor(0.5**0.5, 1.0), ConstantVelocity(), PeakBirth(60.0))
    assert built.options == parts.options
    assert current_values(built) == current_values(parts)
    assert built.lag == parts.lag == 0
    assert build_scenario(load_config()) == Scenario()
    frames = simulate(Scenario(frames=6)).frames
    means = [tracker(frames, generator=seeded()).estimates.mean for tracker in (built, parts)]
    assert torch.equal(*means)


def test_paper_has_the_letters_values():
    tracker = make_tracker("tracker=paper")
    options, values = tracker.options, current_values(tracker)
    assert isinstance(tracker.sensor, RayleighSensor) and isinstance(tracker.birth, CellBirth)
    assert (options.particles, options.iterations, tracker.lag) == (3000, 2, 0)
    assert (options.schedule, options.messages, options.jitter) == ("parallel", "extrinsic", 0)
    assert (options.declare_threshold, options.prune_threshold) == (0.5, 1e-3)
    assert tracker.motion.intensity_noise == 1e-4
    assert values.pop("birth.rate") == pytest.approx(1e-5 / (1 - 1e-5), rel=1e-8)
    assert values == pytest.approx(
        {
            "sensor.psf_sigma": 0.5**0.5,
            "sensor.noise_variance": 1,
            "motion.noise": 1e-3,
            "motion.position_noise": 0,
            "motion.intensity_drift": 0,
            "motion.survival": 0.999,
            "birth.intensity": 60,
            "birth.threshold": 1.5 * np.sqrt(60 / (2 * np.pi * 0.5) + 1),
            "birth.velocity_sigma": 0.1,
        }
    )
    assert make_tracker("tracker=paper", "birth.threshold=4").birth.threshold.value == 4


def test_the_model_follows_the_scenario_unless_it_is_set():
    config = load_config(["scenario.psf_sigma=2", "scenario.intensity=9", "birth.intensity=7"])
    assert (config["sensor"]["psf_sigma"], config["birth"]["intensity"]) == (2, 7)
    assert config["scenario"]["intensity"] == 9


def test_a_lag_that_is_asked_for_replaces_a_models_whole_smoothing():
    model = {"smoothing.whole": True}
    assert load_config([], model)["smoothing"]["whole"]
    assert not load_config(["smoothing.lag=0"], model)["smoothing"]["whole"]


def test_a_rate_map_is_read_from_any_path(tmp_path):
    path, factors = tmp_path / "é (1), a=${b}.npy", np.arange(12.0).reshape(3, 4)
    np.save(path, factors)
    assert make_tracker(f"birth.rate_map={path}").birth.rate_map.tolist() == factors.tolist()


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("sensor.psf_sigam=1", "Did you mean sensor.psf_sigma?"),
        ("particles=100", "Did you mean tracker.particles?"),
        ("tracker=papre", "paper"),
        ("sensor.name=gaussian", "Write sensor=gaussian"),
        ("+sensor._target_=builtins.dict", "There is no key"),
        ("sensor.psf_sigma", "key=value"),
        ("sensor.psf_sigma=0,7", "decimal point"),
        ("sensor.psf_sigma=[1,2,3]", "one width, or two"),
        ("sensor.psf_sigma=wide", "sensor.psf_sigma is 'wide'"),
        ("sensor.noise_variance=-1", "sensor.noise_variance is -1. Give a finite number above 0"),
        ("sensor.noise_variance=nan", "sensor.noise_variance is nan"),
        ("sensor.polarity=dark", "needs sensor=gaussian"),
        ("tracker.particles=0", "tracker.particles is 0"),
        ("tracker.particles=2.5", "whole number"),
        ("tracker.prune_threshold=0.7", "tracker.prune_threshold is 0.7"),
        ("motion.survival=1.5", "between 0 and 1"),
        ("birth.intensity=0", "birth.intensity is 0"),
        ("smoothing.lag=-1", "smoothing.lag is -1"),
        ("dtype=float16", "float32, float64"),
        ("device=gpu", "Give cpu, cuda"),
    ],
)
def test_a_bad_override_names_its_cause(override, message):
    with pytest.raises(ConfigError, match=re.escape(message)):
        make_tracker(override)


def test_cuda_where_there_is_none(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 0)
    with pytest.raises(ConfigError, match=r"0 CUDA devices.*device=cpu"):
        make_tracker("device=cuda")
