"""The brightness, speed and rates that best explain a sample's tracks."""

import math

import numpy as np
import pandas as pd

from tbd_torch.calibration.model import FAINT_ECHO, Model
from tbd_torch.scenery.spots import NOISE_PEAK

_SETTLING = 3  # frames, before which a new track says more of its prior than of its object
_LAGS, _ENOUGH_STEPS = (2, 6), 200
_LONG_LAG = 8  # frames, beyond which a smooth model no longer rounds the path of a bright object
_EDGE = 1.5  # pixels: a track that ends so near to the border has left, and has not died
# The bounds of the rate, the initial count and the survival, which few tracks leave uncertain.
_RATES, _INITIAL, _SURVIVAL = (3e-6, 2e-4), (20.0, 200.0), (0.95, 0.997)
_FADING = 0.35  # an object may fade to this share of the faintest that the sample showed
_DEEPEST = 0.6  # the SNR below which no sum of frames is of use
_FASTEST = 3.0  # widths a frame: particles do not cover more, and the linker does


def with_census(model: Model, rows: pd.DataFrame, shape: tuple[int, ...]) -> Model:
    """`rows` are tracks in frames of this shape. Paths from a search have negative names."""
    tracks, length, settled = rows.groupby("particle"), shape[0], _settled(rows)
    faintest, brightest = snr_range(model, rows)
    logs = np.log(_snrs(model, settled))
    snr = math.exp(logs.median())
    spread = max(0.2, logs.std(ddof=0), math.log(max(snr / faintest, brightest / snr)) / 2.5)

    late, last = (tracks["frame"].min() >= length // 3).sum(), tracks.tail(1)
    ahead = last[["y", "x"]].to_numpy() + 2 * last[["vy", "vx"]].to_numpy()
    has_left = (ahead < _EDGE) | (ahead > np.subtract(shape[1:], 1 + _EDGE))
    has_left = (has_left & np.greater(shape[1:], 1)).any(1)
    # A path is as long as the search's sums, whatever its object's life.
    ended = ((last["frame"] < length - 1) & (last["particle"] >= 0) & ~has_left).sum()
    rate = float(np.clip((late + 1) / (math.prod(shape) * 2 / 3), *_RATES))
    density = (tracks.ngroups - late) / math.prod(shape[1:])
    speed = math.sqrt(np.square(settled[["vy", "vx"]]).mean(axis=None))
    speed = model.speed if model.stopping else np.clip(speed, 0.05, _FASTEST * max(model.width, 1))
    floor = model.floor
    model = model.but(
        snr=snr,
        spread=spread,
        floor=max(_FADING * faintest, _DEEPEST),
        rate=rate,
        initial=np.clip(density / rate, *_INITIAL),
        speed=speed,
        survival=np.clip(1 - (ended + 1) / (len(rows) + 100), *_SURVIVAL),
    )
    step = step_variance(rows) if model.motion == "random_walk" else None
    if not model.setup.values.get("recording.broad_share"):  # no linker finds what it leaves out
        low = min(faintest, FAINT_ECHO if model.setup.measured else NOISE_PEAK)
        model = model.spanning(low, brightest).but(floor=min(model.floor, floor))
    return model if step is None else model.but(noise=step)


def snr_range(model: Model, rows: pd.DataFrame) -> tuple[float, float]:
    """About the SNRs of the faintest track and of the brightest row."""
    settled = _settled(rows)
    snrs = _snrs(model, settled)
    levels = snrs.groupby(settled["particle"]).transform("median")
    return float(levels.quantile(0.03)), float(snrs.quantile(0.99))


def fastest(rows: pd.DataFrame) -> float:
    return float(_settled(rows)[["vy", "vx"]].abs().max(axis=1).quantile(0.99))


def step_variance(rows: pd.DataFrame) -> float | None:
    """The slope of the mean squared displacement, which smoothing and noise hardly change."""
    short, long = (_mean_squared_displacement(rows, lag) for lag in _LAGS)
    return None if math.isnan(long) else max((long - short) / (_LAGS[1] - _LAGS[0]), 1e-4)


def is_diffusion(rows: pd.DataFrame) -> bool:
    """Whether the mean squared displacement grows more like the lag than like its square."""
    short, long = (_mean_squared_displacement(rows, lag) for lag in (_LONG_LAG, 2 * _LONG_LAG))
    return long < 2**1.5 * short


def _mean_squared_displacement(rows: pd.DataFrame, lag: int) -> float:
    """Along one axis, or NaN if the tracks have too few steps."""
    axes = ["y_scene", "x_scene"] if "y_scene" in rows else ["y", "x"]
    steps = _settled(rows).groupby("particle")[axes].diff(lag).dropna().to_numpy()
    return float(np.square(steps).mean()) if len(steps) >= _ENOUGH_STEPS else math.nan


def _snrs(model: Model, rows: pd.DataFrame) -> pd.Series:
    return (rows["intensity"].abs() / model.per_snr).clip(lower=_DEEPEST / 2)


def _settled(rows: pd.DataFrame) -> pd.DataFrame:
    tracks = rows.groupby("particle")["frame"]
    return rows[tracks.cumcount() >= np.minimum(_SETTLING, tracks.transform("size") // 2)]
