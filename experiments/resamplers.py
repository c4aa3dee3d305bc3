"""The bias, spread and time of the gradient under soft, stop-gradient and cut resampling.

The scenes are fixed, and only the tracker's random numbers vary. The reference is a central
difference of the mean loss with many particles, which uses no gradient estimator.
"""

import itertools
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure

from experiments.common import argument_parser, output_folder
from tbd_torch import Scenario, Tracker, expected_gospa, make_tracker, simulate
from tbd_torch.configuration.learned import learnables

# A start that is wrong, so that there is a gradient to estimate.
START = {"sensor.psf_sigma": 0.9, "motion.noise": 0.01, "birth.intensity": 40.0}
LOSSES = ("negative evidence", "expected GOSPA")
METHODS = ("soft", "stop", "cut")
# The default's kernel after resampling, which is a path for gradients of its own, and none.
JITTERS = (0.9, 0.0)
SCENARIO = Scenario(layout="persistent", objects=1, frames=15, rows=16, columns=16)
SCENES = [simulate(SCENARIO, seed) for seed in range(4)]
STEP = 0.1


def tracker_for(*overrides: str) -> Tracker:
    start = (f"{key}={value}" for key, value in START.items())
    # Wide windows and no floor on the intensity keep jumps out of the reference.
    smooth = ("tracker.window_sigmas=3.5", "birth.faintest=0", "birth.threshold=4.5")
    return make_tracker(*start, *smooth, *overrides)


def losses(tracker: Tracker, seed: int) -> torch.Tensor:
    frames, truths = zip(*SCENES, strict=True)
    run = tracker(torch.stack(frames), generator=torch.Generator().manual_seed(seed), evidence=True)
    gospa = expected_gospa(run.estimates, truths, SCENARIO.frames)
    return torch.stack([-run.evidence.mean(), gospa.mean()])


@torch.no_grad()
def differences(jitter: float, particles: int, seeds: range) -> np.ndarray:
    """Samples of the derivatives by each log parameter: (seed, loss, parameter)."""
    samples = np.zeros((len(seeds), len(LOSSES), len(START)))
    for (column, (key, value)), sign in itertools.product(enumerate(START.items()), (1, -1)):
        moved = f"{key}={value * np.exp(sign * STEP)}"
        tracker = tracker_for(f"tracker.jitter={jitter}", f"tracker.particles={particles}", moved)
        samples[..., column] += sign * np.array([losses(tracker, s).numpy() for s in seeds])
    return samples / (2 * STEP)


def gradients(jitter: float, method: str, seeds: range) -> tuple[np.ndarray, float]:
    """Samples as above, and the median CPU milliseconds for a forward and a backward pass."""
    tracker = tracker_for(f"tracker.jitter={jitter}", f"tracker.resampling={method}")
    shifts = [learnables(tracker)[key][0].shift for key in START]
    samples, times = [], []
    for seed in seeds:
        began = time.process_time()
        evidence, gospa = losses(tracker, seed)
        first = torch.autograd.grad(evidence, shifts, retain_graph=True)
        times.append(time.process_time() - began)
        samples.append([first, torch.autograd.grad(gospa, shifts)])
    return np.array(samples), 1000 * float(np.median(times))


def rows(quick: bool) -> Iterator[dict]:
    seeds = range(2 if quick else 64)
    for jitter in JITTERS[:1] if quick else JITTERS:
        reference = differences(jitter, 256 if quick else 8192, range(100, 102 if quick else 108))
        for method in METHODS:
            samples, milliseconds = gradients(jitter, method, seeds)
            for (i, loss), (j, key) in itertools.product(enumerate(LOSSES), enumerate(START)):
                ours, true = pd.Series(samples[:, i, j]), pd.Series(reference[:, i, j])
                yield {
                    "jitter": jitter,
                    "loss": loss,
                    "parameter": key,
                    "resampling": method,
                    "reference": true.mean(),
                    "bias": ours.mean() - true.mean(),
                    "bias_standard_error": np.hypot(ours.sem(), true.sem()),
                    "spread": ours.std(),
                    "cpu_milliseconds": milliseconds,
                }


def draw(table: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(11, 5.5), layout="constrained")
    panels = figure.subplots(len(LOSSES), len(START)).ravel()
    groups = table.groupby(["loss", "parameter"], sort=False)
    for axes, ((loss, key), group) in zip(panels, groups, strict=True):
        for offset, (jitter, part) in zip((-0.1, 0.1), group.groupby("jitter"), strict=False):
            mean, label = part["reference"] + part["bias"], f"tracker.jitter={jitter:g}"
            bars = axes.errorbar(np.arange(3) + offset, mean, part["spread"], fmt="o", label=label)
            axes.axhline(part["reference"].iloc[0], color=bars[0].get_color(), linestyle="--")
        axes.set_xticks(range(3), METHODS)
        axes.set_title(f"d {loss} / d log {key}", fontsize=9)
    title = "mean and standard deviation of the gradient; dashed: the reference"
    keys = axes.get_legend_handles_labels()
    figure.legend(*keys, loc="outside lower center", ncols=2, frameon=False, title=title)
    figure.savefig(path, dpi=110)


def main() -> None:
    arguments = argument_parser(__doc__).parse_args()
    folder, table = output_folder("resamplers", arguments), pd.DataFrame(rows(arguments.quick))
    table.to_csv(folder / "gradients.csv", index=False, float_format="%.3g")
    draw(table, folder / "gradients.png")
    print(table.to_string(index=False, float_format="%.3g"))


if __name__ == "__main__":
    main()
