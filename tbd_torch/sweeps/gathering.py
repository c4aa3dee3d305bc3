"""Collecting the jobs under a folder into one table and one figure."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from natsort import natsorted

from tbd_torch.errors import ConfigError, TableError
from tbd_torch.outputs import atomic
from tbd_torch.sweeps.figure import draw_sweep
from tbd_torch.sweeps.jobs import SUMMARY, read_summary

TABLE, FIGURE = "sweep.csv", "sweep.png"
# The figure shows the first of these that the jobs have.
_DRAWN = ("gospa", "validation_gospa", "validation_loss", "negative_evidence", "tracks")


class Sweep(NamedTuple):
    table: pd.DataFrame  # job, the keys, the measures and error
    keys: list[str]  # the overrides in which the jobs differ
    folder: Path

    @property
    def failed(self) -> pd.DataFrame:
        return self.table[self.table["error"].notna()]

    @property
    def measure(self) -> str | None:
        return next((n for n in _DRAWN if n in self.table and self.table[n].notna().any()), None)

    def raise_if_any_failed(self) -> None:
        for job, error in self.failed[["job", "error"]].itertuples(index=False):
            count = f"{len(self.failed)} of {len(self.table)} jobs failed"
            raise ConfigError(f"{count}, the first in {self.folder / job}: {error}")


def gather(folder: Path) -> Sweep:
    """Write TABLE and FIGURE. A job that failed or has not finished gets a row with its error."""
    sweep = collect(folder)
    with atomic(folder / TABLE) as scratch:
        sweep.table.to_csv(scratch, index=False, lineterminator="\n", errors="backslashreplace")
    if sweep.measure:
        finished = sweep.table.drop(sweep.failed.index)
        draw_sweep(finished, sweep.keys, sweep.measure, folder / FIGURE)
    return sweep


def collect(folder: Path) -> Sweep:
    paths = natsorted(folder.rglob(SUMMARY), key=str)
    if not paths:
        raise TableError(
            f"There is no {SUMMARY} under {folder}. Give a folder that evaluate, train -m or "
            f"track -m wrote."
        )
    summaries = [read_summary(path) for path in paths]
    given = pd.DataFrame([s.pop("overrides") for s in summaries], index=range(len(paths)))
    keys = [key for key in given if given[key].nunique(dropna=False) > 1]
    for key in set(keys) - {"recording"}:
        with suppress(ValueError):
            given[key] = pd.to_numeric(given[key])
    jobs = pd.Series([path.parent.relative_to(folder).as_posix() for path in paths], name="job")
    errors = pd.Series([s.pop("error", None) for s in summaries], name="error", dtype=object)
    measures = pd.DataFrame(summaries, index=jobs.index, dtype=float)
    counts = [n for n in measures if all(isinstance(s.get(n, 0), int) for s in summaries)]
    measures = measures.astype(dict.fromkeys(counts, "Int64"))
    return Sweep(pd.concat([jobs, given[keys], measures, errors], axis=1), keys, folder)
