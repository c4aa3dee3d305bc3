"""Run experiments of conf/experiment/: python -m experiments NAME... [key=value ...]

NAME may be `all`. Each is a Hydra sweep of jobs, followed by a report. See docs/experiments.md.
"""

import importlib
import importlib.util
import math
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from datetime import datetime
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd
import yaml

from experiments.jobs import Job, Results
from tbd_torch.cli.main import exit_status, parse_overrides
from tbd_torch.configuration.experiment import (
    CASE,
    chooses_a_file,
    data_file,
    expand,
    key_of,
    search_path,
    words_of,
)
from tbd_torch.configuration.keys import options_of
from tbd_torch.configuration.loader import parse, quoted
from tbd_torch.errors import ConfigError, TbdError
from tbd_torch.models.parameters import checked_choice
from tbd_torch.outputs import atomic, check_writable
from tbd_torch.sweeps import jobs
from tbd_torch.sweeps.gathering import Sweep, collect
from tbd_torch.sweeps.launching import sweep
from tbd_torch.sweeps.plan import is_for_hydra, plan
from tbd_torch.workflows.job_config import config_text, job_config

CHECKOUT = Path(__file__).resolve().parents[1]
ROWS = "rows.csv"
_TASKS = {
    "evaluate": ("tbd_torch.workflows.evaluate", "evaluation_task"),
    "train": ("tbd_torch.workflows.training.job", "training_task"),
    "track": ("tbd_torch.workflows.track_command", "tracking_task"),
}
# These say where files are, and change no result.
_PLACES = ("experiment.data", "experiment.output", "experiment.jobs")


def main(argv: Sequence[str]) -> int:
    arguments = parse_overrides("python -m experiments", str(__doc__), argv)
    words = [_place_quoted(word) for word in arguments.overrides if "=" in word]
    names = [word for word in arguments.overrides if "=" not in word]
    names += [word.partition("=")[2] for word in words if key_of(word) == "experiment"]
    words = [word for word in words if key_of(word) != "experiment"]

    def work() -> None:
        if not names:
            raise ConfigError(f"Name an experiment, or all: {', '.join(options_of('experiment'))}.")
        folders = [search_path(arguments.config_dir)] if arguments.config_dir else []
        chosen = options_of("experiment") if names == ["all"] else names
        if len(chosen) > 1 and set(map(key_of, words)) & set(_PLACES[1:]):
            raise ConfigError("experiment.output and experiment.jobs are for one experiment.")
        requests = {name: _sized([*folders, f"+experiment={name}", *words]) for name in chosen}
        if arguments.cfg:
            for overrides in requests.values():
                first = plan(overrides).first_job
                print(config_text(first, None, arguments.cfg, arguments.package), end="")
            return
        if names == ["all"]:
            requests = {name: each for name, each in requests.items() if not _is_skipped(each)}
        configs = {name: _checked(overrides) for name, overrides in requests.items()}
        failures = []
        for name, overrides in requests.items():
            try:
                run(name, overrides, configs[name])
            except TbdError as error:
                failures.append(f"{name}: {error}")
        if failures:
            raise ConfigError(" ".join(failures))

    return exit_status(work)


def run(name: str, overrides: list[str], config: dict[str, Any]) -> None:
    settings, module = config["experiment"], _module(name, config["experiment"])
    changes = [w for w in overrides if key_of(w) not in ("experiment", *_PLACES)]
    changes = [word for word in changes if not is_for_hydra(word)]
    scratch = Path("runs", "experiments", name, f"{datetime.now():%Y-%m-%d_%H-%M-%S.%f}")
    # Only the experiment as it stands may replace the committed results.
    is_as_committed = not changes and name in options_of("experiment")
    usual = CHECKOUT / "experiments" / "results" / name if is_as_committed else scratch / "results"
    folder, job_folder = (
        Path(settings["output"] or usual),
        Path(settings["jobs"] or scratch / "jobs"),
    )
    check_writable(folder / "config.yaml")
    record = {"commit": _commit(), "overrides": changes, "config": _without_places(config)}

    resuming = shlex.quote(f"experiment.jobs={job_folder}")
    print(f"{name}: to go on after a stop, add {resuming}", flush=True)
    deciding = [word for word in overrides if key_of(word) not in _PLACES[1:]]
    sweep(_task(settings, module), deciding, job_folder, reuse=True)
    gathered = collect(job_folder)
    gathered.raise_if_any_failed()
    # A report that fails must not leave new files beside the record of an older run.
    with tempfile.TemporaryDirectory() as staging:
        swept = [key for key in gathered.keys if not key.startswith(CASE)]
        table = _table(gathered, config.get("case", {}))
        getattr(module, "report", _report)(
            Results(table, swept, settings, job_folder, Path(staging))
        )
        text = yaml.safe_dump(record, sort_keys=False)
        Path(staging, "config.yaml").write_text(text, encoding="utf-8")
        for path in Path(staging).iterdir():
            with atomic(folder / path.name) as target:
                shutil.copyfile(path, target)
    print(f"{name}: wrote {folder}.")


def _sized(overrides: list[str]) -> list[str]:
    """At the tiny size, the experiment's own overrides for it lie under the user's."""
    files = [w for w in overrides if chooses_a_file(w) or key_of(w) == "experiment.size"]
    settings = expand(files).settings
    if "size" not in settings:
        raise ConfigError("This experiment lacks `defaults: [shared/settings, _self_]`. Add that.")
    if checked_choice("experiment.size", settings["size"], ("full", "tiny")) == "full":
        return overrides
    given = set(map(key_of, overrides))
    return overrides + [word for word in words_of(settings["tiny"]) if key_of(word) not in given]


def _checked(overrides: list[str]) -> dict[str, Any]:
    """The config of the first job, once it is sure that the data are there."""
    config = job_config(plan(overrides).first_job)
    settings = config["experiment"]
    for name in filter(None, (*settings["needs"], settings["recording"], settings["truth"])):
        data_file(settings, name)
    return config


def _is_skipped(overrides: list[str]) -> bool:
    """Whether the experiment needs recordings that cannot be fetched, and are not there."""
    settings = job_config(plan(overrides).first_job)["experiment"]
    folder = Path(settings["data"]).expanduser()
    missing = [name for name in settings["needs"] if not (folder / name).exists()]
    if is_skipped := bool(missing and settings.get("optional")):
        print(f"Skipped: the experiment that needs {folder / missing[0]}.")
    return is_skipped


def _module(name: str, settings: dict[str, Any]) -> ModuleType | None:
    path = settings["module"] or f"experiments.{name}"
    if importlib.util.find_spec(path):
        return importlib.import_module(path)
    if settings["module"] or not settings["command"]:
        raise ConfigError(f"There is no module {path}. Write it, or set experiment.command.")
    return None


def _task(settings: dict[str, Any], module: ModuleType | None) -> jobs.Task:
    if settings["command"]:
        path, task = _TASKS[checked_choice("experiment.command", settings["command"], (*_TASKS,))]
        return getattr(importlib.import_module(path), task)
    assert module is not None
    return partial(_module_task, module.__name__)


def _module_task(module: str, job: jobs.Job) -> jobs.Outcome:
    objective = job.settings["objective"]
    if job.is_trial and not objective:
        raise ConfigError("A search needs a column to minimise. Set experiment.objective.")
    rows = pd.DataFrame(importlib.import_module(module).run(Job(**vars(job))))
    rows.to_csv(job.folder / ROWS, index=False)
    return jobs.Outcome({"rows": len(rows)}, rows[objective].mean() if objective else math.nan)


def _table(gathered: Sweep, first_case: dict[str, str]) -> pd.DataFrame:
    swept, parts = [key for key in gathered.keys if not key.startswith(CASE)], []
    for summary in gathered.table.drop(columns="error").to_dict("records"):
        folder = gathered.folder / summary["job"]
        given = jobs.read_summary(folder / jobs.SUMMARY)["overrides"]
        labels = {"job": summary["job"]} | {axis: given[CASE + axis] for axis in first_case}
        labels |= {key: summary[key] for key in swept}
        if (folder / ROWS).exists():
            rows = pd.read_csv(folder / ROWS).to_dict("records") if summary["rows"] else []
        else:
            rows = [{key: value for key, value in summary.items() if key not in gathered.keys}]
        parts += [labels | row for row in rows]
    return pd.DataFrame(parts)


def _report(results: Results) -> None:
    table = results.write(results.table, "results.csv")
    print(table.to_string(index=False, float_format="{:.4g}".format))


def _commit() -> str:
    """The commit, marked if the code differs from it."""
    git = partial(subprocess.check_output, cwd=CHECKOUT, text=True, stderr=subprocess.DEVNULL)
    try:
        changed = git(["git", "status", "--porcelain", "--", ".", ":!experiments/results"])
        return git(["git", "rev-parse", "HEAD"]).strip() + ("-dirty" if changed else "")
    except (OSError, subprocess.CalledProcessError):
        return "unknown: not a git checkout"


def _without_places(config: dict[str, Any]) -> dict[str, Any]:
    kept = {k: v for k, v in config["experiment"].items() if f"experiment.{k}" not in _PLACES}
    return config | {"experiment": kept}


def _place_quoted(word: str) -> str:
    """A folder is one value, whatever its name holds."""
    key, _, value = word.partition("=")
    is_quoted = value.startswith(("'", '"')) and parse(word) is not None
    return f"{key}={quoted(value)}" if key in _PLACES and not is_quoted else word
