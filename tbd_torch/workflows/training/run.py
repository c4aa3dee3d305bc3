"""One whole training, from overrides and files to a tracker and the files in its folder."""

import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import torch

from tbd_torch.configuration.build import build_scenario, build_tracker
from tbd_torch.configuration.compose import Config, load_config
from tbd_torch.configuration.experiment import expand
from tbd_torch.configuration.learned import columns_of
from tbd_torch.configuration.model_file import read_model
from tbd_torch.errors import ConfigError
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.learning.batches import SimulatedScenes, Source
from tbd_torch.learning.tracker_module import TrackerModule
from tbd_torch.outputs import PathLike, check_writable
from tbd_torch.runtime import own_torch_modes
from tbd_torch.tables.reading import read_table
from tbd_torch.tables.table import points_of
from tbd_torch.workflows.opening import files_named_in, opened
from tbd_torch.workflows.training.best_step import best_step
from tbd_torch.workflows.training.curves import draw_curves
from tbd_torch.workflows.training.fitting import Work, fit
from tbd_torch.workflows.training.processes import find_place
from tbd_torch.workflows.training.recording_start import clips_of
from tbd_torch.workflows.training.run_folder import CHECKPOINT, CURVES, METRICS, MODEL
from tbd_torch.workflows.training.start import Request, starting_point


class Trained(NamedTuple):
    config: Config  # with the values of the best step
    history: pd.DataFrame  # as in metrics.csv
    truth: dict[str, float]  # for the columns whose true value is known
    first_step: int  # above 0 if the training was resumed
    is_first_process: bool  # only that one has the history, and writes files

    def summary(self) -> str:
        """The values at the start and in the best model, beside the truth where it is known."""
        history = self.history.set_index("step")
        best = best_step(self.history)
        lines = [f"Resumed at step {self.first_step}."] if self.first_step else []
        lines.append(f"The best model is that of step {best} of {history.index[-1]}.")
        lines.append(f"{'':24}{'start':>11}{'learned':>11}{'truth' if self.truth else '':>11}")
        for name, column in history.drop(columns=["loss", "skipped"]).items():
            if column.notna().any():
                form = "11.2f" if name == "validation_loss" else "11.4g"
                truth = f"{self.truth[name]:{form}}" if name in self.truth else ""
                lines.append(f"{name:24}{column[0]:{form}}{column[best]:{form}}{truth}")
        if skipped := int(history["skipped"].sum()):
            lines.append(f"Steps skipped for a gradient that was not finite: {skipped}.")
        return "\n".join(line.rstrip() for line in lines)


def train(
    *overrides: str,
    recording: Any = None,
    truth: pd.DataFrame | PathLike | None = None,
    output: PathLike | None = None,
    model: PathLike | None = None,
    progress: bool = False,
) -> SequentialTracker:
    """The best tracker of a training, as `tbd-torch train` runs it.

    Args:
        recording: A path, an array or a tensor. With none, the `scenario.*` keys are simulated.
        truth: The recording's labels, as a table or its path.
        output: The folder for model.yaml and the rest, from which the same call resumes.
        model: A model file to start from.
    """
    trained = run_training(overrides, output, recording, truth, model, progress=progress)
    return build_tracker(trained.config)


def run_training(
    overrides: Sequence[str],
    output: PathLike | None = None,
    recording: Any = None,
    truth: pd.DataFrame | PathLike | None = None,
    model: PathLike | None = None,
    *,
    progress: bool = False,
) -> Trained:
    """Check everything, then train, or resume the training in `output`."""
    with ExitStack() as stack:
        stack.enter_context(own_torch_modes())
        stack.enter_context(torch.enable_grad())  # whatever the caller has switched off
        request, inputs = _request(expand(overrides).overrides, recording, truth, model, stack)
        settings = TrackerModule(
            build_tracker(load_config(request.overrides, request.model))
        ).settings
        place = find_place(settings.processes, settings.nodes)
        folder = Path(output or stack.enter_context(tempfile.TemporaryDirectory()))
        for name in (MODEL, CHECKPOINT, METRICS, CURVES):
            check_writable(folder / name, inputs)
        config, checkpoint = starting_point(request, folder / CHECKPOINT)
        first_step = checkpoint.step
        source = (
            _scenes(config)
            if request.recording is None
            else clips_of(request.recording, request.truth, config, checkpoint.preparation)
        )
        try:
            files = fit(Work(config, checkpoint, source, folder, progress), place)
        except KeyboardInterrupt:
            if output:
                raise
            raise KeyboardInterrupt from None  # with no folder, there is nothing to resume
        if place.rank:
            return Trained(files.best_config, pd.DataFrame(), {}, first_step, False)
        true_values = _true_values(config) if request.recording is None else {}
        if output:
            draw_curves(files.history, true_values, folder / CURVES)
        return Trained(files.best_config, files.history, true_values, first_step, True)


def _request(
    overrides: list[str], recording: Any, truth: Any, model: PathLike | None, stack: ExitStack
) -> tuple[Request, list[PathLike]]:
    """The request, and the paths that it reads."""
    if truth is not None and recording is None:
        raise ConfigError(
            "A truth labels a recording. Give the recording first, or drop the truth."
        )
    values = None if model is None else read_model(model)
    config, inputs = load_config(overrides, values), [model]
    if isinstance(truth, pd.DataFrame):
        points_of(truth, "truth")
    elif truth is not None:
        inputs.append(truth)
        truth = read_table(truth)
    if recording is not None:
        recording = stack.enter_context(opened(recording, config))
        inputs += [*recording.paths, *files_named_in(config)]
    return Request(overrides, values, recording, truth), [path for path in inputs if path]


def _scenes(config: Config) -> Source:
    scenario, sensor = build_scenario(config), config["sensor"]["name"]
    if scenario.sensor != sensor and (scenario.sensor, sensor) != ("coherent", "rayleigh"):
        raise ConfigError(
            f"The tracker's sensor is {sensor}, but the scenes' is {scenario.sensor}. "
            f"Set scenario.sensor={sensor}."
        )
    return SimulatedScenes(scenario)


def _true_values(config: Config) -> dict[str, float]:
    scenario = config["scenario"]
    truth = {
        "sensor.psf_sigma": scenario["psf_sigma"],
        "sensor.noise_variance": scenario["noise_variance"],
        "birth.intensity": scenario["intensity"],
    }
    if scenario["motion"] == config["motion"]["name"]:
        truth["motion.noise"] = scenario["motion_noise"]
    if scenario["layout"] != "crossing":
        truth["birth.velocity_sigma"] = scenario["velocity_sigma"]
    columns = columns_of(truth)
    if "sensor.psf_sigma" in columns:
        columns |= columns_of({"sensor.psf_sigma": [columns["sensor.psf_sigma"]] * 2})
    return columns
