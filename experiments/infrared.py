"""F1 against SNR on the infrared clips: no parameters given, beside trackpy tuned on the labels."""

import itertools
import time
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import tifffile
import trackpy
from matplotlib.figure import Figure
from scipy import ndimage

import tbd_torch
from experiments.jobs import Job, Results


def run(job: Job) -> Iterator[dict]:
    trackpy.quiet()
    frames, truth = clip_of(job)
    start = time.process_time()
    ours = tbd_torch.track(frames, *job.overrides)
    seconds = time.process_time() - start
    theirs = best_of_trackpy(frames, truth, **job.settings["trackpy"])
    f1, trackpy_f1 = (tbd_torch.score(table, truth).f1 for table in (ours, theirs))
    yield {"f1": f1, "cpu_seconds": seconds, "trackpy_f1": trackpy_f1}


def report(results: Results) -> None:
    print(results.write(results.table, "f1.csv").round(3).to_string(index=False))
    results.save(draw(results.table), "f1.png")


def clip_of(job: Job) -> tuple[np.ndarray, pd.DataFrame]:
    """The frames of `experiment.clip`, with noise down to `experiment.snr`, and their labels."""
    settings, name = job.settings, f"infrared/{job.settings['clip']}"
    frames = tifffile.imread(job.data(f"{name}.tif"))[: settings["frames"]]
    truth = pd.read_csv(job.data(f"{name}_truth.csv"))[["frame", "y", "x"]]
    if settings["snr"]:
        deviation = settings["peak"] / settings["snr"]
        noise = np.random.default_rng(job.seed).normal(0, deviation, frames.shape)
        frames = (frames + noise).astype(np.float32)
    return frames, truth[truth["frame"] < len(frames)]


def best_of_trackpy(
    frames: np.ndarray,
    truth: pd.DataFrame,
    spots_a_frame: list[float],
    search_and_memory: list[list[float]],
    shortest_tracks: list[int],
) -> pd.DataFrame:
    """The tracks of the setting that fits the labels best, with their gaps interpolated."""
    spots, f1 = located(frames), quick_f1(truth)
    candidates = []
    for count, (search, memory) in itertools.product(spots_a_frame, search_and_memory):
        strongest = spots.nlargest(round(count * len(frames)), "height")
        try:
            linked = trackpy.link(strongest, search, memory=memory, link_strategy="recursive")
        except trackpy.SubnetOversizeException:
            continue
        length = linked.groupby("particle")["frame"].transform("size")
        for table in (linked.assign(length=length), without_gaps(linked.assign(length=length))):
            candidates += [table[table["length"] >= least] for least in shortest_tracks]
    return max(candidates, key=f1)


def located(frames: np.ndarray) -> pd.DataFrame:
    """Spots in frames less their median, each scaled by its pixel's noise, with their heights."""
    moving = frames - np.median(frames, 0).astype(np.float32)
    smooth = ndimage.gaussian_filter(moving, (0, 0.8, 0.8))
    noise = ndimage.gaussian_filter(np.median(np.abs(smooth), 0) / 0.6745, 3)
    scores = smooth / np.maximum(noise, np.median(noise))
    options = {"preprocess": False, "characterize": False, "percentile": 0, "processes": 1}
    spots = trackpy.batch((scores - 2.5).clip(min=0), 5, **options)
    row, column = spots[["y", "x"]].round().to_numpy(int).T
    return spots.assign(height=scores[spots["frame"], row, column])


def without_gaps(tracks: pd.DataFrame) -> pd.DataFrame:
    parts = [tracks]
    for _, track in tracks[tracks["length"] > 1].groupby("particle"):
        seen = track["frame"].to_numpy()
        if len(missed := np.setdiff1d(np.arange(seen[0], seen[-1]), seen)):
            between = {key: np.interp(missed, seen, track[key]) for key in ("y", "x", "length")}
            parts.append(pd.DataFrame({"frame": missed, **between}))
    return pd.concat(parts, ignore_index=True)


def quick_f1(truth: pd.DataFrame) -> Callable[[pd.DataFrame], float]:
    """An F1 that ranks settings without an assignment in each frame."""
    labels = truth[["frame", "y", "x"]].reset_index(names="label")

    def f1(tracks: pd.DataFrame) -> float:
        pairs = labels.merge(tracks[["frame", "y", "x"]].reset_index(names="row"), on="frame")
        near = pairs[np.hypot(pairs["y_x"] - pairs["y_y"], pairs["x_x"] - pairs["x_y"]) < 3]
        return 2 * min(near["label"].nunique(), near["row"].nunique()) / (len(tracks) + len(labels))

    return f1


def draw(table: pd.DataFrame) -> Figure:
    clips = table.groupby("clip", sort=False)
    figure = Figure(figsize=(1 + 2.6 * len(clips), 3), layout="constrained")
    panels = figure.subplots(1, len(clips), sharey=True, squeeze=False)[0]
    for axes, (clip, rows) in zip(panels, clips, strict=True):
        ticks = [snr.replace(" ", "\n") for snr in rows["snr"]]
        axes.plot(ticks, rows["f1"], "o-", label="tbd_torch, no parameters")
        axes.plot(ticks, rows["trackpy_f1"], "s--", label="trackpy, tuned on the labels")
        axes.set(title=clip, xlabel="peak SNR", ylim=(0, 1.03))
    panels[0].set_ylabel("F1")
    panels[0].legend(fontsize=8, loc="lower right")
    return figure
