"""Monte Carlo trials: a tracker run on batches of simulated scenes, and scored on each."""

import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from tqdm import tqdm

from tbd_torch.baselines.detect_then_track import DetectThenTrack, Linking
from tbd_torch.baselines.oracle import Oracle
from tbd_torch.configuration.build import build_scenario, build_tracker
from tbd_torch.configuration.compose import Config
from tbd_torch.configuration.units import in_noise_units
from tbd_torch.errors import ConfigError
from tbd_torch.evaluation.metrics import GOSPA_COLUMNS, gospa_by_frame, score
from tbd_torch.inference.beliefs import Estimates
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.inference.stream import run_batch
from tbd_torch.models.parameters import checked, checked_count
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


def run_trials(config: Config, *, progress: bool = False) -> Trials:
    """Score the tracker of `config` on `evaluate.runs` scenes of its scenario."""
    batches, span = tracked_batches(config), range(build_scenario(config).frames)
    cutoff = config["evaluate"]["gospa_cutoff"]
    rows, curves = [], []
    hidden = None if progress else True  # None hides the bar where there is no terminal
    with tqdm(total=config["evaluate"]["runs"], unit="run", disable=hidden, leave=False) as bar:
        for batch in batches:
            pace = batch.seconds / (len(batch.runs) * len(span))
            for run, scene, table in zip(batch.runs, batch.scenes, batch.tables, strict=True):
                result = score(
                    table, scene.truth, frames=span, gospa_cutoff=cutoff, f1_cutoff=3 * cutoff
                )
                names = {"run": run, "seed": scene_seed(config["seed"], run)}
                rows.append({**names, **vars(result), "seconds_per_frame": pace})
                curves.append(gospa_by_frame(table, scene.truth, span, cutoff))
            bar.update(len(batch.runs))
    runs = pd.DataFrame(rows)[["run", "seed", *MEASURES]].astype(dict.fromkeys(MEASURES, float))
    frames = pd.concat(curves, keys=runs["run"]).reset_index("run").reset_index(drop=True)
    return Trials(runs, frames)


def tracked_batches(config: Config) -> Iterator[Batch]:
    """Check the config at once, then simulate and track one batch at a time."""
    tracker, scenario, seed = build_contender(config), build_scenario(config), config["seed"]
    checked("evaluate.gospa_cutoff", config["evaluate"]["gospa_cutoff"], 1e-6, 1e6, closed=True)
    count = checked_count("evaluate.runs", config["evaluate"]["runs"], 1, MAX_RUNS)
    size = checked_count("evaluate.batch", config["evaluate"]["batch"], 1, MAX_RUNS)
    pixels = scenario.frames * scenario.rows * scenario.columns
    size = (
        min(size, _BATCH_PIXELS // pixels, _BATCH_PARTICLES // config["tracker"]["particles"]) or 1
    )

    def tracked(runs: range) -> Batch:
        scenes = [simulate(scenario, scene_seed(seed, run)) for run in runs]
        start = time.perf_counter()
        # No scene has this seed, so the particles share no random numbers with one.
        estimates = track_scenes(tracker, scenes, scene_seed(seed, MAX_RUNS + runs.start))
        tables = to_tables(estimates, len(runs), tracker.declare_threshold)
        return Batch(runs, scenes, estimates, tables, time.perf_counter() - start)

    return (tracked(range(count)[first : first + size]) for first in range(0, count, size))


def scene_seed(seed: int, run: int) -> int:
    """The seed of one scene, hashed so that neighbouring values of `seed` share no scenes."""
    return int(np.random.SeedSequence(seed, spawn_key=[run]).generate_state(1)[0])


def build_contender(config: Config) -> SequentialTracker:
    tracker, linking = build_tracker(config), Linking(**config["evaluate"]["linking"])
    if isinstance(tracker, DetectThenTrack):
        tracker.linking = linking
    simulated = config["scenario"]["sensor"]
    if simulated != "gaussian" and config["sensor"]["name"] == "gaussian":
        raise ConfigError(
            f"scenario.sensor={simulated} gives radar frames. Use sensor={simulated}."
        )
    return tracker


def track_scenes(tracker: SequentialTracker, scenes: Sequence[Simulation], seed: int) -> Estimates:
    """The estimates for scenes of one shape, with intensities in units of the noise."""
    tracker, gain = in_noise_units(tracker)
    if isinstance(tracker, Oracle):
        scale = gain ** (tracker.sensor.intensity_power or 0)
        truths = [scene.truth.assign(intensity=scene.truth.intensity * scale) for scene in scenes]
        tracker = tracker.told(truths)
    return run_batch(tracker, torch.stack([scene.frames for scene in scenes]) * gain, seed)
