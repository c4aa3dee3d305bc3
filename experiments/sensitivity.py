"""The share of objects found against their SNR, with each method cut to the same false tracks."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.jobs import Job, Results
from tbd_torch.configuration.compose import load_config
from tbd_torch.workflows.evaluate import study_of

MEASURES = {"found": "share of objects found", "covered": "share of their frames covered"}


def run(job: Job) -> Iterator[dict[str, float]]:
    scenario = job.config["scenario"]
    unit = 2 * scenario["psf_sigma"] * math.sqrt(math.pi * scenario["noise_variance"])
    for snr in job.settings["snrs"]:
        words = [*job.overrides, f"scenario.intensity={snr * unit}"]
        noise = list(_scenes(job, [*words, "scenario.objects=0"]))
        ranks = np.sort(np.concatenate([t.groupby("particle")["rank"].first() for t, _ in noise]))
        allowed = int(job.settings["false_tracks"] * len(noise))
        cut = ranks[-allowed - 1] if len(ranks) > allowed else 0.0
        covered = pd.concat(
            _covered(table[table["rank"] > cut], truth, job.settings["reach"])
            for table, truth in _scenes(job, words)
        )
        yield {
            "snr": snr,
            "objects": len(covered),
            "found": (covered > 0).mean(),
            "covered": covered.mean(),
            "false_tracks": (ranks > cut).sum() / len(noise),
        }


def report(results: Results) -> None:
    table = results.table.drop(columns="job")
    results.write(table, "sensitivity.csv")
    paths = table.groupby("path", sort=False)
    figure = Figure(figsize=(0.5 + 4 * len(paths), 6), layout="constrained")
    panels = figure.subplots(2, len(paths), sharex=True, sharey=True, squeeze=False)
    for column, (path, rows) in zip(panels.T, paths, strict=True):
        for axes, measure in zip(column, MEASURES, strict=True):
            for method, points in rows.groupby("method", sort=False):
                axes.plot(points["snr"], points[measure], ".-", label=method)
            axes.set(ylabel=MEASURES[measure], ylim=(-0.02, 1.02))
            axes.label_outer()
        column[0].set_title(f"{path} paths")
        column[1].set_xlabel("matched-filter SNR in one frame")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    results.save(figure, "sensitivity.png")


def _scenes(job: Job, words: list[str]) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """Each scene's tracks, with their ranks, and its truth."""
    for batch in study_of(load_config(words)).batches():
        for table, scene in zip(batch.tables, batch.scenes, strict=True):
            rank = table.groupby("particle")["existence"].transform(job.settings["rank"])
            yield table.assign(rank=rank), scene.truth


def _covered(table: pd.DataFrame, truth: pd.DataFrame, reach: float) -> pd.Series:
    """For each object, the share of its frames that are hit by tracks which mostly hit objects."""
    pairs = table.merge(truth, on="frame", suffixes=("", "_true"))
    hits = pairs[np.hypot(pairs["y"] - pairs["y_true"], pairs["x"] - pairs["x_true"]) < reach]
    share = hits.groupby("particle")["frame"].nunique() / table.groupby("particle").size()
    hits = hits[hits["particle"].map(share) >= 0.5]
    frames = hits.groupby("particle_true")["frame"].nunique()
    return (frames / truth.groupby("particle").size()).fillna(0)
