"""tbd-torch gather"""

from argparse import Namespace
from pathlib import Path

from tbd_torch.evaluation.gathering import FIGURE, TABLE, Sweep, gather

_SHOWN = ("gospa", "gospa_ci", "delay", "id_switches", "seconds_per_frame")


def run(arguments: Namespace) -> None:
    folder = Path(arguments.sweep)
    sweep = gather(folder)
    report(sweep, folder)
    for job, error in sweep.failed[["job", "error"]].itertuples(index=False):
        print(f"Job {job} has no results: {error}")


def report(sweep: Sweep, folder: Path) -> None:
    shown = sweep.table[["job", *sweep.keys, *_SHOWN]]
    print(shown.to_string(index=False, na_rep="-", float_format="{:.4g}".format))
    print(f"Wrote {folder / TABLE} and {folder / FIGURE}.")
