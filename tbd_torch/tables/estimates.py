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


def renumbered_table(rows: Rows) -> pd.DataFrame:
    """The table of `rows`, with tracks numbered from 0 in the order in which they appear."""
    table = make_table(rows)
    table["particle"] = pd.factorize(table["particle"])[0]
    return table.sort_values(["frame", "particle"], ignore_index=True)


def to_tables(estimates: Estimates, batch: int, threshold: float = 0.5) -> list[pd.DataFrame]:
    """One track table for each of the `batch` sequences of a run."""
    rows = declared_rows(estimates, threshold)
    sequence = estimates.sequence.cpu().numpy()[_declared(estimates, threshold)]
    return [renumbered_table(rows[sequence == index]) for index in range(batch)]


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

    def table(self) -> pd.DataFrame:
        self._flush()
        return renumbered_table(np.concatenate(self._rows))

    def _flush(self) -> None:
        if self._pending:
            rows = declared_rows(join(*self._pending), self._threshold)
            self._pending, self._pending_rows = [], 0
            self._rows.append(rows)
