"""tbd-torch evaluate"""

import math
from argparse import Namespace
from datetime import datetime
from pathlib import Path

from tbd_torch.cli.gather import report
from tbd_torch.configuration.compose import load_config
from tbd_torch.configuration.model_file import read_model
from tbd_torch.errors import ConfigError
from tbd_torch.evaluation.gathering import gather
from tbd_torch.evaluation.jobs import check_job, run_job
from tbd_torch.evaluation.plots import draw_over_time
from tbd_torch.evaluation.sweeps import is_for_hydra, sweep
from tbd_torch.evaluation.trials import MEASURES
from tbd_torch.outputs import check_writable


def run(arguments: Namespace) -> None:
    overrides, model = arguments.overrides, read_model(arguments.model) if arguments.model else None
    folder = Path(arguments.output or f"runs/evaluate/{datetime.now():%Y-%m-%d_%H-%M-%S.%f}")
    if arguments.multirun:
        try:
            sweep(overrides, model, folder)
        except KeyboardInterrupt:
            raise KeyboardInterrupt(f"For the finished jobs: tbd-torch gather {folder}") from None
        _report_sweep(folder)
        return
    for override in filter(is_for_hydra, overrides):
        raise ConfigError(f"{override} is for a sweep. Add -m.")
    config, inputs = load_config(overrides, model), [arguments.model] if arguments.model else []
    check_job(config, folder, inputs)
    figure = check_writable(folder / "gospa.png", inputs)
    summary, curves = run_job(config, overrides, folder, progress=True)
    draw_over_time(curves, figure)
    print(f"Means over {summary['runs']} runs, with 95% confidence intervals:")
    for name in MEASURES:
        mean, width = summary[name], summary.get(f"{name}_ci", math.nan)
        text = "undefined" if math.isnan(mean) else f"{mean:.4g}"
        print(f"  {name:<18}{text}" + ("" if math.isnan(width) else f" +- {width:.2g}"))
    print(f"Wrote the tables and the figure to {folder}.")


def _report_sweep(folder: Path) -> None:
    gathered = gather(folder)
    if len(gathered.failed) < len(gathered.table):
        report(gathered, folder)
    for job, error in gathered.failed[["job", "error"]].itertuples(index=False):
        count = f"{len(gathered.failed)} of {len(gathered.table)} jobs failed"
        raise ConfigError(f"{count}, the first in {folder / job}: {error}")
