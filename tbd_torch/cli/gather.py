"""tbd-torch gather"""

from argparse import Namespace
from pathlib import Path

from tbd_torch.sweeps.gathering import FIGURE, TABLE, Sweep, gather
from tbd_torch.tables.text import printable

# Of evaluate, of train and of track.
_SHOWN = (
    *("gospa", "gospa_ci", "delay", "id_switches", "seconds_per_frame"),
    *("best_step", "validation_loss", "validation_gospa"),
    *("frames", "tracks", "positions", "f1", "negative_evidence"),
)


def run(arguments: Namespace) -> None:
    sweep = gather(Path(arguments.sweep))
    report(sweep)
    for job, error in sweep.failed[["job", "error"]].itertuples(index=False):
        print(f"Job {job} has no results: {error}")


def report(sweep: Sweep) -> None:
    measures = [name for name in _SHOWN if name in sweep.table]
    shown = sweep.table[["job", *sweep.keys, *measures]].astype(dict.fromkeys(measures, float))
    text = shown.to_string(index=False, na_rep="-", float_format="{:.5g}".format)
    print(*map(printable, text.splitlines()), sep="\n")
    figure = f" and {sweep.folder / FIGURE}" if sweep.measure else ""
    print(f"Wrote {sweep.folder / TABLE}{figure}.")
