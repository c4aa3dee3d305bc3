"""Running Lightning's trainer, in one process or in several."""

import logging
import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from lightning.pytorch import Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment, SLURMEnvironment
from lightning.pytorch.utilities.exceptions import MisconfigurationException
from lightning.pytorch.utilities.warnings import PossibleUserWarning

from tbd_torch.errors import ConfigError
from tbd_torch.extras import require
from tbd_torch.learning.journal import Journal


def make_trainer(journal: Journal) -> Trainer:
    module, settings = journal.module, journal.module.settings
    device, is_parallel = module.tracker.like.device, settings.processes * settings.nodes > 1
    logger = None
    if settings.tensorboard:
        require("tensorboard", "tensorboard", "train.tensorboard=true")
        logger = TensorBoardLogger(journal.folder, "tensorboard", "", default_hp_metric=False)
    # Running the same command again resumes, so Lightning need not requeue with files of its own.
    environment = None if is_parallel else LightningEnvironment()
    try:
        with _quiet():
            if is_parallel and SLURMEnvironment.detect():
                environment = SLURMEnvironment(auto_requeue=False)  # type: ignore[assignment]
            return Trainer(
                accelerator=device.type,
                devices=[device.index] if device.index and not is_parallel else settings.processes,
                num_nodes=settings.nodes,
                strategy="ddp" if is_parallel else "auto",
                plugins=environment,
                max_epochs=module.epochs_left,
                reload_dataloaders_every_n_epochs=1,
                callbacks=[journal],
                logger=logger or False,
                default_root_dir=journal.folder,
                enable_checkpointing=False,
                enable_progress_bar=False,
                enable_model_summary=False,
                use_distributed_sampler=False,
            )
    except (MisconfigurationException, ValueError, RuntimeError) as error:
        raise ConfigError(
            f"Cannot start train.processes={settings.processes} on train.nodes={settings.nodes}: "
            f"{' '.join(str(error).split())}"
        ) from error


def fit(trainer: Trainer, journal: Journal) -> None:
    """Train. Ctrl-C and SIGTERM both end in a KeyboardInterrupt."""
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        with _quiet():
            trainer.fit(journal.module)
    except SystemExit:
        if not trainer.interrupted:
            raise
        raise KeyboardInterrupt(
            f"Step {journal.checkpoint.step} is saved in {journal.folder}. "
            f"Run the same command to resume."
        ) from None
    finally:
        journal.close()
        # After an interrupt Lightning leaves Ctrl-C switched off.
        if on_interrupt is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, on_interrupt)


@contextmanager
def _quiet() -> Iterator[None]:
    """Without Lightning's banners, and its tips on options that our users cannot set."""
    loggers = [logging.getLogger(f"lightning.{part}") for part in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PossibleUserWarning)
        for category in (FutureWarning, DeprecationWarning):
            warnings.filterwarnings("ignore", category=category, module="lightning")
        try:
            for logger in loggers:
                logger.setLevel(logging.WARNING)
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
