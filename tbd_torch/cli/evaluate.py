"""tbd-torch evaluate"""

import math
from argparse import Namespace
from functools import partial

from tbd_torch.cli.sweeping import new_folder, run_sweep
from tbd_torch.configuration.model_file import read_model
from tbd_torch.evaluation.trials import MEASURES
from tbd_torch.workflows.evaluate import evaluate, evaluation_task


def run(arguments: Namespace) -> None:
    model = read_model(arguments.model) if arguments.model else None
    if arguments.multirun:
        run_sweep(partial(evaluation_task, model=model), arguments)
        return
    folder, inputs = new_folder(arguments), [arguments.model] if arguments.model else []
    summary = evaluate(arguments.overrides, model, folder, inputs)
    print(f"Means over {summary['runs']} runs, with 95% confidence intervals:")
    for name in MEASURES:
        mean, width = summary[name], summary.get(f"{name}_ci", math.nan)
        text = "undefined" if math.isnan(mean) else f"{mean:.4g}"
        print(f"  {name:<18}{text}" + ("" if math.isnan(width) else f" +- {width:.2g}"))
    print(f"Wrote the tables and the figure to {folder}.")
