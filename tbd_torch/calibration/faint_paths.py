"""A look for objects that no single frame shows, by summing frames along straight paths."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
import torch

from tbd_torch.calibration.clips import Clips
from tbd_torch.calibration.noise import normal_powers, whitened
from tbd_torch.inference.straight_paths import straight_paths
from tbd_torch.scenery.filters import Sigma, matched

WIDTHS = (0.9, 1.5, 2.5)
DEPTH = 32  # frames
_FASTEST = 4.5  # pixels a frame
# Sums of a block along one path. It bounds the cost, and with it the speeds of a large sample.
_SUMS = 4e7
_FAN = 1.25  # PSF widths by which neighbouring paths part over a block, on each side
# Of so many sums, noise takes the highest to about 5.8 standard deviations, and seldom past this.
_BEYOND_NOISE = 6.6
# Where the variance is this many times the usual, the scenery's errors may last as objects do.
_RESTLESS = 1.8
_BRIGHT = 5.5  # a score that no faint object reaches in one frame
_LOUDEST = 4.0  # what one frame may add, in standard deviations


class Reach(NamedTuple):
    """What the search covers."""

    speed: float  # pixels a frame, along each axis
    depth: int

    def __str__(self) -> str:
        return (
            f"Faint objects were sought at up to {self.speed:.2g} pixels a frame, in sums of "
            f"{self.depth} frames. birth.max_speed and birth.depth go faster and deeper."
        )


def affordable(shape: tuple[int, ...], sigma: float, speed: float | None, depth: int) -> Reach:
    """`speed`, or if that is None the highest within the bound on the cost."""
    depth, axes = min(depth, shape[1]), sum(length > 1 for length in shape[2:])
    if speed is None:
        planes = _SUMS / (math.prod(shape[1:]) / depth / max(sigma, 1) ** axes)
        speed = min(_FASTEST, planes ** (1 / max(axes, 1)) * _FAN * sigma / depth)
    return Reach(speed, depth)


def sight(clips: Clips, sigma: Sigma, reach: Reach, is_radar: bool) -> pd.DataFrame:
    """The paths that beat noise in the first of some prepared clips, with a row for each frame.

    The columns are a trial run's, with the path's `score` and its `snr` in one frame.
    """
    first = clips.first()
    pixels = whitened(first)[0] if not is_radar else normal_powers(first)
    scores = np.stack([matched(frame, sigma) for frame in pixels])
    # What is left of a bright object, as between its tracks, would pass for a faint one.
    spot = (1, *(2 * math.ceil(2 * width) + 1 for width in sigma))
    scores[scipy.ndimage.maximum_filter(scores > _BRIGHT, spot)] = 0
    scores = scores.clip(-_LOUDEST, _LOUDEST)
    scores[first.noise_map[0] > _RESTLESS] = 0
    if first.clutter is not None:
        scores[first.clutter[0] <= 0] = 0
    times, offsets = np.cumsum(first.intervals[0]), np.zeros((len(scores), 2))
    if first.cameras is not None:
        centre = np.divide(scores.shape[1:], 2)
        offsets = np.cumsum(first.cameras[0] @ [*centre, 1] - centre, 0)
    paths = straight_paths(
        torch.from_numpy(scores), times, sigma, reach.speed, depth=reach.depth, offsets=offsets
    )
    parts = []
    for number in (paths.score > _BEYOND_NOISE).nonzero().ravel().tolist():
        place, velocity = paths.position[number].numpy(), paths.velocity[number].numpy()
        start, last, score = (
            int(paths.first[number]),
            int(paths.last[number]),
            float(paths.score[number]),
        )
        frame = np.arange(start, last + 1)
        y, x = (place + np.outer(times[frame] - times[start], velocity) + offsets[frame]).T
        columns = {"clip": 0, "track": -1 - number, "frame": frame, "y": y, "x": x, "score": score}
        state = {"vy": velocity[0], "vx": velocity[1], "snr": score / math.sqrt(len(frame))}
        parts.append(pd.DataFrame(columns | state))
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def evidence(rows: pd.DataFrame) -> float:
    """In nats, for the paths against the best that noise would give."""
    if rows.empty:
        return 0.0
    return float((rows.groupby("track")["score"].first() ** 2 - _BEYOND_NOISE**2).sum() / 2)
