"""Labelled recordings that nothing was trained on, tracked with no parameters given."""

import time
import warnings
from collections.abc import Iterator

import pandas as pd
import tifffile

import tbd_torch
from experiments.jobs import Job, Results


def run(job: Job) -> Iterator[dict]:
    settings, folder = job.settings, job.data("field")
    for name in settings["only"] or sorted(path.stem for path in folder.glob("*.tif")):
        frames = tifffile.imread(folder / f"{name}.tif")[: settings["frames"]]
        truth, times, cutoff = pd.read_csv(folder / f"{name}_truth.csv"), None, settings["cutoff"]
        if name.startswith("asteroids"):
            times = pd.read_csv(folder / "asteroids_times.csv")["seconds"].to_numpy()[: len(frames)]
            cutoff *= 0.75
        start = time.process_time()
        with warnings.catch_warnings(action="ignore", category=tbd_torch.TbdWarning):
            table = tbd_torch.track(frames, None, *job.overrides, times=times)
        seconds = time.process_time() - start
        yield {
            "recording": name,
            "f1": tbd_torch.score(table, truth, frames=len(frames), f1_cutoff=cutoff).f1,
            "tracks": table["particle"].nunique(),
            "doubts": len(table.attrs["self_check"]["doubts"]),
            "cpu_seconds": seconds,
        }


def report(results: Results) -> None:
    print(results.write(results.table, "field.csv").round(3).to_string(index=False))
