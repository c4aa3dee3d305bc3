"""Whole thermal clips, tracked with no parameters given."""

import time
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

import tbd_torch
from experiments.jobs import Job, Results
from tbd_torch.recordings.recording import open_recording


class Clip(NamedTuple):
    name: str
    pan: float
    is_kept_out: bool
    frames: np.ndarray
    labels: pd.DataFrame


def clips_of(job: Job, chosen: slice = slice(None)) -> Iterator[Clip]:
    settings, labels = job.settings, pd.read_csv(job.data("thermal/labels.csv"))
    listed = pd.read_csv(job.data("thermal/clips.csv"))[:: settings["every"]][chosen]
    for name, pan in listed[["clip", "pan"]].itertuples(index=False):
        _, kind, number = name.split("_")
        runs = settings["kept_out"][kind]
        with open_recording(job.data(f"thermal/{name}.mp4"), stop=settings["frames"]) as video:
            frames = video.read(0, len(video)).astype(np.float32)
        own = labels[(labels["clip"] == name) & (labels["frame"] < len(frames))]
        yield Clip(name, pan, any(low <= int(number) <= high for low, high in runs), frames, own)


def run(job: Job) -> Iterator[dict]:
    settings = job.settings
    for clip in clips_of(job, slice(settings["share"], None, settings["shares"])):
        start = time.process_time()
        with warnings.catch_warnings(action="ignore", category=tbd_torch.TbdWarning):
            table = tbd_torch.track(clip.frames, *job.overrides)
        seconds = time.process_time() - start
        yield {
            "clip": clip.name,
            "kept_out": clip.is_kept_out,
            "panning": clip.pan > settings["panning"],
            "f1": tbd_torch.score(table, clip.labels, f1_cutoff=settings["cutoff"]).f1,
            "cpu_seconds": seconds,
        }


def report(results: Results) -> None:
    clips = results.write(results.table.drop(columns="share").sort_values("clip"), "clips.csv")
    groups = clips.assign(lost=clips["f1"] < 0.5).groupby([*results.swept, "kept_out", "panning"])
    means = groups.agg(
        clips=("f1", "size"),
        f1=("f1", "mean"),
        lost=("lost", "sum"),
        cpu_seconds=("cpu_seconds", "median"),
    )
    print(results.write(means.reset_index(), "means.csv").round(3).to_string(index=False))
