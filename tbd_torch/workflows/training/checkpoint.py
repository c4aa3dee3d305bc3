"""last.ckpt: all that a training needs to go on. It holds tensors and plain types, and no code."""

import zipfile
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import torch

from tbd_torch.configuration.build import build_tracker
from tbd_torch.configuration.compose import Values, known_keys, load_config
from tbd_torch.errors import ConfigError, ModelFileError
from tbd_torch.learning.optimiser import Snapshot
from tbd_torch.learning.tracker_module import TrackerModule
from tbd_torch.outputs import atomic

FORMAT_VERSION = 1


@dataclass
class Checkpoint:
    request: dict[str, str]  # the overrides and the inputs, which a resumed run must repeat
    start: Values  # the whole config at step 0
    preparation: Values  # the values that replace the start's in preparing a recording
    step: int = 0
    numbers: Snapshot = field(default_factory=dict)
    best: Values = field(default_factory=dict)  # the learned values of the best step
    history: list[dict[str, float]] = field(default_factory=list)  # the rows of metrics.csv


def write_checkpoint(checkpoint: Checkpoint, path: Path) -> None:
    with atomic(path) as scratch, scratch.open("wb") as file:
        torch.save({"format_version": FORMAT_VERSION, **vars(checkpoint)}, file)


def read_checkpoint(path: Path) -> Checkpoint:
    content = _load(path)
    version = content.pop("format_version", None) if isinstance(content, dict) else None
    if type(version) is not int or version < 1:
        raise _damaged(path, "it has no valid format_version")
    if version > FORMAT_VERSION:
        raise ModelFileError(
            f"The checkpoint {path} has format {version}, and this tbd_torch reads up to "
            f"{FORMAT_VERSION}. Upgrade tbd_torch."
        )
    if set(content) != {entry.name for entry in fields(Checkpoint)}:
        raise _damaged(path, "it does not have a checkpoint's entries")
    checkpoint = Checkpoint(**content)
    if not _is_well_formed(checkpoint):
        raise _damaged(path, "an entry has the wrong type")
    if unknown := {*checkpoint.start, *checkpoint.preparation} - known_keys():
        raise _damaged(path, f"it has the unknown key {min(unknown)!r}")
    try:
        build_tracker(load_config(["device=cpu"], checkpoint.start | checkpoint.preparation))
        numbers = TrackerModule(build_tracker(load_config(["device=cpu"], checkpoint.start))).free
    except ConfigError as error:
        raise _damaged(path, str(error).rstrip(".")) from error
    # A number that has become learnable since the file was written starts afresh.
    stored = {(key, *rows.shape) for key, rows in checkpoint.numbers.items()}
    wanted = {(key, sum(part.numel() for part in parts), 4) for key, parts in numbers.items()}
    fits = stored and stored <= wanted
    if not fits or not set(checkpoint.best) <= set(numbers):
        raise _damaged(path, "its numbers do not fit its model")
    return checkpoint


def _load(path: Path) -> Any:
    try:
        # torch itself would load a changed byte without a word.
        with zipfile.ZipFile(path) as archive:
            if archive.testzip() is not None:
                raise zipfile.BadZipFile
        return torch.load(path, map_location="cpu", weights_only=True)
    except (PermissionError, IsADirectoryError, FileNotFoundError) as error:
        raise ModelFileError(
            f"Cannot read the checkpoint {path}: {error.strerror}. Choose another output folder."
        ) from error
    except Exception as error:  # what a damaged archive raises depends on where it is damaged
        raise _damaged(path, "it is cut short, changed, or more than plain data") from error


def _is_well_formed(checkpoint: Checkpoint) -> bool:
    def maps_to(entry: object, *kinds: type) -> bool:
        return isinstance(entry, dict) and all(
            isinstance(key, str) and isinstance(value, kinds) for key, value in entry.items()
        )

    return (
        maps_to(checkpoint.request, str)
        and maps_to(checkpoint.start, str, int, float, list, type(None))
        and maps_to(checkpoint.preparation, int, float, list)
        and type(checkpoint.step) is int
        and checkpoint.step >= 0
        and maps_to(checkpoint.numbers, torch.Tensor)
        and all(rows.isfinite().all() for rows in checkpoint.numbers.values())
        and maps_to(checkpoint.best, float, list)
        and isinstance(checkpoint.history, list)
        and all(maps_to(row, int, float) and "step" in row for row in checkpoint.history)
    )


def _damaged(path: Path, reason: str) -> ModelFileError:
    return ModelFileError(
        f"{path} is damaged or no checkpoint: {reason}. Delete it to start again, or train from "
        f"the model.yaml beside it with --model and another output folder."
    )
