"""The figures of experiments.letter. Bands and bars are 95% confidence intervals."""

import pandas as pd
from matplotlib.figure import Figure

from tbd_torch.evaluation.plots import draw_curve

STYLES = {
    "MB": ("tab:brown", "-"),
    "MB, merged and tuned": ("tab:brown", "--"),
    "IEMB": ("tab:purple", "-"),
    "IEMB, tuned": ("tab:purple", "--"),
    "IEMB, one pass, tuned": ("tab:purple", ":"),
    "BP, L = 1": ("tab:orange", "-"),
    "BP, L = 2": ("tab:red", "-"),
    "trackpy, tuned": ("tab:green", "--"),
    "default": ("tab:blue", "-"),
    "default, lag 10": ("tab:cyan", "-"),
    "oracle": ("black", ":"),
}
LETTERS = ("MB", "IEMB", "BP, L = 1", "BP, L = 2")


def draw_over_time(curves: pd.DataFrame) -> Figure:
    """Above, the letter's own figure. Below, its best tracker beside ours and the tuned ones."""
    scenes = curves.groupby(["layout", "psf_variance"], sort=False)
    figure = Figure(figsize=(13, 7), layout="constrained")
    top, bottom = figure.subplots(2, len(scenes), squeeze=False)
    handles = {}
    for above, below, ((layout, variance), scene) in zip(top, bottom, scenes, strict=True):
        for name, curve in scene.groupby("tracker", sort=False):
            colour, line = STYLES[name]
            panels = [above] * (name in LETTERS and layout == "letter")
            panels += [below] * (name == "BP, L = 2" or not panels)
            for axes in panels:
                draw_curve(axes, curve, "gospa", name, color=colour, linestyle=line, linewidth=1.3)
                handles[name] = axes.lines[-1]
        for axes in (above, below):
            axes.set(xlabel="frame", ylabel="GOSPA", ylim=(0, None))
            axes.set_title(f"{layout} scene, PSF variance {variance:g}", fontsize=10)
    top[-1].clear()
    top[-1].set_axis_off()
    top[-1].legend(handles.values(), handles, loc="center", frameon=False)
    return figure


def draw_sweeps(table: pd.DataFrame) -> Figure:
    table = table[table["layout"] == "letter"]
    figure = Figure(figsize=(11, 4), layout="constrained")
    width, intensity = figure.subplots(1, 2, sharey=True)
    sweeps = (
        (width, "psf_variance", "intensity == 60"),
        (intensity, "intensity", "psf_variance == 0.5"),
    )
    for axes, key, others in sweeps:
        for name, rows in table.query(others).groupby("tracker", sort=False):
            rows, (colour, line) = rows.sort_values(key), STYLES[name]
            style = {"color": colour, "linestyle": line, "marker": ".", "label": name}
            axes.errorbar(rows[key], rows["gospa"], rows["gospa_ci"], **style)
    width.set(xlabel="PSF variance, at intensity 60", ylabel="mean GOSPA", ylim=(0, None))
    intensity.set(xlabel="intensity, at PSF variance 0.5", xscale="log")
    ticks = sorted(table["intensity"].unique())
    intensity.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    intensity.minorticks_off()
    intensity.legend(frameon=False)
    return figure
