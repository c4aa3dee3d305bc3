"""Does default training find the true PSF and noise, and a good birth threshold?"""

import math
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import NamedTuple
from unittest import mock

import pandas as pd
from matplotlib.figure import Figure

from experiments.common import argument_parser, load_yardstick, output_folder
from experiments.trainings import QUICK, LetterScenes, timed_training
from tbd_torch.configuration.build import build_scenario, build_tracker
from tbd_torch.configuration.compose import load_config
from tbd_torch.configuration.learned import learnables
from tbd_torch.learning import objective
from tbd_torch.simulation.simulate import simulate


class Truth(NamedTuple):
    sensor: str
    psf_sigma: float
    noise_variance: float
    intensity: float


LETTER = Truth("rayleigh", math.sqrt(0.5), 1.0, 60.0)
# Each truth, and the factors by which the start's PSF variance and noise variance are wrong.
CASES = (
    (LETTER, 3, 3),
    (LETTER, 1 / 3, 1 / 3),
    (LETTER, 3, 1 / 3),
    (LETTER, 1 / 3, 3),
    (Truth("rayleigh", 1.0, 4.0, 240.0), 3, 3),
    (Truth("rayleigh", 1.0, 4.0, 240.0), 1 / 3, 1 / 3),
    (Truth("gaussian", 1.2, 2.0, 50.0), 3, 1 / 3),
    (Truth("gaussian", 0.8, 0.01, 2.0), 1 / 3, 3),
)
THRESHOLDS = (2.5, 3.0, 3.5, 4.0, 4.5, 5.0, 6.0, 7.0, 9.0)
PARTS = ("simulated", "recording", "threshold")
RECORDING_FRAMES = 200


def recovery(yardstick: ModuleType, part: str, quick: bool) -> Iterator[tuple[dict, pd.DataFrame]]:
    scenes = LetterScenes(yardstick, quick)
    for seed, (truth, psf_factor, noise_factor) in enumerate(CASES[:1] if quick else CASES):
        scenario = [f"sensor={truth.sensor}"]
        scenario += [f"scenario.{key}={getattr(truth, key)}" for key in Truth._fields[1:]]
        overrides = [
            f"sensor.psf_sigma={truth.psf_sigma * math.sqrt(psf_factor)}",
            f"sensor.noise_variance={truth.noise_variance * noise_factor}",
            f"seed={seed}",
            *(QUICK if quick else ()),
        ]
        frames = None
        if part == "simulated":
            overrides += [*scenario, "birth.threshold=9"]
        elif truth.sensor == "rayleigh":
            values = (truth.intensity, truth.psf_sigma**2, truth.noise_variance)
            frames = yardstick.letter_scene(1000 + seed, *values, RECORDING_FRAMES)[0]
        else:
            config = load_config([*scenario, f"scenario.frames={RECORDING_FRAMES}"])
            frames = simulate(build_scenario(config), 1000 + seed).frames.numpy()
        trained, cpu, wall = timed_training(overrides, frames)
        sensor = trained.config["sensor"]
        row = {
            "seed": seed,
            **truth._asdict(),
            "psf_variance_start_factor": psf_factor,
            "noise_start_factor": noise_factor,
            "psf_sigma_error_percent": 100 * (sensor["psf_sigma"] / truth.psf_sigma - 1),
            "noise_error_percent": 100 * (sensor["noise_variance"] / truth.noise_variance - 1),
            "threshold": trained.config["birth"]["threshold"],
            "gospa": scenes.gospa(trained.config) if truth == LETTER else math.nan,
            "cpu_seconds": cpu,
            "wall_seconds": wall,
        }
        print(row, flush=True)
        curves = trained.history[["sensor.psf_sigma", "sensor.noise_variance"]]
        yield row, curves / [truth.psf_sigma, truth.noise_variance]


def draw_recovery(table: pd.DataFrame, curves: list[pd.DataFrame], path: Path) -> None:
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    for axes, key in zip(figure.subplots(1, 2), curves[0], strict=True):
        axes.axhspan(0.95, 1.05, color="0.85", label="within 5%")
        for row, curve in zip(table.itertuples(), curves, strict=True):
            label = f"{row.sensor}, sigma {row.psf_sigma:.2f}, noise {row.noise_variance:g}"
            axes.plot(curve[key], linewidth=1, label=label)
        axes.set(xlabel="step", ylabel=f"{key} / truth", yscale="log")
        ticks = (0.33, 0.5, 0.7, 1, 1.5, 2, 3)
        axes.set_yticks(ticks, map(str, ticks))
        axes.minorticks_off()
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right", fontsize=8, frameon=False)
    figure.savefig(path, dpi=110)


def threshold(yardstick: ModuleType, quick: bool) -> Iterator[dict]:
    """With all else true and frozen: a grid, and training from 9 with and without its prior."""
    frozen = ",".join(set(learnables(build_tracker(load_config()))) - {"birth.threshold"})
    for intensity in (60.0,) if quick else (60.0, 20.0):
        scenes = LetterScenes(yardstick, quick, intensity)
        scenario = f"scenario.intensity={intensity}"
        for value in THRESHOLDS[2::4] if quick else THRESHOLDS:
            gospa = scenes.gospa(load_config([scenario, f"birth.threshold={value}"]))
            yield {"intensity": intensity, "method": "grid", "threshold": value, "gospa": gospa}
        for method, pull in (("learned", objective.THRESHOLD_PULL), ("learned, no prior", 0.0)):
            overrides = [scenario, "birth.threshold=9", f"train.freeze=[{frozen}]"]
            with mock.patch.object(objective, "THRESHOLD_PULL", pull):
                config = timed_training([*overrides, *(QUICK if quick else ())]).trained.config
            value, gospa = config["birth"]["threshold"], scenes.gospa(config)
            yield {"intensity": intensity, "method": method, "threshold": value, "gospa": gospa}


def draw_threshold(table: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    panels = figure.subplots(1, table["intensity"].nunique(), squeeze=False)[0]
    styles = {"grid": "k.-", "learned": "C0o", "learned, no prior": "C1x"}
    for axes, (intensity, rows) in zip(panels, table.groupby("intensity"), strict=True):
        for method, points in rows.groupby("method"):
            axes.plot(points["threshold"], points["gospa"], styles[method], label=method)
        axes.set(title=f"intensity {intensity:g}", xlabel="birth.threshold", ylabel="mean GOSPA")
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--part", choices=PARTS, help="default: all three")
    arguments = parser.parse_args()
    yardstick, folder = load_yardstick(), output_folder("learning", arguments)
    for part in [arguments.part] if arguments.part else PARTS:
        if part == "threshold":
            table = pd.DataFrame(threshold(yardstick, arguments.quick))
            draw_threshold(table, folder / "threshold.png")
        else:
            rows, curves = zip(*recovery(yardstick, part, arguments.quick), strict=True)
            table = pd.DataFrame(rows)
            draw_recovery(table, list(curves), folder / f"{part}.png")
        table.to_csv(folder / f"{part}.csv", index=False, float_format="%.4g")
        print(table.round(3).to_string(index=False))


if __name__ == "__main__":
    main()
