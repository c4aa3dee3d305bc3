"""A training as a job of a sweep."""

import math
from typing import Any

from tbd_torch.configuration.experiment import recording_of
from tbd_torch.sweeps.jobs import Job, Outcome, job_log
from tbd_torch.workflows.track_command import negative_evidence_of
from tbd_torch.workflows.training.best_step import best_step
from tbd_torch.workflows.training.run import run_training


def training_task(job: Job, model: str | None = None, truth: str | None = None) -> Outcome:
    """A search minimises the validation GOSPA, or with no labels the negative evidence."""
    recording, truth = training_inputs(job.recording, truth, job.settings)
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
        measures["negative_evidence"] = negative_evidence_of(recording, trained.config)
    return Outcome(measures, measures.get("negative_evidence", measures["validation_gospa"]))


def training_inputs(
    recording: str | None, truth: str | None, settings: dict[str, Any]
) -> tuple[str | None, str | None]:
    """The command line's recording and truth, or else the experiment's."""
    if recording or not settings.get("recording"):
        return recording, truth
    recording, labels = recording_of(settings)
    return recording, truth or labels
