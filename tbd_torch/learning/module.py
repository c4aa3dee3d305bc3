"""The Lightning module. One of its epochs runs from one validation to the next."""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from lightning.pytorch import LightningModule

from tbd_torch.errors import TbdWarning
from tbd_torch.inference.sequential import State
from tbd_torch.learning.batches import Batch, Source, TrainingPieces, validation_batches
from tbd_torch.learning.learner import Learner
from tbd_torch.learning.objective import labelled_gospa, objective
from tbd_torch.learning.warm_up import WARM_UP_SHARE, noise_only_loss
from tbd_torch.models.parameters import Scalar

# A start with too little noise sees objects everywhere, and each would be kept for the gradient.
_PIXELS_A_HYPOTHESIS = 64
_LEAST_ROOM = 32


class TrackerModule(LightningModule):
    """Trains `learner` from the step after `done`. `metrics` describes the latest step."""

    def __init__(self, learner: Learner, source: Source, seed: int, done: int) -> None:
        super().__init__()
        self.learner, self.source, self.seed, self.done = learner, source, seed, done
        self.tracker, self.settings = learner.tracker.train(), learner.settings
        self.metrics: dict[str, float] = {}
        self._state: State | None = None
        room = max(_LEAST_ROOM, math.prod(source.shape[1:]) // _PIXELS_A_HYPOTHESIS)
        options = self.tracker.options
        self.tracker.options = replace(
            options,
            max_hypotheses=min(room, options.max_hypotheses),
            particles=min(self.settings.particles, options.particles),
        )

    @property
    def epochs_left(self) -> int:
        every = self.settings.validate_every
        return math.ceil(self.settings.steps / every) - self.done // every

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return self.learner.optimiser

    def train_dataloader(self) -> TrainingPieces:
        every = self.settings.validate_every
        steps = range(self.done, min((self.done // every + 1) * every, self.settings.steps))
        return TrainingPieces(self.source, self.settings, steps, self.seed, self.global_rank)

    def transfer_batch_to_device(
        self, batch: Batch, device: torch.device, dataloader_idx: int
    ) -> Batch:
        noise_map = None if batch.noise_map is None else batch.noise_map.to(device)
        return batch._replace(frames=batch.frames.to(device), noise_map=noise_map)

    def training_step(self, batch: Batch, batch_idx: int) -> Scalar:
        state = self._state if batch.first_frame else None
        loss, self._state = None, None
        is_early = self.done < WARM_UP_SHARE * self.settings.steps
        if is_early and "sensor.noise_variance" in self.learner.numbers:
            loss = noise_only_loss(self.tracker.sensor, batch)
        if loss is None:
            loss, run = objective(self.tracker, batch, state, self.settings)
            self._state = run.state.detach()
        self.metrics = {"loss": loss.item()}
        return loss + self.learner.anchor()

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        # The processes have averaged their gradients by now, so all decide alike.
        faulty = self.learner.prepare_step(self.done)
        self.metrics["skipped"] = int(bool(faulty))
        if faulty:
            self._state = None
        if faulty and self.trainer.is_global_zero:
            warnings.warn(
                f"Step {self.done + 1} was skipped: the gradient of {', '.join(faulty)} is not "
                f"finite. If this recurs, start nearer the truth, or use dtype=float64.",
                TbdWarning,
                stacklevel=2,
            )

    def optimizer_step(self, *arguments: Any, **options: Any) -> None:
        super().optimizer_step(*arguments, **options)
        self.learner.keep_in_range()
        self.done += 1

    @torch.no_grad()
    def validate(self) -> dict[str, float]:
        """The loss and the GOSPA on the validation set, with the hard gate that tracking uses."""
        self.tracker.eval()
        total, scores = 0.0, []
        for batch in validation_batches(self.source, self.settings, self.seed):
            loss, run = objective(self.tracker, batch, None, self.settings)
            total += loss.item()
            scores.append(labelled_gospa(self.tracker, run, batch, self.settings.cutoff))
        self.tracker.train()
        gospa = np.concatenate(scores)
        return {
            "validation_loss": total,
            "validation_gospa": float(gospa.mean()) if len(gospa) else math.nan,
        }
