"""The self-check against the truth, which comes from objects added to the raw frames."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import tifffile
from scipy.optimize import minimize
from scipy.special import log_expit

import tbd_torch
from experiments.jobs import Job, Results
from tbd_torch.simulation.camera_scenes import camera_scene
from tbd_torch.simulation.planting import add_spot

SPACING = 26  # pixels between the objects that are added
LAX = (
    "sensor.polarity=bright",
    "sensor.psf_sigma=1",
    "birth.search=peaks",
    "birth.rate=2e-3",
    "birth.threshold=3",
    "birth.intensity_spread=0.2",
    "motion=constant_velocity",
    "motion.survival=0.9",
    "recording.min_confidence=null",
    "recording.broad_share=0",
)


def run(job: Job) -> Iterator[dict]:
    with warnings.catch_warnings(action="ignore", category=tbd_torch.TbdWarning):
        estimate, truth = (false_tracks if job.settings["lax"] else sensitivity)(job)
    yield {"estimate": estimate, "truth": truth, "ratio": estimate / truth if truth else np.nan}


def report(results: Results) -> None:
    print(results.write(results.table, "self_check.csv").round(2).to_string(index=False))


def recording(job: Job, seed: int) -> tuple[np.ndarray, pd.DataFrame, np.ndarray]:
    """Frames of about unit noise, their own objects, and the camera's offsets."""
    kind, length, side = (job.settings[key] for key in ("scene", "frames", "side"))
    draw, still = np.random.default_rng(seed), np.zeros((length, 2))
    if kind == "stars":
        scene = camera_scene("stars", job.seed, length, side)
        return scene.frames + draw.normal(0, 0.5, scene.frames.shape), scene.truth, scene.offsets
    if kind == "thermal":
        frames = tifffile.imread(job.data("infrared/IR_BIRD_071.tif"))[:length] / 20
        truth = pd.read_csv(job.data("infrared/IR_BIRD_071_truth.csv"))
        return frames + draw.normal(size=frames.shape), truth, still
    light, path = np.zeros((length, side, side)), 6 + np.outer(np.arange(length), (0.1, 0.4))
    for frame, place in zip(light, path, strict=True):
        add_spot(frame, place, (1.2, 1.2), 3.0)
    truth = pd.DataFrame(path, columns=["y", "x"]).reset_index(names="frame")
    if kind == "photons":
        return draw.poisson(4 + 2 * light) / 2, truth, still
    return light + draw.normal(size=light.shape), truth, still


def sensitivity(job: Job) -> tuple[float, float]:
    """The intensity at which half of the objects are tracked in most of their frames."""
    frames = recording(job, job.seed)[0]
    tracker = tbd_torch.calibrate(frames, *job.overrides)
    estimate = tbd_torch.self_check(frames, tracker).intensity
    sigma, speed = tracker.sensor.psf.sigma_on_host(), tracker.birth.velocity_sigma.value
    draw, tried = np.random.default_rng(job.seed), []
    for turn in range(job.settings["rounds"]):
        frames, _, offsets = recording(job, job.seed + 1 + turn)
        time = np.arange(len(frames))[:, None] - len(frames) / 2
        grid = np.mgrid[tuple(slice(SPACING / 2, n, SPACING) for n in frames.shape[1:])]
        middles = grid.reshape(2, -1).T + offsets[:, None] - offsets.mean(0)
        paths = middles + time[..., None] * draw.normal(0, speed, middles.shape[1:])
        intensities = estimate * np.exp(draw.uniform(-0.9, 0.9, paths.shape[1]))
        for frame, places in zip(frames, paths, strict=True):
            for place, intensity in zip(places, intensities, strict=True):
                add_spot(frame, place, sigma, intensity / (2 * np.pi * np.prod(sigma)))
        table = tbd_torch.track(frames, tracker)
        misses = table[["y", "x"]].to_numpy()[:, None] - paths[table["frame"]]
        hits = (np.linalg.norm(misses, axis=2) < 1 + max(sigma)).sum(0)
        inside = ((paths > -0.5) & (paths < np.subtract(frames.shape[1:], 0.5))).all(2).sum(0)
        tried += zip(
            np.log(intensities / estimate), np.where(hits > inside / 2, 1, -1), strict=True
        )
    level, outcome = np.array(tried).T
    fit = minimize(
        lambda x: x[1] ** 2 / 200 - log_expit(outcome * x[1] * (level - x[0])).sum(), (0, 5)
    )
    return estimate, estimate * np.exp(fit.x[0])


def false_tracks(job: Job) -> tuple[float, float]:
    """The mean number of tracks that are mostly far from every object."""
    frames = recording(job, job.seed)[0]
    faint = ("birth.intensity=8", "birth.faintest=0.6", "birth.velocity_sigma=0.3")
    tracker, counts = tbd_torch.calibrate(frames, *LAX, *faint, *job.overrides), []
    for turn in range(job.settings["rounds"]):
        frames, truth, _ = recording(job, job.seed + 1 + turn)
        table = tbd_torch.track(frames, tracker).reset_index(names="row")
        pairs = table.merge(truth[["frame", "y", "x"]], on="frame")
        near = pairs["row"][np.hypot(pairs["y_x"] - pairs["y_y"], pairs["x_x"] - pairs["x_y"]) < 4]
        false = (table["row"].isin(near).groupby(table["particle"]).mean() < 0.5).sum()
        counts.append((tbd_torch.self_check(frames, tracker).false_tracks, false))
    estimate, truth = np.mean(counts, 0)
    return estimate, truth
