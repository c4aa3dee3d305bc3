"""F1 and GOSPA against SNR on range-Doppler maps, for CFAR and the tracker's radar sensors."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.jobs import Job, Results
from experiments.tuning import climbed
from tbd_torch.configuration.compose import Config, load_config
from tbd_torch.evaluation.metrics import score
from tbd_torch.evaluation.summaries import half_width
from tbd_torch.models.sensors.response import window_samples
from tbd_torch.workflows.evaluate import study_of


def run(job: Job) -> Iterator[dict]:
    tuning, rungs = job.settings["tuning"], None
    ladders = {
        key.replace("/", "."): (ladder["values"], ladder["values"].index(ladder["start"]))
        for key, ladder in tuning["ladders"][tuning["keys"]].items()
    }
    apart = [f"seed={tuning['seed']}", f"evaluate.runs={tuning['runs']}"]
    for snr_db in job.settings["snr_db"]:
        scene = [*job.overrides, f"scenario.intensity={intensity_at(snr_db, job.config)}"]
        best = climbed(load_config([*scene, *apart]), ladders, rungs, tuning["least_gain"])
        rungs, row = best.rungs, {"snr_db": snr_db}
        for name, values in scores(load_config([*scene, *best.setting])).items():
            row |= {name: values.mean(), f"{name}_ci": half_width(values)}
        yield row | {"setting": " ".join(best.setting)}


def report(results: Results) -> None:
    table, wanted = results.table, results.settings["wanted_f1"]
    print(results.write(table, "curves.csv").round(3).to_string(index=False))
    curves = table.groupby("tracker", sort=False)
    needed = [{"tracker": name, "snr_db": snr_for(wanted, curve)} for name, curve in curves]
    print(results.write(pd.DataFrame(needed), "needed_snr.csv").round(1).to_string(index=False))

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    for axes, name in zip(figure.subplots(1, 2), ("f1", "gospa"), strict=True):
        for tracker, curve in curves:
            errors = curve[f"{name}_ci"]
            axes.errorbar(curve["snr_db"], curve[name], errors, fmt="o-", label=tracker)
        axes.set(xlabel="SNR in the target's cell (dB)", ylabel=name.upper(), ylim=(0, None))
        axes.grid(alpha=0.3)
    figure.axes[0].legend()
    results.save(figure, "curves.png")


def intensity_at(snr_db: float, config: Config) -> float:
    """The `scenario.intensity` of a target with this SNR in the cell that it is centred on."""
    scenario = config["scenario"]
    intensity = 10 ** (snr_db / 10) * scenario["noise_variance"]
    for cells in (scenario["rows"], scenario["columns"]):
        window = window_samples(scenario["window"], round(cells / scenario["padding"]))
        intensity *= cells * float(np.square(window).sum() / window.sum() ** 2)
    return intensity


def scores(config: Config) -> pd.DataFrame:
    """A row for each scene. Both measures have the same cutoff."""
    cutoff, span = config["evaluate"]["gospa_cutoff"], range(config["scenario"]["frames"])
    results = [
        vars(score(table, scene.truth, frames=span, gospa_cutoff=cutoff, f1_cutoff=cutoff))
        for batch in study_of(config).batches()
        for scene, table in zip(batch.scenes, batch.tables, strict=True)
    ]
    return pd.DataFrame(results)[["f1", "gospa"]]


def snr_for(f1: float, curve: pd.DataFrame) -> float:
    """Where the curve last rises through `f1`, by linear interpolation. NaN if it never does."""
    points = curve.sort_values("snr_db")[["f1", "snr_db"]].to_numpy()
    below = np.flatnonzero(points[:, 0] < f1)
    if not len(below) or below[-1] == len(points) - 1:
        return np.nan
    return float(np.interp(f1, *points[below[-1] : below[-1] + 2].T))
