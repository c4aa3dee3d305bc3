"""One long stream: whether it stays finite, and its peak memory on the way."""

import resource
from collections.abc import Iterator

import tbd_torch
from experiments.jobs import Job, Results
from tbd_torch.configuration.build import build_scenario, build_tracker


def run(job: Job) -> Iterator[dict]:
    scenario, scenes = build_scenario(job.config), job.settings["scenes"]
    stream = tbd_torch.Stream(build_tracker(job.config), job.seed)
    declared, finite = 0, True
    for number in range(1, scenes + 1):
        for frame in tbd_torch.simulate(scenario, job.seed + number).frames:
            estimates = stream.push(frame)
            finite &= all(bool(part.isfinite().all()) for part in estimates)
            declared += int((estimates.existence > 0.5).sum())
        if number in (scenes // 10, scenes // 2, scenes):
            megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            frames = number * scenario.frames
            yield {"frames": frames, "rows": declared, "finite": finite, "MB": megabytes}


def report(results: Results) -> None:
    print(results.write(results.table, "endurance.csv").to_string(index=False))
