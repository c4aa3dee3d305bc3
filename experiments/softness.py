"""The errors of trainings that differ in how their gradient passes the resampling."""

from collections.abc import Iterator

from experiments.jobs import Job
from experiments.trainings import errors_of, mean_gospa, timed_training


def run(job: Job) -> Iterator[dict]:
    for seed in range(job.seed, job.seed + job.settings["seeds"]):
        learned = timed_training([*job.overrides, f"seed={seed}"])[0].config
        yield {"seed": seed, **errors_of(learned), "gospa": mean_gospa(learned, job.config)}
