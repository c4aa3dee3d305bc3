"""What a model could have seen in a recording, and how much of what it saw is false.

Objects of known brightness are planted in a sample of the user's own frames, and pass every stage
that the real ones do. So does a control: those frames out of order, without the objects found.
"""

import math
import warnings
from copy import copy
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import torch
from jaxtyping import Bool, Float

from tbd_torch.calibration.planting import planted
from tbd_torch.calibration.sample import Sample, tile
from tbd_torch.configuration.units import in_noise_units
from tbd_torch.errors import TbdWarning, warn
from tbd_torch.inference.scene import observe
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.inference.tracker import Tracker
from tbd_torch.models.caching import parameter_cache
from tbd_torch.scenery.preparation import Prepared
from tbd_torch.scenery.source import Scenery
from tbd_torch.scenery.spots import NOISE_PEAK
from tbd_torch.simulation.planting import add_spot, intensity_per_snr
from tbd_torch.tracking.run import Result, run_on

_FRAMES, _PIXELS = 32, 2**16
_PLANTED, _BRIGHT = 36, 0.22  # of which this share, the brightest, should all come back
_FEW_PARTICLES, _WHOLE_FRAMES = 96, 24
_SPAN = 20.0  # the planted objects' SNRs span at least this factor
_VERY_BRIGHT = 1e3  # a peak, in noise units
# Real objects score less than an ideal one, which must clear the threshold by this factor.
_HEADROOM = 1.15


@dataclass(frozen=True)
class SelfCheck:
    """`snr` and `intensity` are infinite if even the brightest planted objects were lost."""

    snr: float  # of one frame's matched filter, at which half of the planted objects come back
    intensity: float  # the same, in the unit of the table's column
    frames: int  # for which they were planted
    false_tracks: float  # expected in the whole recording, or NaN if that cannot be measured
    sampled: float  # the share of the recording that the control covered
    fault: str = ""  # why bright planted objects were lost, if they were
    doubts: list[str] = field(default_factory=list)  # why the run may have gone wrong
    left_out: int = 0  # tracks below `recording.min_confidence`
    still_spots: int = 0  # that went with the scenery
    discounted: str = ""  # the frames and cells of a radar that counted for little, if any did

    def sensitivity(self) -> str:
        if math.isinf(self.snr):
            return "Planted objects did not come back at any brightness."
        return (
            f"Half of the objects planted for {self.frames} frames come back at an SNR of "
            f"{self.snr:.2g} in one frame (intensity {self.intensity:.3g})."
        )

    def omissions(self) -> list[str]:
        """What was left out on purpose, and how to keep it."""
        tracks = (
            f"Tracks left out as noise or scenery: {self.left_out}. "
            f"recording.min_confidence=0 keeps them."
        )
        spots = (
            f"Still spots left out with the scenery: about {self.still_spots}. "
            f"recording.background=spatial keeps them."
        )
        omitted = [tracks] * bool(self.left_out) + [spots] * bool(self.still_spots)
        return omitted + [self.discounted] * bool(self.discounted)

    def __str__(self) -> str:
        count = f"about {self.false_tracks:.0f}"
        if math.isnan(self.false_tracks):
            count = "not measured, since the noise lasts from frame to frame"
        elif self.false_tracks < 0.5:
            count = f"none in a control on {100 * self.sampled:.2g}% of the recording"
            count = count.replace("1e+02", "100")
        return " ".join([f"{self.sensitivity()} False tracks: {count}.", *self.omissions()])


def probe_of(sample: Sample, scenery: Scenery) -> Sample:
    """As much of a sample as the self-check needs."""
    if scenery.is_whole:
        return sample.middle((_WHOLE_FRAMES, *sample.shape[1:]))
    return sample.middle((_FRAMES, *tile(sample.shape[1:], _PIXELS)))


def self_check(
    probe: Sample, prepared: Prepared, tracker: SequentialTracker, seed: int, result: Result
) -> SelfCheck:
    """`result` is that of a run that covered the `probe`, counted as the probe's `origin` is."""
    scenery, objects, birth = prepared.scenery, prepared.objects, in_noise_units(tracker)[0].birth
    per_snr = intensity_per_snr(
        objects.sigma,
        scenery.recording.shape[1:],
        tracker.sensor,
        getattr(tracker.sensor, "looks", 1),
    )
    usual = birth.intensity.value / per_snr
    least = birth.least_intensity() / per_snr or usual / 30
    low = max(min(least, NOISE_PEAK if objects.broad_share else least) / 3, 0.6)
    if scenery.is_whole and isinstance(tracker, Tracker):  # out of order, each echo starts a track
        tracker = copy(tracker)
        tracker.options = replace(tracker.options, particles=_FEW_PARTICLES)
    # Whole frames hold only a few objects each, so they get fewer.
    count = _PLANTED // (3 if scenery.is_whole else 1)
    snrs = np.geomspace(low, max(_SPAN * low, 2 * usual, 6 * NOISE_PEAK), count)
    sampled = math.prod(probe.shape) / math.prod(scenery.recording.shape)
    # The run itself gives the warnings.
    with warnings.catch_warnings(action="ignore", category=TbdWarning), parameter_cache():
        false = _false_in_control(probe, prepared, tracker, seed, result.sure()) / sampled
        back = _returned(probe, prepared, tracker, snrs, seed)
        # The step that sorts the most objects rightly. A few lost in clutter do not move it.
        right = np.concatenate([[0], np.cumsum(1 - 2 * back)])
        step = np.average(np.arange(len(right)), weights=np.exp(right - right.max()))
        snr, fault = float(snrs[0] * (snrs[1] / snrs[0]) ** (step - 0.5)), ""
        if _brightest(back).mean() <= 0.5:
            snr, fault = math.inf, _fault(probe, prepared, tracker, snrs, seed)
    if "confidence" in result.table:
        false += (1 - result.table.groupby("particle")["confidence"].first()).sum()
    unit = objects.noise_variance ** (scenery.power / 2)
    return SelfCheck(snr, snr * per_snr * unit, probe.shape[0], float(false), sampled, fault)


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
    parts = (prepared.objects.sign * spot, prepared.with_mismatch(spot, np.ones_like(spot)))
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


def _false_in_control(
    probe: Sample, prepared: Prepared, tracker: SequentialTracker, seed: int, found: pd.DataFrame
) -> float:
    """Shuffling ends every path, but also any noise that lasts, which then goes unmeasured."""
    if probe.noise_lasts:
        return math.nan
    rows = found.reindex(columns=["width", "snr"]).fillna({"width": max(prepared.objects.sigma)})
    rows = rows.fillna(0).join(found[["frame", "y", "x"]] - probe.origin)
    # No mask would cover an echo's sidelobes.
    hidden = (probe if prepared.scenery.is_whole else probe.without(rows)).observations
    order = np.random.default_rng(seed).permutation(len(hidden))
    shuffled = (
        replace(hidden[k], interval=own.interval, camera=own.camera)
        for k, own in zip(order, hidden, strict=True)
    )
    control = run_on(shuffled, prepared, tracker, seed).table
    # Out of order, an object that was not hidden still shows in its own frame.
    pairs = control.assign(frame=order[control["frame"]]).merge(
        rows, on="frame", suffixes=("", "_")
    )
    is_real = np.hypot(pairs["y"] - pairs["y_"], pairs["x"] - pairs["x_"]) < 1 + max(
        prepared.objects.sigma
    )
    return control["particle"].nunique() - pairs["particle"][is_real].nunique()


def _brightest(values: np.ndarray) -> np.ndarray:
    return values[-round(_BRIGHT * len(values)) :]


def _fault(
    probe: Sample, prepared: Prepared, tracker: SequentialTracker, snrs: np.ndarray, seed: int
) -> str:
    """The setting without which the bright objects come back."""
    lost = f"Planted objects with an SNR of {_brightest(snrs)[0]:.0f} or more were lost"
    if np.mean([np.isnan(each.residual.image).mean() for each in probe.observations]) > 0.5:
        return f"{lost}, because most pixels are masked, blank or saturated. Check the frames."
    if mismatch := prepared.objects.mismatch:
        exact = Prepared(prepared.scenery, replace(prepared.objects, mismatch=0.0))
        if _brightest(_returned(probe, exact, tracker, snrs, seed)).mean() > 0.5:
            return (
                f"{lost}, because recording.mismatch={mismatch:g} keeps their score under "
                f"birth.threshold. Lower either."
            )
    keys = "birth.threshold, birth.intensity, birth.rate and sensor.noise_variance"
    return (
        f"{lost}. Check {keys}{', or set recording.clutter=none' * prepared.scenery.judges_spots}."
    )


def _returned(
    probe: Sample,
    prepared: Prepared,
    tracker: SequentialTracker,
    snrs: Float[np.ndarray, " objects"],
    seed: int,
) -> Bool[np.ndarray, " objects"]:
    """For an object of each SNR, whether it is tracked in most of its frames."""
    back = np.zeros(len(snrs), bool)
    for observations, paths, members in planted(
        probe, prepared, tracker, snrs, np.random.default_rng(seed)
    ):
        rows = run_on(observations, prepared, tracker, seed).table
        frames, places = rows["frame"].to_numpy(), rows[["y", "x"]].to_numpy()
        is_near = np.linalg.norm(paths[:, frames] - places, axis=2) < 1 + max(
            prepared.objects.sigma
        )
        inside = (paths > -0.5) & (paths < np.subtract(observations[0].noise_map.shape, 0.5))
        back[members] = (
            np.array([len(set(frames[near])) for near in is_near]) > inside.all(2).sum(1) / 2
        )
    return back
