"""One long run on live frames: whether it keeps finding objects, and its peak memory on the way."""

import resource
import warnings
from collections.abc import Iterator

import numpy as np

import tbd_torch
from experiments.jobs import Job, Results
from tbd_torch.configuration.build import build_scenario


def run(job: Job) -> Iterator[dict]:
    scenario, scenes = build_scenario(job.config), job.settings["scenes"]
    ground = np.random.default_rng(job.seed).normal(100, 5, (scenario.rows, scenario.columns))
    frames = (
        ground + frame
        for number in range(scenes)
        for frame in tbd_torch.simulate(scenario, job.seed + number).frames.numpy()
    )
    total, rows, finite = scenes * scenario.frames, 0, True
    with warnings.catch_warnings(action="ignore", category=tbd_torch.TbdWarning):
        for count, table in enumerate(tbd_torch.track_live(frames, None, f"seed={job.seed}"), 1):
            rows, finite = rows + len(table), finite and bool(np.isfinite(table.to_numpy()).all())
            if count in (total // 10, total // 2, total):
                megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
                yield {"frames": count, "rows": rows, "finite": finite, "MB": megabytes}


def report(results: Results) -> None:
    print(results.write(results.table, "endurance.csv").to_string(index=False))
