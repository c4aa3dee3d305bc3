"""The tracks of a trial run, those of its control, and the values that best explain the former."""

import math
from typing import NamedTuple

import cv2
import numpy as np
import pandas as pd
import scipy

from tbd_torch.calibration.clips import Clips, Places
from tbd_torch.configuration.compose import Values
from tbd_torch.inference.sequential import SequentialTracker

TRACK = ["clip", "track"]
_LASTING_FRAMES = 6
_GHOST = 2.5  # the factor by which an object outshines the error that it leaves in the scenery
_LAGS = (2, 6)
_ENOUGH_STEPS = 200
_EDGE = 1.5  # pixels: a track that ends so near to the border has left, and has not died
# The bounds of birth.rate and birth.initial, which a sample's few tracks leave uncertain.
_RATES, _INITIAL = (3e-6, 2e-4), (20.0, 200.0)
# The control's clutter is only like the frames', so the floor clears it by this factor.
MARGIN = 1.6


class Census(NamedTuple):
    values: Values
    faintest: float  # intensities
    brightest: float
    fastest: float  # pixels a frame, along an axis
    step_variance: float | None  # as a random walk, if the tracks are enough to tell


def tracks_in(clips: Clips, tracker: SequentialTracker, seed: int) -> pd.DataFrame:
    """The declared rows: clip, track, frame, existence and the state."""
    estimates = clips.estimates(tracker, seed)
    state = estimates.mean[:, :5].numpy(force=True)
    rows = pd.DataFrame(state, columns=["y", "x", "intensity", "vy", "vx"], dtype=float).assign(
        clip=estimates.sequence.numpy(force=True),
        track=estimates.track_id.numpy(force=True),
        frame=estimates.frame.numpy(force=True),
        existence=estimates.existence.numpy(force=True),
    )
    return rows[rows["existence"] > tracker.declare_threshold].sort_values("frame", kind="stable")


def lasting(rows: pd.DataFrame, length: int) -> pd.DataFrame:
    """The sure rows of the tracks that last, with each track's typical intensity as `level`."""
    rows = rows[rows["existence"] > 0.9]
    rows = rows[
        rows.groupby(TRACK)["frame"].transform("size") >= min(_LASTING_FRAMES, (length + 1) // 2)
    ]
    return rows.assign(level=rows.groupby(TRACK)["intensity"].transform("median"))


def without_ghosts(rows: pd.DataFrame, sigma: float) -> pd.DataFrame:
    """Without the tracks that keep to a much brighter one's trail, where the scenery is wrong."""
    places, is_kept = rows[["clip", "y", "x"]].to_numpy() * (1e6, 1, 1), np.ones(len(rows), bool)
    for own in rows.groupby(TRACK).indices.values():
        brighter = rows["level"].to_numpy() > _GHOST * rows["level"].iloc[own[0]]
        # A crowd's trails cover everything, so only one object's count.
        for other in rows[brighter].groupby(TRACK).indices.values():
            apart = scipy.spatial.distance.cdist(places[own], places[brighter][other]).min(1)
            is_kept[own] &= np.quantile(apart, 0.9) > 3 * sigma + 2
    return rows[is_kept]


def without(clips: Clips, rows: pd.DataFrame, sigma: float) -> Clips:
    """The clips with no evidence around these positions."""
    if rows.empty:
        return clips
    hidden = np.zeros(clips.frames.shape, np.uint8)
    for clip, frame, y, x in rows[["clip", "frame", "y", "x"]].round().to_numpy(int).tolist():
        cv2.circle(hidden[clip, frame], (x, y), math.ceil(4 * sigma + 3), (1,), -1)
    return clips._replace(frames=np.where(hidden, np.float32(np.nan), clips.frames))


def control(
    clips: Clips, rows: pd.DataFrame, sigma: float, reversed_at: bool | np.ndarray
) -> Clips:
    """Clips like these, in which no object can be: whatever is tracked there is false.

    Reversing the sign keeps errors that last. Elsewhere the frames are shuffled, which keeps a
    skewed noise as it is, and needs no sign, as a radar's frames have none.
    """
    clips = without(clips, rows, sigma)
    if reversed_at is True:
        return clips._replace(frames=-clips.frames)
    order = np.random.default_rng(0).permutation(clips.frames.shape[1])
    return clips._replace(
        frames=np.where(reversed_at, -clips.frames, clips.frames[:, order]),
        noise_map=np.where(reversed_at, clips.noise_map, clips.noise_map[:, order]),
    )


def clutter_level(real: pd.DataFrame, false: pd.DataFrame) -> float:
    """The intensity above which true positions outnumber false ones by the most.

    The frames hold as many false positions as their control, so those count twice.
    """
    floors = np.concatenate([[0], MARGIN * np.unique(false["level"])])
    gains = [(real["level"] > f).sum() - 2 * (MARGIN * false["level"] > f).sum() for f in floors]
    return float(floors[np.argmax(gains)])


def census(rows: pd.DataFrame, shape: tuple[int, ...]) -> Census:
    """The likeliest brightness, speed and rates, given lasting tracks in clips of this shape."""
    tracks, length = rows.groupby(TRACK), shape[1]
    settled = rows[tracks.cumcount() >= min(_LASTING_FRAMES, length // 2) // 2]
    log_intensity = np.log(settled["intensity"].to_numpy(float))
    typical, high = np.quantile(log_intensity, [0.5, 0.99])
    low = math.log(settled["level"].quantile(0.03))
    spread = max(0.2, log_intensity.std(), (typical - low) / 2.5, (high - typical) / 2.5)
    late = (tracks["frame"].min() >= length // 3).sum()
    last = tracks.tail(1)
    ahead = last[["y", "x"]].to_numpy() + 2 * last[["vy", "vx"]].to_numpy()
    has_left = ((ahead < _EDGE) | (ahead > np.subtract(shape[2:], 1 + _EDGE))) & (
        np.array(shape[2:]) > 1
    )
    # A faint path is as long as the search's sums, whatever its object's life.
    ended = ((last["frame"] < length - 1) & (last["track"] >= 0) & ~has_left.any(1)).sum()
    rate = float(np.clip((late + 1) / (math.prod(shape) * 2 / 3), *_RATES))
    density = (tracks.ngroups - late) / (math.prod(shape) / length)
    speed = math.sqrt(np.square(settled[["vy", "vx"]]).mean(axis=None))
    values = {
        "birth.intensity": math.exp(typical),
        "birth.intensity_spread": float(spread),
        "birth.rate": rate,
        "birth.initial": float(np.clip(density / rate, *_INITIAL)),
        "birth.velocity_sigma": max(0.05, speed),
        "motion.survival": float(np.clip(1 - (ended + 1) / (len(rows) + 100), 0.95, 0.997)),
    }
    fastest = float(settled[["vy", "vx"]].abs().max(axis=1).quantile(0.99))
    return Census(values, math.exp(low), math.exp(high), fastest, _step_variance(settled))


def places_of(rows: pd.DataFrame, *, shuffled: bool = True) -> Places:
    rows = rows.sample(frac=1, random_state=0) if shuffled else rows
    return rows[["clip", "frame", "y", "x"]].round().to_numpy(int)


def _step_variance(rows: pd.DataFrame) -> float | None:
    """The slope of the mean squared displacement, which smoothing and noise hardly change."""
    tracks = rows.groupby(TRACK)[["y", "x"]]
    short, long = (np.square(tracks.diff(lag).dropna().to_numpy()) for lag in _LAGS)
    if len(long) < _ENOUGH_STEPS:
        return None
    return max(float(long.mean() - short.mean()) / (_LAGS[1] - _LAGS[0]), 1e-4)
