"""A look for objects that no single frame shows, by summing frames along straight paths."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
import torch

from tbd_torch.calibration.model import Model
from tbd_torch.calibration.sample import Sample
from tbd_torch.inference.births.straight_paths import straight_paths
from tbd_torch.runtime import release_free_memory
from tbd_torch.scenery.spots import NOISE_PEAK, discounted
from tbd_torch.tables.table import COLUMNS
from tbd_torch.tracking.confidence import tested

_DEPTH = 32  # frames
FASTEST = 4.5  # pixels a frame
# Sums of a block along one path. It bounds the cost, and with it the speeds of a large sample.
_SUMS = 4e7
_FAN = 1.25  # PSF widths by which neighbouring paths part over a block, on each side
# Of so many sums, noise takes the highest to about 5.8 standard deviations, and seldom past this.
_BEYOND_NOISE = 6.6
_LOUDEST = 4.0  # what one frame may add, in standard deviations
_SURE = 0.9


class Reach(NamedTuple):
    """What the search covers."""

    speed: float  # pixels a frame, along each axis
    depth: int

    @staticmethod
    def of(model: Model, shape: tuple[int, ...]) -> "Reach":
        """The user's speed, or else the highest within the bound on the cost."""
        given, axes = model.setup.given, sum(length > 1 for length in shape[1:])
        depth = min(round(given.held("birth.depth", _DEPTH)), shape[0])
        planes = _SUMS / (math.prod(shape) / depth / max(model.width, 1) ** axes)
        speed = min(FASTEST, planes ** (1 / max(axes, 1)) * _FAN * model.width / depth)
        return Reach(given["birth.max_speed"] or speed, depth)

    def __str__(self) -> str:
        return (
            f"Faint objects were sought at up to {self.speed:.2g} pixels a frame, in sums of "
            f"{self.depth} frames. birth.max_speed and birth.depth go faster and deeper."
        )


def faint_paths(model: Model, sample: Sample) -> pd.DataFrame:
    """The paths that beat noise, as tracks with negative names and the score of their `sum`."""
    scores, reach = _scores(model, sample), Reach.of(model, sample.shape)
    times = np.cumsum([each.interval for each in sample.observations])
    centre, offsets = np.divide(sample.shape[1:], 2), np.zeros((len(scores), 2))
    if sample.observations[0].camera is not None:
        cameras = np.array([each.camera for each in sample.observations])
        offsets = np.cumsum(cameras @ [*centre, 1] - centre, 0)
    rows: list[list] = []
    release_free_memory()  # the sums are too large for the gaps that earlier stages left
    for sign in {"bright": [1], "dark": [-1], "both": [1, -1]}[model.polarity]:
        signed = torch.from_numpy(sign * scores)
        paths = straight_paths(
            signed, times, model.sigma, reach.speed, depth=reach.depth, offsets=offsets
        )
        for k in (paths.score > _BEYOND_NOISE).nonzero().ravel().tolist():
            frames = np.arange(int(paths.first[k]), int(paths.last[k]) + 1)
            velocity, total = paths.velocity[k].numpy(), float(paths.score[k])
            places = paths.position[k].numpy() + offsets[frames]
            places += np.outer(times[frames] - times[frames[0]], velocity)
            snr, name = total / math.sqrt(len(frames)), -1 - len(rows)
            rest = [*velocity, sign * snr * model.per_snr, 1, 0, 0, total]
            rows += [[frame, name, *at, *rest] for frame, at in zip(frames, places, strict=True)]
    table = pd.DataFrame(rows, columns=[*COLUMNS, "sum"], dtype=float)
    table = tested(
        table.astype({"frame": int, "particle": int}), sample.observations, model.prepared()
    )
    return table[table["confidence"] > _SURE]


def evidence(paths: pd.DataFrame) -> float:
    """In nats, for the paths against the best that noise would give."""
    return float((paths.groupby("particle")["sum"].first() ** 2 - _BEYOND_NOISE**2).sum() / 2)


def _scores(model: Model, sample: Sample) -> np.ndarray:
    prepared, planes = model.prepared(), []
    for each in sample.observations:
        scores, scenery = prepared.scores(prepared.frame(each), each)
        # What is left of a bright thing, as between its tracks, would pass for a faint one.
        spot = [2 * math.ceil(2 * width) + 1 for width in model.sigma]
        scores[scipy.ndimage.maximum_filter(np.abs(scores) > NOISE_PEAK, spot)] = 0
        planes.append(discounted(scores, scenery))
    return np.array(planes).clip(-_LOUDEST, _LOUDEST)
