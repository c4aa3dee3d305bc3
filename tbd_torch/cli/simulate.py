"""tbd-torch simulate"""

from argparse import Namespace
from pathlib import Path

import numpy as np

from tbd_torch.configuration.build import build_scenario
from tbd_torch.configuration.compose import load_config
from tbd_torch.outputs import atomic, check_writable
from tbd_torch.simulation.simulate import simulate
from tbd_torch.tables.table import write_table


def run(arguments: Namespace) -> None:
    config = load_config(arguments.overrides)
    scenario = build_scenario(config)
    frames_path = check_writable(Path(arguments.output, "frames.npy"))
    truth_path = check_writable(Path(arguments.output, "truth.csv"))
    frames, truth = simulate(scenario, config["seed"])
    with atomic(frames_path) as scratch:
        np.save(scratch, frames.numpy())
    write_table(truth, truth_path)
    print(f"Wrote {frames_path} and {truth_path}.")
