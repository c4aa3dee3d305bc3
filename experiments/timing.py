"""What the parts of the benchmark share."""

import statistics
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar

from experiments.jobs import Job
from tbd_torch import Scenario
from tbd_torch.configuration.build import build_scenario

Result = TypeVar("Result")

MODES = {"eager": "tracker.compile=false", "compiled": "tracker.compile=true"}


class Row(NamedTuple):
    work: str
    seconds: float | None = None
    ratio: float | None = None
    ratio_is: str = ""
    megabytes: float | None = None
    gospa: float | None = None
    f1: float | None = None


def timed(work: Callable[[], Result], repeats: int) -> tuple[float, Result]:
    """The median time after one run to warm up, and the result."""
    result, seconds = work(), []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def scenario_of(job: Job, name: str | None = None, **changes: object) -> Scenario:
    """The job's scenario, changed by one of the experiment's named sets of keys."""
    return replace(build_scenario(job.config), **job.settings.get(name or "", {}) | changes)
