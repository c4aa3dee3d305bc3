"""The self-check of radar models, whose sidelobes and geometry need whole frames.

One batch holds the frames as they are, the same out of order, and copies with planted echoes.
"""

import math
import warnings
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy
import torch
from jaxtyping import Complex, Float

from tbd_torch.calibration.clips import Clips
from tbd_torch.calibration.planting import Paths
from tbd_torch.calibration.sample import Sample
from tbd_torch.calibration.self_check import SelfCheck
from tbd_torch.errors import TbdWarning
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.inference.tracker import Tracker
from tbd_torch.models.radar_motion import Polar, RangeDoppler
from tbd_torch.models.sensors.base import Sensor
from tbd_torch.models.sensors.coherent import CoherentSensor
from tbd_torch.models.sensors.power import PowerSensor
from tbd_torch.models.state import POSITION, STATE_SIZE, VELOCITY
from tbd_torch.scenery.echoes import power_of
from tbd_torch.scenery.preparation import Prepared
from tbd_torch.scenery.source import Scenery
from tbd_torch.simulation.planting import intensity_per_snr

_FRAMES, _CELLS = (8, 24), 2**19
_PLANTED, _BRIGHT = 10, 3
_PARTICLES = 96
_LOUD, _MOST_ECHOES = 12.0, 150  # over the noise's power; in all the frames
_SNRS = (0.8, 25.0)  # for one look
_ROOM = 9  # main lobes along each axis, for each planted echo
_REAL, _SHUFFLED = 0, 1  # the first clips of the batch


def needs_whole_frames(tracker: SequentialTracker) -> bool:
    has_geometry = isinstance(tracker.motion, Polar | RangeDoppler)
    is_radar = tracker.sensor.intensity_power == 2
    return isinstance(tracker.sensor, CoherentSensor | PowerSensor) or (is_radar and has_geometry)


def whole_frames(scenery: Scenery) -> Sample:
    """One clip from the middle of the recording."""
    total, rows, columns = scenery.recording.shape
    length = min(total, int(np.clip(_CELLS // (rows * columns), *_FRAMES)))
    return Sample.read(scenery, (total - length) // 2, length)


@torch.no_grad()
def radar_self_check(prepared: Prepared, tracker: SequentialTracker, seed: int) -> SelfCheck:
    """`tracker` is in noise units."""
    sample, sensor = whole_frames(prepared.scenery).clips(prepared), tracker.sensor
    sample = _shortened(sample)
    _, length, rows, columns = sample.frames.shape
    shape, sigma, draw = (rows, columns), sensor.psf.sigma_on_host(), np.random.default_rng(seed)
    room = math.prod(max(1, n / (_ROOM * 2.5 * s)) for n, s in zip(shape, sigma, strict=True))
    copies = math.ceil(_PLANTED / room)
    order = draw.permutation(length)
    frames, noise = (np.repeat(part, 2 + copies, 0) for part in sample[:2])
    frames[_SHUFFLED], noise[_SHUFFLED] = frames[_REAL, order], noise[_REAL, order]

    per_snr = intensity_per_snr(sigma, shape)
    if isinstance(sensor, CoherentSensor):
        per_snr = 1 / sensor.gain(shape)
    snrs = np.geomspace(*_SNRS, _PLANTED) / math.sqrt(getattr(sensor, "looks", 1))
    paths = _paths(tracker, shape, sample.intervals[0], draw)
    for number, (path, snr) in enumerate(zip(paths, snrs, strict=True)):
        _plant(
            frames[2 + number % copies],
            _responses(sensor, path, shape),
            snr * per_snr,
            sensor,
            draw,
        )
    with warnings.catch_warnings(action="ignore", category=TbdWarning):  # the run itself gives them
        batch = Clips(frames, noise, np.repeat(sample.intervals, len(frames), 0))
        found = batch.tracks(_thrifty(tracker), seed)

    def near(rows: pd.DataFrame, others: pd.DataFrame) -> pd.Series:
        pairs = rows.reset_index(names="row").merge(others, on="frame", suffixes=("", "_other"))
        steps = pairs[["y", "x"]].to_numpy() - pairs[["y_other", "x_other"]].to_numpy()
        steps = (steps + np.divide(shape, 2)) % shape - np.divide(shape, 2)
        close = np.linalg.norm(steps, axis=1) < 1 + max(sigma)
        return pd.Series(rows.index.isin(pairs["row"][close]), rows.index)

    back = np.zeros(_PLANTED)
    for number, path in enumerate(paths):
        inside = ((path > -0.5) & (path < np.subtract(shape, 0.5))).all(1)
        truth = pd.DataFrame(path, columns=["y", "x"]).assign(frame=range(length))[inside]
        back[number] = near(truth, found[found["clip"] == 2 + number % copies]).mean() > 0.5
    # Out of order, a real echo still shows in its own frame. Tracks made of those are not false.
    control = found[found["clip"] == _SHUFFLED]
    control = control.assign(frame=order[control["frame"]])
    is_real = near(control, found[found["clip"] == _REAL]).groupby(control["particle"]).any()

    # Spearman and Karber: each object that came back moves the halfway point by one step.
    snr, fault = snrs[-1] * (snrs[0] / snrs[1]) ** (back.sum() - 0.5), ""
    if not back[-_BRIGHT:].any():
        snr = math.inf
        fault = (
            f"Planted echoes with an SNR of {snrs[-_BRIGHT]:.0f} or more were lost. Check the "
            f"mask, birth.threshold, birth.intensity and sensor.noise_variance."
        )
    intensity = snr * per_snr * prepared.objects.noise_variance
    sampled = length / len(prepared.scenery.recording)
    false = float((~is_real).sum()) / sampled
    return SelfCheck(float(snr), float(intensity), length, false, sampled, fault)


def _shortened(sample: Clips) -> Clips:
    """The first frames, fewer where they are crowded: out of order, each echo starts a track."""
    power = np.nan_to_num(power_of(sample.frames[0]) / sample.noise_map[0])
    is_peak = (power > _LOUD) & (power == scipy.ndimage.maximum_filter(power, (1, 5, 5)))
    length = max(_FRAMES[0], int((is_peak.sum((1, 2)).cumsum() <= _MOST_ECHOES).sum()))
    return Clips(
        sample.frames[:, :length], sample.noise_map[:, :length], sample.intervals[:, :length]
    )


def _thrifty(tracker: SequentialTracker) -> SequentialTracker:
    """A copy with few particles."""
    tracker = copy(tracker)
    if isinstance(tracker, Tracker):
        particles = min(tracker.options.particles, _PARTICLES)
        tracker.options = replace(tracker.options, particles=particles)
    return tracker


def _paths(
    tracker: SequentialTracker,
    shape: tuple[int, int],
    intervals: Float[np.ndarray, " time"],
    draw: np.random.Generator,
) -> Paths:
    """Paths at the speeds of new objects, from places that are spread over the frame."""
    motion, states = tracker.motion, np.zeros((_PLANTED, STATE_SIZE))
    shares = (np.stack([draw.permutation(_PLANTED) for _ in shape], 1) + 0.5) / _PLANTED
    states[:, POSITION] = (0.1 + 0.8 * shares) * np.subtract(shape, 1)
    speed = tracker.birth.velocity_sigma.value * motion.has_velocity
    states[:, VELOCITY] = draw.normal(0, speed / 2, (_PLANTED, 2))
    start = tracker.like.new_tensor(states)[..., None]
    path = [motion.at_birth(start, start.new_zeros(_PLANTED, 2, 2), shape)[0][..., 0]]
    for interval in intervals[1:].tolist():
        matrix, offset, _ = motion.linearised(path[-1], interval, shape)
        path.append((matrix @ path[-1][..., None])[..., 0] + (0 if offset is None else offset))
    return motion.wrapped(torch.stack(path, 1), shape)[..., POSITION].numpy(force=True)


def _responses(
    sensor: Sensor, path: Float[np.ndarray, "time 2"], shape: tuple[int, int]
) -> Complex[np.ndarray, "time rows columns"]:
    """The amplitudes of an echo of unit intensity, which is gone once it has left the frame."""
    y, x = sensor.noise_variance.shift.new_tensor(path).unbind(1)
    if isinstance(sensor, CoherentSensor):
        down, across = (
            torch.linalg.solve(table.whitener, table.at(places).mT).mT
            for table, places in zip(sensor.tables(shape), (y, x), strict=True)
        )
        amplitudes = down[:, :, None] * across[:, None]
    else:
        rows, columns = (torch.arange(cells).to(y) for cells in shape)
        amplitudes = sensor.psf(rows[:, None] - y[:, None, None], columns - x[:, None, None]).sqrt()
    inside = ((path > -0.5) & (path < np.subtract(shape, 0.5))).all(1)
    return amplitudes.numpy(force=True) * np.reshape(inside, (-1, 1, 1))


def _plant(
    frames: np.ndarray,
    responses: Complex[np.ndarray, "time rows columns"],
    intensity: float,
    sensor: Sensor,
    draw: np.random.Generator,
) -> None:
    """Add a fading echo, in place. Several looks only add their powers."""
    looks = getattr(sensor, "looks", 1)
    size = (len(frames), 1, 1)
    echoes = responses * np.sqrt(2 * intensity * draw.gamma(looks, 1 / looks, size))
    if np.iscomplexobj(frames):
        frames += echoes * np.exp(2j * np.pi * draw.random(size))
    elif looks == 1:
        frames[:] = np.abs(frames + echoes * np.exp(2j * np.pi * draw.random(frames.shape)))
    else:
        frames[:] = np.hypot(frames, echoes)
