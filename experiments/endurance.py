"""A stream of 100,000 frames with smoothing: it must stay finite, and flat in memory."""

import resource

import tbd_torch
from experiments.common import argument_parser, output_folder
from experiments.trials import write

SCENARIO = tbd_torch.Scenario(frames=500, rows=24, columns=24, velocity_sigma=0.03)


def main() -> None:
    arguments = argument_parser(__doc__).parse_args()
    scenes = 2 if arguments.quick else 200
    stream, rows = tbd_torch.Stream(tbd_torch.make_tracker("smoothing.lag=5")), []
    declared, finite = 0, True
    for seed in range(1, scenes + 1):
        for frame in tbd_torch.simulate(SCENARIO, seed).frames:
            estimates = stream.push(frame)
            finite &= all(bool(part.isfinite().all()) for part in estimates)
            declared += int((estimates.existence > 0.5).sum())
        if seed in (scenes // 10, scenes // 2, scenes):
            megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
            frames = seed * SCENARIO.frames
            rows.append({"frames": frames, "rows": declared, "finite": finite, "MB": megabytes})
    print(write(rows, output_folder("endurance", arguments) / "endurance.csv"))


if __name__ == "__main__":
    main()
