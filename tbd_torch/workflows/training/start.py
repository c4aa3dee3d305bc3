"""What a user asks of a training, and where it starts: afresh, or from the folder's checkpoint."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from tbd_torch.configuration.compose import (
    Config,
    Values,
    flatten,
    load_config,
    with_values,
)
from tbd_torch.errors import ConfigError
from tbd_torch.recordings.recording import Recording
from tbd_torch.workflows.training.checkpoint import Checkpoint, read_checkpoint
from tbd_torch.workflows.training.recording_start import first_config

# These say how long and where a training runs, so a resumed one may change them.
_FREE_KEYS = (
    "train.steps",
    "train.processes",
    "train.nodes",
    "train.tensorboard",
    "device",
    "tracker.compile",
)


@dataclass(frozen=True)
class Request:
    """With no recording, the scenes of the `scenario.*` keys are simulated."""

    overrides: Sequence[str] = ()
    model: Values | None = None
    recording: Recording | None = None
    truth: pd.DataFrame | None = None


def starting_point(request: Request, path: Path) -> tuple[Config, Checkpoint]:
    """The config of step 0, and the checkpoint at `path` or a new one."""
    asked, summary = load_config(request.overrides, request.model), _summary(request)
    if not path.exists():
        config, preparation = asked, Values()
        if request.recording is not None:
            config, preparation = first_config(request.recording, request.overrides, request.model)
        return config, Checkpoint(summary, dict(flatten(config)), preparation)

    checkpoint = read_checkpoint(path)
    for name in sorted(summary.keys() | checkpoint.request.keys()):
        if summary.get(name) != checkpoint.request.get(name):
            raise ConfigError(
                f"{path.parent} holds another training: {name} was "
                f"{checkpoint.request.get(name, 'not given')} and is now "
                f"{summary.get(name, 'not given')}. Repeat its command to resume, choose another "
                f"output folder, or delete {path.name} to start again."
            )
    free = {key: value for key, value in flatten(asked) if key in _FREE_KEYS}
    return with_values(load_config(model=checkpoint.start), free), checkpoint


def _summary(request: Request) -> dict[str, str]:
    """The inputs are known by their content, so that they may be moved."""
    given = dict(override.split("=", 1) for override in request.overrides)
    summary = {key: value for key, value in given.items() if key not in _FREE_KEYS}
    if request.model is not None:
        summary["the model file"] = _digest(repr(sorted(request.model.items())).encode())
    if request.recording is not None:
        shape, first = request.recording.shape, request.recording.read(0, 1)
        summary["the recording"] = f"{' x '.join(map(str, shape))}, {_digest(first.tobytes())}"
    if request.truth is not None:
        labels = request.truth[["frame", "y", "x"]].to_numpy(float)
        summary["the truth"] = f"{len(labels)} rows, {_digest(labels.tobytes())}"
    return summary


def _digest(content: bytes) -> str:
    return f"SHA-256 {hashlib.sha256(content).hexdigest()[:12]}"
