"""Monte Carlo trials: a tracker run on batches of simulated scenes, and scored on each."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from tqdm import tqdm

from tbd_torch.baselines.oracle import Oracle
from tbd_torch.configuration.units import in_noise_units
from tbd_torch.evaluation.metrics import GOSPA_COLUMNS, gospa_by_frame, score
from tbd_torch.inference.beliefs import Estimates
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.inference.stream import run_batch
from tbd_torch.models.parameters import checked, checked_count
from tbd_torch.runtime import own_threads
from tbd_torch.simulation.scenario import Scenario
from tbd_torch.simulation.simulate import Simulation, simulate
from tbd_torch.tables.estimates import to_tables

MEASURES = (*GOSPA_COLUMNS, "delay", "never_declared", "id_switches", "seconds_per_frame")
MAX_RUNS = 1_000_000
# To bound its memory, a batch is cut down to this many pixels over all its frames, and to this
# many particles for one object in each scene.
_BATCH_PIXELS = 2**24
_BATCH_PARTICLES = 2**15


class Trials(NamedTuple):
    runs: pd.DataFrame  # run, seed and MEASURES
    frames: pd.DataFrame  # run, frame and GOSPA_COLUMNS


class Batch(NamedTuple):
    """Some of the trials, tracked."""

    runs: range
    scenes: list[Simulation]
    estimates: Estimates  # declared or not
    tables: list[pd.DataFrame]
    seconds: float


@dataclass(frozen=True)
class Study:
    """A tracker, and the scenes to try it on. The last three are the `evaluate.*` keys."""

    tracker: SequentialTracker
    scenario: Scenario
    seed: int
    particles: int  # for one object, which bounds a batch
    runs: int
    batch: int
    gospa_cutoff: float

    def __post_init__(self) -> None:
        checked("evaluate.gospa_cutoff", self.gospa_cutoff, 1e-6, 1e6, closed=True)
        checked_count("evaluate.runs", self.runs, 1, MAX_RUNS)
        checked_count("evaluate.batch", self.batch, 1, MAX_RUNS)

    def trials(self, progress: bool = False) -> Trials:
        """Track every scene, and score it."""
        span, cutoff = range(self.scenario.frames), self.gospa_cutoff
        rows, curves = [], []
        hidden = None if progress else True  # None hides the bar where there is no terminal
        with tqdm(total=self.runs, unit="run", disable=hidden, leave=False) as bar:
            for batch in self.batches():
                pace = batch.seconds / (len(batch.runs) * len(span))
                for run, scene, table in zip(batch.runs, batch.scenes, batch.tables, strict=True):
                    result = score(
                        table, scene.truth, frames=span, gospa_cutoff=cutoff, f1_cutoff=3 * cutoff
                    )
                    names = {"run": run, "seed": scene_seed(self.seed, run)}
                    rows.append({**names, **vars(result), "seconds_per_frame": pace})
                    curves.append(gospa_by_frame(table, scene.truth, span, cutoff))
                bar.update(len(batch.runs))
        runs = pd.DataFrame(rows)[["run", "seed", *MEASURES]].astype(dict.fromkeys(MEASURES, float))
        frames = pd.concat(curves, keys=runs["run"]).reset_index("run").reset_index(drop=True)
        return Trials(runs, frames)

    def batches(self) -> Iterator[Batch]:
        """Simulate and track one batch at a time."""
        pixels = self.scenario.frames * self.scenario.rows * self.scenario.columns
        size = min(self.batch, _BATCH_PIXELS // pixels, _BATCH_PARTICLES // self.particles) or 1
        for first in range(0, self.runs, size):
            yield self._tracked(range(self.runs)[first : first + size])

    @own_threads()
    def _tracked(self, runs: range) -> Batch:
        scenes = [simulate(self.scenario, scene_seed(self.seed, run)) for run in runs]
        start = time.perf_counter()
        # No scene has this seed, so the particles share no random numbers with one.
        estimates = track_scenes(self.tracker, scenes, scene_seed(self.seed, MAX_RUNS + runs.start))
        tables = to_tables(estimates, len(runs), self.tracker.declare_threshold)
        return Batch(runs, scenes, estimates, tables, time.perf_counter() - start)


def scene_seed(seed: int, run: int) -> int:
    """The seed of one scene, hashed so that neighbouring values of `seed` share no scenes."""
    return int(np.random.SeedSequence(seed, spawn_key=[run]).generate_state(1)[0])


def track_scenes(tracker: SequentialTracker, scenes: Sequence[Simulation], seed: int) -> Estimates:
    """The estimates for scenes of one shape, with intensities in units of the noise."""
    tracker, gain = in_noise_units(tracker)
    if isinstance(tracker, Oracle):
        scale = gain ** (tracker.sensor.intensity_power or 0)
        truths = [scene.truth.assign(intensity=scene.truth.intensity * scale) for scene in scenes]
        tracker = tracker.told(truths)
    return run_batch(tracker, torch.stack([scene.frames for scene in scenes]) * gain, seed)
