"""tbd-torch simulate"""

from argparse import Namespace
from pathlib import Path

from tbd_torch.workflows.simulate import FRAMES, TRUTH, simulate_to_files


def run(arguments: Namespace) -> None:
    folder = Path(arguments.output)
    simulate_to_files(arguments.overrides, folder)
    print(f"Wrote {folder / FRAMES} and {folder / TRUTH}.")
