"""The tracking loss. The other loss, the negative evidence, comes with every run of a tracker."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float, Int
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from tbd_torch.errors import ConfigError
from tbd_torch.inference.beliefs import Estimates
from tbd_torch.models.parameters import checked
from tbd_torch.models.state import POSITION
from tbd_torch.tables.table import points_of


def expected_gospa(
    estimates: Estimates,
    truth: pd.DataFrame | Sequence[pd.DataFrame],
    frames: int | range,
    cutoff: float = 1.0,
) -> Float[Tensor, "batch time"]:
    """The squared GOSPA of each frame, if each object were declared with its existence r.

    `truth` has a table for each sequence, and `frames` is a count or a range of frame numbers.
    In units of cutoff^2, an estimate costs r / 2 and a true object 1 / 2. A pair at squared
    distance d gets back r (1 - d), and one matching serves all outcomes, so this is an upper bound
    where several estimates compete for an object.

    Returns:
        A differentiable tensor of the shape (batch, time). `gospa` cites the metric.
    """
    checked("cutoff", cutoff, 0)
    tables = [truth] if isinstance(truth, pd.DataFrame) else truth
    span = range(frames) if isinstance(frames, int) else frames
    if not span or span.step != 1:
        raise ConfigError(f"frames is {frames!r}. Give a positive count, or a range in steps of 1.")
    if (estimates.sequence >= len(tables)).any() or not tables:
        raise ConfigError("There are more sequences than truth tables. Give a table for each.")

    # A slot is one frame of one sequence.
    wanted = (estimates.frame >= span.start) & (estimates.frame < span.stop)
    slots = (estimates.sequence * len(span) + estimates.frame - span.start)[wanted]
    existence, positions = estimates.existence[wanted], estimates.mean[wanted, POSITION] / cutoff
    true_slots, true_positions = _points(tables, span)
    true_positions /= cutoff

    host = (part.detach().cpu().numpy() for part in (slots, existence, positions))
    pairs = _best_pairs(*host, true_slots, true_positions)  # type: ignore[call-arg]
    matched = torch.as_tensor(pairs[0], device=slots.device)
    distance = (positions[matched] - positions.new_tensor(true_positions[pairs[1]])).square().sum(1)
    each = (existence / 2).index_add(0, matched, existence[matched] * (distance - 1))
    missed = each.new_tensor(np.bincount(true_slots, minlength=len(tables) * len(span)) / 2)
    return cutoff**2 * missed.index_add(0, slots, each).view(len(tables), len(span))


def _points(
    tables: Sequence[pd.DataFrame], span: range
) -> tuple[Int[np.ndarray, " objects"], Float[np.ndarray, "objects 2"]]:
    slots, positions = [], []
    for sequence, table in enumerate(tables):
        frame, position = points_of(table, "truth")
        wanted = (frame >= span.start) & (frame < span.stop)
        slots.append(sequence * len(span) + frame[wanted] - span.start)
        positions.append(position[wanted])
    return np.concatenate(slots), np.concatenate(positions)


def _best_pairs(
    slots: Int[np.ndarray, " estimates"],
    existence: Float[np.ndarray, " estimates"],
    positions: Float[np.ndarray, "estimates 2"],
    true_slots: Int[np.ndarray, " objects"],
    true_positions: Float[np.ndarray, "objects 2"],
) -> Int[np.ndarray, "2 pairs"]:
    """The estimates and the true objects of the matching that gets back the most."""
    pairs = [np.empty((2, 0), np.int64)]
    for slot in np.intersect1d(slots, true_slots):
        ours, theirs = np.flatnonzero(slots == slot), np.flatnonzero(true_slots == slot)
        distance = np.square(positions[ours, None] - true_positions[theirs]).sum(-1)
        # A NaN must show in the gradient, where it is reported, and not stop the solver.
        refund = np.nan_to_num(existence[ours, None] * (1 - distance).clip(min=0))
        rows, columns = linear_sum_assignment(refund, maximize=True)
        pairs.append(np.stack([ours[rows], theirs[columns]])[:, refund[rows, columns] > 0])
    return np.concatenate(pairs, 1)
