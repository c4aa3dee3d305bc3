"""-m, on any command that takes it."""

import shlex
from argparse import Namespace
from datetime import datetime
from pathlib import Path

from tbd_torch.cli.gather import report
from tbd_torch.configuration.model_file import read_model
from tbd_torch.sweeps.gathering import gather
from tbd_torch.sweeps.jobs import Task
from tbd_torch.sweeps.launching import sweep


def run_sweep(task: Task, arguments: Namespace) -> None:
    model = read_model(arguments.model) if arguments.model else None
    recordings = arguments.recordings
    folder, inputs = new_folder(arguments), [arguments.command, getattr(arguments, "truth", None)]
    try:
        sweep(task, arguments.overrides, folder, model=model, recordings=recordings, inputs=inputs)
    except KeyboardInterrupt:
        command = shlex.join(["tbd-torch", "gather", str(folder)])
        raise KeyboardInterrupt(f"For the finished jobs: {command}") from None
    gathered = gather(folder)
    if len(gathered.failed) < len(gathered.table):
        report(gathered)
    gathered.raise_if_any_failed()


def new_folder(arguments: Namespace) -> Path:
    usual = f"runs/{arguments.command}/{datetime.now():%Y-%m-%d_%H-%M-%S.%f}"
    return Path(arguments.output or usual)
