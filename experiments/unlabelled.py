"""Tracking with no parameters given: the colloids, a radar's file, and the letter's scenes."""

import time
from collections.abc import Iterator

import numpy as np
import trackpy

import tbd_torch
from experiments.jobs import Job, Results
from tbd_torch.configuration.build import build_scenario
from tbd_torch.configuration.preparation import open_configured

Figures = Iterator[tuple[str, float]]


def run(job: Job) -> Iterator[dict]:
    start, parts = time.process_time(), {part.__name__: part for part in (colloids, radar, letter)}
    figures = [*parts[job.settings["part"]](job), ("CPU seconds", time.process_time() - start)]
    return ({"figure": name, "value": value} for name, value in figures)


def report(results: Results) -> None:
    print(results.write(results.table, "unlabelled.csv").to_string(index=False))


def colloids(job: Job) -> Figures:
    path, keys = job.data("colloids/bulk_water_crop.tif"), job.settings["colloids"]
    with open_configured(path, job.config) as recording:
        frames, shortest = len(recording), keys["shortest_track"]
    lasting = trackpy.filter_stubs(tbd_torch.track(path, *told(job)), shortest)
    yield f"objects a frame, in tracks of {shortest} frames or more", len(lasting) / frames
    still = trackpy.subtract_drift(lasting, trackpy.compute_drift(lasting)).reset_index(drop=True)
    squares = trackpy.emsd(
        still, 1 / keys["pixels_a_micron"], keys["frames_a_second"], max_lagtime=keys["lags"]
    )
    lag, square = squares.index.to_numpy(), squares.to_numpy()
    yield "D in um^2/s, from the slope", np.polyfit(lag, square, 1)[0] / 4
    yield "D in um^2/s, from a line through the origin", lag @ square / (lag @ lag) / 4


def radar(job: Job) -> Figures:
    table = tbd_torch.track(job.data("radar/a121_presence_short_range.h5"), *told(job))
    yield "tracks", table["particle"].nunique()


def letter(job: Job) -> Figures:
    scenario, scores = build_scenario(job.config), []
    for number in range(job.settings["scenes"]):
        frames, truth = tbd_torch.simulate(scenario, job.seed + number)
        calibrated = tbd_torch.calibrate(frames, *told(job))
        true = tbd_torch.make_tracker(*job.overrides, "smoothing.whole=true")
        tables = [tbd_torch.track(frames, tracker) for tracker in (calibrated, true)]
        scores.append([tbd_torch.score(table, truth, frames=len(frames)).gospa for table in tables])
    for name, gospa in zip(("calibrated", "true"), np.mean(scores, 0), strict=True):
        yield f"GOSPA, {name} values", gospa


def told(job: Job) -> list[str]:
    """The overrides without the truth."""
    return [word for word in job.overrides if not word.startswith("scenario.")]
