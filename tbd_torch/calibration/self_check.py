"""What a model could have seen in a recording, and how much of what it sees is false.

Objects of known brightness are planted in a sample of the user's own frames and tracked. The same
tracker then runs on a control, in which no object can be.
"""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float

from tbd_torch.calibration import survey
from tbd_torch.calibration.clips import Clips
from tbd_torch.calibration.planting import likely_paths, plant
from tbd_torch.configuration.draft import intensity_per_snr
from tbd_torch.configuration.units import in_noise_units
from tbd_torch.errors import TbdWarning, warn
from tbd_torch.inference.scene import observe
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.scenery.layers import Look
from tbd_torch.scenery.preparation import Prepared
from tbd_torch.scenery.stretches import MOST_FRAMES
from tbd_torch.simulation.planting import add_spot

_PLANTED, _IN_A_CLIP = 40, 4
_FRAMES = 32
_SIDE_SIGMAS, _LEAST_SIDE = 40, 56
# The planted objects' SNRs span this factor, and the brightest few should all come back.
_SPAN, _BRIGHT = 20.0, 8
_VERY_BRIGHT = 1e3  # a peak, in noise units
# Real objects score less than an ideal one, which must clear the threshold by this factor.
_HEADROOM = 1.15


@dataclass(frozen=True)
class SelfCheck:
    """`snr` and `intensity` are infinite if even the brightest planted objects were lost."""

    snr: float  # of one frame's matched filter, at which half of the planted objects come back
    intensity: float  # the same, in the unit of the table's column
    frames: int  # for which they were planted
    false_tracks: float  # expected in the whole recording
    sampled: float  # the share of the recording from which that was estimated
    fault: str = ""  # why bright planted objects were lost, if they were

    def sensitivity(self) -> str:
        if math.isinf(self.snr):
            return "Planted objects did not come back at any brightness."
        return (
            f"Half of the objects planted for {self.frames} frames come back at an SNR of "
            f"{self.snr:.2g} in one frame (intensity {self.intensity:.3g})."
        )

    def __str__(self) -> str:
        count = f"about {self.false_tracks:.0f}" if self.false_tracks else "none"
        if not self.false_tracks and self.sampled < 0.9:
            count = f"none in the {100 * self.sampled:.2g}% of the recording that was tried"
        return f"{self.sensitivity()} False tracks: {count}."


def self_check(
    sample: Clips,
    prepared: Prepared,
    tracker: SequentialTracker,
    seed: int,
    found: pd.DataFrame | None = None,
) -> SelfCheck:
    """`tracker` is in noise units. `found` holds the sample's objects, if they are known."""
    scenery, objects = prepared.scenery, prepared.objects
    per_snr = intensity_per_snr(objects.sigma, sample.frames.shape[2:])
    least = max(tracker.birth.least_intensity(), tracker.birth.intensity.value / 30) / per_snr
    with warnings.catch_warnings(action="ignore", category=TbdWarning):  # the run itself gives them
        lasts = np.asarray(
            sample.noise_lasts is not None and sample.noise_lasts.any(1, keepdims=True)
        )
        # Shuffling keeps any frame of an object that is not hidden, and a trial run misses some.
        if found is None or not lasts.all():
            found = survey.tracks_in(sample.prepared(prepared), tracker, seed)
            found = survey.lasting(found, sample.frames.shape[1])
        control = survey.control(sample, found, max(objects.sigma), lasts)
        false = survey.tracks_in(control.prepared(prepared), tracker, seed)
        snrs = np.geomspace(1, _SPAN, _PLANTED) * max(least / 3, 0.6)
        back = _returned(sample, prepared, tracker, snrs, seed)
        if back[-_BRIGHT:].mean() <= 0.5:
            snrs = snrs * _SPAN**0.75
            back = _returned(sample, prepared, tracker, snrs, seed)
        # The step that sorts the most objects rightly. A few lost in clutter do not move it.
        right = np.concatenate([[0], np.cumsum(1 - 2 * back)])
        step = np.average(np.arange(len(right)), weights=np.exp(right - right.max()))
        snr = snrs[0] * (snrs[1] / snrs[0]) ** (step - 0.5)
        fault = ""
        if back[-_BRIGHT:].mean() <= 0.5:
            snr, fault = math.inf, _fault(sample, prepared, tracker, snrs[-_BRIGHT:], seed)
    sampled = min(1.0, sample.frames.size / math.prod(scenery.recording.shape))
    unit = objects.noise_variance ** (1 if scenery.is_radar else 0.5)
    return SelfCheck(
        float(snr),
        float(snr * per_snr * unit),
        min(_FRAMES, sample.frames.shape[1]),
        false.groupby(survey.TRACK).ngroups / sampled,
        sampled,
        fault,
    )


@torch.no_grad()
def warn_if_blind(prepared: Prepared, tracker: SequentialTracker) -> None:
    """Warn if `recording.mismatch` keeps even a very bright spot from starting a track."""
    mismatch, sigma = prepared.objects.mismatch, prepared.objects.sigma
    if not mismatch or tracker.sensor.intensity_power is None:
        return
    tracker, side = in_noise_units(tracker)[0], 2 * math.ceil(5 * max(sigma)) + 1
    spot = np.zeros(np.minimum(prepared.scenery.recording.shape[1:], side), np.float32)
    add_spot(spot, np.array(spot.shape) // 2, sigma, _VERY_BRIGHT)
    spot = np.sqrt(2 * spot) if prepared.scenery.is_radar else spot
    frame, noise_map, _ = prepared.input(Look(spot, np.ones_like(spot), np.zeros_like(spot)))
    parts = (prepared.objects.sign * frame, noise_map)
    scene = observe(
        tracker.sensor, *(torch.from_numpy(part[None]).to(tracker.like) for part in parts)
    )
    best = float(
        tracker.birth.score(tracker.sensor, scene.cells, scene.field.to(scene.cells)).max()
    )
    if best < _HEADROOM * tracker.birth.threshold.value:
        warn(
            f"With recording.mismatch={mismatch:g} even a very bright spot scores only {best:.1f}, "
            f"against birth.threshold={tracker.birth.threshold.value:.3g}, so objects will be "
            f"missed. Lower one of the two."
        )


def _fault(
    sample: Clips, prepared: Prepared, tracker: SequentialTracker, snrs: np.ndarray, seed: int
) -> str:
    """The setting without which the bright objects come back."""
    objects = prepared.objects
    trials = {
        f"recording.mismatch={objects.mismatch:g} keeps their score under birth.threshold. Lower "
        f"either": replace(objects, mismatch=0.0),
        "the clutter network rejects them. Set recording.clutter=none": replace(
            objects, clutter="none"
        ),
    }
    lost = f"Planted objects with an SNR of {snrs[0]:.0f} or more were lost"
    for cause, changed in trials.items():
        trial = Prepared(prepared.scenery, changed)
        if changed != objects and _returned(sample, trial, tracker, snrs, seed).mean() > 0.5:
            return f"{lost}, because {cause}."
    if np.isnan(sample.frames).mean() > 0.5:
        return f"{lost}, because most pixels are masked, blank or saturated. Check the frames."
    return f"{lost}. Check birth.threshold, birth.intensity, birth.rate and sensor.noise_variance."


def _returned(
    sample: Clips, prepared: Prepared, tracker: SequentialTracker, snrs: np.ndarray, seed: int
) -> Float[np.ndarray, " objects"]:
    """For an object of each SNR, whether it is tracked in most of its frames."""
    draw, sigma = np.random.default_rng(seed), prepared.objects.sigma
    side = round(max(_LEAST_SIDE, _SIDE_SIGMAS * min(max(sigma), 3)))
    each = _IN_A_CLIP if min(sample.frames.shape[2:]) > 12 * max(sigma) else 2
    places = draw.integers(sample.frames.shape, size=(math.ceil(len(snrs) / each), 4))
    places[:, 1] = places[0, 1]  # clips of one time can share a batch
    clips = sample.around(places, (_FRAMES, side, side))
    paths = np.stack(list(likely_paths(clips, tracker, len(snrs), draw)))
    noise = math.sqrt(prepared.objects.noise_variance) / prepared.scenery.unit
    snrs = snrs * _outside_the_scenery(clips, paths, prepared)
    plant(clips, paths, snrs * noise ** (1 + prepared.scenery.is_radar), prepared, draw)

    rows = survey.tracks_in(clips.prepared(prepared), tracker, seed)
    back = np.zeros(len(snrs))
    for number, path in enumerate(paths):
        own = rows[rows["clip"] == number % len(places)]
        misses = np.linalg.norm(own[["y", "x"]].to_numpy() - path[own["frame"]], axis=1)
        inside = ((path > -0.5) & (path < np.subtract(clips.frames.shape[2:], 0.5))).all(1)
        back[number] = own["frame"][misses < 1 + max(sigma)].nunique() > inside.sum() / 2
    return back


def _outside_the_scenery(
    clips: Clips, paths: Float[np.ndarray, "objects time 2"], prepared: Prepared
) -> Float[np.ndarray, " objects"]:
    """The share of each object's signal that a mean over the frames would not have taken up."""
    if clips.scenery is None or not clips.scenery.any():
        return np.ones(len(paths))
    if clips.cameras is not None:
        own = clips.cameras[np.arange(len(paths)) % len(clips.cameras), 1:]
        carried = (own[..., :2] @ paths[:, :-1, :, None])[..., 0] + own[..., 2]
        paths = np.cumsum(np.concatenate([paths[:, :1], paths[:, 1:] - carried], 1), 1)
    apart = (paths[:, :, None] - paths[:, None]) / prepared.objects.sigma
    frames_on_one_spot = np.exp(-np.square(apart).sum(3) / 4).sum(2).mean(1)
    return 1 - frames_on_one_spot / min(len(prepared.scenery.recording), MOST_FRAMES)
