"""A simulated scene, as files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tbd_torch.configuration.build import build_scenario
from tbd_torch.configuration.compose import load_config
from tbd_torch.outputs import atomic, check_writable
from tbd_torch.simulation.simulate import Simulation, simulate
from tbd_torch.tables.table import write_table

FRAMES, TRUTH = "frames.npy", "truth.csv"


def simulate_to_files(overrides: Sequence[str], folder: Path) -> None:
    config = load_config(overrides)
    scenario = build_scenario(config)
    for name in (FRAMES, TRUTH):
        check_writable(folder / name)
    write_scene(simulate(scenario, config["seed"]), folder)


def write_scene(scene: Simulation, folder: Path) -> None:
    with atomic(folder / FRAMES) as scratch:
        np.save(scratch, scene.frames.numpy())
    write_table(scene.truth, folder / TRUTH)
