"""The few numbers of each cloud that the host needs, to decide which work the device does.

Reading a tensor makes a GPU finish all that it was given, so they are read together, once.
"""

from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int

from tbd_torch.inference.beliefs import Beliefs, join
from tbd_torch.models.state import DARK, INTENSITY, POSITION, VISIBLE_SIZE, WIDTH

PerAxis = Float[np.ndarray, "objects 2"]


class Bounds(NamedTuple):
    low: PerAxis  # the box that holds each cloud's positions
    high: PerAxis
    centre: PerAxis
    logit: Float[np.ndarray, " objects"]
    sequence: Int[np.ndarray, " objects"]
    faintest: float = 0.0  # the least intensity of any particle
    widest: Float[np.ndarray, "objects 1"] | None = None  # over the PSF's, if any width differs
    may_be_dark: bool = False


class Bounded(NamedTuple):
    """Predicted beliefs, with their bounds if those are known without a read."""

    beliefs: Beliefs
    bounds: Bounds | None = None
    are_unlikely: bool = (
        False  # so much that their first messages, the predictions', can be left out
    )

    @property
    def span(self) -> float:
        """Of the widest cloud, in pixels."""
        return 0.0 if self.bounds is None else (self.bounds.high - self.bounds.low).max()

    def joined(self, other: "Bounded") -> "Bounded":
        if not self.beliefs.logit.shape[0] or not other.beliefs.logit.shape[0]:
            return self if self.beliefs.logit.shape[0] else other
        bounds = self.bounds and other.bounds and _joined(self.bounds, other.bounds)
        return Bounded(join(self.beliefs, other.beliefs), bounds)


def bounds_of(beliefs: Beliefs) -> Bounds:
    """Of one or more clouds."""
    has_traits, rows = beliefs.has_traits, beliefs.particles.detach()
    rows = rows if has_traits else rows[:, :VISIBLE_SIZE]
    own = (beliefs.logit.detach().unsqueeze(1), beliefs.sequence.unsqueeze(1))
    table = torch.cat([rows.amin(2), rows.amax(2), rows.sum(2), *own], 1).numpy(force=True)
    table, size = table.astype(np.float64), rows.shape[1]
    low, high, total = table[:, :size], table[:, size : 2 * size], table[:, 2 * size :]
    has_widths = has_traits and (low[:, WIDTH].any() or high[:, WIDTH].any())
    return Bounds(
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
) -> Bounds:
    """Of new clouds, which the host can bound without a read since it chose their places."""
    centre, logits = centre.astype(np.float64, order="C"), np.full(len(centre), logit)
    return Bounds(centre - half_extent, centre + half_extent, centre, logits, sequence)


def _joined(first: Bounds, second: Bounds) -> Bounds:
    both, widest = (first, second), None
    if first.widest is not None or second.widest is not None:
        widest = np.concatenate(
            [np.ones((len(part.low), 1)) if part.widest is None else part.widest for part in both]
        )
    low, high, centre, logit, sequence = map(
        np.concatenate, zip(first[:5], second[:5], strict=True)
    )
    faintest, dark = min(first.faintest, second.faintest), first.may_be_dark or second.may_be_dark
    return Bounds(low, high, centre, logit, sequence, faintest, widest, dark)
