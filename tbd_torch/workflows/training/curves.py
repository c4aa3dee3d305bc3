"""The picture of a training: each parameter against its truth, and the validation scores."""

import math
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from tbd_torch.outputs import atomic
from tbd_torch.workflows.training.best_step import best_step

_ACROSS = 4


def draw_curves(history: pd.DataFrame, truth: dict[str, float], path: Path) -> None:
    """`history` is the table of metrics.csv, and `truth` has values for some of its columns."""
    names = [name for name in history if "." in name]
    names += [
        name for name in ("validation_loss", "validation_gospa") if history[name].notna().any()
    ]
    rows = math.ceil(len(names) / _ACROSS)
    figure = Figure(figsize=(3.1 * _ACROSS, 2.3 * rows + 0.4), layout="constrained")
    keys = {}
    for place, name in enumerate(names, 1):
        axes = figure.add_subplot(rows, _ACROSS, place, title=name, xlabel="step")
        curve = history.set_index("step")[name].dropna()
        if name == "validation_loss":
            curve -= curve.min()
            axes.set_yscale("symlog", linthresh=0.01)
            axes.set_title("validation_loss above the best")
        (keys["learned"],) = axes.plot(curve, marker=None if "." in name else ".")
        if truth.get(name, 0) > 0:
            keys["truth"] = axes.axhline(truth[name], color="black", linestyle="--", linewidth=1)
        keys["model.yaml"] = axes.axvline(best_step(history), color="tab:orange", linewidth=1)
        if "." in name and curve.max() > 4 * curve.min():
            axes.set_yscale("log")
            subs = (1, 2, 5) if curve.max() < 200 * curve.min() else (1,)
            axes.yaxis.set_major_locator(LogLocator(subs=subs))
            axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axes.yaxis.set_minor_formatter(NullFormatter())
    figure.legend(keys.values(), keys.keys(), loc="outside lower center", ncols=3, frameon=False)
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=100)
