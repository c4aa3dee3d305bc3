"""tbd-torch train"""

import math
from argparse import Namespace
from functools import partial

from tbd_torch.cli.sweeping import job_log, run_sweep
from tbd_torch.configuration.experiment import recording_of
from tbd_torch.configuration.model_file import read_model
from tbd_torch.errors import ConfigError
from tbd_torch.learning.best_step import best_step
from tbd_torch.learning.evidence import negative_evidence
from tbd_torch.learning.run_folder import CHECKPOINT, CURVES, METRICS, MODEL
from tbd_torch.learning.train import run_training
from tbd_torch.recordings.opening import open_configured
from tbd_torch.sweeps.jobs import Job, Outcome


def run(arguments: Namespace) -> None:
    recordings, truth, model = arguments.recordings, arguments.truth, arguments.model
    if arguments.multirun:
        if truth and len(recordings) != 1:
            raise ConfigError("--truth labels one recording. Give one, or drop --truth.")
        task = partial(training_task, model=model, truth=truth)
        run_sweep(task, arguments, read_model(model) if model else None, recordings)
        return
    recording, truth = _inputs(next(iter(recordings), None), truth, arguments.settings)
    folder = arguments.output
    trained = run_training(arguments.overrides, folder, recording, truth, model, progress=True)
    if trained.is_first_process:
        print(trained.summary())
        print(f"Wrote {MODEL}, {CHECKPOINT}, {METRICS} and {CURVES} in {folder}.")


def training_task(job: Job, model: str | None = None, truth: str | None = None) -> Outcome:
    """A search minimises the validation GOSPA, or with no labels the negative evidence."""
    recording, truth = _inputs(job.recording, truth, job.settings)
    with job_log(job.folder) as say:
        trained = run_training(job.overrides, job.folder, recording, truth, model)
        if not trained.is_first_process:
            return Outcome({}, math.nan)
        say(trained.summary())
    step = best_step(trained.history)
    best = trained.history.set_index("step").drop(columns=["loss", "skipped"]).loc[step]
    measures: dict[str, float] = {"best_step": step}
    measures |= {f"learned.{key}" if "." in key else key: value for key, value in best.items()}
    if job.is_trial and recording and not truth:
        with open_configured(recording, trained.config) as frames:
            measures["negative_evidence"] = negative_evidence(frames, trained.config)
    return Outcome(measures, measures.get("negative_evidence", measures["validation_gospa"]))


def _inputs(
    recording: str | None, truth: str | None, settings: dict
) -> tuple[str | None, str | None]:
    """The command line's recording and truth, or else the experiment's."""
    if recording or not settings.get("recording"):
        return recording, truth
    recording, labels = recording_of(settings)
    return recording, truth or labels
