"""Speed and memory, beside a dense baseline and trackpy, with the accuracy of each.

Warm times are medians of repeats. Run it on an otherwise idle machine.
"""

import itertools
import math
import statistics
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import torch
import trackpy

import tbd_torch
from experiments.dense import track_densely
from experiments.host_reads import reads_in_steps
from experiments.jobs import Job, Results
from experiments.timing import MODES, Row, scenario_of, timed
from experiments.whole_jobs import commands, exposures, thermal_clips, two_threads
from tbd_torch import Scenario, make_tracker, score, simulate, to_tables, track
from tbd_torch.inference.stream import run_batch


def letter_scenes(job: Job) -> Iterator[Row]:
    scenario = scenario_of(job)
    scenes = [simulate(scenario, seed) for seed in range(job.settings["batch"])]
    few = scenes[: job.settings["dense_scenes"]]

    def gospa(tables: list[pd.DataFrame]) -> float:
        pairs = zip(tables, scenes, strict=False)
        return statistics.mean(score(t, s.truth, frames=scenario.frames).gospa for t, s in pairs)

    start = time.perf_counter()
    tables = [track_densely(scene.frames, scenario) for scene in few]
    dense = (time.perf_counter() - start) / len(few)
    yield Row("dense, one scene", dense, gospa=gospa(tables))

    def against_dense(work: str, run: Callable[[], list[pd.DataFrame]]) -> Row:
        seconds, tables = timed(run, job.settings["repeats"])
        seconds /= len(tables)
        return Row(work, seconds, dense / seconds, "times as fast as dense", gospa=gospa(tables))

    batch = torch.stack([scene.frames for scene in scenes])
    for mode in job.settings["modes"]:
        paper, default = (
            make_tracker(*job.overrides, f"tracker={n}", MODES[mode]) for n in ("paper", "default")
        )
        for name, one in (("paper", paper), ("default", default)):
            yield against_dense(
                f"{name}, one scene, {mode}", lambda one=one: [track(s.frames, one) for s in few]
            )
        yield against_dense(
            f"default, each of {len(batch)} scenes, {mode}",
            lambda one=default: to_tables(run_batch(one, batch, 0), len(batch)),
        )


def against_trackpy(job: Job) -> Iterator[Row]:
    for sensor, intensity, threshold in job.settings["peers"]:
        scenario = scenario_of(job, "field", sensor=sensor, intensity=intensity)
        name, repeats = f"{scenario.rows} x {scenario.columns}, {sensor}", job.settings["repeats"]
        frames, truth = simulate(scenario)
        images = (frames.abs() if frames.is_complex() else frames).numpy()

        def peer(images: np.ndarray = images, threshold: float = threshold) -> pd.DataFrame:
            filters = {"noise_size": 0.7, "smoothing_size": 9, "threshold": threshold}
            spots = trackpy.batch(images, 3, characterize=False, processes=1, **filters)
            return trackpy.link(spots, 2, memory=2)

        theirs, table = timed(peer, repeats)
        yield Row(f"trackpy, {name}", theirs, gospa=score(table, truth).gospa)
        tracker = make_tracker(*job.overrides, f"sensor={sensor}", f"birth.intensity={intensity}")
        ours, table = timed(partial(track, frames, tracker), repeats)
        work, gospa = f"default, {name}", score(table, truth).gospa
        yield Row(work, ours, ours / theirs, "times trackpy's time", gospa=gospa)


def shortcuts(job: Job) -> Iterator[Row]:
    """What the choices that were made for speed alone save. Turns cancel the machine's drift."""
    field = simulate(scenario_of(job, "field")).frames
    scene = simulate(scenario_of(job)).frames
    undone = ("tracker=default", *job.settings["shortcuts"])
    for size, frames in (("one scene", scene), ("{} x {}".format(*field.shape[1:]), field)):
        seconds = dict.fromkeys(undone, math.inf)
        for _, name in itertools.product(range(job.settings["repeats"]), undone):
            run = partial(track, frames, make_tracker(*job.overrides, name))
            seconds[name] = min(seconds[name], timed(run, 1)[0])
        for name, least in seconds.items():
            yield Row(f"{size}, {name}", least, least / seconds[undone[0]], "times the default")


def scaling(job: Job) -> Iterator[Row]:
    small = scenario_of(job, "small")
    rows, columns = (round(side * math.sqrt(10)) for side in (small.rows, small.columns))
    larger = {
        "objects": replace(small, objects=10 * small.objects),
        "pixels": replace(small, rows=rows, columns=columns),
        "frames": replace(small, frames=10 * small.frames),
    }

    def seconds(scenario: Scenario) -> float:
        frames, tracker = simulate(scenario).frames, make_tracker(*job.overrides)
        return timed(lambda: track(frames, tracker), job.settings["repeats"])[0]

    usual = seconds(small)
    yield Row(f"{small.rows} x {small.columns}, {small.objects} objects", usual)
    for name, scenario in larger.items():
        longer = seconds(scenario)
        yield Row(f"ten times the {name}", longer, longer / usual, "times the time")


def training_step(job: Job) -> Iterator[Row]:
    size, repeats = job.settings["training"], job.settings["repeats"]
    scenario = scenario_of(job, frames=size["frames"])
    scenes = [simulate(scenario, seed) for seed in range(size["scenes"])]
    frames, truth = torch.stack([s.frames for s in scenes]), [s.truth for s in scenes]
    tracker = make_tracker(*job.overrides).train()
    optimiser = torch.optim.Adam(tracker.parameters(), lr=1e-6)

    def loss() -> torch.Tensor:
        run = tracker(frames, generator=torch.Generator().manual_seed(0), evidence=True)
        gospa = tbd_torch.expected_gospa(run.estimates, truth, frames.shape[1])
        return gospa.mean() - run.evidence.mean()

    def step() -> None:
        optimiser.zero_grad()
        loss().backward()
        optimiser.step()

    whole = timed(step, repeats)[0]
    yield Row(f"training step on {len(scenes)} scenes", whole)
    for work, forward in (("forward pass", loss), ("the same, no graph", torch.no_grad()(loss))):
        seconds = timed(forward, repeats)[0]
        yield Row(work, seconds, whole / seconds, "such passes in a step")


def host_reads(job: Job) -> Iterator[Row]:
    frames = simulate(scenario_of(job)).frames
    for name in ("paper", "default"):
        most = max(reads_in_steps(make_tracker(*job.overrides, f"tracker={name}"), frames))
        yield Row(name, ratio=most, ratio_is="reads in a step, at most")


_WARM = (letter_scenes, against_trackpy, shortcuts, scaling, training_step, host_reads)
PARTS = {part.__name__: part for part in (*_WARM, thermal_clips, two_threads, commands, exposures)}


def run(job: Job) -> pd.DataFrame:
    if not trackpy.try_numba.NUMBA_AVAILABLE:
        raise tbd_torch.MissingExtraError(
            "trackpy is several times as slow without numba, which would flatter this benchmark. "
            'Run pip install "tbd_torch[peer]".'
        )
    trackpy.quiet()
    print(f"torch {torch.__version__}, {torch.get_num_threads()} threads")
    return pd.DataFrame(list(PARTS[job.settings["part"]](job)))


def report(results: Results) -> None:
    for name, rows in results.table.groupby("part", sort=False):
        table = results.write(rows.drop(columns="part").dropna(axis=1, how="all"), f"{name}.csv")
        print(table.to_string(index=False, na_rep="", float_format="{:.4g}".format))
