"""One evaluation, and the files that it leaves in its folder."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd
import yaml

from tbd_torch.configuration.compose import Config
from tbd_torch.evaluation.summaries import over_time, summarise
from tbd_torch.evaluation.trials import run_trials, tracked_batches
from tbd_torch.outputs import atomic, check_writable

SUMMARY = "summary.json"
_TABLES = ("runs.csv", "frames.csv")
_CONFIG = "config.yaml"


def check_job(config: Config, folder: Path, inputs: Sequence[str] = ()) -> None:
    """Find a bad value or an unwritable output before the work, and before making the folder."""
    tracked_batches(config)
    for name in (SUMMARY, _CONFIG, *_TABLES):
        check_writable(folder / name, inputs)


def run_job(
    config: Config, overrides: Sequence[str], folder: Path, *, progress: bool = False
) -> tuple[dict[str, float], pd.DataFrame]:
    """Run the trials and write their files. Returns the summary and the means over time."""
    trials = run_trials(config, progress=progress)
    summary, curves = summarise(trials), over_time(trials)
    for name, table in zip(_TABLES, (trials.runs, curves), strict=True):
        with atomic(folder / name) as scratch:
            table.to_csv(scratch, index=False, lineterminator="\n")
    with atomic(folder / _CONFIG) as scratch:
        scratch.write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")
    # JSON has no NaN, which stands here for a measure that the runs do not define.
    write_summary(folder, overrides, {k: None if math.isnan(v) else v for k, v in summary.items()})
    return summary, curves


def write_summary(folder: Path, overrides: Sequence[str], outcome: Mapping[str, object]) -> None:
    """The `outcome` is the measures, or an "error"."""
    given = dict(override.split("=", 1) for override in overrides)
    with atomic(folder / SUMMARY) as scratch:
        text = json.dumps({"overrides": given, **outcome}, indent=2)
        scratch.write_text(text + "\n", encoding="utf-8")
