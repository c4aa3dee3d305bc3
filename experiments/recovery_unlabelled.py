"""A training on one simulated recording, which is told neither its labels nor its scenario."""

from collections.abc import Iterator
from dataclasses import replace

from experiments.jobs import Job
from experiments.trainings import errors_of, mean_gospa, timed_training
from tbd_torch import simulate
from tbd_torch.configuration.build import build_scenario


def run(job: Job) -> Iterator[dict]:
    scenario = replace(build_scenario(job.config), frames=job.settings["frames"])
    seed = job.seed + job.settings["recording_seed"]
    told = [word for word in job.overrides if not word.startswith(("scenario.", "sensor="))]
    trained, seconds = timed_training(told, simulate(scenario, seed).frames)
    learned = trained.config | {"scenario": job.config["scenario"]}
    causal = learned | {"smoothing": job.config["smoothing"]}
    yield errors_of(learned) | {"gospa": mean_gospa(causal, job.config), "cpu_seconds": seconds}
