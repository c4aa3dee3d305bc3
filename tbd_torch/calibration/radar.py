"""Calibration on radar and sonar maps.

The noise and the strongest echoes give the sensor. The tracker's evidence then chooses the
objects' brightness, speed and agility. Where neighbouring cells have independent noise, it also
decides whether an echo's cells are independent too, as in the letter.

All of it runs on a bounded sample, with a bounded number of trials and of hypotheses in each.
"""

import math
import statistics
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float, Inexact

from tbd_torch.calibration.model import Setup
from tbd_torch.calibration.radar_check import whole_frames
from tbd_torch.calibration.radar_peaks import measure_power_sensor, measure_tail, strongest_peaks
from tbd_torch.calibration.radar_response import measure_response
from tbd_torch.calibration.search import Calibration
from tbd_torch.configuration.compose import Values
from tbd_torch.configuration.given import Given
from tbd_torch.configuration.preparation import source_of
from tbd_torch.configuration.units import rescaled_values
from tbd_torch.models.caching import parameter_cache
from tbd_torch.models.sensors.coherent import CoherentSensor
from tbd_torch.models.sensors.response import LOBE_SIGMA, MAX_CELLS
from tbd_torch.models.state import POSITION
from tbd_torch.scenery.radar import (
    count_looks,
    dead_cells,
    noise_level,
    relative_noise,
    static_echo,
)
from tbd_torch.scenery.source import Scenery

Frames = Inexact[np.ndarray, "time rows columns"]
Clips = Inexact[np.ndarray, "clips time rows columns"]

_SAMPLE_CELLS = 2**21
_CLIP_FRAMES = (8, 128)
_MOST_CLIPS = 3
_TRIAL_CELLS = 3 * 2**16
# Larger frames get no trials, and are not whitened unless the user asks.
_LARGEST_FRAME = 2**19
_MOST_SEEN = 400  # objects times frames: a trial that has seen so many has seen enough
_TRIAL_LIMITS = {
    "tracker.max_hypotheses": 150,
    "tracker.particles": 128,
    "tracker.prune_threshold": 5e-5,
    "tracker.compile": False,
}
_BRIGHT_LIMITS = {"birth.threshold": 4.0, "tracker.prune_threshold": 1e-3}
# A response that leaves this share of an echo beside it would split the echo into several tracks.
_MOST_MISFIT = 0.02
# In nats: what a candidate must gain over the one before it, and the most that one frame may add.
# The particles' error in a strong echo's likelihood would otherwise decide.
_CLEARLY_BETTER, _MOST_A_FRAME = 3.0, 8.0
# An echo's SNR for one look: the faintest that a track can hold, and the range that is always
# searched. Several looks lower them by their root.
_FAINTEST, _FAINT, _PLAIN = 1.1, 2.5, 15.0
_BIRTHS_A_FRAME = 0.03
_LADDERS = {"birth.velocity_sigma": (2.5, 6), "motion.noise": (10, 100, 1000)}


class _Trial(NamedTuple):
    values: Values
    evidence: Float[np.ndarray, " frames"]
    objects: pd.DataFrame  # the y and x of all that was surely seen

    def beats(self, other: "_Trial") -> bool:
        both = min(len(self.evidence), len(other.evidence))
        gain = np.clip(self.evidence[:both] - other.evidence[:both], -_MOST_A_FRAME, _MOST_A_FRAME)
        # What an object adds shows in a few frames, and the particles' error in all of them.
        error = 1.5 * np.median(np.abs(gain - np.median(gain))) * math.sqrt(len(gain))
        return bool(gain.sum() > _CLEARLY_BETTER + 2 * error)


def calibrate_radar(start: Setup) -> Calibration | None:
    """The model of a radar's recording, or None if the letter's sensor suits it."""
    scenery, recording = start.scenery, start.scenery.recording
    search = _Search(_sample(scenery.read, recording.shape), scenery.unit, start.given)
    with torch.no_grad():
        best = search.best_sensor()
        if best is None:
            return None
        best = search.best_objects(best)
    config = start.given.over(rescaled_values(best.values, search.unit, 2))
    scenery = Scenery(recording, source_of(config))
    return Calibration(config, scenery, whole_frames(scenery), best.objects)


def _sample(read: Callable[[int, int], Frames], shape: tuple[int, ...]) -> Clips:
    """A few runs of frames, spread over the recording."""
    affordable = _SAMPLE_CELLS // (shape[1] * shape[2])
    length = min(shape[0], int(np.clip(affordable, *_CLIP_FRAMES)))
    count = max(1, min(_MOST_CLIPS, shape[0] // length, affordable // length))
    middles = (np.arange(count) + 0.5) * shape[0] / count
    return np.stack([read(start, start + length) for start in (middles - length / 2).astype(int)])


class _Search:
    """The sample, in the `unit` in which a typical cell's noise has a power of one."""

    def __init__(self, clips: Clips, unit: float, given: Given) -> None:
        frames = clips.reshape(-1, *clips.shape[2:])
        self.is_complex = np.iscomplexobj(frames)
        frames[:, dead_cells(frames)] = np.nan
        self.shared: Values = {"recording.noise_map": "measured", "recording.mismatch": 0.0}
        self.shared["recording.background"] = "none"
        if self.is_complex and str(given.held("recording.background", "temporal")) == "temporal":
            echo = static_echo(frames)
            frames -= echo
            self.shared["recording.background"] = "temporal" if echo.any() else "none"

        power = np.square(np.abs(frames))
        level = noise_level(power)
        self.looks = 1.0
        if not self.is_complex:
            measured = count_looks((power / level)[np.isfinite(power)])
            self.looks = given.held("sensor.looks", float(f"{measured:.3g}"))
            level = noise_level(power, self.looks) if self.looks > 1 else level
        self.power, shape = np.nan_to_num(power / level, nan=1.0), None
        if self.looks == 1:
            mean, shape = measure_tail(self.power)
            self.power, level = self.power / np.float32(mean), level * np.float32(mean)
        self.shared["sensor.clutter_shape"] = shape
        typical = float(np.median(level))
        self.unit = unit * math.sqrt(typical)
        self.given = given.rescaled(1 / self.unit, 2)
        self.frames, self.level = frames / np.float32(math.sqrt(typical)), level / typical
        self.clips = self.frames.reshape(clips.shape)
        peaks = self.power[tuple(strongest_peaks(self.power, 1).T)]
        self.brightest = float(np.median(peaks)) - 1 if len(peaks) else 0.0
        self.is_bright = self.brightest > _PLAIN / math.sqrt(self.looks)
        self.has_trials = level.size <= _LARGEST_FRAME

    def best_sensor(self) -> _Trial | None:
        name = self.given["sensor.name"] if "sensor" in self.given.fixed else None
        powers = measure_power_sensor(self.power, self.looks) | {
            "sensor.name": "rayleigh",
            "sensor.noise_variance": 0.5,
            "sensor.looks": self.looks,
            "sensor.fading": True,
        }
        candidates, is_white = [powers], powers["sensor.shared_cells"] == 1 and self.looks == 1
        fits = self.has_trials and max(self.level.shape) <= MAX_CELLS
        if not np.nan_to_num(self.frames - self.frames[:1] * (len(self.frames) > 1)).any():
            # Frames that never change have no noise to measure a response on.
            return _Trial(self.with_objects(powers), np.zeros(1), pd.DataFrame())
        if name == "coherent" or (name is None and self.is_complex and fits):
            response = measure_response(np.nan_to_num(self.frames), self.level)
            coherent = response.values | {"sensor.name": "coherent", "sensor.fading": True}
            if name or (response.misfit < _MOST_MISFIT and not response.is_white):
                return self.trial(self.with_objects(coherent))
            if response.misfit < _MOST_MISFIT:
                candidates.append(coherent)
        asked = {"sensor.looks", "sensor.fading", "sensor.shared_cells"} & self.given.fixed
        has_geometry = self.given["motion.name"] in ("range_doppler", "polar")
        may_be_letters = is_white and not asked and not has_geometry
        if may_be_letters and self.given.held(
            "sensor.clutter_shape", self.shared["sensor.clutter_shape"]
        ):
            return None
        trials = [self.trial(self.with_objects(sensor)) for sensor in candidates]
        best = trials[-1] if trials[-1].beats(trials[0]) else trials[0]
        if may_be_letters:
            independent = {"sensor.fading": False, "sensor.sidelobes": [0.0, 0.0]}
            letter = self.trial(trials[0].values | independent)
            if not best.beats(letter) or not best.beats(self.best_width(letter)):
                return None
        return best if best.values["sensor.name"] == "coherent" else self.best_width(best)

    def best_width(self, best: _Trial) -> _Trial:
        """Noise lifts the peaks that were measured, which makes faint ones look narrow."""
        widths = np.array(best.values["sensor.psf_sigma"])
        wider = [widths * np.where(widths < 1, factor, 1) for factor in (1.25, 1.55, 1.9)]
        steps = ({"sensor.psf_sigma": width.round(3).tolist()} for width in wider)
        return self.climb(best, (self.with_objects(best.values | step) for step in steps))

    def with_objects(self, sensor: Values) -> Values:
        """The sensor, with births and a motion that suit most objects."""
        per_snr, lobe = self._scales(sensor)
        root = math.sqrt(self.looks)
        low, high = _FAINT / root, max(_PLAIN / root, self.brightest)
        # A coupled object's place gives its speed, so only a change of that is left to allow for.
        unknown = 0.25 if self.given["motion.name"] == "range_doppler" else 1.0
        return (
            self.shared
            | sensor
            | {
                "birth.intensity": per_snr * math.sqrt(low * high),
                "birth.intensity_spread": math.log(high / low) / 3,
                "birth.faintest": _FAINTEST / root / math.sqrt(low * high),
                "birth.rate": min(_BIRTHS_A_FRAME / self.level.size, 1e-3),
                "birth.velocity_sigma": 0.45 * lobe * unknown,
                "motion.noise": 5e-4 * (lobe * unknown) ** 2,
                "motion.intensity_noise": 0.0,
                "motion.intensity_drift": 0.05,
                "tracker.prune_threshold": 1e-5,
                "tracker.schedule": "serial",
                "birth.initial": 20.0,
                "tracker.max_hypotheses": int(np.clip(self.level.size // 8, 500, 4000)),
                "smoothing.lag": 60,
            }
        )

    def faint(self, values: Values) -> Values:
        return values | {
            "birth.intensity": self._scales(values)[0] * _FAINT / math.sqrt(self.looks),
            "birth.intensity_spread": 0.35,
            "birth.faintest": _FAINTEST / _FAINT,
        }

    def best_objects(self, best: _Trial) -> _Trial:
        """Fainter objects if no bright ones show, then faster and more agile ones."""
        if not self.is_bright and best.evidence.any():
            best = self.climb(best, [self.faint(best.values)])
        for key, factors in _LADDERS.items() if len(best.objects) else ():
            best = self.climb(best, [best.values | {key: best.values[key] * f} for f in factors])
        return best

    def climb(self, best: _Trial, steps: Iterable[Values]) -> _Trial:
        """Take the steps for as long as each is clearly better."""
        for values in steps if self.has_trials else ():
            if self.given.over(values) == self.given.over(best.values):
                break
            trial = self.trial(values)
            if not trial.beats(best):
                break
            best = trial
        return best

    def trial(self, values: Values) -> _Trial:
        if not self.has_trials:
            return _Trial(values, np.zeros(1), pd.DataFrame())
        limits = _TRIAL_LIMITS | (_BRIGHT_LIMITS if self.is_bright else {})
        tracker = self.given.tracker(values, limits)
        generator = torch.Generator(self.given["device"]).manual_seed(self.given["seed"])
        noise_map = torch.from_numpy(relative_noise(self.level, tracker.sensor))
        length = max(_CLIP_FRAMES[0], _TRIAL_CELLS // self.clips[:, 0].size)
        state, evidence, seen = None, [], []
        with parameter_cache():
            for frames in torch.from_numpy(self.clips[:, :length]).unbind(1):
                step = tracker.step(
                    frames, state, generator=generator, noise_map=noise_map, evidence=True
                )
                assert step.evidence is not None
                state = step.state
                evidence += step.evidence.tolist()
                seen += step.estimates.mean[step.estimates.existence > 0.99, POSITION].tolist()
                if len(seen) > _MOST_SEEN:
                    break
        return _Trial(values, np.array(evidence), pd.DataFrame(seen, columns=["y", "x"]))

    def _scales(self, values: Values) -> tuple[float, float]:
        """The intensity of an echo of unit SNR, and its width in unpadded cells."""
        sensor = self.given.sensor(values)
        shape, sigma = self.level.shape, sensor.psf.sigma_on_host()
        width = statistics.geometric_mean(
            [s for s, n in zip(sigma, shape, strict=True) if n > 1] or sigma
        )
        if isinstance(sensor, CoherentSensor):
            return sensor.noise_variance.value / sensor.gain(shape), width / LOBE_SIGMA
        return sensor.noise_variance.value * 2 * math.pi * math.prod(sigma), max(1, width / 0.8)
