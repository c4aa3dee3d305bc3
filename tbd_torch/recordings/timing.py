"""The times that a file states for its frames, and how those of several files combine."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float64

Times = Float64[np.ndarray, " time"]

DAY = 86400.0
# Intervals that differ by less than this share differ only by the arithmetic behind them.
EVEN_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Timing:
    seconds: Times
    origin: str  # where they were found, to follow "Took the frame times from"
    # The modified Julian date from which `seconds` count, if they have a date.
    epoch: float | None = None
    # Whether they mark the middle of each exposure, as astronomers need.
    is_mid_exposure: bool = False
    # The unit, in seconds, to which they were rounded.
    resolution: float = 0.0
    # The stated time between frames, if `seconds` are just its multiples.
    interval: float | None = None
    # Whether each file was taken to follow the last, as no common clock says when it began.
    is_chained: bool = False
    # Whether they are times of day, which start again at midnight.
    is_time_of_day: bool = False

    @property
    def mjd(self) -> Times | None:
        if self.epoch is None or not self.is_mid_exposure:
            return None
        return self.epoch + self.seconds / DAY

    @property
    def increases(self) -> bool:
        return bool(np.isfinite(self.seconds).all() and (np.diff(self.seconds) > 0).all())

    @property
    def is_even(self) -> bool:
        steps = np.diff(self.seconds)
        if len(steps) < 2:
            return True
        # Steps of one unit and of two may as well mean a lost frame.
        rounding = self.resolution if steps.min() > 1.5 * self.resolution else 0.0
        return bool(np.ptp(steps) <= rounding + EVEN_TOLERANCE * steps.min())


def evenly(count: int, interval: float, origin: str) -> Timing:
    return Timing(np.arange(count) * interval, origin, interval=interval)


def on_one_clock(parts: Sequence[Timing]) -> list[Timing] | None:
    """The times of consecutive parts, all counted from one instant; None if that cannot be done."""
    first = parts[0]
    if len({(part.epoch is None, part.is_time_of_day) for part in parts}) > 1:
        return None
    starts = np.array([part.seconds[0] for part in parts])
    origin = first.origin
    if first.epoch is not None:
        shifts = np.array([(part.epoch or 0) - first.epoch for part in parts]) * DAY
    elif first.is_time_of_day:
        shifts = np.unwrap(starts, period=DAY) - starts
    else:
        shifts = np.zeros(len(parts))
    is_chained = len(parts) > 1 and _each_starts_anew(parts, starts + shifts)
    if is_chained:
        steps = np.concatenate([np.diff(part.seconds) for part in parts])
        interval = first.interval or float(np.median(steps))
        lengths = [np.ptp(part.seconds) + (part.interval or interval) for part in parts]
        shifts = starts[0] + np.cumsum([0, *lengths[:-1]]) - starts
        origin += ", taking each file to follow the last without a pause"
    return [
        replace(
            part,
            seconds=part.seconds + shift,
            epoch=first.epoch,
            origin=origin,
            is_chained=is_chained,
        )
        for part, shift in zip(parts, shifts, strict=True)
    ]


def concatenated(parts: Sequence[Timing]) -> Timing:
    """One timing for `parts` that are on one clock."""
    seconds = np.concatenate([part.seconds for part in parts])
    resolution = min(part.resolution for part in parts)
    return replace(parts[0], seconds=seconds, resolution=resolution, interval=None)


def _each_starts_anew(parts: Sequence[Timing], starts: Times) -> bool:
    """Whether the parts start within each other's span, as clips that each count from 0 do."""
    spans = [np.ptp(part.seconds) + (part.interval or 0) for part in parts]
    return bool(np.ptp(starts) < max(spans) / 2)
