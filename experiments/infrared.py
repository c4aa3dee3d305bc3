"""F1 against SNR on the infrared clips: no parameters given, beside trackpy tuned on the labels."""

import itertools
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import trackpy
from matplotlib.figure import Figure
from scipy import ndimage

import tbd_torch
from experiments.common import argument_parser, load_yardstick, output_folder
from experiments.trials import write

CLIPS = ("IR_BIRD_071", "IR_BIRD_044", "IR_DRONE_151", "IR_BIRD_002")
# The yardstick's added noise gives this peak SNR. Infinity stands for a clip as it was recorded.
FAINT_SNR = 2.5
SNRS = (1.5, 2.0, FAINT_SNR, 4.0, np.inf)

# trackpy's settings. Keeping a number of the strongest spots is a threshold in any unit.
SPOTS_A_FRAME = (0.7, 1, 1.4, 2, 3, 5, 9)
SEARCH_AND_MEMORY = ((2.5, 3), (4, 3), (4, 8))
SHORTEST_TRACKS = (1, 5, 10, 20, 40)


def main() -> None:
    parser = argument_parser(__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the added noise")
    arguments = parser.parse_args()
    yardstick, folder = load_yardstick(), output_folder("infrared", arguments)
    trackpy.quiet()
    rows = []
    cases = [(CLIPS[0], FAINT_SNR)] if arguments.quick else itertools.product(CLIPS, SNRS)
    for clip, snr in cases:
        frames, truth = yardstick.infrared_clip(clip)
        if np.isfinite(snr):
            deviation = yardstick.FAINT_NOISE[clip] * FAINT_SNR / snr
            noise = np.random.default_rng(arguments.seed).normal(0, deviation, frames.shape)
            frames = (frames + noise).astype(np.float32)
        f1 = partial(yardstick.f1, truth=truth)
        start = time.process_time()
        ours = f1(tbd_torch.track(frames))
        seconds = time.process_time() - start
        theirs = best_of_trackpy(frames, truth)
        rows.append(
            {"clip": clip, "snr": snr, "f1": ours, "cpu_seconds": seconds, "trackpy_f1": f1(theirs)}
        )
        print(rows[-1], flush=True)
    draw(write(rows, folder / "f1.csv"), folder / "f1.png")


def best_of_trackpy(frames: np.ndarray, truth: pd.DataFrame) -> pd.DataFrame:
    """The tracks of the setting that fits the labels best, with their gaps interpolated."""
    spots, f1 = located(frames), quick_f1(truth)
    candidates = []
    for count, (search, memory) in itertools.product(SPOTS_A_FRAME, SEARCH_AND_MEMORY):
        strongest = spots.nlargest(round(count * len(frames)), "height")
        try:
            linked = trackpy.link(strongest, search, memory=memory, link_strategy="recursive")
        except trackpy.SubnetOversizeException:
            continue
        length = linked.groupby("particle")["frame"].transform("size")
        for table in (linked.assign(length=length), without_gaps(linked.assign(length=length))):
            candidates += [table[table["length"] >= least] for least in SHORTEST_TRACKS]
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


def draw(table: pd.DataFrame, path: Path) -> None:
    clips = table.groupby("clip", sort=False)
    figure = Figure(figsize=(1 + 2.6 * len(clips), 3), layout="constrained")
    panels = figure.subplots(1, len(clips), sharey=True, squeeze=False)[0]
    for axes, (clip, rows) in zip(panels, clips, strict=True):
        ticks = [f"{snr:g}" if np.isfinite(snr) else "as\nrecorded" for snr in rows["snr"]]
        axes.plot(ticks, rows["f1"], "o-", label="tbd_torch, no parameters")
        axes.plot(ticks, rows["trackpy_f1"], "s--", label="trackpy, tuned on the labels")
        axes.set(title=clip, xlabel="peak SNR", ylim=(0, 1.03))
    panels[0].set_ylabel("F1")
    panels[0].legend(fontsize=8, loc="lower right")
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    main()
