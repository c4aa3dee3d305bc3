"""Monte Carlo trials for the accuracy experiments, kept on disk so that a run can resume."""

import argparse
import hashlib
import time
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from experiments import common
from tbd_torch.configuration.compose import load_config
from tbd_torch.evaluation.summaries import over_time
from tbd_torch.evaluation.trials import run_trials
from tbd_torch.outputs import atomic

REPORTED_SEED = 0
TUNING_SEED = 1

WIDE = "scenario.psf_sigma=1"
# These objects move at 0.32 pixels a frame, so trackers are told to expect faster births.
CROSSING = "scenario.layout=crossing birth.velocity_sigma=0.25"


def argument_parser(purpose: str | None) -> argparse.ArgumentParser:
    parser = common.argument_parser(purpose)
    parser.add_argument("--resume", action="store_true", help="reuse the trials of the last run")
    parser.add_argument("--seed", type=int, default=REPORTED_SEED, help="chooses the scenes")
    return parser


class Bench:
    """Runs each cell of an experiment, or with `resume` reads it back from runs/."""

    def __init__(self, name: str, resume: bool) -> None:
        self.folder, self.resume = common.CHECKOUT / "runs" / name / "trials", resume
        self.fresh: set[Path] = set()

    def run(self, overrides: str, runs: int, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The table of runs, and the means over time."""
        words = [*overrides.split(), f"evaluate.runs={runs}", f"seed={seed}"]
        config = load_config(["evaluate.batch=100", *words])
        name = (
            f"{config['tracker']['name']}_{hashlib.sha256(repr(words).encode()).hexdigest()[:16]}"
        )
        paths = [self.folder / f"{name}_{part}.csv" for part in ("runs", "frames")]
        if not all(path in self.fresh or (self.resume and path.exists()) for path in paths):
            start = time.process_time()
            trials = run_trials(config)
            gospa, seconds = trials.runs["gospa"].mean(), time.process_time() - start
            timed = trials.runs.assign(cpu_seconds=seconds / runs)  # with simulating and scoring
            for table, path in zip((timed, over_time(trials)), paths, strict=True):
                with atomic(path) as scratch:
                    table.to_csv(scratch, index=False)
            self.fresh.update(paths)
            print(f"{gospa:.3f} in {seconds:5.1f} CPU-s: {' '.join(words)}", flush=True)
        return pd.read_csv(paths[0]), pd.read_csv(paths[1])


def write(rows: Sequence[dict] | pd.DataFrame, path: Path) -> pd.DataFrame:
    table = pd.DataFrame(rows)
    with atomic(path) as scratch:
        table.to_csv(scratch, index=False, float_format="%.4g")
    return table
