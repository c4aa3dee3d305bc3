"""What a training leaves in its folder, and its progress bar."""

import math
from pathlib import Path
from typing import Any

import pandas as pd
from lightning.pytorch import Callback, LightningModule, Trainer
from tqdm import tqdm

from tbd_torch.configuration.compose import Config, with_values
from tbd_torch.configuration.learned import columns_of
from tbd_torch.configuration.model_file import write_model
from tbd_torch.errors import ConfigError
from tbd_torch.learning.optimiser import TrackerAdam
from tbd_torch.learning.scene_data import SceneData
from tbd_torch.learning.tracker_module import TrackerModule
from tbd_torch.outputs import atomic
from tbd_torch.workflows.training.best_step import best_step, why_it_ran_away
from tbd_torch.workflows.training.checkpoint import Checkpoint, write_checkpoint

MODEL, CHECKPOINT, METRICS, CURVES = "model.yaml", "last.ckpt", "metrics.csv", "curves.png"


class RunFolder(Callback):
    """Records each step. Every so often it validates, keeps the best model and saves."""

    def __init__(
        self,
        module: TrackerModule,
        data: SceneData,
        checkpoint: Checkpoint,
        config: Config,
        folder: Path,
        progress: bool,
    ) -> None:
        self.module, self.checkpoint, self.config, self.folder = module, checkpoint, config, folder
        self.data = data
        self._progress, self._bar = progress, tqdm(disable=True)

    @property
    def best_config(self) -> Config:
        return with_values(self.config, self.checkpoint.best)

    @property
    def history(self) -> pd.DataFrame:
        return pd.DataFrame(self.checkpoint.history).astype({"step": int})

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.is_global_zero:
            self._bar = tqdm(
                desc="Training",
                unit="step",
                initial=self.module.done,
                total=self.module.settings.steps,
                disable=not self._progress,
            )
            if not self.checkpoint.history:
                self._record({"loss": math.nan, "skipped": 0})
                self._validate(trainer)

    def on_train_batch_end(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        if trainer.is_global_zero:
            self._record(self.module.metrics)
            self._log(trainer)
            self._bar.update()
            done, settings = self.module.done, self.module.settings
            if done % settings.validate_every == 0 or done == settings.steps:
                self._validate(trainer)

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """Every process ends with the best model."""
        self.checkpoint.best = trainer.strategy.broadcast(self.checkpoint.best)

    def close(self) -> None:
        self._bar.close()

    def save(self, optimiser: TrackerAdam) -> None:
        """The checkpoint comes first, since the other files can be written again from it."""
        self.checkpoint.step = self.module.done
        self.checkpoint.numbers = optimiser.snapshot(self.module.free)
        write_checkpoint(self.checkpoint, self.folder / CHECKPOINT)
        if self.checkpoint.history:
            write_model(self.best_config, self.folder / MODEL)
            with atomic(self.folder / METRICS) as scratch:
                self.history.to_csv(scratch, index=False)

    def _record(self, metrics: dict[str, float]) -> None:
        values = columns_of(self.module.values())
        self.checkpoint.history.append({"step": self.module.done, **metrics, **values})

    def _validate(self, trainer: Trainer) -> None:
        metrics = self.module.validate(self.data.val_dataloader())
        self.checkpoint.history[-1] |= metrics
        if best_step(self.history) == self.module.done:
            self.checkpoint.best = self.module.values()
        (optimiser,) = trainer.optimizers
        assert isinstance(optimiser, TrackerAdam)
        self.save(optimiser)
        self._log(trainer)
        if message := why_it_ran_away(self.history):
            raise ConfigError(message)
        shown = {"loss": metrics["validation_loss"], "GOSPA": metrics["validation_gospa"]}
        self._bar.set_postfix({k: f"{v:.3f}" for k, v in shown.items() if math.isfinite(v)})

    def _log(self, trainer: Trainer) -> None:
        row = self.checkpoint.history[-1]
        for logger in trainer.loggers:
            finite = {k: v for k, v in row.items() if k != "step" and math.isfinite(v)}
            logger.log_metrics(finite, self.module.done)
