"""-m, on any command that takes it."""

import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

from tbd_torch.cli.gather import report
from tbd_torch.configuration.compose import Values
from tbd_torch.errors import TbdWarning
from tbd_torch.sweeps.gathering import gather
from tbd_torch.sweeps.jobs import Task
from tbd_torch.sweeps.launching import sweep


def run_sweep(
    task: Task, arguments: Namespace, model: Values | None, recordings: Sequence[str] = ()
) -> None:
    folder, inputs = new_folder(arguments), [arguments.command, getattr(arguments, "truth", None)]
    try:
        sweep(task, arguments.overrides, folder, model=model, recordings=recordings, inputs=inputs)
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"For the finished jobs: tbd-torch gather {folder}") from None
    gathered = gather(folder)
    if len(gathered.failed) < len(gathered.table):
        report(gathered)
    gathered.raise_if_any_failed()


def new_folder(arguments: Namespace) -> Path:
    usual = f"runs/{arguments.command}/{datetime.now():%Y-%m-%d_%H-%M-%S.%f}"
    return Path(arguments.output or usual)


@contextmanager
def job_log(folder: Path) -> Iterator[Callable[[str], None]]:
    """What a single run would print goes to the job's log.txt. Warnings are shown as well."""
    with (
        (folder / "log.txt").open("w", encoding="utf-8", errors="backslashreplace") as file,
        warnings.catch_warnings(action="always", category=TbdWarning),
    ):
        show = warnings.showwarning

        def log_and_show(message: Warning | str, *rest: Any, **options: Any) -> None:
            print(f"warning: {message}", file=file, flush=True)
            show(f"job {folder.name}: {message}", *rest, **options)

        warnings.showwarning = log_and_show
        yield lambda text: print(text, file=file, flush=True)
