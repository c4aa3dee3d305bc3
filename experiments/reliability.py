"""Whether tracker=default's existence probabilities can be believed, and its tracks on noise."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import chi2

from experiments.common import argument_parser, output_folder
from experiments.trials import REPORTED_SEED, write
from tbd_torch.configuration.compose import Config, load_config
from tbd_torch.evaluation.matching import Points, near_pairs
from tbd_torch.evaluation.trials import Batch, tracked_batches
from tbd_torch.models.state import POSITION

SCENES = (
    "scenario.intensity=60",
    "scenario.intensity=10",
    "scenario.intensity=5",
    "sensor=gaussian scenario.intensity=10",
)
LAGS = (0, 10)
EDGES = (0, 0.01, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 0.99, 1)
NOISE_ALONE = {"rayleigh": (60, 20, 10, 5), "gaussian": (60, 20, 10, 5)}
# A hypothesis is right if a true object within this many pixels has no likelier one.
REACH = 2.0
RESAMPLES = 500


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--seed", type=int, default=REPORTED_SEED, help="chooses the scenes")
    arguments = parser.parse_args()
    folder = output_folder("reliability", arguments)
    shared = [f"evaluate.runs={6 if arguments.quick else 200}", f"seed={arguments.seed}"]
    empty = [f"evaluate.runs={6 if arguments.quick else 1000}", f"seed={arguments.seed}"]
    cases = 1 if arguments.quick else None

    noise = [
        {"sensor": sensor, "intensity": intensity} | false_tracks(load_config([*empty, *words]))
        for sensor, intensities in NOISE_ALONE.items()
        for intensity in intensities[:cases]
        for words in [(f"sensor={sensor}", f"scenario.intensity={intensity}", "scenario.objects=0")]
    ]
    print(write(noise, folder / "false_tracks.csv").to_string(index=False))

    tables = {
        (scene, lag): reliability(load_config([*shared, *scene.split(), f"smoothing.lag={lag}"]))
        for scene in SCENES[:cases]
        for lag in LAGS
    }
    table = pd.concat(tables, names=["scene", "lag"]).reset_index(["scene", "lag"])
    print(write(table, folder / "reliability.csv").round(3).to_string(index=False))
    draw(table, folder / "reliability.png")


def false_tracks(config: Config) -> dict[str, float]:
    """On noise alone, with a tracker that expects objects of the scenario's intensity."""
    tracks = pixel_frames = 0
    for batch in tracked_batches(config):
        tracks += sum(table["particle"].nunique() for table in batch.tables)
        pixel_frames += sum(scene.frames.numel() for scene in batch.scenes)
    return {
        "pixel_frames": pixel_frames,
        "tracks": tracks,
        "a_million": 1e6 * tracks / pixel_frames,
        # The upper end of a Poisson count's 95% interval.
        "a_million_high": 1e6 * chi2.ppf(0.975, 2 * tracks + 2) / 2 / pixel_frames,
    }


def reliability(config: Config) -> pd.DataFrame:
    """For each band of stated existence, the share of hypotheses that were right."""
    rows = pd.concat([outcomes(batch) for batch in tracked_batches(config)], ignore_index=True)
    bands = rows.groupby(pd.cut(rows["existence"], EDGES), observed=True)
    return pd.DataFrame(
        {"hypotheses": len(band), "stated": band["existence"].mean(), "right": band["right"].mean()}
        | interval(band)
        for _, band in bands
    )


def outcomes(batch: Batch) -> pd.DataFrame:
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
        REACH,
    )
    right, taken = np.zeros(len(existence), bool), np.zeros(len(truth), bool)
    order = np.lexsort((pairs.squared_distance, -existence[pairs.estimate]))
    for hypothesis, true in zip(pairs.estimate[order], pairs.truth[order], strict=True):
        if not right[hypothesis] and not taken[true]:
            right[hypothesis] = taken[true] = True
    run = sequence + batch.runs.start
    return pd.DataFrame({"run": run, "existence": existence, "right": right})


def interval(band: pd.DataFrame) -> dict[str, float]:
    """A 95% bootstrap interval over whole scenes, since a track's frames are not independent."""
    scenes = band.groupby("run")["right"].agg(["sum", "count"]).to_numpy()
    totals = np.random.default_rng(0).choice(scenes, (RESAMPLES, len(scenes))).sum(1)
    low, high = np.quantile(totals[:, 0] / totals[:, 1], [0.025, 0.975])
    return {"low": low, "high": high}


def draw(table: pd.DataFrame, path: Path) -> None:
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
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main()
