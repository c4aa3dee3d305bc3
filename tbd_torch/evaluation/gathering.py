"""Collecting the evaluations under a folder into one table and one figure."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from natsort import natsorted

from tbd_torch.errors import TableError
from tbd_torch.evaluation.jobs import SUMMARY
from tbd_torch.evaluation.plots import draw_sweep
from tbd_torch.evaluation.summaries import SUMMARY_NAMES
from tbd_torch.outputs import atomic

TABLE, FIGURE = "sweep.csv", "sweep.png"


class Sweep(NamedTuple):
    table: pd.DataFrame  # job, the keys, SUMMARY_NAMES and error
    keys: list[str]  # the overrides in which the jobs differ

    @property
    def failed(self) -> pd.DataFrame:
        return self.table[self.table["error"].notna()]


def gather(folder: Path) -> Sweep:
    """Write TABLE and FIGURE. A job that failed or has not finished gets a row with its error."""
    paths = natsorted(folder.rglob(SUMMARY), key=str)
    if not paths:
        raise TableError(
            f"There is no {SUMMARY} under {folder}. Give a folder that evaluate wrote."
        )
    summaries = [_read(path) for path in paths]
    given = pd.DataFrame([summary["overrides"] for summary in summaries], index=range(len(paths)))
    keys = [key for key in given if given[key].nunique(dropna=False) > 1]
    for key in keys:
        with suppress(ValueError):
            given[key] = pd.to_numeric(given[key])
    jobs = pd.Series([path.parent.relative_to(folder).as_posix() for path in paths], name="job")
    outcomes = pd.DataFrame(summaries).reindex(columns=[*SUMMARY_NAMES, "error"])
    outcomes = outcomes.astype({**dict.fromkeys(SUMMARY_NAMES, float), "runs": "Int64"})
    sweep = Sweep(pd.concat([jobs, given[keys], outcomes], axis=1), keys)
    with atomic(folder / TABLE) as scratch:
        sweep.table.to_csv(scratch, index=False, lineterminator="\n")
    draw_sweep(sweep.table.drop(sweep.failed.index), keys, folder / FIGURE)
    return sweep


def _read(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        summary = json.loads(path.read_bytes())
        if _is_whole(summary):
            return summary
    return {"overrides": {}, "error": f"Its {SUMMARY} is damaged, or evaluate did not write it."}


def _is_whole(summary: object) -> bool:
    if not isinstance(summary, dict) or not isinstance(summary.get("overrides"), dict):
        return False
    return (
        all(isinstance(value, str) for value in summary["overrides"].values())
        and all(isinstance(summary.get(name), int | float | None) for name in SUMMARY_NAMES)
        and (isinstance(summary.get("error"), str) or isinstance(summary.get("runs"), int))
    )
