"""Gradient training against an Optuna search, from the same wrong start and in the same time.

Time is this process's CPU time, which on one thread is the wall time of an idle machine.
"""

import math
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure

from experiments.common import argument_parser, load_yardstick, output_folder
from experiments.trainings import QUICK, LetterScenes, timed_training
from tbd_torch import Scenario, TbdWarning, score, simulate, to_tables
from tbd_torch.configuration.build import build_tracker
from tbd_torch.configuration.compose import Config, load_config, with_values
from tbd_torch.configuration.learned import learnables
from tbd_torch.extras import require
from tbd_torch.inference.stream import run_batch

# The wrong start, and the range that Optuna searches on a log scale.
PARAMETERS = {
    "sensor.psf_sigma": (math.sqrt(1.5), 0.3, 2.5),
    "sensor.noise_variance": (3.0, 0.3, 10.0),
    "birth.threshold": (9.0, 2.5, 12.0),
    "birth.intensity": (25.0, 10.0, 200.0),
    "birth.intensity_spread": (0.5, 0.05, 1.0),
    "birth.rate": (1e-5, 1e-6, 1e-3),
    "birth.velocity_sigma": (0.3, 0.03, 1.0),
    "motion.noise": (5e-3, 1e-4, 5e-2),
    "motion.survival": (0.9, 0.8, 0.999),
}
BUDGETS = (20, 100)  # training steps
TRIAL_SCENES = 8


def search(keys: list[str], start: Config, seconds: float) -> list[tuple[float, float, dict]]:
    """The time at which each trial of TPE ended, its GOSPA on fixed scenes, and its values."""
    optuna = require("optuna", "optuna", "This experiment")
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    began, seed = time.process_time(), start["seed"]
    scenes = [simulate(Scenario(), 100 * seed + number) for number in range(TRIAL_SCENES)]
    frames = torch.stack([scene.frames for scene in scenes])
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed, multivariate=True))
    study.enqueue_trial({key: PARAMETERS[key][0] for key in keys})
    trials = []
    while not trials or trials[-1][0] < seconds:
        trial = study.ask()
        values = {key: trial.suggest_float(key, *PARAMETERS[key][1:], log=True) for key in keys}
        # The cap keeps a hopeless trial from using up the search's time.
        tracker = build_tracker(with_values(start, values | {"tracker.max_hypotheses": 30}))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TbdWarning)
            tables = to_tables(run_batch(tracker, frames, seed), len(frames))
        pairs = zip(tables, scenes, strict=True)
        gospa = np.mean([score(table, scene.truth, frames=50).gospa for table, scene in pairs])
        study.tell(trial, gospa)
        trials.append((time.process_time() - began, gospa, values))
    return trials


def rows(scenes: LetterScenes, quick: bool) -> Iterator[dict]:
    def row(method: str, config: Config, seconds: float, work: int) -> dict:
        return {
            "method": method,
            "cpu_seconds": seconds,
            "steps_or_trials": work,
            "gospa": scenes.gospa(config),
            "psf_sigma_error_percent": 100 * (config["sensor"]["psf_sigma"] / math.sqrt(0.5) - 1),
            "noise_error_percent": 100 * (config["sensor"]["noise_variance"] - 1),
        }

    every_key = set(learnables(build_tracker(load_config())))
    for keys in (list(PARAMETERS)[:3], list(PARAMETERS)):
        for seed in range(1 if quick else 2):
            overrides = [f"{key}={PARAMETERS[key][0]}" for key in keys] + [f"seed={seed}"]
            overrides.append(f"train.freeze=[{','.join(every_key - set(keys))}]")
            lengths = [QUICK] if quick else [[f"train.steps={steps}"] for steps in BUDGETS]
            trainings = [timed_training([*overrides, *length]) for length in lengths]
            start = load_config(overrides)
            trials = search(keys, start, max(timed.cpu_seconds for timed in trainings))
            for trained, seconds, _ in trainings:
                steps = trained.config["train"]["steps"]
                case = {"parameters": len(keys), "budget": steps, "seed": seed}
                yield case | row("gradient", trained.config, seconds, steps)
                # The trial that is under way when time runs out still counts.
                done = trials[: 1 + sum(ended < seconds for ended, *_ in trials)]
                best = min(done, key=lambda trial: trial[1])[2]
                yield case | row("Optuna", with_values(start, best), done[-1][0], len(done))


def draw(table: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, (count, group) in zip(panels, table.groupby("parameters"), strict=True):
        for marker, (method, points) in zip("ox", group.groupby("method", sort=False), strict=True):
            axes.scatter(points["cpu_seconds"], points["gospa"], marker=marker, label=method)
        axes.set(title=f"{count} parameters", xlabel="CPU seconds", xlim=(0, None))
    panels[0].set_ylabel("mean GOSPA on new scenes")
    panels[0].legend(frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    arguments = argument_parser(__doc__).parse_args()
    torch.set_num_threads(1)
    scenes = LetterScenes(load_yardstick(), arguments.quick)
    folder = output_folder("optuna_comparison", arguments)
    table = pd.DataFrame(rows(scenes, arguments.quick))
    table.to_csv(folder / "trials.csv", index=False, float_format="%.4g")
    draw(table, folder / "gospa.png")
    print(table.round(3).to_string(index=False))


if __name__ == "__main__":
    main()
