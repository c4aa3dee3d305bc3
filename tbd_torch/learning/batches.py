"""What training sees: batches of sequences, cut into pieces for truncated backpropagation."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
import torch
from jaxtyping import Bool, Float, Inexact
from torch import Tensor

from tbd_torch.learning.settings import Settings
from tbd_torch.simulation.scenario import Scenario
from tbd_torch.simulation.simulate import simulate

_TRAINING, _VALIDATION = 0, 1
_VALIDATION_VALUES = 2**21


class Batch(NamedTuple):
    frames: Inexact[Tensor, "batch time rows columns"]  # in noise units
    noise_map: Float[Tensor, "batch time rows columns"] | None
    intervals: Sequence[float]
    truth: Sequence[pd.DataFrame]
    labelled: Bool[Tensor, "batch time"]  # where `truth` lists all that there is
    weight: Float[Tensor, " batch"]  # each sequence's share of the loss; they sum to about one
    first_frame: int = 0
    seed: int = 0  # for the tracker's random numbers

    @property
    def span(self) -> range:
        return range(self.first_frame, self.first_frame + self.frames.shape[1])

    def piece(self, start: int, stop: int) -> "Batch":
        return self._replace(
            frames=self.frames[:, start:stop],
            noise_map=None if self.noise_map is None else self.noise_map[:, start:stop],
            intervals=self.intervals[start:stop],
            labelled=self.labelled[:, start:stop],
            first_frame=start,
        )


class Source(Protocol):
    shape: tuple[int, ...]  # frames, rows and columns of each sequence

    def draw(self, count: int, random: np.random.Generator) -> Batch: ...


class SimulatedScenes:
    """Fresh scenes of one scenario, multiplied by `gain`."""

    def __init__(self, scenario: Scenario, gain: float) -> None:
        self.scenario, self.gain = scenario, gain
        self.shape: tuple[int, ...] = (scenario.frames, scenario.rows, scenario.columns)

    def draw(self, count: int, random: np.random.Generator) -> Batch:
        scenes = [
            simulate(self.scenario, seed) for seed in random.integers(2**62, size=count).tolist()
        ]
        return Batch(
            frames=torch.stack([scene.frames for scene in scenes]) * self.gain,
            noise_map=None,
            intervals=[1.0] * self.shape[0],
            truth=[scene.truth for scene in scenes],
            labelled=torch.ones(count, self.shape[0], dtype=torch.bool),
            weight=torch.full((count,), 1 / count, dtype=torch.float64),
        )


@dataclass
class TrainingPieces:
    """A piece for each step. It follows from the step's number, so a resumed run sees the same."""

    source: Source
    settings: Settings
    steps: range
    seed: int
    rank: int

    def __len__(self) -> int:
        return len(self.steps)

    def __iter__(self) -> Iterator[Batch]:
        length, batch = self.settings.truncation, None
        for step in self.steps:
            number, piece = divmod(step, math.ceil(self.source.shape[0] / length))
            if batch is None or piece == 0:
                seeds = (self.seed, _TRAINING, self.rank, number)
                batch = _draw(self.source, self.settings.batch_size, seeds)
            yield batch.piece(piece * length, (piece + 1) * length)._replace(
                seed=batch.seed + piece
            )


def validation_batches(source: Source, settings: Settings, seed: int) -> Iterator[Batch]:
    """Always the same sequences, and the same random numbers for the tracker."""
    size = max(settings.batch_size, _VALIDATION_VALUES // math.prod(source.shape))
    for first in range(0, settings.validation_size, size):
        count = min(size, settings.validation_size - first)
        batch = _draw(source, count, (seed, _VALIDATION, 0, first))
        yield batch._replace(weight=batch.weight * count / settings.validation_size)


def _draw(source: Source, count: int, seeds: tuple[int, ...]) -> Batch:
    random = np.random.default_rng(seeds)
    return source.draw(count, random)._replace(seed=int(random.integers(2**31)))
