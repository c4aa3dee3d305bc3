"""The LightningModule that trains a tracker."""

import math
from collections.abc import Iterable
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from torch.optim.lr_scheduler import LambdaLR

from tbd_torch.configuration.compose import Values
from tbd_torch.configuration.learned import columns_of, current_values, learnables
from tbd_torch.configuration.units import in_noise_units
from tbd_torch.errors import ConfigError, warn
from tbd_torch.inference.options import MAX_PARTICLES
from tbd_torch.inference.sequential import SequentialTracker, State
from tbd_torch.inference.tracker import Tracker
from tbd_torch.learning.batches import Batch, as_batch
from tbd_torch.learning.loss import labelled_gospa, total_loss
from tbd_torch.learning.optimiser import (
    TRAVELLING,
    Snapshot,
    TrackerAdam,
    free_parameters,
    keep_in_range,
    rate_factor,
)
from tbd_torch.learning.settings import settings_of
from tbd_torch.learning.warm_up import WARM_UP_SHARE, noise_only_loss, open_births
from tbd_torch.models.parameters import Scalar

# A start with too little noise sees objects everywhere, and each would be kept for the gradient.
_PIXELS_A_HYPOTHESIS = 64
_LEAST_ROOM = 32
_MOST_SKIPPED = 10


class TrackerModule(LightningModule):
    """Trains `tracker` in place, with any module of your own in it. Overrides are `train.*` keys.

    It logs `loss`, `skipped` and each learned value, and `validation_loss` and `validation_gospa`.
    The learning rate's schedule spans the Trainer's steps.
    """

    def __init__(self, tracker: SequentialTracker, *overrides: str) -> None:
        super().__init__()
        if not isinstance(tracker, Tracker):
            raise ConfigError(
                f"A {type(tracker).__name__} cannot be trained. Use tracker=default or "
                f"tracker=paper, or a Tracker that you built."
            )
        self.tracker, self.settings = tracker, settings_of(tracker.config, overrides)
        self.free = free_parameters(tracker, self.settings.freeze)
        self.metrics: dict[str, float] = {}  # of the latest step
        self.first_step, self.steps = 0, self.settings.steps
        self._snapshot: Snapshot = {}
        self._skipped = 0  # steps in a row
        self._state: State | None = None
        self._twin: tuple[Tracker, float] | None = None
        self._scores: list[tuple[float, np.ndarray]] = []
        self._before: tuple[bool, list[bool]] | None = None

    @property
    def done(self) -> int:
        return self.first_step + self.global_step

    def values(self) -> Values:
        """The config keys that are being learned, as they are now."""
        return {k: v for k, v in current_values(self.tracker).items() if k in self.free}

    def resume(self, step: int, snapshot: Snapshot) -> None:
        """Go on from a `last.ckpt`. Lightning's own checkpoints need no such call."""
        self.first_step, self._snapshot = step, snapshot
        self.new_optimiser()

    def new_optimiser(self) -> TrackerAdam:
        optimiser = TrackerAdam(self.free, self.settings.learning_rate)
        optimiser.restore(self.free, self._snapshot)
        return optimiser

    def setup(self, stage: str) -> None:
        self._twin, self._state = None, None
        if stage == "fit":
            parameters = list(self.tracker.parameters())
            self._before = self.tracker.training, [p.requires_grad for p in parameters]
            free = {id(part) for parts in self.free.values() for part in parts}
            for parameter in parameters:
                parameter.requires_grad_(id(parameter) in free)
            self.tracker.train()

    def teardown(self, stage: str) -> None:
        """Hand the tracker back in the mode that it came in."""
        if self._before is not None:
            self.tracker.train(self._before[0])
            for parameter, wanted in zip(self.tracker.parameters(), self._before[1], strict=True):
                parameter.requires_grad_(wanted)
                parameter.grad = None
        self._twin, self._state, self._before = None, None, None

    def configure_callbacks(self) -> Any:
        return _HandBack()

    def configure_optimizers(self) -> Any:
        trainer = self.trainer
        if trainer.max_steps > 0 and trainer.max_epochs in (None, -1):
            self.steps = self.first_step + trainer.max_steps
        elif 0 < (estimate := trainer.estimated_stepping_batches) < math.inf:
            self.steps = self.first_step + int(estimate)
        optimiser = self.new_optimiser()
        schedule = LambdaLR(optimiser, lambda step: rate_factor(self.first_step + step, self.steps))
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def training_step(self, batch: Any, batch_idx: int) -> Scalar:
        tracker, batch = self._ready(batch, training=True)
        state = self._state if batch.first_frame else None
        loss, self._state = None, None
        with torch.autocast(self.device.type, enabled=False):
            if self.done < WARM_UP_SHARE * self.steps and "sensor.noise_variance" in self.free:
                loss = noise_only_loss(tracker.sensor, batch)
            if loss is None:
                loss, run = total_loss(tracker, batch, state, self.settings)
                # If the memory has cut the piece short, the next one starts afresh.
                self._state = run.state.detach() if run.state.frame == batch.span.stop else None
        self.metrics = {"loss": loss.item(), "skipped": 0}
        # A process that sees no objects must still take part in averaging every gradient.
        # One product for all would give gradients that share their memory.
        return loss + sum((0 * part).sum() for parts in self.free.values() for part in parts)

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        # The processes have averaged their gradients by now, so all decide alike.
        if not isinstance(optimizer, TrackerAdam):
            return
        if faulty := optimizer.prepare(
            self.free, self.done, self.steps, self.settings.gradient_clip
        ):
            self.metrics["skipped"], self._state = 1, None
        self._skipped = (self._skipped + 1) * bool(faulty)
        if self._skipped == _MOST_SKIPPED:
            raise ConfigError(
                f"Training stopped at step {self.done + 1}: the gradient of {', '.join(faulty)} "
                f"was not finite {_MOST_SKIPPED} times in a row. Start nearer the truth, or use "
                f"dtype=float64."
            )
        if faulty and self.trainer.is_global_zero:
            warn(
                f"Step {self.done + 1} was skipped: the gradient of {', '.join(faulty)} is not "
                f"finite. If this recurs, start nearer the truth, or use dtype=float64."
            )

    def optimizer_step(self, *arguments: Any, **options: Any) -> None:
        super().optimizer_step(*arguments, **options)
        keep_in_range({k: v for k, v in learnables(self.tracker).items() if k in self.free})

    def on_train_batch_end(self, *_: Any, **__: Any) -> None:
        for name, value in (self.metrics | columns_of(self.values())).items():
            self.log(name, float(value), prog_bar=name == "loss", batch_size=1)

    def on_validation_epoch_start(self) -> None:
        self._scores = []

    def validation_step(self, batch: Any, batch_idx: int) -> None:
        self._scores.append(self._score(batch))

    def on_validation_epoch_end(self) -> None:
        for name, value in _means(self._scores).items():
            if not math.isnan(value):
                self.log(name, value, prog_bar=True, sync_dist=True)

    def validate(self, batches: Iterable[Batch]) -> dict[str, float]:
        """What a validation epoch logs, at any step and in this process alone."""
        return _means([self._score(batch) for batch in batches])

    @torch.no_grad()
    def _score(self, batch: Any) -> tuple[float, np.ndarray]:
        """The loss and each labelled frame's GOSPA, with the hard gate that tracking uses."""
        tracker, batch = self._ready(batch, training=False)
        with torch.autocast(self.device.type, enabled=False):
            loss, run = total_loss(tracker, batch, None, self.settings)
        return loss.item(), labelled_gospa(tracker, run, batch, self.settings.cutoff)

    def _ready(self, given: Any, *, training: bool) -> tuple[Tracker, Batch]:
        """The tracker that does the work, and the batch in its unit and on its device."""
        tracker, gain = self._twin = self._twin or _twin_in_noise_units(self.tracker)
        batch = as_batch(given, tracker.sensor.cell_axes, seed=self.done * training)
        room = max(_LEAST_ROOM, math.prod(batch.frames.shape[2:4]) // _PIXELS_A_HYPOTHESIS)
        is_warming = training and self.done < WARM_UP_SHARE * self.steps
        open_births(
            tracker.birth, self.tracker.birth, is_warming and "sensor.psf_sigma" in self.free
        )
        options = self.tracker.options
        particles = min(self.settings.particles, options.particles)
        if training and batch.first_frame and self._state is not None:
            particles = self._state.beliefs.log_weights.shape[1]
        elif training and self.done >= TRAVELLING * self.steps:
            # A filter with few particles does best with more motion noise than there is.
            particles = min(particles * self.settings.settling_factor, MAX_PARTICLES)
        tracker.options = replace(
            options,
            max_hypotheses=min(room, options.max_hypotheses),
            particles=particles,
        )
        return tracker.train(training), batch.scaled(gain, tracker.like)


class _HandBack(Callback):
    """Lightning skips `teardown` after an error or an interrupt."""

    def on_exception(self, trainer: Trainer, pl_module: LightningModule, _: BaseException) -> None:
        pl_module.teardown("fit")


@torch.inference_mode(False)
def _twin_in_noise_units(tracker: Tracker) -> tuple[Tracker, float]:
    """A tracker with the very same parameters, for frames times a gain that makes their noise one.

    In float32 the frames' own unit could overflow.
    """
    if tracker.like.dtype not in (torch.float32, torch.float64):
        raise ConfigError(
            f"{tracker.like.dtype} cannot hold a position to a pixel. Give the Trainer a precision "
            f"of 32 or 64, or a mixed one."
        )
    twin, gain = in_noise_units(tracker)
    twin = deepcopy(tracker) if twin is tracker else twin
    assert isinstance(twin, Tracker)
    for copy, original in zip(twin.modules(), tracker.modules(), strict=True):
        copy._parameters, copy._buffers = original._parameters, original._buffers
    return twin, gain


def _means(scores: list[tuple[float, np.ndarray]]) -> dict[str, float]:
    gospa = np.concatenate([[], *(frames for _, frames in scores)])
    return {
        "validation_loss": float(np.mean([loss for loss, _ in scores])),
        "validation_gospa": float(gospa.mean()) if len(gospa) else math.nan,
    }
