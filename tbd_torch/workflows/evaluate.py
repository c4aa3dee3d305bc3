"""One evaluation, and the files that it leaves in its folder."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import yaml

from tbd_torch.baselines.detect_then_track import DetectThenTrack, Linking
from tbd_torch.configuration.build import build_scenario, build_tracker
from tbd_torch.configuration.compose import Config, Values, load_config
from tbd_torch.errors import ConfigError
from tbd_torch.evaluation.plots import draw_over_time
from tbd_torch.evaluation.summaries import over_time, summarise
from tbd_torch.evaluation.trials import Study
from tbd_torch.outputs import atomic, check_writable
from tbd_torch.sweeps.jobs import SUMMARY, Job, Outcome, labels_of, write_summary

_TABLES = ("runs.csv", "frames.csv")
_CONFIG, _FIGURE = "config.yaml", "gospa.png"


def study_of(config: Config) -> Study:
    keys, tracker = config["evaluate"], build_tracker(config)
    linking = Linking(**keys["linking"])
    if isinstance(tracker, DetectThenTrack):
        tracker.linking = linking
    simulated = config["scenario"]["sensor"]
    if simulated != "gaussian" and config["sensor"]["name"] == "gaussian":
        raise ConfigError(
            f"scenario.sensor={simulated} gives radar frames. Use sensor={simulated}."
        )
    sizes = (config["tracker"]["particles"], keys["runs"], keys["batch"], keys["gospa_cutoff"])
    return Study(tracker, build_scenario(config), config["seed"], *sizes)


def evaluate(
    overrides: Sequence[str], model: Values | None, folder: Path, inputs: Sequence[str] = ()
) -> dict[str, float]:
    """A single run, with its figure. A bad value shows before the folder is made."""
    config = load_config(overrides, model)
    study = study_of(config)
    for name in (SUMMARY, _CONFIG, _FIGURE, *_TABLES):
        check_writable(folder / name, inputs)
    summary, curves = run_job(study, config, folder, progress=True)
    write_summary(folder, labels_of(overrides), summary)
    draw_over_time(curves, folder / _FIGURE)
    return summary


def evaluation_task(job: Job, model: Values | None = None) -> Outcome:
    config = load_config(job.overrides, model)
    summary = run_job(study_of(config), config, job.folder)[0]
    return Outcome(summary, summary["gospa"])


def run_job(
    study: Study, config: Config, folder: Path, progress: bool = False
) -> tuple[dict[str, float], pd.DataFrame]:
    """Run the trials and write their tables. Returns the summary and the means over time."""
    trials = study.trials(progress)
    summary, curves = summarise(trials), over_time(trials)
    for name, table in zip(_TABLES, (trials.runs, curves), strict=True):
        with atomic(folder / name) as scratch:
            table.to_csv(scratch, index=False, lineterminator="\n")
    with atomic(folder / _CONFIG) as scratch:
        scratch.write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")
    return summary, curves
