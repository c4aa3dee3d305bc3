"""Hydra's multirun over a task. Each job writes its own folder, so none can lose another's."""

import json
import math
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from hydra import version
from hydra._internal.hydra import Hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.utils import JobRuntime
from omegaconf import DictConfig

from tbd_torch.configuration.compose import Values
from tbd_torch.configuration.experiment import expand, key_of
from tbd_torch.configuration.loader import Loader, quoted
from tbd_torch.errors import ConfigError, OutputError, TbdError
from tbd_torch.outputs import atomic, check_writable
from tbd_torch.runtime import one_core
from tbd_torch.sweeps.jobs import SUMMARY, Job, Task, labels_of, read_summary, write_summary
from tbd_torch.sweeps.plan import plan

_REQUEST = "request.json"
# Recordings are swept by number, since Hydra's grammar rejects much that a path may hold.
_RECORDING = "recording_number"
# Jobs write their own config, with the model file's values in it, and they log nothing.
_QUIET = ("hydra.output_subdir=null", "hydra/job_logging=none", "hydra.job.chdir=false")


def sweep(
    task: Task,
    overrides: Sequence[str],
    folder: Path,
    *,
    model: Values | None = None,
    recordings: Sequence[str] = (),
    inputs: Sequence[object] = (),
    reuse: bool = False,
) -> None:
    """Run `task` for each recording and each point of the sweep, in numbered folders.

    The same request goes on with a grid that has unfinished jobs, or with `reuse` with any grid.

    Args:
        inputs: Whatever else decides the results, such as the command and its arguments.
    """
    for_hydra, aside, _, is_search = plan(overrides, model)
    if is_search and len(recordings) > 1:
        raise ConfigError("A search tunes on one recording. Give one, or drop hydra/sweeper.")
    if len(recordings) > 1:
        for_hydra.insert(0, f"+{_RECORDING}=range({len(recordings)})")
    deciding = [word for word in (*for_hydra, *aside) if not key_of(word).startswith("hydra")]
    request = json.dumps([deciding, model, list(recordings), list(inputs)], default=str)
    _claim(folder, request, may_resume=not is_search, reuse=reuse)
    runner = _Runner(task, aside, list(recordings), is_search, folder.resolve())
    words = [*_QUIET, *for_hydra, f"hydra.sweep.dir={quoted(str(runner.folder))}"]
    try:
        with _hydra() as hydra:
            hydra.multirun("config", runner.run, words)
    except TbdError:
        raise
    except Exception as error:
        # Jobs catch their own errors. Plugins raise all kinds, for bad settings or a lost worker.
        reason = " ".join(str(error).strip().splitlines()[:2]) or type(error).__name__
        raise ConfigError(
            f"The sweep stopped: {reason.rstrip('.')}. Check the hydra.* overrides and the swept "
            f"values. Finished jobs are kept in {folder}."
        ) from error


@dataclass
class _Runner:
    task: Task
    aside: list[str]
    recordings: list[str]
    is_search: bool
    folder: Path

    def run(self, _: DictConfig) -> float:
        """The objective, or infinity for a job that failed, which a search steers away from."""
        hydra = HydraConfig.get()
        folder = self.folder / str(hydra.sweep.subdir)
        words = {key_of(word): word for word in (*self.aside, *hydra.overrides.task)}
        number = int(words.pop(_RECORDING, "=0").partition("=")[2])
        recording = self.recordings[number] if self.recordings else None
        labels = ({"recording": recording} if recording else {}) | labels_of([*words.values()])
        earlier = read_summary(folder / SUMMARY)
        if not self.is_search and "error" not in earlier and earlier["overrides"] == labels:
            return math.nan
        try:
            # A job that is killed cannot say so afterwards.
            write_summary(folder, labels, {"error": "The job did not finish."})
            job = Job(*expand([*words.values()]), folder, recording, self.is_search)
            with one_core():
                measures, objective = self.task(job)
            if measures:  # of a job's processes, only the first has any
                write_summary(folder, labels, measures)
            return objective if math.isfinite(objective) else math.inf
        except TbdError as error:
            write_summary(folder, labels, {"error": str(error)})
        except Exception as error:
            traceback.print_exc()
            write_summary(folder, labels, {"error": f"{type(error).__name__}: {error}"})
        return math.inf


def _claim(folder: Path, request: str, *, may_resume: bool, reuse: bool) -> None:
    """Refuse a folder with other results, which a sweep would mix with its own."""
    path = check_writable(folder / _REQUEST)
    if summaries := [read_summary(summary) for summary in folder.rglob(SUMMARY)]:
        is_same = False
        with suppress(OSError, ValueError):
            is_same = path.read_text(encoding="utf-8") == request
        if not (is_same and may_resume and (reuse or any("error" in s for s in summaries))):
            raise OutputError(f"{folder} holds earlier results. Give the sweep a new folder.")
    with atomic(path) as scratch:
        scratch.write_text(request, encoding="utf-8")


@contextmanager
def _hydra() -> Iterator[Hydra]:
    """Launchers need Hydra's singletons, so those of a calling program are put back afterwards."""
    base, job = version.VersionBase.instance(), JobRuntime.instance()
    before = base.version_base, job.conf.copy()
    try:
        version.setbase("1.3")
        yield Hydra("tbd_torch", Loader())
    finally:
        base.version_base, job.conf = before
