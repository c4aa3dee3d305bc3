"""From a tracker's estimates to track tables."""

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float

from tbd_torch.inference.beliefs import Estimates, join
from tbd_torch.models.state import INTENSITY, POSITION, VELOCITY
from tbd_torch.tables.table import COLUMNS, make_table

Rows = Float[np.ndarray, "rows 10"]


def declared_rows(estimates: Estimates, threshold: float) -> Rows:
    """The table's columns for the objects whose existence exceeds `threshold`."""
    mean, variance = estimates.mean, estimates.covariance.diagonal(dim1=1, dim2=2)
    columns = (
        estimates.frame[:, None].double(),
        estimates.track_id[:, None],
        mean[:, POSITION],
        mean[:, VELOCITY],
        mean[:, INTENSITY, None],
        estimates.existence[:, None],
        variance[:, POSITION].sqrt(),
    )
    return torch.cat(columns, 1).detach().cpu().numpy()[_declared(estimates, threshold)]


def renumbered(table: pd.DataFrame) -> pd.DataFrame:
    """Sorted, with the tracks numbered from 0 in the order in which they appear."""
    table = table.sort_values(["frame", "particle"], ignore_index=True)
    table["particle"] = pd.factorize(table["particle"])[0]
    return table.sort_values(["frame", "particle"], ignore_index=True)


def with_polarity(table: pd.DataFrame) -> pd.DataFrame:
    """From signed intensities to positive ones, and a column of the signs if both occur."""
    signs = np.where(table.groupby("particle")["intensity"].transform("sum") < 0, -1, 1)
    table = table.assign(intensity=table["intensity"] * signs)
    return table.assign(polarity=signs) if len(set(signs)) > 1 else table


def to_tables(estimates: Estimates, batch: int, threshold: float = 0.5) -> list[pd.DataFrame]:
    """Turn a run's `estimates` into one track table for each of its `batch` sequences.

    A row is kept if its existence exceeds `threshold`, the letter's T_dec.
    """
    rows = declared_rows(estimates, threshold)
    sequence = estimates.sequence.cpu().numpy()[_declared(estimates, threshold)]
    return [with_polarity(renumbered(make_table(rows[sequence == k]))) for k in range(batch)]


def _declared(estimates: Estimates, threshold: float) -> np.ndarray:
    return estimates.existence.detach().cpu().numpy() > threshold


class RowBuffer:
    """Collects the declared rows of a long run, holding little more than the rows themselves."""

    def __init__(self, threshold: float) -> None:
        self._threshold = threshold
        self._pending: list[Estimates] = []
        self._pending_rows = 0
        self._rows = [np.empty((0, len(COLUMNS)))]

    def add(self, estimates: Estimates) -> None:
        self._pending.append(estimates)
        self._pending_rows += estimates.frame.shape[0] + 64
        if self._pending_rows > 16_384:
            self._flush()

    def take(self) -> Rows:
        """The rows that have come since they were last taken."""
        self._flush()
        rows, self._rows = np.concatenate(self._rows), self._rows[:1]
        return rows

    def _flush(self) -> None:
        if self._pending:
            rows = declared_rows(join(*self._pending), self._threshold)
            self._pending, self._pending_rows = [], 0
            self._rows.append(rows)
