"""What a training leaves in its folder, and its progress bar."""

import math
from pathlib import Path
from typing import Any

import pandas as pd
from lightning.pytorch import Callback, LightningModule, Trainer
from tqdm import tqdm

from tbd_torch.configuration.compose import Config, Values, with_values
from tbd_torch.configuration.model_file import write_model
from tbd_torch.learning.best import best_step
from tbd_torch.learning.checkpoint import Checkpoint, write_checkpoint
from tbd_torch.learning.module import TrackerModule
from tbd_torch.outputs import atomic

MODEL, CHECKPOINT, METRICS, CURVES = "model.yaml", "last.ckpt", "metrics.csv", "curves.png"


class Journal(Callback):
    """Records each step. After each epoch it validates, keeps the best model and saves."""

    def __init__(
        self,
        module: TrackerModule,
        checkpoint: Checkpoint,
        config: Config,
        folder: Path,
        progress: bool,
    ) -> None:
        self.module, self.checkpoint, self.config, self.folder = module, checkpoint, config, folder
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

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.is_global_zero:
            self._validate(trainer)

    def close(self) -> None:
        self._bar.close()

    def save(self) -> None:
        """The checkpoint comes first, since the other files can be written again from it."""
        self.checkpoint.step = self.module.done
        self.checkpoint.numbers = self.module.learner.snapshot()
        write_checkpoint(self.checkpoint, self.folder / CHECKPOINT)
        if self.checkpoint.history:
            write_model(self.best_config, self.folder / MODEL)
            with atomic(self.folder / METRICS) as scratch:
                self.history.to_csv(scratch, index=False)

    def _record(self, metrics: dict[str, float]) -> None:
        values = columns_of(self.module.learner.values())
        self.checkpoint.history.append({"step": self.module.done, **metrics, **values})

    def _validate(self, trainer: Trainer) -> None:
        metrics = self.module.validate()
        self.checkpoint.history[-1] |= metrics
        if best_step(self.history) == self.module.done:
            self.checkpoint.best = self.module.learner.values()
        self.save()
        self._log(trainer)
        shown = {"loss": metrics["validation_loss"], "GOSPA": metrics["validation_gospa"]}
        self._bar.set_postfix({k: f"{v:.3f}" for k, v in shown.items() if math.isfinite(v)})

    def _log(self, trainer: Trainer) -> None:
        row = self.checkpoint.history[-1]
        for logger in trainer.loggers:
            finite = {k: v for k, v in row.items() if k != "step" and math.isfinite(v)}
            logger.log_metrics(finite, self.module.done)


def columns_of(values: Values) -> dict[str, float]:
    """One number for each name: a PSF with two widths takes two columns."""
    columns: dict[str, float] = {}
    for key, value in values.items():
        if isinstance(value, list) and len(value) == 2:
            columns |= {f"{key}_y": float(value[0]), f"{key}_x": float(value[1])}
        else:
            columns[key] = float(value[0] if isinstance(value, list) else value)
    return columns
