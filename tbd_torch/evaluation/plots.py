"""The figure of an evaluation. Bands are 95% confidence intervals."""

from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tbd_torch.evaluation.metrics import GOSPA_COLUMNS
from tbd_torch.outputs import atomic


def draw_curve(axes: Axes, curves: pd.DataFrame, name: str, label: str, **style: object) -> None:
    """One measure of `over_time`, with its band."""
    (line,) = axes.plot(curves["frame"], curves[name], label=label, **style)  # type: ignore[arg-type]
    low, high = (curves[name] + sign * curves[f"{name}_ci"] for sign in (-1, 1))
    axes.fill_between(curves["frame"], low, high, color=line.get_color(), alpha=0.2, linewidth=0)


def draw_over_time(curves: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    total, parts = figure.subplots(1, 2)
    draw_curve(total, curves, "gospa", "GOSPA", color="black")
    for name in GOSPA_COLUMNS[1:]:
        draw_curve(parts, curves, name, name)
    total.set(xlabel="frame", ylabel="GOSPA (pixels)", ylim=(0, None))
    parts.set(xlabel="frame", ylabel="parts of GOSPA squared", ylim=(0, None))
    parts.legend(frameon=False)
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=120)
