"""The few numbers of each cloud that the host needs, to decide which work the device does.

Reading a tensor makes a GPU finish all that it was given, so they are read together, once.
"""

from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int

from tbd_torch.inference.beliefs import Beliefs
from tbd_torch.models.state import DARK, INTENSITY, POSITION, VISIBLE_SIZE, WIDTH

PerAxis = Float[np.ndarray, "objects 2"]


class Outline(NamedTuple):
    low: PerAxis  # the box that holds each cloud's positions
    high: PerAxis
    centre: PerAxis
    logit: Float[np.ndarray, " objects"]
    sequence: Int[np.ndarray, " objects"]
    faintest: float = 0.0  # the least intensity of any particle
    widest: Float[np.ndarray, "objects 1"] | None = None  # over the PSF's, if any width differs
    may_be_dark: bool = False


def outline_of(beliefs: Beliefs) -> Outline:
    """Of one or more clouds."""
    has_traits, rows = beliefs.has_traits, beliefs.particles.detach()
    rows = rows if has_traits else rows[:, :VISIBLE_SIZE]
    own = (beliefs.logit.detach().unsqueeze(1), beliefs.sequence.unsqueeze(1))
    table = torch.cat([rows.amin(2), rows.amax(2), rows.sum(2), *own], 1).numpy(force=True)
    table, size = table.astype(np.float64), rows.shape[1]
    low, high, total = table[:, :size], table[:, size : 2 * size], table[:, 2 * size :]
    has_widths = has_traits and (low[:, WIDTH].any() or high[:, WIDTH].any())
    return Outline(
        low[:, POSITION],
        high[:, POSITION],
        total[:, POSITION] / rows.shape[2],
        table[:, -2],
        table[:, -1].astype(np.int64),
        low[:, INTENSITY].min(),
        np.exp(high[:, WIDTH, None]) if has_widths else None,
        has_traits and bool(high[:, DARK].any()),
    )


def boxes(
    centre: PerAxis,
    half_extent: Float[np.ndarray, "2"],
    logit: float | Float[np.ndarray, " objects"],
    sequence: Int[np.ndarray, " objects"],
) -> Outline:
    """Of new clouds, which the host can outline without a read since it chose their places."""
    centre, logits = centre.astype(np.float64, order="C"), np.full(len(centre), logit)
    return Outline(centre - half_extent, centre + half_extent, centre, logits, sequence)


def joined(first: Outline, second: Outline | None = None) -> Outline:
    if second is None:
        return first
    both, widest = (first, second), None
    if first.widest is not None or second.widest is not None:
        widest = np.concatenate(
            [np.ones((len(part.low), 1)) if part.widest is None else part.widest for part in both]
        )
    low, high, centre, logit, sequence = map(
        np.concatenate, zip(first[:5], second[:5], strict=True)
    )
    faintest, dark = min(first.faintest, second.faintest), first.may_be_dark or second.may_be_dark
    return Outline(low, high, centre, logit, sequence, faintest, widest, dark)
