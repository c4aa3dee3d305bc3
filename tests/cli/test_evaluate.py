import json
import sys

import pandas as pd
import pytest
import yaml

from tbd_torch.cli.main import main
from tbd_torch.configuration.compose import load_config
from tbd_torch.configuration.model_file import write_model
from tbd_torch.workflows import evaluate as workflow

SMALL = ["evaluate.runs=3", "scenario.frames=6", "scenario.objects=2"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def evaluate(*words):
    return main(["evaluate", *SMALL, *words])


def test_evaluate_writes_its_tables_and_prints_their_means(tmp_path, capsys):
    assert evaluate() == 0
    (folder,) = (tmp_path / "runs" / "evaluate").iterdir()
    runs, frames = pd.read_csv(folder / "runs.csv"), pd.read_csv(folder / "frames.csv")
    summary = json.loads((folder / "summary.json").read_text())
    assert (len(runs), len(frames)) == (3, 6)
    assert summary["gospa"] == pytest.approx(runs["gospa"].mean())
    assert f"{summary['gospa']:.4g} +- " in capsys.readouterr().out
    assert (folder / "gospa.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("evaluate.run=3", "Did you mean evaluate.runs"),
        ("evaluate.runs=0", "evaluate.runs is 0"),
        ("evaluate.gospa_cutoff=-1", "evaluate.gospa_cutoff is -1"),
        ("evaluate.linking.memory=0.5", "evaluate.linking.memory is 0.5"),
        ("tracker=iemb smoothing.lag=3", "cannot smooth"),
        ("sensor=gaussian scenario.sensor=rayleigh", "sensor=rayleigh"),
        ("seed=1,2", "evaluate -m"),
        ("hydra/launcher=joblib", "Add -m"),
        ("--model absent.yaml", "absent.yaml"),
        ("-m tracker.particle=8,16", "Did you mean tracker.particles"),
        ("-m tracker=default,papr", "papr"),
        ("-m birth.threshold=interval(3,4)", "hydra/sweeper=optuna"),
        ("-m hydra/launcher=jobib", "joblib"),
        ("-m hydra.sweep.dir=other", "-o"),
        ("-m hydra.launcher.n_job=2", "n_job"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(words, message, tmp_path, capsys):
    assert evaluate("-o", "out", *words.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    ("plugin", "module", "extra"),
    [
        ("launcher=joblib", "joblib_launcher", "joblib"),
        ("launcher=submitit_slurm", "submitit_launcher", "slurm"),
        ("sweeper=optuna", "optuna_sweeper", "optuna"),
    ],
)
def test_a_missing_plugin_names_its_extra(plugin, module, extra, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, f"hydra_plugins.hydra_{module}", None)
    assert evaluate("-m", f"hydra/{plugin}") == 2
    assert f"'{extra}' extra" in capsys.readouterr().err


def test_a_sweep_keeps_the_other_jobs_when_one_fails(tmp_path, capsys):
    folder = tmp_path / "résultats (1), a=b's ${x}"
    assert evaluate("-m", "-o", str(folder), "tracker.particles=16,0,32") == 2
    assert "1 of 3 jobs failed" in capsys.readouterr().err
    table = pd.read_csv(folder / "sweep.csv")
    assert table["tracker.particles"].tolist() == [16, 0, 32]
    assert table["gospa"].notna().tolist() == [True, False, True]
    assert "tracker.particles is 0" in table["error"][1]

    assert evaluate("-o", "single", "tracker.particles=32") == 0
    single = json.loads((tmp_path / "single" / "summary.json").read_text())
    assert table["gospa"][2] == pytest.approx(single["gospa"])
    assert evaluate("-m", "-o", str(folder), "seed=1,2") == 2
    assert "earlier results" in capsys.readouterr().err


def test_gather_lists_the_jobs_of_an_interrupted_sweep(tmp_path, monkeypatch, capsys):
    run_job = workflow.run_job

    def interrupted(study, config, *rest):
        if config["tracker"]["name"] == "oracle":
            raise KeyboardInterrupt
        return run_job(study, config, *rest)

    monkeypatch.setattr(workflow, "run_job", interrupted)
    assert evaluate("-m", "-o", "out", "tracker=default,iemb,oracle") == 130
    (tmp_path / "out" / "1" / "summary.json").write_text('{"overrides": {')
    assert main(["gather", "out"]) == 0
    table = pd.read_csv(tmp_path / "out" / "sweep.csv")
    assert table["gospa"].notna().tolist() == [True, False, False]
    assert "damaged" in table["error"][1]
    assert "Job 2 has no results: The job did not finish." in capsys.readouterr().out
    assert main(["gather", "absent"]) == 2


def test_a_model_file_lies_under_the_swept_values(tmp_path):
    write_model(load_config(["sensor=gaussian", "birth.rate=0.001"]), "model.yaml")
    assert evaluate("-m", "-o", "out", "--model", "model.yaml", "birth.threshold=4,5") == 0
    config = yaml.safe_load((tmp_path / "out" / "1" / "config.yaml").read_text())
    assert (config["birth"]["rate"], config["birth"]["threshold"]) == (0.001, 5)
    assert config["scenario"]["sensor"] == "gaussian"


def test_optuna_is_given_the_mean_gospa(tmp_path):
    search = ["hydra/sweeper=optuna", "hydra.sweeper.n_trials=3", "hydra.sweeper.sampler.seed=0"]
    assert evaluate("-m", "-o", "out", *search, "birth.threshold=interval(3.0,30.0)") == 0
    best = yaml.safe_load((tmp_path / "out" / "optimization_results.yaml").read_text())
    table = pd.read_csv(tmp_path / "out" / "sweep.csv")
    assert table["birth.threshold"].nunique() == 3
    assert best["best_value"] == pytest.approx(table["gospa"].min())


@pytest.mark.parametrize("launcher", ["joblib hydra.launcher.n_jobs=2", "submitit_local"])
def test_a_launcher_gives_the_same_result_from_another_process(launcher, tmp_path, monkeypatch):
    assert evaluate("-o", "single") == 0
    single = json.loads((tmp_path / "single" / "summary.json").read_text())
    # A job that ran in this process would now fail.
    monkeypatch.setattr(workflow, "run_job", None)
    assert evaluate("-m", "-o", "my sweep", *f"hydra/launcher={launcher}".split()) == 0
    swept = pd.read_csv(tmp_path / "my sweep" / "sweep.csv")["gospa"]
    assert swept.tolist() == pytest.approx([single["gospa"]], abs=1e-4)
