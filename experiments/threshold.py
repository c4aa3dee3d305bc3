"""GOSPA on a grid of thresholds, and at those that training finds with and without its prior."""

from collections.abc import Iterator

import pandas as pd
from matplotlib.figure import Figure

from experiments.jobs import Job, Results
from experiments.trainings import mean_gospa, timed_training
from tbd_torch.configuration.build import build_tracker
from tbd_torch.configuration.compose import with_values
from tbd_torch.configuration.learned import learnables


def run(job: Job) -> Iterator[dict]:
    others = sorted(set(learnables(build_tracker(job.config))) - {"birth.threshold"})
    models = [
        ("grid", with_values(job.config, {"birth.threshold": v})) for v in job.settings["grid"]
    ]
    for method, words in (("learned", []), ("learned, no prior", ["train.threshold_prior=0"])):
        trained, _ = timed_training([*job.overrides, f"train.freeze=[{','.join(others)}]", *words])
        models.append((method, trained.config))
    for method, model in models:
        gospa = mean_gospa(model, job.config)
        yield {"method": method, "threshold": model["birth"]["threshold"], "gospa": gospa}


def report(results: Results) -> None:
    print(results.write(results.table, "threshold.csv").round(3).to_string(index=False))
    results.save(draw(results.table), "threshold.png", 110)


def draw(table: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    panels = figure.subplots(1, table["intensity"].nunique(), squeeze=False)[0]
    styles = {"grid": "k.-", "learned": "C0o", "learned, no prior": "C1x"}
    for axes, (intensity, rows) in zip(panels, table.groupby("intensity"), strict=True):
        for method, points in rows.groupby("method"):
            axes.plot(points["threshold"], points["gospa"], styles[method], label=method)
        axes.set(title=f"intensity {intensity}", xlabel="birth.threshold", ylabel="mean GOSPA")
    axes.legend(frameon=False)
    return figure
