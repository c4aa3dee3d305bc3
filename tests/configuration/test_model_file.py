"""model.yaml: what is written comes back, and nothing in it is run."""

import pytest
import torch
import yaml
from support.cases import seeded, tracker_for

from tbd_torch import (
    ConfigError,
    ConstantVelocity,
    ModelFileError,
    PeakBirth,
    RayleighSensor,
    Scenario,
    Tracker,
    load_tracker,
    save_tracker,
    simulate,
)
from tbd_torch.configuration.learned import current_values
from tbd_torch.inference.stream import run_batch


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "modèle (1), a.yaml"
    save_tracker(tracker_for("sensor.noise_variance=2"), path)
    return path


def rewrite(path, key, value):
    content = yaml.safe_load(path.read_text())
    section, _, name = key.rpartition(".")
    (content[section] if section else content)[name] = value
    path.write_text(yaml.safe_dump(content))


@pytest.mark.parametrize(
    "overrides",
    [
        ("smoothing.lag=2", "sensor.psf_sigma=[0.6,0.9]", "sensor.clutter_shape=3"),
        ("tracker=paper", "tracker.particles=50"),
        ("sensor=gaussian", "motion=random_walk", "sensor.polarity=dark"),
    ],
)
def test_a_trained_tracker_comes_back(tmp_path, overrides):
    tracker, generator = tracker_for(*overrides, "dtype=float64"), seeded()
    with torch.no_grad():
        for parameter in tracker.parameters():
            parameter += 0.1 * torch.randn((), generator=generator)
    save_tracker(tracker, tmp_path / "model.yaml")
    loaded = load_tracker(tmp_path / "model.yaml", "dtype=float64")
    torch.testing.assert_close(current_values(loaded), current_values(tracker), rtol=1e-12, atol=0)
    assert (loaded.options, loaded.lag) == (tracker.options, tracker.lag)

    keys = tracker.config["sensor"]
    scenario = Scenario(sensor=keys["name"], polarity=keys["polarity"], frames=4, intensity=150)
    frames = simulate(scenario).frames[None]
    found, expected = (run_batch(each, frames, 0) for each in (loaded, tracker))
    assert len(expected.mean)
    torch.testing.assert_close(found, expected)


def test_the_file_holds_physical_values_under_the_config_keys(path):
    content = yaml.safe_load(path.read_text())
    assert content["format_version"] == 3
    assert content["sensor"]["noise_variance"] == 2
    assert content["motion"]["survival"] == tracker_for().motion.survival.value


def test_an_override_wins_over_the_file(path):
    tracker = load_tracker(path, "sensor.psf_sigma=3", "tracker=paper")
    assert tracker.sensor.psf.sigma().tolist() == [3, 3]
    assert tracker.options.particles == 3000
    assert tracker.sensor.noise_variance.value == 2


def test_a_short_file_written_by_hand(path):
    path.write_text("format_version: 1\nmotion:\n  name: random_walk\n  noise: 1e-2\n")
    motion = load_tracker(path).motion
    assert (type(motion).__name__, motion.noise.value) == ("RandomWalk", 0.01)


def test_a_file_cut_anywhere_is_refused(path):
    data = path.read_bytes()
    for size in [*range(0, len(data) - 2, 41), len(data) - 2]:
        path.write_bytes(data[:size])
        with pytest.raises(ModelFileError, match="damaged"):
            load_tracker(path)


@pytest.mark.parametrize(
    "content", [b"\x93NUMPY\x01\x00\xff", b"- 1\n", b"a: &a [1]\nb: *a\n", b"frame,y,x\n0,1,2\n"]
)
def test_another_kind_of_file_is_refused(path, content):
    path.write_bytes(content)
    with pytest.raises(ModelFileError, match="damaged or no model file"):
        load_tracker(path)


def test_a_missing_file_or_a_folder_is_refused(tmp_path):
    for path in (tmp_path / "none.yaml", tmp_path):
        with pytest.raises(ModelFileError, match="Cannot read the model file"):
            load_tracker(path)


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("format_version", 4, "format 4.*Upgrade"),
        ("format_version", "one", "no valid format_version"),
        ("sensor.noise_varience", 1, "Did you mean sensor.noise_variance"),
        ("sensor.noise_variance", -1, "model file.*sensor.noise_variance is -1"),
        ("sensor.name", "sonar", "sensor is 'sonar'"),
        ("tracker.schedule", [["a"]], "tracker.schedule is"),
        ("sensor", 3, "unknown key 'sensor'"),
        ("sensor._target_", "builtins.dict", "unknown key 'sensor._target_'"),
        ("sensor.psf_sigma", {"_target_": "builtins.float"}, "unknown key"),
        ("sensor.psf_sigma", "${oc.decode:'1.0'}", r"sensor.psf_sigma is .\$\{oc.decode"),
        ("sensor.name", "${oc.select:none,gaussian}", r"sensor is .\$\{oc.select"),
        ("defaults", [{"tracker": "paper"}], "unknown key 'defaults'"),
    ],
)
def test_a_bad_entry_is_named_and_never_resolved(path, key, value, message):
    rewrite(path, key, value)
    with pytest.raises(ModelFileError, match=message):
        load_tracker(path)


def test_a_python_tag_is_not_run(path, tmp_path):
    made = tmp_path / "made"
    path.write_text(f"format_version: 1\nsensor: !!python/object/apply:os.mkdir ['{made}']\n")
    with pytest.raises(ModelFileError, match="not plain YAML"):
        load_tracker(path)
    assert not made.exists()


def test_a_tracker_from_parts_is_not_saved_as_something_else(tmp_path):
    tracker = Tracker(RayleighSensor(1.0, 1.0), ConstantVelocity(), PeakBirth(60.0))
    with pytest.raises(ConfigError, match="state_dict"):
        save_tracker(tracker, tmp_path / "model.yaml")
    assert not list(tmp_path.iterdir())
