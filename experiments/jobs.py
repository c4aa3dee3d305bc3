"""What an experiment's `run` and `report` are given."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from tbd_torch.configuration.compose import Config, load_config
from tbd_torch.configuration.experiment import data_file
from tbd_torch.outputs import atomic
from tbd_torch.sweeps import jobs


@dataclass(frozen=True)
class Job(jobs.Job):
    """One point of the sweep."""

    @cached_property
    def config(self) -> Config:
        return load_config(self.overrides)

    @property
    def seed(self) -> int:
        return self.config["seed"]

    def data(self, name: str) -> Path:
        return data_file(self.settings, name)


@dataclass(frozen=True)
class Results:
    """All the jobs' rows, with a column for `job`, for each axis of cases and each swept key."""

    table: pd.DataFrame
    swept: list[str]  # the columns of the keys that were swept besides the cases
    settings: dict[str, Any]
    jobs: Path  # holds a folder for each job
    folder: Path  # for the report's files

    def of_job(self, job: str, name: str) -> pd.DataFrame:
        """A table that one job wrote."""
        return pd.read_csv(self.jobs / job / name)

    def write(self, table: pd.DataFrame, name: str) -> pd.DataFrame:
        with atomic(self.folder / name) as scratch:
            kept = table.drop(columns="job", errors="ignore")
            kept.to_csv(scratch, index=False, float_format="%.4g", lineterminator="\n")
        return table

    def save(self, figure: Figure, name: str, dpi: int = 100) -> None:
        with atomic(self.folder / name) as scratch:
            figure.savefig(scratch, dpi=dpi)
