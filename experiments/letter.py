"""One tracker on the letter's scenes, tuned to each if it is a tuned baseline."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from experiments.jobs import Job, Results
from experiments.letter_figures import draw_over_time, draw_sweeps
from experiments.tuning import Rungs, tuned
from tbd_torch.configuration.compose import load_config
from tbd_torch.errors import ConfigError
from tbd_torch.evaluation.summaries import half_width, over_time
from tbd_torch.evaluation.trials import MEASURES
from tbd_torch.workflows.evaluate import study_of

REFERENCE = "BP, L = 2"


class Scene(NamedTuple):
    psf_variance: float
    intensity: float
    layout: str

    def distance(self, other: "Scene") -> float:
        ratios = self.psf_variance / other.psf_variance, self.intensity / other.intensity
        return sum(abs(math.log(ratio)) for ratio in ratios) + (self.layout != other.layout)


def run(job: Job) -> Iterator[dict]:
    settings, tuning = job.settings, job.settings["tuning"]
    if job.seed == tuning["seed"]:
        raise ConfigError(f"The baselines are tuned on seed={job.seed}. Give another.")
    found: dict[Scene, Rungs] = {}
    tables: dict[str, list[pd.DataFrame]] = {"runs": [], "frames": [], "tuning": []}
    plan = [(g, Scene(*scene)) for g in settings["groups"] for scene in settings["scenes"][g]]
    for group, scene in plan:
        words, setting, cell = [*_overrides(scene, settings), *job.overrides], [], scene._asdict()
        if tuning["wanted"]:
            first = found[min(found, key=scene.distance)] if found else None
            setting, found[scene], log = tuned(words, tuning, first)
            tables["tuning"].append(pd.DataFrame([cell | entry for entry in log]))
        runs = settings["runs" if group == "compared" else "further_runs"]
        trials = study_of(load_config([f"evaluate.runs={runs}", *words, *setting])).trials()
        tables["runs"].append(pd.DataFrame({**cell, **trials.runs[["run", "gospa"]]}))
        if group != "swept":
            curve = over_time(trials)[["frame", "gospa", "gospa_ci"]]
            tables["frames"].append(pd.DataFrame({**cell, **curve}))
        means = trials.runs[[name for name in MEASURES if name != "seconds_per_frame"]].mean()
        width, text = half_width(trials.runs["gospa"]), " ".join(setting)
        yield {
            **cell,
            "runs": len(trials.runs),
            **means,
            "gospa_ci": width,
            "tuned": text,
            "group": group,
        }
    for name, parts in tables.items():
        if parts:
            pd.concat(parts).to_csv(job.folder / f"{name}.csv", index=False)


def report(results: Results) -> None:
    table, scene = results.table, list(Scene._fields)

    def joined(name: str) -> pd.DataFrame:
        jobs = table[["job", "tracker", *results.swept]].drop_duplicates().to_dict("records")
        jobs = [job for job in jobs if (results.jobs / job["job"] / name).exists()]
        return pd.concat(
            [pd.DataFrame(), *(results.of_job(j["job"], name).assign(**j) for j in jobs)]
        )

    runs, same = joined("runs.csv"), [*scene, *results.swept, "run"]
    pairs = runs.merge(runs[runs["tracker"] == REFERENCE], on=same, suffixes=("", "_bp"))
    rises = (pairs["gospa"] - pairs["gospa_bp"]).groupby([pairs[key] for key in ("job", *scene)])
    table = table.join(rises.agg(half_width).rename("over_bp_ci"), on=["job", *scene])
    results.write(table.drop(columns="group"), "means.csv")
    if len(curves := joined("frames.csv")):
        results.save(draw_over_time(results.write(curves, "over_time.csv")), "comparison.png", 90)
    swept = table["tracker"].isin(table["tracker"][table["group"] == "swept"])
    results.save(draw_sweeps(table[swept] if swept.any() else table), "sweeps.png")
    if len(tunings := joined("tuning.csv")):
        results.write(tunings, "tuning.csv")
    print(table.pivot_table("gospa", scene, "tracker", sort=False).T.round(3))


def _overrides(scene: Scene, settings: dict) -> list[str]:
    words = [
        f"scenario.psf_sigma={scene.psf_variance**0.5}",
        f"scenario.intensity={scene.intensity}",
    ]
    if scene.layout == "crossing":
        words.append(f"birth.velocity_sigma={settings['crossing_velocity_sigma']}")
    return [*words, f"scenario.layout={scene.layout}"]
