"""The paired rise in GOSPA when each change is undone, and its figure."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.jobs import Results
from tbd_torch.errors import ConfigError
from tbd_torch.evaluation.summaries import half_width


def report(results: Results) -> None:
    rows = []
    for _, jobs in results.table.groupby(["scene", *results.swept], sort=False):
        runs = {job.undone: results.of_job(job.job, "runs.csv") for job in jobs.itertuples()}
        if len(runs) < 2 or (default := runs.pop("nothing", None)) is None:
            raise ConfigError("The ablation compares with case.undone=nothing. Sweep that too.")
        for undone, changed in runs.items():
            rise = changed - default
            rows.append(
                {
                    **jobs[["scene", *results.swept]].iloc[0],
                    "undone": undone,
                    "runs": len(default),
                    "default": default["gospa"].mean(),
                    "rise": rise["gospa"].mean(),
                    "rise_ci": half_width(rise["gospa"]),
                    "id_switches_rise": rise["id_switches"].mean(),
                    "delay_rise": rise["delay"].mean(),
                    "time_ratio": (changed.sum() / default.sum())["seconds_per_frame"],
                }
            )
    table = results.write(pd.DataFrame(rows), "ablation.csv")
    results.save(draw(table), "ablation.png")
    print(table.pivot_table("rise", "undone", "scene", sort=False).round(3).to_string())


def draw(table: pd.DataFrame) -> Figure:
    scenes = table.groupby("scene", sort=False)
    figure = Figure(figsize=(4 + 2.2 * len(scenes), 4.8), layout="constrained")
    panels = figure.subplots(1, len(scenes), sharey=True, squeeze=False)[0]
    for axes, (scene, rows) in zip(panels, scenes, strict=True):
        colours = np.where(rows["rise"].abs() > rows["rise_ci"], "tab:blue", "0.75")
        axes.barh(rows["undone"], rows["rise"], xerr=rows["rise_ci"], color=colours)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.locator_params(axis="x", nbins=4)
        axes.set_title(f"{scene}: {rows['default'].iloc[0]:.3f}", fontsize=10)
    panels[0].invert_yaxis()
    panels[0].tick_params(axis="y", labelsize=8)
    figure.supxlabel("rise in mean GOSPA over tracker=default (paired, 95% interval)", fontsize=10)
    return figure
