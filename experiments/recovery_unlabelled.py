"""A training on one simulated recording, which is told neither its labels nor its scenario."""

from collections.abc import Iterator
from dataclasses import replace

from experiments.jobs import Job
from experiments.trainings import errors_of, mean_gospa, timed_training
from tbd_torch import simulate
from tbd_torch.configuration.build import build_scenario


def run(job: Job) -> Iterator[dict]:
    scenario, factor = build_scenario(job.config), job.settings["factor"]
    frames = simulate(replace(scenario, frames=job.settings["frames"]), job.seed).frames
    told = [word for word in job.overrides if not word.startswith(("scenario.", "sensor="))]
    start = [
        f"sensor.psf_sigma={job.config['scenario']['psf_sigma'] * factor**0.5}",
        f"sensor.noise_variance={scenario.noise_variance * factor}",
    ]
    trained, seconds = timed_training([*start, *told], frames)
    learned = trained.config | {"scenario": job.config["scenario"]}
    causal = learned | {"smoothing": job.config["smoothing"]}
    yield errors_of(learned) | {"gospa": mean_gospa(causal, job.config), "cpu_seconds": seconds}
