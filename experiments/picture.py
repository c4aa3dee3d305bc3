"""The README's picture: two birds under added noise, tracked with no parameters given."""

from matplotlib.figure import Figure

import tbd_torch
from experiments.common import argument_parser, load_yardstick, output_folder

FRAME = 200


def main() -> None:
    arguments = argument_parser(__doc__).parse_args()
    frames, truth = load_yardstick().infrared_clip("IR_BIRD_044", faint=True)
    last = FRAME + 1 if arguments.quick else None
    table = tbd_torch.track(frames[:last])
    figure = Figure(figsize=(10, 0.5 + 5 * frames.shape[1] / frames.shape[2]), layout="constrained")
    bare, tracked = figure.subplots(1, 2)
    for axes, title in ((bare, "One frame with two birds in it"), (tracked, "Their tracks")):
        axes.imshow(frames[FRAME], cmap="gray")
        axes.set_title(title)
        axes.set_axis_off()
    tracked.plot(truth["x"], truth["y"], ".", color="white", markersize=3, label="labels")
    for number, track in table.groupby("particle"):
        colour, now = f"C{number + 1}", track[track["frame"] == FRAME]
        tracked.plot(track["x"], track["y"], color=colour, linewidth=2, label=f"track {number}")
        tracked.plot(now["x"], now["y"], "o", color=colour, markersize=16, fillstyle="none", mew=2)
    tracked.legend(facecolor="0.25", labelcolor="white", framealpha=1, fontsize=9)
    figure.savefig(output_folder("picture", arguments) / "birds.png", dpi=90)


if __name__ == "__main__":
    main()
