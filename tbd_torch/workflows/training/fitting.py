"""The Trainer of `train`: a TrackerModule on SceneData, quietly, in one process or in several."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import torch
from lightning.pytorch import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import TensorBoardLogger

from tbd_torch.configuration.build import build_tracker
from tbd_torch.configuration.compose import Config, with_values
from tbd_torch.extras import require
from tbd_torch.learning.batches import Source
from tbd_torch.learning.quiet import quiet
from tbd_torch.learning.scene_data import SceneData
from tbd_torch.learning.tracker_module import TrackerModule
from tbd_torch.workflows.training.checkpoint import Checkpoint
from tbd_torch.workflows.training.processes import Place, together, trainer_options
from tbd_torch.workflows.training.run_folder import RunFolder

_STOPPING_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Work(NamedTuple):
    """All that a process needs to take part."""

    config: Config
    checkpoint: Checkpoint
    source: Source
    folder: Path
    progress: bool


def fit(work: Work, place: Place) -> RunFolder:
    """Train from the checkpoint on. Ctrl-C and SIGTERM both end in a KeyboardInterrupt."""
    config, checkpoint = work.config, work.checkpoint
    # The Trainer moves each process's tracker to its own GPU.
    module = TrackerModule(build_tracker(with_values(config, {"device": "cpu"})))
    module.resume(checkpoint.step, checkpoint.numbers)
    settings = module.settings
    data = SceneData(
        work.source,
        settings.batch_size,
        truncation=settings.truncation,
        validation_size=settings.validation_size,
        validate_every=settings.validate_every,
        seed=config["seed"],
    )
    data.first_step = checkpoint.step
    files, stop = RunFolder(module, data, checkpoint, config, work.folder, work.progress), _Stop()
    options = trainer_options(place, torch.device(config["device"]))
    logger = None
    if settings.tensorboard:
        require("tensorboard", "tensorboard", "train.tensorboard=true")
        logger = TensorBoardLogger(work.folder, "tensorboard", "", default_hp_metric=False)
    if place.rank == 0:
        files.save(module.new_optimiser())
    if checkpoint.step >= settings.steps:
        return files

    with quiet(), together(place, work), _own_signals():
        trainer = Trainer(
            **options,
            max_steps=settings.steps - checkpoint.step,
            callbacks=[files, stop],
            logger=logger or False,
            # RunFolder validates, logs and saves, by the steps of the whole training.
            limit_val_batches=0,
            log_every_n_steps=0,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
            use_distributed_sampler=False,
            default_root_dir=work.folder,
        )
        try:
            trainer.fit(module, data)
        except SystemExit:  # how Lightning passes on an interrupt
            if not trainer.interrupted:
                raise
        finally:
            files.close()
    if module.done < settings.steps or trainer.interrupted:
        saved = f"Step {checkpoint.step} is saved in {work.folder}. Run the same command to resume."
        raise KeyboardInterrupt(saved if place.rank == 0 else "")
    return files


class _Stop(Callback):
    """A signal to any process stops them all after the same step. A second stops this one at once.

    Lightning's own handler starts a collective call in the middle of whatever the process does.
    """

    def __init__(self) -> None:
        self.is_asked = False

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if threading.current_thread() is threading.main_thread():
            for number in _STOPPING_SIGNALS:
                signal.signal(number, self._note)

    def on_train_batch_end(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        trainer.should_stop = trainer.strategy.reduce_boolean_decision(self.is_asked, all=False)

    def _note(self, *_: object) -> None:
        if self.is_asked:
            raise KeyboardInterrupt
        self.is_asked = True


@contextmanager
def _own_signals() -> Iterator[None]:
    """After an interrupt Lightning leaves Ctrl-C switched off."""
    handlers = {number: signal.getsignal(number) for number in _STOPPING_SIGNALS}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            if handler is not None and threading.current_thread() is threading.main_thread():
                signal.signal(number, handler)
