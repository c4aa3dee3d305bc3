"""tbd-torch score"""

from argparse import Namespace
from dataclasses import asdict

from tbd_torch.evaluation.metrics import score
from tbd_torch.tables.reading import read_table


def run(arguments: Namespace) -> None:
    tracks, truth = (
        read_table(path, pixel_size=arguments.pixel_size)
        for path in (arguments.tracks, arguments.truth)
    )
    result = score(
        tracks,
        truth,
        frames=arguments.frames,
        gospa_cutoff=arguments.gospa_cutoff,
        f1_cutoff=arguments.f1_cutoff,
    )
    for name, value in asdict(result).items():
        if value is not None:
            print(f"{name:<15} {value:.4f}" if isinstance(value, float) else f"{name:<15} {value}")
