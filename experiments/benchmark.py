"""Speed and memory, beside a dense baseline and trackpy, with the accuracy of each.

Warm times are medians of repeats. Run it on an otherwise idle machine.
"""

import itertools
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd
import torch
import trackpy

import tbd_torch
from experiments.common import argument_parser, output_folder
from experiments.dense import track_densely
from tbd_torch import Scenario, make_tracker, score, simulate, to_tables, track
from tbd_torch.inference.stream import run_batch

Result = TypeVar("Result")

MODES = {"eager": "tracker.compile=false", "compiled": "tracker.compile=true"}
FIELD = Scenario(rows=512, columns=512, objects=200, layout="persistent", frames=20)
# Prints the peak memory of a command. VmHWM, unlike getrusage, leaves out the parent's.
_MEASURED_COMMAND = """
import sys
from pathlib import Path
from tbd_torch.cli.main import main
status = main(sys.argv[1:])
print(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
sys.exit(status)
"""


class Row(NamedTuple):
    work: str
    seconds: float | None = None
    ratio: float | None = None
    ratio_is: str = ""
    megabytes: float | None = None
    gospa: float | None = None


def timed(work: Callable[[], Result], repeats: int = 3) -> tuple[float, Result]:
    """The median time after one run to warm up, and the result."""
    result, seconds = work(), []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def letter_scenes(quick: bool) -> Iterator[Row]:
    scenario = Scenario(frames=5 if quick else 50)
    scenes = [simulate(scenario, seed) for seed in range(64)]
    few = scenes[: 1 if quick else 2]

    def gospa(tables: list[pd.DataFrame]) -> float:
        pairs = zip(tables, scenes, strict=False)
        return statistics.mean(score(t, s.truth, frames=scenario.frames).gospa for t, s in pairs)

    start = time.perf_counter()
    tables = [track_densely(scene.frames, scenario) for scene in few]
    dense = (time.perf_counter() - start) / len(few)
    yield Row("dense, one scene", dense, gospa=gospa(tables))

    def against_dense(work: str, run: Callable[[], list[pd.DataFrame]]) -> Row:
        seconds, tables = timed(run, 1 if quick else 5)
        seconds /= len(tables)
        return Row(work, seconds, dense / seconds, "times as fast as dense", gospa=gospa(tables))

    batch = torch.stack([scene.frames for scene in scenes])
    for mode in ["eager"] if quick else MODES:
        paper, default = (make_tracker(f"tracker={n}", MODES[mode]) for n in ("paper", "default"))
        for name, one in (("paper", paper), ("default", default)):
            yield against_dense(
                f"{name}, one scene, {mode}", lambda one=one: [track(s.frames, one) for s in few]
            )
        yield against_dense(
            f"default, each of 64 scenes, {mode}",
            lambda one=default: to_tables(run_batch(one, batch, 0), len(batch)),
        )


def against_trackpy(quick: bool) -> Iterator[Row]:
    # Its thresholds suit each scene. With none it refines every noise peak, ten times as slowly.
    for sensor, intensity, threshold in (("rayleigh", 60, 1.0), ("gaussian", 20, 1.15)):
        scenario = replace(FIELD, sensor=sensor, intensity=intensity, frames=3 if quick else 20)
        frames, truth = simulate(scenario)
        images = (frames.abs() if frames.is_complex() else frames).numpy()

        def peer(images: np.ndarray = images, threshold: float = threshold) -> pd.DataFrame:
            filters = {"noise_size": 0.7, "smoothing_size": 9, "threshold": threshold}
            spots = trackpy.batch(images, 3, characterize=False, processes=1, **filters)
            return trackpy.link(spots, 2, memory=2)

        theirs, table = timed(peer)
        yield Row(f"trackpy, 512 x 512, {sensor}", theirs, gospa=score(table, truth).gospa)
        tracker = make_tracker(f"sensor={sensor}", f"birth.intensity={intensity}")
        ours, table = timed(lambda frames=frames, tracker=tracker: track(frames, tracker))
        work, gospa = f"default, 512 x 512, {sensor}", score(table, truth).gospa
        yield Row(work, ours, ours / theirs, "times trackpy's time", gospa=gospa)


def shortcuts(quick: bool) -> Iterator[Row]:
    """What the choices that were made for speed alone save. Turns cancel the machine's drift."""
    field = simulate(replace(FIELD, frames=2 if quick else 10)).frames
    scene = simulate(Scenario(frames=5 if quick else 50)).frames
    undone = ("tracker=default", "tracker.sampling=random", "tracker.window_sigmas=3")
    for size, frames in (("one scene", scene), ("512 x 512", field)):
        seconds = dict.fromkeys(undone, math.inf)
        for _, name in itertools.product(range(1 if quick else 6), undone):
            run = partial(track, frames, make_tracker(name))
            seconds[name] = min(seconds[name], timed(run, 1)[0])
        for name, least in seconds.items():
            yield Row(f"{size}, {name}", least, least / seconds[undone[0]], "times the default")


def scaling(quick: bool) -> Iterator[Row]:
    small = replace(FIELD, rows=320, columns=320, objects=50, frames=2 if quick else 20)
    larger = {
        "objects": replace(small, objects=500),
        "pixels": replace(small, rows=1012, columns=1012),
        "frames": replace(small, frames=10 * small.frames),
    }

    def seconds(scenario: Scenario) -> float:
        frames, tracker = simulate(scenario).frames, make_tracker()
        return timed(lambda: track(frames, tracker), 1 if quick else 2)[0]

    usual = seconds(small)
    yield Row("320 x 320, 50 objects", usual)
    for name, scenario in larger.items():
        longer = seconds(scenario)
        yield Row(f"ten times the {name}", longer, longer / usual, "times the time")


def training_step(quick: bool) -> Iterator[Row]:
    scenes = [simulate(Scenario(frames=5 if quick else 25), seed) for seed in range(8)]
    frames, truth = torch.stack([s.frames for s in scenes]), [s.truth for s in scenes]
    tracker = make_tracker().train()
    optimiser = torch.optim.Adam(tracker.parameters(), lr=1e-6)

    def loss() -> torch.Tensor:
        run = tracker(frames, generator=torch.Generator().manual_seed(0), evidence=True)
        gospa = tbd_torch.expected_gospa(run.estimates, truth, frames.shape[1])
        return gospa.mean() - run.evidence.mean()

    def step() -> None:
        optimiser.zero_grad()
        loss().backward()
        optimiser.step()

    whole = timed(step, 7)[0]
    yield Row("training step on 8 scenes", whole)
    for work, forward in (("forward pass", loss), ("the same, no graph", torch.no_grad()(loss))):
        seconds = timed(forward, 7)[0]
        yield Row(work, seconds, whole / seconds, "such passes in a step")


def commands(quick: bool) -> Iterator[Row]:
    """Whole commands in new processes: the cold start, and the peak memory."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tbd_torch.save_tracker(make_tracker(), folder / "model.yaml")
        environment = os.environ | {"TORCHINDUCTOR_CACHE_DIR": str(folder / "kernels")}

        def tracked(work: str, scenario: Scenario, *overrides: str) -> Row:
            frames, truth = simulate(scenario)
            np.save(folder / "frames.npy", frames.numpy())
            words = ["track", "frames.npy", "--model", "model.yaml", *overrides]
            start = time.perf_counter()
            output = subprocess.check_output(
                [sys.executable, "-c", _MEASURED_COMMAND, *words], cwd=folder, env=environment
            )
            seconds, megabytes = time.perf_counter() - start, int(output.split()[-1]) / 1024
            gospa = score(tbd_torch.read_table(folder / "tracks.csv"), truth).gospa
            return Row(work, seconds, megabytes=megabytes, gospa=gospa)

        asking = [sys.executable, "-m", "tbd_torch", "--help"]
        yield Row("tbd-torch --help", timed(lambda: subprocess.check_output(asking))[0])
        yield tracked("cold start: default, one scene", Scenario())
        if quick:
            return
        for cache in ("compiling", "kernels from the cache"):
            work = f"cold start: paper, one scene, {cache}"
            yield tracked(work, Scenario(), "tracker=paper", MODES["compiled"])
        clip = replace(FIELD, rows=128, columns=128, objects=3, motion_noise=1e-7, frames=400)
        short = tracked("400 frames from a file", replace(clip, velocity_sigma=0.01))
        long = tracked("4000 frames from a file", replace(clip, velocity_sigma=0.01, frames=4000))
        yield short
        yield long._replace(ratio=long.megabytes / short.megabytes, ratio_is="times the memory")
        huge = replace(FIELD, rows=2048, columns=2048, objects=2000, frames=8)
        yield tracked("2048 x 2048, 2000 objects, 8 frames", huge)


PARTS = {
    part.__name__: part
    for part in (letter_scenes, against_trackpy, shortcuts, scaling, training_step, commands)
}


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    arguments = parser.parse_args()
    folder = output_folder("benchmark", arguments)
    trackpy.quiet()
    print(f"torch {torch.__version__}, {torch.get_num_threads()} threads")
    for name in arguments.only:
        table = pd.DataFrame(list(PARTS[name](arguments.quick))).dropna(axis=1, how="all")
        table.to_csv(folder / f"{name}.csv", index=False, float_format="%.4g")
        print(table.to_string(index=False, na_rep="", float_format="{:.4g}".format), flush=True)


if __name__ == "__main__":
    main()
