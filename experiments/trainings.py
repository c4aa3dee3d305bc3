"""What the experiments on learning share: one timed training, and a score on the outside scenes."""

import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np
import torch

from tbd_torch.configuration.build import build_tracker
from tbd_torch.configuration.compose import Config
from tbd_torch.inference.stream import run_batch
from tbd_torch.learning.start import Request
from tbd_torch.learning.train import Trained, train
from tbd_torch.recordings.recording import open_recording
from tbd_torch.tables.estimates import to_tables

QUICK = ("train.steps=2", "train.batch_size=2", "train.validation_size=1", "tracker.particles=32")
_BATCH = 50


class Timed(NamedTuple):
    trained: Trained
    cpu_seconds: float
    wall_seconds: float


def timed_training(overrides: Sequence[str], frames: np.ndarray | None = None) -> Timed:
    """What `tbd-torch train` does, on simulated scenes or on the `frames`, without labels."""
    cpu, wall = time.process_time(), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        recording = None if frames is None else open_recording(frames)
        trained = train(Request(overrides, recording=recording), Path(folder))
    assert trained is not None
    return Timed(trained, time.process_time() - cpu, time.perf_counter() - wall)


class LetterScenes:
    """The yardstick's scenes of the letter's scenario, which no training has seen."""

    def __init__(self, yardstick: ModuleType, quick: bool, intensity: float = 60.0) -> None:
        scenes = (yardstick.letter_scene(seed, intensity) for seed in range(2 if quick else 100))
        frames, self._truths = zip(*scenes, strict=True)
        self._frames, self._yardstick = torch.from_numpy(np.stack(frames)), yardstick

    def gospa(self, config: Config) -> float:
        """The mean GOSPA, by the yardstick's own scoring."""
        tracker = build_tracker(config)
        tables = [
            table
            for seed, frames in enumerate(self._frames.split(_BATCH))
            for table in to_tables(run_batch(tracker, frames, seed), len(frames))
        ]
        pairs = zip(tables, self._truths, strict=True)
        return float(np.mean([self._yardstick.mean_gospa(*pair, 50) for pair in pairs]))
