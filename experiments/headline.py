"""Mean GOSPA on the yardstick's scenes, which are simulated and scored apart from the product.

Each tracker is told the true PSF width, noise and typical intensity, and nothing else.
"""

from types import ModuleType

import numpy as np
import pandas as pd
import torch

import tbd_torch
from experiments.common import argument_parser, load_yardstick, output_folder
from experiments.trials import write
from tbd_torch.evaluation.summaries import half_width
from tbd_torch.inference.stream import run_batch

SCENES = ((0.5, 60.0), (1.0, 60.0), (0.5, 20.0), (0.5, 10.0))  # PSF variance and intensity
# Each tracker's overrides, its number of scenes, its batch size, and the SCENES that it runs on.
TRACKERS = (
    ("tracker=paper tracker.iterations=1", 100, 10, SCENES[:2]),
    ("tracker=paper", 100, 10, SCENES),
    ("tracker=default", 200, 50, SCENES),
    ("tracker=default smoothing.lag=10", 200, 50, SCENES),
)


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the first scene")
    arguments = parser.parse_args()
    yardstick, folder = load_yardstick(), output_folder("headline", arguments)
    rows = []
    for overrides, count, batch, scenes in TRACKERS:
        seeds = range(arguments.seed, arguments.seed + (2 if arguments.quick else count))
        fused = ["tracker.compile=true"] if "paper" in overrides and not arguments.quick else []
        for variance, intensity in scenes:
            told = [f"sensor.psf_sigma={variance**0.5}", f"birth.intensity={intensity}"]
            tracker = tbd_torch.make_tracker(*overrides.split(), *told, *fused)
            scores = []
            for first in range(0, len(seeds), batch):
                scores += gospas(yardstick, tracker, seeds[first:][:batch], variance, intensity)
            cell = {"tracker": overrides, "psf_variance": variance, "intensity": intensity}
            result = {"gospa": np.mean(scores), "gospa_ci": half_width(pd.Series(scores))}
            rows.append({**cell, "scenes": len(scores), **result})
            print(f"{result['gospa']:.3f} +- {result['gospa_ci']:.3f}: {cell}", flush=True)
    write(rows, folder / "headline.csv")


def gospas(
    yardstick: ModuleType,
    tracker: tbd_torch.Tracker,
    seeds: range,
    variance: float,
    intensity: float,
) -> list[float]:
    scenes = [yardstick.letter_scene(seed, intensity, variance) for seed in seeds]
    frames = torch.from_numpy(np.stack([frames for frames, _ in scenes]))
    tables = tbd_torch.to_tables(run_batch(tracker, frames, seeds.start), len(seeds))
    return [
        yardstick.mean_gospa(table, truth, frames.shape[1])
        for table, (_, truth) in zip(tables, scenes, strict=True)
    ]


if __name__ == "__main__":
    main()
