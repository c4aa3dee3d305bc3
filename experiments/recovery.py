"""How near each training of the sweep came to the truth, and its curves."""

import pandas as pd
from matplotlib.figure import Figure

from experiments.jobs import Results
from experiments.trainings import TRUTHS, errors_of, mean_gospa
from tbd_torch.configuration.compose import flatten, load_config, with_values
from tbd_torch.workflows.training.checkpoint import read_checkpoint
from tbd_torch.workflows.training.run_folder import CHECKPOINT


def report(results: Results) -> None:
    rows, curves = [], {}
    for job in results.table[["job", "start", *results.swept]].to_dict("records"):
        checkpoint = read_checkpoint(results.jobs / job["job"] / CHECKPOINT)
        learned = load_config(model=checkpoint.start | checkpoint.best)
        # All are scored on the same scenes.
        gospa = mean_gospa(learned, with_values(learned, {"seed": 0}))
        rows.append(job | errors_of(learned) | {"gospa": gospa})
        truth = pd.Series({key: dict(flatten(learned))[true] for key, true in TRUTHS.items()})
        curves[job["start"], job["job"]] = (
            pd.DataFrame(checkpoint.history).reindex(columns=truth.index) / truth
        )
    print(results.write(pd.DataFrame(rows), "errors.csv").round(3).to_string(index=False))
    results.save(draw(curves), "curves.png")


def draw(curves: dict[tuple[str, str], pd.DataFrame]) -> Figure:
    figure = Figure(figsize=(12, 3.4), layout="constrained")
    starts, lines = list(dict.fromkeys(start for start, _ in curves)), {}
    for axes, key in zip(figure.subplots(1, len(TRUTHS), sharey=True), TRUTHS, strict=True):
        axes.axhline(1, color="black", linestyle="--", linewidth=1)
        for (start, _), curve in curves.items():
            (lines[start],) = axes.plot(curve[key], f"C{starts.index(start)}", linewidth=1)
        axes.set(xlabel="step", title=f"{key} / truth", yscale="log")
        axes.yaxis.set_major_formatter("{x:g}")
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=4, frameon=False)
    return figure
