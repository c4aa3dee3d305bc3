"""One frame of a clip, bare and with its tracks."""

import shutil
from collections.abc import Iterator

from matplotlib.figure import Figure

import tbd_torch
from experiments.infrared import clip_of
from experiments.jobs import Job, Results

PICTURE = "birds.png"


def run(job: Job) -> Iterator[dict]:
    (frames, truth), shown = clip_of(job), job.settings["shown_frame"]
    table = tbd_torch.track(frames, *job.overrides)
    figure = Figure(figsize=(10, 0.5 + 5 * frames.shape[1] / frames.shape[2]), layout="constrained")
    bare, tracked = figure.subplots(1, 2)
    for axes, title in ((bare, "One frame with two birds in it"), (tracked, "Their tracks")):
        axes.imshow(frames[shown], cmap="gray")
        axes.set_title(title)
        axes.set_axis_off()
    tracked.plot(truth["x"], truth["y"], ".", color="white", markersize=3, label="labels")
    for number, track in table.groupby("particle"):
        colour, now = f"C{number + 1}", track[track["frame"] == shown]
        tracked.plot(track["x"], track["y"], color=colour, linewidth=2, label=f"track {number}")
        tracked.plot(now["x"], now["y"], "o", color=colour, markersize=16, fillstyle="none", mew=2)
    tracked.legend(facecolor="0.25", labelcolor="white", framealpha=1, fontsize=9)
    figure.savefig(job.folder / PICTURE, dpi=90)
    yield {"tracks": table["particle"].nunique()}


def report(results: Results) -> None:
    shutil.copy(results.jobs / results.table["job"][0] / PICTURE, results.folder)
