"""tbd-torch train"""

from argparse import Namespace
from functools import partial

from tbd_torch.cli.sweeping import run_sweep
from tbd_torch.errors import ConfigError
from tbd_torch.workflows.training.job import training_inputs, training_task
from tbd_torch.workflows.training.run import run_training
from tbd_torch.workflows.training.run_folder import CHECKPOINT, CURVES, METRICS, MODEL


def run(arguments: Namespace) -> None:
    recordings, truth, model = arguments.recordings, arguments.truth, arguments.model
    if arguments.multirun:
        if truth and len(recordings) != 1:
            raise ConfigError("--truth labels one recording. Give one, or drop --truth.")
        task = partial(training_task, model=model, truth=truth)
        run_sweep(task, arguments)
        return
    recording, truth = training_inputs(next(iter(recordings), None), truth, arguments.settings)
    folder = arguments.output
    trained = run_training(arguments.overrides, folder, recording, truth, model, progress=True)
    if trained.is_first_process:
        print(trained.summary())
        print(f"Wrote {MODEL}, {CHECKPOINT}, {METRICS} and {CURVES} in {folder}.")
