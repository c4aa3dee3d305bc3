"""The LightningDataModule: fresh sequences for each step, and fixed ones for validation."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from lightning.pytorch import LightningDataModule

from tbd_torch.errors import ConfigError
from tbd_torch.learning.batches import Batch, SimulatedScenes, Source
from tbd_torch.learning.settings import settings_of
from tbd_torch.models.parameters import checked_count
from tbd_torch.simulation.scenario import Scenario

_TRAINING, _VALIDATION = 0, 1
_VALIDATION_VALUES = 2**21


class SceneData(LightningDataModule):
    """Scenes of a scenario, by default the letter's. An argument left out is its `train.*` default.

    A step takes `truncation` frames of each sequence, and an epoch is `validate_every` steps. What
    a step sees follows from its number, the `seed` and the process, so a resumed run sees the same.
    """

    def __init__(
        self,
        scenario: Scenario | Source | None = None,
        batch_size: int | None = None,
        *,
        truncation: int | None = None,
        validation_size: int | None = None,
        validate_every: int | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__()
        if scenario is None or isinstance(scenario, Scenario):
            scenario = SimulatedScenes(scenario or Scenario())
        elif not isinstance(scenario, Source):
            raise ConfigError(
                f"SceneData got a {type(scenario).__name__}. Give a Scenario. For a recording use "
                f"tbd_torch.train, or a DataLoader of (frames, truth)."
            )
        given: dict = {
            "batch_size": batch_size,
            "truncation": truncation,
            "validation_size": validation_size,
            "validate_every": validate_every,
        }
        self.settings = replace(settings_of(), **{k: v for k, v in given.items() if v is not None})
        self.source, self.seed = scenario, checked_count("seed", seed, 0, 2**48)
        self.first_step = 0  # of a training that goes on from a last.ckpt
        self._drawn: tuple[tuple[int, ...], Batch] | None = None

    def train_dataloader(self) -> "_Batches":
        return _Batches(self._pieces, self.settings.validate_every)

    def val_dataloader(self) -> "_Batches":
        return _Batches(self._validation, len(self._validation_starts()))

    def _pieces(self) -> Iterator[Batch]:
        first, rank, length = self.first_step, 0, self.settings.truncation
        if self.trainer is not None:
            first += self.trainer.fit_loop.epoch_loop.batch_progress.total.completed
            rank = self.trainer.global_rank
        for step in range(first, first + self.settings.validate_every):
            number, piece = divmod(step, math.ceil(self.source.shape[0] / length))
            seeds = (self.seed, _TRAINING, rank, number)
            if self._drawn is None or self._drawn[0] != seeds:
                self._drawn = seeds, self._draw(self.settings.batch_size, seeds)
            batch = self._drawn[1]
            yield replace(
                batch.piece(piece * length, (piece + 1) * length), seed=batch.seed + piece
            )

    def _validation(self) -> Iterator[Batch]:
        """Always the same sequences, and the same random numbers for the tracker."""
        starts = self._validation_starts()
        for first in starts:
            count = min(starts.step, starts.stop - first)
            batch = self._draw(count, (self.seed, _VALIDATION, 0, first))
            # The batches' losses are averaged, and the last may hold fewer sequences.
            yield replace(batch, weight=batch.weight * count * len(starts) / starts.stop)

    def _validation_starts(self) -> range:
        size = max(self.settings.batch_size, _VALIDATION_VALUES // math.prod(self.source.shape))
        return range(0, self.settings.validation_size, size)

    def _draw(self, count: int, seeds: tuple[int, ...]) -> Batch:
        random = np.random.default_rng(seeds)
        return replace(self.source.draw(count, random), seed=int(random.integers(2**31)))


@dataclass
class _Batches:
    make: Callable[[], Iterator[Batch]]
    count: int

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[Batch]:
        return self.make()
