"""One whole training, from a request to the files in its folder."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from tbd_torch.configuration.build import build_scenario
from tbd_torch.configuration.compose import Config, with_values
from tbd_torch.errors import ConfigError
from tbd_torch.learning.batches import SimulatedScenes, Source
from tbd_torch.learning.best import best_step
from tbd_torch.learning.curves import draw_curves
from tbd_torch.learning.journal import CHECKPOINT, CURVES, Journal, columns_of
from tbd_torch.learning.learner import Learner
from tbd_torch.learning.module import TrackerModule
from tbd_torch.learning.recorded import RecordedClips
from tbd_torch.learning.request import Request, starting_point
from tbd_torch.learning.trainer import fit, make_trainer
from tbd_torch.recordings.preparation import Prepared


class Trained(NamedTuple):
    config: Config  # with the values of the best step
    history: pd.DataFrame  # as in metrics.csv
    truth: dict[str, float]  # for the columns whose true value is known
    first_step: int  # above 0 if the training was resumed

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


def train(request: Request, folder: Path, *, progress: bool = False) -> Trained | None:
    """Train, or resume the training in `folder`. Only the first process has a result."""
    config, checkpoint = starting_point(request, folder / CHECKPOINT)
    learner, first_step = Learner(config), checkpoint.step
    source = _source(request, with_values(config, checkpoint.preparation), learner)
    if checkpoint.numbers:
        learner.restore(checkpoint.numbers)
    module = TrackerModule(learner, source, config["seed"], first_step)
    journal = Journal(module, checkpoint, config, folder, progress)
    trainer = make_trainer(journal)
    if trainer.is_global_zero:
        # The processes that Lightning starts find this, and need not guess the start again.
        journal.save()
    if first_step < learner.settings.steps:
        fit(trainer, journal)
    if not trainer.is_global_zero:
        return None
    truth = _true_values(config) if request.recording is None else {}
    draw_curves(journal.history, truth, folder / CURVES)
    return Trained(journal.best_config, journal.history, truth, first_step)


def _source(request: Request, config: Config, learner: Learner) -> Source:
    if request.recording is not None:
        prepared = Prepared(request.recording, config, learner.gain)
        return RecordedClips(
            prepared, request.truth, learner.tracker, learner.settings, config["seed"]
        )
    scenario, sensor = build_scenario(config), config["sensor"]["name"]
    if scenario.sensor != sensor:
        raise ConfigError(
            f"The tracker's sensor is {sensor}, but the scenes' is {scenario.sensor}. "
            f"Set scenario.sensor={sensor}."
        )
    return SimulatedScenes(scenario, learner.gain)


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
