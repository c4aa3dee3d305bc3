"""What every command has of Hydra: --cfg, --config-dir, +experiment= and -m."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import hydra
import numpy as np
import pandas as pd
import pytest
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.utils import JobRuntime
from support import movies
from support.trainings import SMALL

from tbd_torch import load_tracker, make_tracker, read_table, save_tracker, score
from tbd_torch.cli.main import main
from tbd_torch.configuration.compose import overridden_keys
from tbd_torch.configuration.experiment import expand, search_path
from tbd_torch.configuration.loader import quoted

MINE = ["--config-dir", "my conf", "+experiment=mine"]
OPTUNA = ["hydra/sweeper=optuna", "hydra.sweeper.n_trials=2", "hydra.sweeper.sampler.seed=0"]
FRAMES, TRUTH = movies.movie()


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("movie.npy", FRAMES[:6])
    save_tracker(make_tracker(*movies.KNOWN), "model.yaml")


def write(text, name="experiment/mine", header="# @package _global_\n"):
    path = Path("my conf", f"{name}.yaml")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(header + text)


def shown(capsys, *words):
    assert main([*words, "--cfg", "job"]) == 0
    return yaml.safe_load(capsys.readouterr().out)


@pytest.mark.parametrize("command", ["track", "simulate", "train", "evaluate", "demo"])
def test_cfg_prints_an_experiment_under_the_overrides_and_runs_nothing(command, capsys):
    write("defaults: [{override /tracker: paper}]\nscenario: {psf_sigma: 2, frames: 7}")
    before = set(Path().rglob("*"))
    config = shown(capsys, command, *MINE, "scenario.frames=3")
    assert (config["sensor"]["psf_sigma"], config["scenario"]["frames"]) == (2, 3)
    assert config["tracker"]["particles"] == 3000 and set(Path().rglob("*")) == before


def test_a_files_values_count_as_given_and_lie_over_a_model(capsys):
    write("defaults: [{override /motion: constant_velocity}]\nsensor: {psf_sigma: [2, 3]}")
    write("defaults: [paper]\ntracker: {particles: 77}", "tracker/quick")
    given = overridden_keys([search_path("my conf"), "+experiment=mine"])
    assert given == {"motion", "sensor.psf_sigma"}
    config = shown(capsys, "track", "--model", "model.yaml", *MINE, "tracker=quick")
    assert (config["sensor"]["name"], config["sensor"]["psf_sigma"]) == ("gaussian", [2, 3])
    assert (config["tracker"]["name"], config["tracker"]["particles"]) == ("paper", 77)


@pytest.mark.parametrize(
    ("text", "header", "message"),
    [
        ("seed: 1\nsensor: {psf_sigma: 1]\n", None, "mine.yaml, line 3"),
        ("seed: 1\n\nseed: 2\n", None, "mine.yaml, line 4"),
        ("sensor: {psf_sgima: 1}", None, "Did you mean sensor.psf_sigma"),
        ("sensor: {psf_sigma: 1}", "", "must start with the line"),
        ("sensor:\n  psf_sigma: ${absent}", None, "absent"),
        ("defaults: [absent]", None, "no config experiment/absent"),
        ("experiment: {cases: [1]}", None, "malformed"),
        ("- 1", None, "Check"),
    ],
)
def test_a_bad_file_gets_one_line(text, header, message, capsys):
    write(text, **({} if header is None else {"header": header}))
    assert main(["simulate", "-o", "out", *MINE]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and not Path("out").exists()


def test_an_experiment_sweeps_its_cases_and_its_params():
    write(
        "experiment: {cases: {size: {small: scenario.rows=12, 'a, b': scenario.rows=20}}}\n"
        "scenario: {frames: 2}\nevaluate: {runs: 1}\n"
        "hydra: {mode: MULTIRUN, sweeper: {params: {seed: '4,5'}}}"
    )
    assert main(["evaluate", "-o", "out", *MINE]) == 0
    for job in pd.read_csv("out/sweep.csv").to_dict("records"):
        config = yaml.safe_load(Path(f"out/{job['job']}/config.yaml").read_text())
        assert config["scenario"]["rows"] == {"small": 12, "a, b": 20}[job["case.size"]]
        assert config["seed"] == job["seed"]
    assert job["job"] == 3


def test_a_case_may_have_any_name(capsys):
    names = ["the letter's", 'a "wide" one', "'tis", "back\\slash's", "${x}", "a=b, (c)"]
    cases = {name: f"seed={number}" for number, name in enumerate(names)}
    sizes = {"scenario": {"frames": 1}, "evaluate": {"runs": 1}}
    write(yaml.safe_dump({"experiment": {"cases": {"kind": cases}}, **sizes}, sort_keys=False))
    assert main(["evaluate", "-m", "-o", "out", *MINE]) == 0
    assert pd.read_csv("out/sweep.csv")["case.kind"].tolist() == names
    capsys.readouterr()
    for number, name in enumerate(names):
        assert yaml.safe_load(Path(f"out/{number}/config.yaml").read_text())["seed"] == number
        assert shown(capsys, "evaluate", *MINE, f"case.kind={quoted(name)}")["seed"] == number
    assert shown(capsys, "evaluate", *MINE, "case.kind='tis")["seed"] == 2


def test_one_bad_recording_stops_no_other_and_the_same_command_redoes_only_it(capsys):
    names = ["movie.npy", "bad, (a=b).npy", "é ${x}.npy"]
    np.save(names[2], FRAMES[:4])
    Path(names[1]).write_text("no frames")
    command = ["track", "-m", *names, "-o", "out", "--model", "model.yaml"]
    assert main(command) == 2
    assert "1 of 3 jobs failed" in capsys.readouterr().err
    table = pd.read_csv("out/sweep.csv")
    assert table["recording"].tolist() == names
    assert table["frames"].fillna(0).tolist() == [6, 0, 4]
    assert score(read_table("out/0/tracks.csv"), TRUTH[TRUTH["frame"] < 6]).f1 > 0.8

    np.save(names[1], FRAMES[:3])
    Path(names[0]).unlink()
    assert main(command) == 0
    assert pd.read_csv("out/sweep.csv")["frames"].tolist() == [6, 3, 4]


def test_a_search_with_no_labels_prefers_the_true_noise_in_any_unit():
    grid = ["hydra.sweeper.n_trials=4", "sensor.noise_variance=0.5,1.0,3.0"]
    assert (
        main(
            ["track", "-m", "movie.npy", "-o", "out", "--model", "model.yaml", *OPTUNA[::2], *grid]
        )
        == 0
    )
    table = pd.read_csv("out/sweep.csv").set_index("sensor.noise_variance")["negative_evidence"]
    best = yaml.safe_load(Path("out/optimization_results.yaml").read_text())
    assert best["best_value"] == pytest.approx(table.min())
    # The entropy of unit Gaussian noise, in each pixel.
    assert table.idxmin() == 1 and table.min() / FRAMES[0].size == pytest.approx(1.419, abs=0.03)


def test_a_search_over_trainings_is_given_their_gospa_and_gathered():
    search = [*OPTUNA, "train.steps=1", "sensor.psf_sigma=interval(0.5,3.0)"]
    assert main(["train", "-m", "-o", "out", *SMALL, *search]) == 0
    Path("out/sweep.csv").unlink()
    assert main(["gather", "out"]) == 0
    table = pd.read_csv("out/sweep.csv")
    best = yaml.safe_load(Path("out/optimization_results.yaml").read_text())
    assert best["best_value"] == pytest.approx(table["validation_gospa"].min())
    width = load_tracker("out/1/model.yaml").sensor.psf.sigma()[0].item()
    assert table["learned.sensor.psf_sigma"][1] == pytest.approx(width)


def test_composing_leaves_the_callers_hydra_alone_from_any_thread(monkeypatch):
    write("theirs: 1", "config", header="")
    monkeypatch.setitem(ConfigStore.instance().repo, "train.yaml", None)
    ConfigStore.instance().store("train", {"defaults": [], "theirs": 2})
    monkeypatch.setattr(hydra.version.VersionBase.instance(), "version_base", object())

    def state():
        return hydra.version.getbase(), JobRuntime().get("name"), GlobalHydra.instance().hydra

    with hydra.initialize_config_dir(str(Path("my conf").resolve()), "theirs", "1.2"):
        before = state()
        with ThreadPoolExecutor(3) as pool:
            words = [f"tracker.particles={count}" for count in (91, 92, 93)]
            trackers = pool.map(make_tracker, words)
            assert [hydra.compose("config").theirs for _ in words] == [1, 1, 1]
        assert [tracker.options.particles for tracker in trackers] == [91, 92, 93]
        assert state() == before


def test_a_reader_that_has_left_gets_no_traceback():
    reading, writing = os.pipe()
    os.close(reading)
    code = "from tbd_torch.cli.main import exit_status as run; exit(run(lambda: print(1)))"
    result = subprocess.run([sys.executable, "-c", code], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (result.returncode, result.stderr) == (141, b"")


def test_names_may_hold_apostrophes():
    write("""experiment: {cases: {scene: {"Al's": "", "Bo's two": seed=2}}}""", "experiment/Jo's")
    Path("O'Neil").mkdir()
    Path("movie.npy").rename("O'Neil/Jo's.npy")
    np.save("Jo's mask.npy", np.ones(FRAMES.shape[1:]) * (np.arange(FRAMES.shape[2]) == 0))
    words = ["--config-dir", "my conf", "+experiment=Jo's", "--model", "model.yaml", "--no-report"]
    masks = "recording.mask=" + quoted("Jo's mask.npy") + ",null"
    assert main(["track", "-m", "O'Neil/Jo's.npy", "-o", "Jo's", masks, *words]) == 0
    assert sorted(pd.read_csv("Jo's/sweep.csv")["case.scene"]) == 2 * ["Al's"] + 2 * ["Bo's two"]
    assert expand(["+experiment=thermal", "experiment.data=O'Neil"]).settings["data"] == "O'Neil"
