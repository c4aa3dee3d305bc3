"""The bias, spread and time of the gradient under soft, stop-gradient and cut resampling.

The scenes are fixed, and only the tracker's random numbers vary. The reference is a central
difference of the mean loss with many particles, which uses no gradient estimator.
"""

import itertools
import time
from collections.abc import Iterator

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure

from experiments.jobs import Job, Results
from tbd_torch import expected_gospa, simulate
from tbd_torch.configuration.build import build_scenario, build_tracker
from tbd_torch.configuration.compose import flatten, with_values
from tbd_torch.configuration.learned import learnables
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.simulation.simulate import Simulation

LOSSES = ("negative evidence", "expected GOSPA")


def run(job: Job) -> Iterator[dict]:
    scenario, settings = build_scenario(job.config), job.settings
    scenes = [simulate(scenario, job.seed + number) for number in range(settings["scenes"])]
    reference = differences(job, scenes)
    for method in settings["methods"]:
        samples, milliseconds = gradients(job, scenes, method)
        for (i, loss), (j, key) in itertools.product(
            enumerate(LOSSES), enumerate(settings["keys"])
        ):
            ours, true = pd.Series(samples[:, i, j]), pd.Series(reference[:, i, j])
            yield {
                "loss": loss,
                "parameter": key,
                "resampling": str(method),
                "reference": true.mean(),
                "bias": ours.mean() - true.mean(),
                "bias_standard_error": np.hypot(ours.sem(), true.sem()),
                "spread": ours.std(),
                "cpu_milliseconds": milliseconds,
            }


def keys_of(method: str | float) -> dict[str, str | float]:
    """A number is a softness."""
    if isinstance(method, str):
        return {"tracker.resampling": method}
    return {"tracker.resampling": "soft", "tracker.softness": method}


def losses(tracker: SequentialTracker, scenes: list[Simulation], seed: int) -> torch.Tensor:
    frames, truths = zip(*scenes, strict=True)
    run = tracker(torch.stack(frames), generator=torch.Generator().manual_seed(seed), evidence=True)
    gospa = expected_gospa(run.estimates, truths, len(frames[0]))
    return torch.stack([-run.evidence.mean(), gospa.mean()])


@torch.no_grad()
def differences(job: Job, scenes: list[Simulation]) -> np.ndarray:
    """Samples of the derivatives by each log parameter: (seed, loss, parameter)."""
    keys, reference, start = (
        job.settings["keys"],
        job.settings["reference"],
        dict(flatten(job.config)),
    )
    seeds = range(job.settings["draws"], job.settings["draws"] + reference["draws"])
    samples = np.zeros((len(seeds), len(LOSSES), len(keys)))
    for (column, key), sign in itertools.product(enumerate(keys), (1, -1)):
        moved = {key: start[key] * np.exp(sign * reference["step"])}
        tracker = build_tracker(
            with_values(job.config, moved | {"tracker.particles": reference["particles"]})
        )
        samples[..., column] += sign * np.array([losses(tracker, scenes, s).numpy() for s in seeds])
    return samples / (2 * reference["step"])


def gradients(job: Job, scenes: list[Simulation], method: str | float) -> tuple[np.ndarray, float]:
    """Samples as above, and the median CPU milliseconds for a forward and a backward pass."""
    tracker = build_tracker(with_values(job.config, keys_of(method)))
    shifts = [learnables(tracker)[key][0].shift for key in job.settings["keys"]]
    samples, times = [], []
    for seed in range(job.settings["draws"]):
        began = time.process_time()
        evidence, gospa = losses(tracker, scenes, seed)
        first = torch.autograd.grad(evidence, shifts, retain_graph=True)
        times.append(time.process_time() - began)
        samples.append([first, torch.autograd.grad(gospa, shifts)])
    return np.array(samples), 1000 * float(np.median(times))


def report(results: Results) -> None:
    table = results.write(results.table, "gradients.csv")
    results.save(draw(table), "gradients.png", 110)
    print(table.to_string(index=False, float_format="%.3g"))


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(11, 5.5), layout="constrained")
    panels = figure.subplots(len(LOSSES), table["parameter"].nunique(), squeeze=False).ravel()
    groups = table.groupby(["loss", "parameter"], sort=False)
    for axes, ((loss, key), group) in zip(panels, groups, strict=True):
        for offset, (jitter, part) in zip((-0.1, 0.1), group.groupby("jitter"), strict=False):
            mean, label = part["reference"] + part["bias"], f"tracker.jitter={jitter}"
            bars = axes.errorbar(
                np.arange(len(part)) + offset, mean, part["spread"], fmt="o", label=label
            )
            axes.axhline(part["reference"].iloc[0], color=bars[0].get_color(), linestyle="--")
        axes.set_xticks(range(len(part)), part["resampling"])
        axes.set_title(f"d {loss} / d log {key}", fontsize=9)
    title = "mean and standard deviation of the gradient; dashed: the reference"
    keys = axes.get_legend_handles_labels()
    figure.legend(*keys, loc="outside lower center", ncols=2, frameon=False, title=title)
    return figure
