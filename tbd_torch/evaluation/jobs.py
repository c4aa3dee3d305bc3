"""One evaluation, and the files that it leaves in its folder."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import yaml

from tbd_torch.configuration.compose import Config, Values, load_config
from tbd_torch.evaluation.summaries import over_time, summarise
from tbd_torch.evaluation.trials import run_trials, tracked_batches
from tbd_torch.outputs import atomic, check_writable
from tbd_torch.sweeps.jobs import SUMMARY, Job, Outcome

_TABLES = ("runs.csv", "frames.csv")
_CONFIG = "config.yaml"


def check_job(config: Config, folder: Path, inputs: Sequence[str] = ()) -> None:
    """Find a bad value or an unwritable output before the work, and before making the folder."""
    tracked_batches(config)
    for name in (SUMMARY, _CONFIG, *_TABLES):
        check_writable(folder / name, inputs)


def run_job(
    config: Config, folder: Path, *, progress: bool = False
) -> tuple[dict[str, float], pd.DataFrame]:
    """Run the trials and write their tables. Returns the summary and the means over time."""
    trials = run_trials(config, progress=progress)
    summary, curves = summarise(trials), over_time(trials)
    for name, table in zip(_TABLES, (trials.runs, curves), strict=True):
        with atomic(folder / name) as scratch:
            table.to_csv(scratch, index=False, lineterminator="\n")
    with atomic(folder / _CONFIG) as scratch:
        scratch.write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")
    return summary, curves


def evaluation_task(job: Job, model: Values | None = None) -> Outcome:
    summary = run_job(load_config(job.overrides, model), job.folder)[0]
    return Outcome(summary, summary["gospa"])
