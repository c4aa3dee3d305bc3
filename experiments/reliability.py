"""For each band of stated existence, the share of hypotheses that were right."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.jobs import Job, Results
from tbd_torch.evaluation.matching import Points, near_pairs
from tbd_torch.evaluation.trials import Batch
from tbd_torch.models.state import POSITION
from tbd_torch.workflows.evaluate import study_of


def run(job: Job) -> pd.DataFrame:
    settings, batches = job.settings, study_of(job.config).batches()
    rows = pd.concat([outcomes(batch, settings["reach"]) for batch in batches], ignore_index=True)
    bands = rows.groupby(pd.cut(rows["existence"], settings["edges"]), observed=True)
    return pd.DataFrame(
        {"hypotheses": len(band), "stated": band["existence"].mean(), "right": band["right"].mean()}
        | interval(band, settings["resamples"])
        for _, band in bands
    )


def report(results: Results) -> None:
    print(results.write(results.table, "reliability.csv").round(3).to_string(index=False))
    results.save(draw(results.table), "reliability.png")


def outcomes(batch: Batch, reach: float) -> pd.DataFrame:
    """Each hypothesis in each frame, and whether it was right."""
    estimates, frames = batch.estimates, len(batch.scenes[0].frames)
    sequence, existence = estimates.sequence.numpy(), estimates.existence.numpy()
    # Laying the scenes end to end lets one search serve them all.
    truth = pd.concat(
        scene.truth.assign(frame=scene.truth["frame"] + index * frames)
        for index, scene in enumerate(batch.scenes)
    )
    pairs = near_pairs(
        Points(estimates.frame.numpy() + sequence * frames, estimates.mean[:, POSITION].numpy()),
        Points(truth["frame"].to_numpy(), truth[["y", "x"]].to_numpy()),
        reach,
    )
    right, taken = np.zeros(len(existence), bool), np.zeros(len(truth), bool)
    order = np.lexsort((pairs.squared_distance, -existence[pairs.estimate]))
    for hypothesis, true in zip(pairs.estimate[order], pairs.truth[order], strict=True):
        if not right[hypothesis] and not taken[true]:
            right[hypothesis] = taken[true] = True
    run = sequence + batch.runs.start
    return pd.DataFrame({"run": run, "existence": existence, "right": right})


def interval(band: pd.DataFrame, resamples: int) -> dict[str, float]:
    """A 95% bootstrap interval over whole scenes, since a track's frames are not independent."""
    scenes = band.groupby("run")["right"].agg(["sum", "count"]).to_numpy()
    totals = np.random.default_rng(0).choice(scenes, (resamples, len(scenes))).sum(1)
    low, high = np.quantile(totals[:, 0] / totals[:, 1], [0.025, 0.975])
    return {"low": low, "high": high}


def draw(table: pd.DataFrame) -> Figure:
    scenes = table.groupby("scene", sort=False)
    figure = Figure(figsize=(0.6 + 3 * len(scenes), 3.5), layout="constrained")
    panels = figure.subplots(1, len(scenes), sharey=True, squeeze=False)[0]
    for axes, (scene, rows) in zip(panels, scenes, strict=True):
        axes.plot([0, 1], [0, 1], color="0.6", linewidth=1)
        for lag, bands in rows.groupby("lag"):
            axes.plot(bands["stated"], bands["right"], ".-", label=f"smoothing.lag={lag}")
            axes.fill_between(bands["stated"], bands["low"], bands["high"], alpha=0.2)
        axes.set_title(scene, fontsize=9)
        axes.set(xlabel="stated existence", aspect="equal")
    panels[0].set_ylabel("share that were right")
    panels[0].legend(frameon=False, fontsize=8)
    return figure
