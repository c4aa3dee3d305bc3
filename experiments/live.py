"""The thermal clips frame by frame, beside the same clips whole."""

import time
import warnings
from collections.abc import Iterator

import pandas as pd

import tbd_torch
from experiments.jobs import Job, Results
from experiments.thermal import clips_of


def run(job: Job) -> Iterator[dict]:
    ways = {
        "whole": tbd_torch.track,
        "live": lambda *given: pd.concat(tbd_torch.track_live(*given)),
    }
    for clip in clips_of(job):
        for way, track in ways.items():
            start = time.process_time()
            with warnings.catch_warnings(action="ignore", category=tbd_torch.TbdWarning):
                table = track(clip.frames, *job.overrides or [None])
            seconds = time.process_time() - start
            f1 = tbd_torch.score(table, clip.labels, f1_cutoff=job.settings["cutoff"]).f1
            yield {"clip": clip.name, "way": way, "f1": f1, "cpu_seconds": seconds}


def report(results: Results) -> None:
    clips = results.write(results.table, "clips.csv")
    means = clips.groupby([*results.swept, "way"])[["f1", "cpu_seconds"]].mean().reset_index()
    print(results.write(means, "means.csv").round(3).to_string(index=False))
