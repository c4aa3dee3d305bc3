"""A trial run with broad priors, and what its tracks say about the objects."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch

from tbd_torch.calibration.clips import Clips, Places
from tbd_torch.configuration.compose import Values
from tbd_torch.inference.sequential import SequentialTracker

# In nats. If the noise is as modelled, it reaches this evidence with a chance of e^-15 at most.
_CONVINCING = 15.0
_LASTING_FRAMES = 6
_LAGS = (2, 6)
_ENOUGH_STEPS = 200


class Survey(NamedTuple):
    values: Values
    places: Places  # of the lasting tracks
    faintest: float  # intensity
    step_variance: float | None  # as a random walk, if the tracks are enough to tell


@torch.no_grad()
def survey(
    tracker: SequentialTracker,
    clips: Clips,
    generator: torch.Generator,
    clutter: float,
    persistence: float,
) -> Survey | None:
    """None if the clips hold nothing but noise, which can mimic the intensity `clutter`.

    `persistence` is the share of the noise that lasts.
    """
    run = clips.run(tracker, generator)
    assert run.evidence is not None
    estimates, length = run.estimates, clips.frames.shape[1]
    rows = pd.DataFrame(estimates.mean.cpu().numpy(), columns=["y", "x", "intensity", "vy", "vx"])
    rows = rows.assign(
        clip=estimates.sequence.cpu().numpy(),
        frame=estimates.frame.cpu().numpy(),
        track=estimates.track_id.cpu().numpy(),
    )[estimates.existence.cpu().numpy() > 0.9]
    lasting = min(_LASTING_FRAMES, (length + 1) // 2)
    rows = rows[rows.groupby(["clip", "track"])["frame"].transform("size") >= lasting]
    floor = tracker.birth.least_intensity()
    if clutter > 0.9 * floor and len(rows):
        # Lasting noise makes tracks too: at the floor of the intensity, and far below the objects.
        level = rows.groupby(["clip", "track"])["intensity"].transform("median")
        objects = np.quantile(level, 0.5, weights=level**2, method="inverted_cdf")
        # Compression also leaves ghosts behind an object, in proportion to its brightness.
        ghosts = max(1.3 * floor, 1.7 * clutter, 0.35 * persistence * objects)
        rows = rows[level > np.clip(0.5 * objects, 1.3 * floor, ghosts)]
    evidence = run.evidence.sum(1)
    if rows.empty or max(evidence.max(), evidence.sum()) < _CONVINCING:
        return None

    tracks = rows.groupby(["clip", "track"])
    settled = rows[tracks.cumcount() >= lasting // 2]
    log_intensity = np.log(settled["intensity"].to_numpy(float))
    low, typical, high = np.quantile(log_intensity, [0.03, 0.5, 0.99])
    spread = max(0.2, log_intensity.std(), (typical - low) / 2.5, (high - typical) / 2.5)
    late = (tracks["frame"].min() >= length // 3).sum()
    ended = (tracks["frame"].max() < length - 1).sum()
    values = {
        "birth.intensity": math.exp(typical),
        "birth.intensity_spread": float(spread),
        "birth.rate": float(np.clip((late + 1) / (clips.frames.size * 2 / 3), 3e-6, 1e-4)),
        "birth.velocity_sigma": max(
            0.05, math.sqrt(np.square(settled[["vy", "vx"]]).mean(axis=None))
        ),
        "motion.survival": float(np.clip(1 - (ended + 1) / (len(rows) + 50), 0.97, 0.995)),
    }
    places = rows[["clip", "frame", "y", "x"]].round().to_numpy(int)
    return Survey(values, places, math.exp(low), _step_variance(settled))


def _step_variance(rows: pd.DataFrame) -> float | None:
    """The slope of the mean squared displacement, which smoothing and noise hardly change."""
    tracks = rows.groupby(["clip", "track"])[["y", "x"]]
    short, long = (np.square(tracks.diff(lag).dropna().to_numpy()) for lag in _LAGS)
    if len(long) < _ENOUGH_STEPS:
        return None
    return max(float(long.mean() - short.mean()) / (_LAGS[1] - _LAGS[0]), 1e-4)
