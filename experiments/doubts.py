"""Runs that go wrong on purpose, and runs that do not: which of them say so."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import tbd_torch
from experiments.jobs import Job, Results
from tbd_torch.simulation.camera_scenes import camera_scene
from tbd_torch.simulation.planting import add_spot, spot_norm

CUTOFF = 3.0  # pixels
BAD, GOOD, SURE = 0.7, 0.9, 0.9
STARS = 40  # behind a camera that pans


def run(job: Job) -> Iterator[dict]:
    settings = job.settings
    for seed in range(job.seed, job.seed + settings["seeds"]):
        if settings["scene"] == "spots":
            frames, truth = spots(settings, np.random.default_rng(seed))
        else:  # seeds that the clutter network was not trained on
            size = settings["frames"], settings["side"]
            frames, truth, _ = camera_scene(settings["scene"], 2**30 + seed, *size)
        with warnings.catch_warnings(action="ignore", category=tbd_torch.TbdWarning):
            table = tbd_torch.track(frames, *job.overrides)
        pairs = table.reset_index(names="row").merge(truth[["frame", "y", "x"]], on="frame")
        is_near = np.hypot(pairs["y_x"] - pairs["y_y"], pairs["x_x"] - pairs["x_y"]) < CUTOFF
        tracks = table.assign(hit=table.index.isin(pairs["row"][is_near])).groupby("particle")
        is_real = (tracks["hit"].mean() >= 0.5)[tracks["confidence"].first() > SURE]
        doubts = table.attrs["self_check"]["doubts"]
        yield {
            "f1": tbd_torch.score(table, truth, f1_cutoff=CUTOFF).f1,
            "doubts": len(doubts),
            "first_doubt": " ".join(doubts[0].split()[:6]) if doubts else "",
            "sure_tracks": len(is_real),
            "sure_and_real": int(is_real.sum()),
        }


def spots(settings: dict, draw: np.random.Generator) -> tuple[np.ndarray, pd.DataFrame]:
    """Gaussian spots in unit noise, which come back in at the other side when they leave."""
    length, side, own = settings["frames"], settings["side"], settings["spots"]
    count, sigma, time = own["count"], (own["sigma"],) * 2, np.arange(length)[:, None, None]
    velocity = own["speed"] * np.exp(2j * np.pi * draw.random((1 if own["alike"] else count, 1)))
    walks = draw.normal(0, own["step"], (length, count, 2)).cumsum(0)
    pan = time * own["pan"] * np.array([0.6, 0.8])
    paths = (draw.uniform(0, side, (count, 2)) + time * velocity.view(float) + walks + pan) % side
    stars = (draw.uniform(0, side, (STARS * bool(own["pan"]), 2)) + pan) % side
    frames, peak = draw.normal(size=(length, side, side)), own["snr"] / spot_norm(sigma, (2, 2))
    for frame, objects, fixed in zip(frames, paths, stars, strict=True):
        for place in objects[draw.random(count) < own["shown"]]:
            add_spot(frame, place, sigma, peak)
        for place in fixed:
            add_spot(frame, place, sigma, 2 * peak)
    frame, particle = np.indices((length, count)).reshape(2, -1)
    y, x = paths.reshape(-1, 2).T
    return frames, pd.DataFrame({"frame": frame, "particle": particle, "y": y, "x": x})


def report(results: Results) -> None:
    runs = results.write(results.table, "runs.csv")
    bands = pd.cut(runs["f1"], [0, BAD, GOOD, 2], right=False, labels=["bad", "between", "good"])
    summary = (
        runs.assign(doubted=runs["doubts"] > 0)
        .groupby(bands.rename("band"), observed=True)
        .agg(
            runs=("f1", "size"),
            **{name: (name, "sum") for name in ("doubted", "sure_tracks", "sure_and_real")},
        )
    )
    print(results.write(summary.reset_index(), "summary.csv").to_string(index=False))
