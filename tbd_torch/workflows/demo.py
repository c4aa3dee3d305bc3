"""The demo: train from wrong parameters, and draw the tracks before and after."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure

from tbd_torch.configuration.build import build_scenario, build_tracker
from tbd_torch.configuration.compose import Config, load_config
from tbd_torch.configuration.model_file import write_model
from tbd_torch.errors import ConfigError
from tbd_torch.evaluation.metrics import gospa_by_frame
from tbd_torch.inference.stream import run_batch
from tbd_torch.outputs import atomic, check_writable
from tbd_torch.reports.pictures import tracks_over
from tbd_torch.simulation.simulate import Simulation, simulate
from tbd_torch.tables.estimates import to_tables
from tbd_torch.tables.table import write_table
from tbd_torch.workflows.simulate import FRAMES, TRUTH, write_scene
from tbd_torch.workflows.training.curves import draw_curves
from tbd_torch.workflows.training.run import run_training
from tbd_torch.workflows.training.run_folder import CURVES, MODEL

_BRIEF = ("train.steps=60", "train.validation_size=16")
_FILES = ("demo.png", CURVES, MODEL, "tracks.csv", FRAMES, TRUTH)


class _Trial(NamedTuple):
    name: str
    tracks: pd.DataFrame  # of the first scene
    gospa: pd.Series  # by frame, averaged over the scenes


def run_demo(given: Sequence[str], folder: Path, say: Callable[[str], None]) -> None:
    overrides = [*_BRIEF, *_wrong_start(load_config(given)), *given]
    start = load_config(overrides)
    if (start["train"]["processes"], start["train"]["nodes"]) != (1, 1):
        raise ConfigError("The demo runs in one process. For several, use tbd-torch train.")
    picture, curves, model, tracks, *_ = [check_writable(folder / name) for name in _FILES]
    say("Training from wrong parameters, on simulated scenes.")
    # A demo always starts afresh, so it keeps no checkpoint.
    trained = run_training(overrides, progress=True)
    say(trained.summary())

    count, scenario = start["train"]["validation_size"], build_scenario(start)
    scenes = [simulate(scenario, start["seed"] + number) for number in range(count)]
    before, after = _trial("before", start, scenes), _trial("after", trained.config, scenes)
    write_model(trained.config, model)
    write_scene(scenes[0], folder)
    write_table(after.tracks, tracks)
    draw_curves(trained.history, trained.truth, curves)
    _draw(scenes[0], [before, after], count, picture)
    say(
        f"Mean GOSPA on {count} new scenes: {before.gospa.mean():.3f} before training, "
        f"{after.gospa.mean():.3f} after. Lower is better.\n"
        f"Look at {picture}. Beside it are {', '.join(_FILES[1:])}."
    )


def _wrong_start(config: Config) -> list[str]:
    """Three times the PSF's variance and the noise's, and a threshold that hides most objects."""
    scenario = build_scenario(config)
    sigma = np.multiply(scenario.psf_sigma, math.sqrt(3)).tolist()
    return [
        f"sensor.psf_sigma={sigma}",
        f"sensor.noise_variance={3 * scenario.noise_variance}",
        "birth.threshold=9",
    ]


def _trial(name: str, config: Config, scenes: list[Simulation]) -> _Trial:
    tracker, frames = build_tracker(config), torch.stack([scene.frames for scene in scenes])
    estimates = run_batch(tracker, frames, config["seed"])
    tables = to_tables(estimates, len(scenes), tracker.declare_threshold)
    scores = (
        gospa_by_frame(table, scene.truth, range(len(scene.frames)))
        for table, scene in zip(tables, scenes, strict=True)
    )
    return _Trial(name, tables[0], pd.concat(scores).groupby("frame")["gospa"].mean())


def _draw(scene: Simulation, trials: list[_Trial], count: int, path: Path) -> None:
    figure = Figure(figsize=(13, 4.4), layout="constrained")
    *panels, over_time = figure.subplots(1, 3)
    middle = scene.frames[len(scene.frames) // 2]
    image = (middle.abs() if middle.is_complex() else middle).numpy()
    for axes, trial in zip(panels, trials, strict=True):
        extent = (-0.5, image.shape[1] - 0.5, len(image) - 0.5, -0.5)
        axes.imshow(tracks_over(image, trial.tracks, scene.truth), extent=extent)
        axes.set_title(f"Tracks {trial.name} training: {trial.tracks['particle'].nunique()}")
        axes.set_xlabel("over the middle frame; pale bands are the truth")
        over_time.plot(trial.gospa, label=f"{trial.name}: mean {trial.gospa.mean():.2f}")
    over_time.set(title=f"GOSPA on {count} new scenes", xlabel="frame", ylim=(0, None))
    over_time.legend(frameon=False)
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=110)
