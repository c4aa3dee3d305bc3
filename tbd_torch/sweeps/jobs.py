"""One job of a sweep, and the summary that it leaves in its folder."""

import json
import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from tbd_torch.configuration.experiment import CASE, SEARCH_PATH, case_name, normalised
from tbd_torch.errors import TbdWarning
from tbd_torch.outputs import atomic

SUMMARY = "summary.json"


@dataclass(frozen=True)
class Job:
    overrides: list[str]  # of the product's own keys, with those of an experiment
    settings: dict[str, Any]  # the experiment.* keys
    case: dict[str, str]
    folder: Path
    recording: str | None  # one of the sweep's
    is_trial: bool  # whether a search waits for the objective


class Outcome(NamedTuple):
    measures: Mapping[str, float]
    objective: float  # what a search minimises


# It must be picklable, since launchers send it to other processes.
Task = Callable[[Job], Outcome]


def labels_of(overrides: Sequence[str]) -> dict[str, str]:
    """What tells one job from another, as the columns of sweep.csv."""
    given = dict(normalised(override).split("=", 1) for override in overrides)
    return {
        key.lstrip("+"): case_name(f"{key}={value}") if key.startswith(CASE) else value
        for key, value in given.items()
        if key != SEARCH_PATH
    }


def write_summary(folder: Path, labels: dict[str, str], outcome: Mapping[str, object]) -> None:
    """The `outcome` is the measures, or an "error"."""
    # JSON has no NaN, which stands here for a measure that the job does not define.
    known = {
        name: None if isinstance(value, float) and not math.isfinite(value) else value
        for name, value in outcome.items()
    }
    with atomic(folder / SUMMARY) as scratch:
        text = json.dumps({"overrides": labels, **known}, indent=2)
        scratch.write_text(text + "\n", encoding="utf-8")


def read_summary(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        summary = json.loads(path.read_bytes())
        if _is_whole(summary):
            return summary
    return {"overrides": {}, "error": f"Its {SUMMARY} is damaged, or tbd-torch did not write it."}


def _is_whole(summary: object) -> bool:
    if not isinstance(summary, dict) or not isinstance(summary.get("overrides"), dict):
        return False
    measures = [value for name, value in summary.items() if name not in ("overrides", "error")]
    return (
        all(isinstance(value, str) for value in summary["overrides"].values())
        and all(isinstance(value, int | float | None) for value in measures)
        and (isinstance(summary["error"], str) if "error" in summary else bool(measures))
    )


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
