"""The stated errors of positions against the true ones, with the model given and calibrated."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

import tbd_torch
from experiments.jobs import Job
from tbd_torch.configuration.build import build_scenario

_NEAR = 3.0  # pixels: a row that is further from every object is a false one


def run(job: Job) -> Iterator[dict]:
    scenario = build_scenario(job.config)
    sigma = float(np.mean(scenario.psf_sigma))
    scenario = replace(scenario, intensity=job.settings["snr"] * 2 * math.sqrt(math.pi) * sigma)
    scenes = [tbd_torch.simulate(scenario, job.seed + k) for k in range(job.settings["scenes"])]
    told = tbd_torch.Tracker(
        tbd_torch.GaussianSensor(sigma, scenario.noise_variance),
        tbd_torch.RandomWalk(scenario.motion_noise),
        tbd_torch.PeakBirth(scenario.intensity, initial=20),
    )
    for model, tracker in (("given", told), ("calibrated", None)):
        rows = pd.concat(
            matched(tbd_torch.track(frames, tracker), truth) for frames, truth in scenes
        )
        errors = rows[["y", "x"]].to_numpy() - rows[["y_true", "x_true"]].to_numpy()
        stated = rows[["y_std", "x_std"]].to_numpy()
        yield {
            "model": model,
            "rows": len(rows),
            "coverage": (np.abs(errors) < 1.96 * stated).mean(),
            "median_error": np.median(np.abs(errors)),
        }


def matched(table: pd.DataFrame, truth: pd.DataFrame) -> pd.DataFrame:
    """Each row with the true object that is nearest to it."""
    pairs = table.merge(truth, on="frame", suffixes=("", "_true"))
    pairs["distance"] = np.hypot(pairs["y"] - pairs["y_true"], pairs["x"] - pairs["x_true"])
    pairs = pairs[pairs["distance"] < _NEAR].sort_values("distance")
    return pairs.drop_duplicates(["frame", "particle"])
