"""Gradient training against an Optuna search, from the same wrong start and in the same time.

Time is this process's CPU time, which on one thread is the wall time of an idle machine.
"""

import time
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure

from experiments.jobs import Job, Results
from experiments.trainings import errors_of, mean_gospa, timed_training
from tbd_torch import TbdWarning, score, simulate, to_tables
from tbd_torch.configuration.build import build_scenario, build_tracker
from tbd_torch.configuration.compose import Config, flatten, with_values
from tbd_torch.configuration.learned import learnables
from tbd_torch.extras import require
from tbd_torch.inference.stream import run_batch


def run(job: Job) -> Iterator[dict]:
    def row(method: str, config: Config, seconds: float, work: int) -> dict:
        gospa = mean_gospa(config, with_values(job.config, {"seed": 0}))
        spent = {"method": method, "cpu_seconds": seconds, "steps_or_trials": work}
        return spent | {"gospa": gospa} | errors_of(config)

    ranges = {key: ends for key, *ends in job.settings["ranges"][: job.settings["count"]]}
    frozen = ",".join(sorted(learnables(build_tracker(job.config)).keys() - ranges.keys()))
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        trainings = {
            steps: timed_training(
                [*job.overrides, f"train.freeze=[{frozen}]", f"train.steps={steps}"]
            )
            for steps in job.settings["budgets"]
        }
        trials = search(job, ranges, max(seconds for _, seconds in trainings.values()))
    finally:
        torch.set_num_threads(threads)
    for steps, (trained, seconds) in trainings.items():
        yield {"budget": steps} | row("gradient", trained.config, seconds, steps)
        # The trial that is under way when time runs out still counts.
        done = trials[: 1 + sum(ended < seconds for ended, *_ in trials)]
        best = with_values(job.config, min(done, key=lambda trial: trial[1])[2])
        yield {"budget": steps} | row("Optuna", best, done[-1][0], len(done))


def search(
    job: Job, ranges: dict[str, list[float]], seconds: float
) -> list[tuple[float, float, dict]]:
    """The time at which each trial of TPE ended, its GOSPA on fixed scenes, and its values."""
    optuna = require("optuna", "optuna", "This experiment")
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    began, seed, scenario = time.process_time(), job.seed, build_scenario(job.config)
    count, cap = job.settings["trial_scenes"], job.settings["trial_hypotheses"]
    scenes = [simulate(scenario, 100 * seed + number) for number in range(count)]
    frames = torch.stack([scene.frames for scene in scenes])
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed, multivariate=True))
    study.enqueue_trial({key: value for key, value in flatten(job.config) if key in ranges})
    trials = []
    while not trials or trials[-1][0] < seconds:
        trial = study.ask()
        values = {key: trial.suggest_float(key, *ends, log=True) for key, ends in ranges.items()}
        tracker = build_tracker(with_values(job.config, values | {"tracker.max_hypotheses": cap}))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TbdWarning)
            tables = to_tables(run_batch(tracker, frames, seed), len(frames))
        pairs = zip(tables, scenes, strict=True)
        gospa = np.mean(
            [score(table, scene.truth, frames=scenario.frames).gospa for table, scene in pairs]
        )
        study.tell(trial, gospa)
        trials.append((time.process_time() - began, gospa, values))
    return trials


def report(results: Results) -> None:
    print(results.write(results.table, "trials.csv").round(3).to_string(index=False))
    results.save(draw(results.table), "gospa.png", 110)


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = figure.subplots(1, table["parameters"].nunique(), sharey=True, squeeze=False)[0]
    for axes, (count, group) in zip(panels, table.groupby("parameters"), strict=True):
        for marker, (method, points) in zip("ox", group.groupby("method", sort=False), strict=True):
            axes.scatter(points["cpu_seconds"], points["gospa"], marker=marker, label=method)
        axes.set(title=f"{count} parameters", xlabel="CPU seconds", xlim=(0, None))
    panels[0].set_ylabel("mean GOSPA on new scenes")
    panels[0].legend(frameon=False)
    return figure
