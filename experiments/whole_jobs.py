"""The benchmark's parts that time all that a user waits for: importing, reading, calibrating."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import trackpy

import tbd_torch
from experiments.jobs import Job
from experiments.thermal import clips_of
from experiments.timing import MODES, Row, scenario_of, timed
from tbd_torch import Scenario, make_tracker, score, simulate
from tbd_torch.simulation.planting import add_spot, spot_norm

# Prints the peak memory of a command. VmHWM, unlike getrusage, leaves out the parent's.
_MEASURED_COMMAND = """
import sys
from pathlib import Path
from tbd_torch.cli.main import main
status = main()
print(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
sys.exit(status)
"""
_TIMED_CALL = """
import time, warnings, tbd_torch
warnings.simplefilter("ignore")
tracker = tbd_torch.load_tracker("model.yaml")
start = time.perf_counter()
tbd_torch.track("frames.npy", tracker)
print(time.perf_counter() - start)
"""
_PIXELS_A_STAR, _PIXELS_AN_OBJECT = 4000, 70_000


def thermal_clips(job: Job) -> Iterator[Row]:
    """`track` with no parameters, in turns with trackpy."""

    def peer(frames: np.ndarray) -> None:
        spots = trackpy.batch(frames.astype(np.uint8), 7, minmass=100, processes=1)
        if len(spots):
            trackpy.link(spots, 5, memory=3)

    rows = list[Row]()
    for clip in clips_of(job):
        if not rows:
            peer(clip.frames[:8])  # numba compiles
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=tbd_torch.TbdWarning):
            tbd_torch.track(clip.frames, *job.overrides)
        middle = time.perf_counter()
        peer(clip.frames)
        ratio = (middle - start) / (time.perf_counter() - middle)
        rows.append(Row(clip.name, middle - start, ratio, "times trackpy's time"))
    yield from rows
    medians = np.median([(row.seconds, row.ratio) for row in rows], 0)
    yield Row("the median clip", *medians, "times trackpy's time")


def two_threads(job: Job) -> Iterator[Row]:
    """A clip played back and forth, and tiled, in new processes with one thread and with two."""
    clip = next(clips_of(job)).frames.astype(np.uint8)
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        folder = Path(name)
        tbd_torch.save_tracker(tbd_torch.calibrate(clip), folder / "model.yaml")
        free = {key: value for key, value in os.environ.items() if "_NUM_THREADS" not in key}
        for length, tiles in job.settings["long_clips"]:
            frames = np.resize(np.concatenate([clip, clip[::-1]]), (length, *clip.shape[1:]))
            np.save(folder / "frames.npy", frames := np.tile(frames, (1, tiles, tiles)))
            command = [sys.executable, "-c", _TIMED_CALL]
            one, two = (
                float(subprocess.check_output(command, cwd=folder, env=free | limit))
                for limit in ({"OMP_NUM_THREADS": "1"}, {})
            )
            work = "{} frames of {} x {}".format(*frames.shape)
            yield Row(work, two, two / one, "times the time of one thread")


def commands(job: Job) -> Iterator[Row]:
    """Whole commands in new processes: the cold start, and the peak memory."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tbd_torch.save_tracker(make_tracker(*job.overrides), folder / "model.yaml")

        def tracked(work: str, scenario: Scenario, *overrides: str) -> Row:
            frames, truth = simulate(scenario)
            return _command(work, folder, frames.numpy(), truth, "--model=model.yaml", *overrides)

        def python(*words: str) -> float:
            return timed(lambda: subprocess.check_output([sys.executable, *words]), 1)[0]

        yield Row("tbd-torch --help", python("-m", "tbd_torch", "--help"))
        turns = [
            (python("-c", "import torch"), tracked("cold start: one scene", scenario_of(job)))
            for _ in range(job.settings["repeats"])
        ]
        importing = statistics.median(seconds for seconds, _ in turns)
        cold = statistics.median(row.seconds for _, row in turns)
        yield turns[0][1]._replace(
            seconds=cold, ratio=cold / importing, ratio_is="times `import torch`"
        )
        for cache in ("compiling", "kernels from the cache"):
            work = f"cold start: paper, one scene, {cache}"
            yield tracked(work, scenario_of(job), "tracker=paper", MODES["compiled"])
        clip = scenario_of(job, "clip")
        short = tracked(f"{clip.frames} frames from a file", clip)
        long = tracked(
            f"{10 * clip.frames} frames from a file", replace(clip, frames=10 * clip.frames)
        )
        yield short
        yield long._replace(ratio=long.megabytes / short.megabytes, ratio_is="times the memory")
        huge = scenario_of(job, "huge")
        yield tracked(
            f"{huge.rows} x {huge.columns}, {huge.objects} objects, {huge.frames} frames", huge
        )


def exposures(job: Job) -> Iterator[Row]:
    """A star field with no parameters, at a tenth of the pixels and then in full."""
    count, side = job.settings["exposures"]["frames"], job.settings["exposures"]["side"]
    with tempfile.TemporaryDirectory() as name:
        small, large = (
            _command(
                f"{count} exposures of {n} x {n}", Path(name), *_star_field(job.seed, count, n)
            )
            for n in (round(side / 10**0.5), side)
        )
    yield small
    yield large._replace(ratio=large.seconds / small.seconds, ratio_is="times the time")


def _command(work: str, folder: Path, frames: np.ndarray, truth: pd.DataFrame, *words: str) -> Row:
    np.save(folder / "frames.npy", frames)
    environment = os.environ | {"TORCHINDUCTOR_CACHE_DIR": str(folder / "kernels")}
    command = [sys.executable, "-c", _MEASURED_COMMAND, "track", "frames.npy", *words]
    start = time.perf_counter()
    output = subprocess.check_output(command, cwd=folder, env=environment)
    seconds, megabytes = time.perf_counter() - start, int(output.split()[-1]) / 1024
    scores = score(tbd_torch.read_table(folder / "tracks.csv"), truth)
    return Row(work, seconds, megabytes=megabytes, gospa=scores.gospa, f1=scores.f1)


def _star_field(seed: int, count: int, side: int) -> tuple[np.ndarray, pd.DataFrame]:
    """Dithered exposures in varying seeing, with objects at SNRs from 6 to 30."""
    draw, sky, sigma = np.random.default_rng(seed), 400.0, 1.4
    stars = draw.uniform(0, side, (side**2 // _PIXELS_A_STAR, 2))
    objects = draw.uniform(0.2 * side, 0.8 * side, (max(2, side**2 // _PIXELS_AN_OBJECT), 2))
    velocities = draw.uniform(0.5, 2, len(objects)) * np.exp(2j * np.pi * draw.random(len(objects)))
    snrs = [
        *np.minimum(5 * draw.random(len(stars)) ** -1.4, 3000),
        *np.geomspace(6, 30, len(objects)),
    ]
    peaks = np.multiply(snrs, sky**0.5 / spot_norm((sigma, sigma), (side, side)))
    frames, truth = np.empty((count, side, side), np.uint16), []
    for frame in range(count):
        dither, seeing = draw.normal(0, 2, 2), draw.lognormal(0, 0.1)
        moved = objects + (frame - count / 2) * np.c_[velocities.real, velocities.imag] + dither
        light = np.full((side, side), sky)
        for place, peak in zip(np.r_[stars + dither, moved], peaks, strict=True):
            add_spot(light, place, (sigma * seeing,) * 2, peak / seeing**2)
        frames[frame] = draw.poisson(light)
        truth += [(frame, number, *place) for number, place in enumerate(moved)]
    return frames, pd.DataFrame(truth, columns=["frame", "particle", "y", "x"])
