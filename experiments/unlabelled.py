"""Tracking with no parameters given: the colloids, the radar files, and long letter scenes."""

import time
import warnings
from collections.abc import Iterator
from types import ModuleType

import numpy as np
import trackpy

import tbd_torch
from experiments.common import argument_parser, load_yardstick, output_folder
from experiments.trials import write

PIXELS_A_MICRON, FRAMES_A_SECOND = 2.85, 24
# The frames, and the rows, in which the data's notes place the reflector.
REFLECTOR = ((range(28, 32), 18, 18), (range(42, 47), 32, 41))
LETTER_SCENES = ((60, 0.5), (60, 1.0), (20, 0.5))  # intensity and PSF variance

Figures = Iterator[tuple[str, float]]


def colloids(yardstick: ModuleType, quick: bool) -> Figures:
    frames = 40 if quick else 300
    path = yardstick.DATA / "colloids" / "bulk_water_crop.tif"
    lasting = trackpy.filter_stubs(tbd_torch.track(path, f"recording.stop={frames}"), 25)
    yield "objects a frame, in tracks of 25 frames or more", len(lasting) / frames
    still = trackpy.subtract_drift(lasting, trackpy.compute_drift(lasting)).reset_index(drop=True)
    squares = trackpy.emsd(still, 1 / PIXELS_A_MICRON, FRAMES_A_SECOND, max_lagtime=10)
    lag, square = squares.index.to_numpy(), squares.to_numpy()
    yield "D in um^2/s, from the slope", np.polyfit(lag, square, 1)[0] / 4
    yield "D in um^2/s, from a line through the origin", lag @ square / (lag @ lag) / 4


def radar(yardstick: ModuleType, quick: bool) -> Figures:
    table = tbd_torch.track(yardstick.DATA / "radar" / "a111_range_doppler_complex.npy")
    found = [
        table["y"][table["frame"] == frame].between(low - 3, high + 3).any()
        for frames, low, high in REFLECTOR
        for frame in frames
    ]
    yield "range-Doppler: share of the reflector's frames with a track on it", np.mean(found)
    yield "range-Doppler: tracks", table["particle"].nunique()
    if not quick:
        table = tbd_torch.track(yardstick.DATA / "radar" / "a121_presence_short_range.h5")
        yield "presence: tracks", table["particle"].nunique()


def letter(yardstick: ModuleType, quick: bool) -> Figures:
    for intensity, variance in LETTER_SCENES[: 1 if quick else None]:
        told, scores = (f"sensor.psf_sigma={variance**0.5}", f"birth.intensity={intensity}"), []
        for seed in range(1 if quick else 5):
            frames, truth = yardstick.letter_scene(seed, intensity, variance, frames=200)
            calibrated = tbd_torch.calibrate(frames)
            true = tbd_torch.make_tracker(*told, f"smoothing.lag={calibrated.lag}")
            tables = [tbd_torch.track(frames, tracker) for tracker in (calibrated, true)]
            scores.append([yardstick.mean_gospa(table, truth, 200) for table in tables])
        for name, gospa in zip(("calibrated", "true"), np.mean(scores, 0), strict=True):
            yield f"intensity {intensity}, PSF variance {variance}: GOSPA, {name} values", gospa


def main() -> None:
    arguments = argument_parser(__doc__).parse_args()
    yardstick, folder = load_yardstick(), output_folder("unlabelled", arguments)
    warnings.filterwarnings("ignore", "The axes|Read '", tbd_torch.TbdWarning)
    rows = []
    for part in (colloids, radar, letter):
        start = time.process_time()
        figures = [*part(yardstick, arguments.quick), ("CPU seconds", time.process_time() - start)]
        rows += [{"data": part.__name__, "figure": name, "value": v} for name, v in figures]
    print(write(rows, folder / "unlabelled.csv").to_string(index=False))


if __name__ == "__main__":
    main()
