"""What a user asks of a training, and where it starts: afresh, or from the folder's checkpoint."""

import hashlib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from tbd_torch.calibration.calibrate import first_guess
from tbd_torch.configuration.build import build_tracker
from tbd_torch.configuration.compose import (
    Config,
    Values,
    flatten,
    load_config,
    overridden_keys,
    with_values,
)
from tbd_torch.configuration.learned import learnables
from tbd_torch.errors import ConfigError, RecordingError, TbdWarning
from tbd_torch.learning.checkpoint import Checkpoint, read_checkpoint
from tbd_torch.learning.mismatch import without_needless_mismatch
from tbd_torch.recordings.preparation import Prepared
from tbd_torch.recordings.recording import Recording

# These say how long and where a training runs, so a resumed one may change them.
_FREE_KEYS = (
    "train.steps",
    "train.processes",
    "train.nodes",
    "train.tensorboard",
    "device",
    "tracker.compile",
)
# How much more noise a matched filter may see than independent pixels would give it.
_CORRELATED = 1.3
# The share of the noise that stays from frame to frame, above what sampling error gives.
_LASTING = 0.03
_WHAT_COUNTS_AS_AN_OBJECT = (
    "birth.threshold",
    "birth.rate",
    "birth.intensity",
    "birth.intensity_spread",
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
        config, preparation = _first_config(request, asked)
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


def _first_config(request: Request, asked: Config) -> tuple[Config, Values]:
    """The start, and the values by which a recording is prepared: a start may be far off."""
    if request.recording is None:
        return asked, {}
    starts = overridden_keys(request.overrides) & set(learnables(build_tracker(load_config())))
    guess = asked if request.model else _guessed(request.recording, request.overrides, starts)
    if not request.model and "recording.mismatch" not in overridden_keys(request.overrides):
        guess = without_needless_mismatch(request.recording, guess)
    config = with_values(guess, {key: value for key, value in flatten(asked) if key in starts})
    preparation = {f"sensor.{key}": guess["sensor"][key] for key in ("psf_sigma", "noise_variance")}
    frozen = config["train"]["freeze"]
    if held := [key for key in _beyond_the_evidence(request.recording, guess) if key not in frozen]:
        warnings.warn(
            f"The noise is correlated between pixels or frames, and would be learned as objects. "
            f"So these keep their starting values: {', '.join(held)}.",
            TbdWarning,
            stacklevel=2,
        )
    return with_values(config, {"train.freeze": [*frozen, *held]}), preparation


def _beyond_the_evidence(recording: Recording, config: Config) -> list[str]:
    """The keys that the evidence gets wrong on this recording, since it takes noise to be white."""
    if config["recording"]["noise_map"] != "measured":
        return []
    noise = Prepared(recording, config).measured_noise()
    births = [key for key in _WHAT_COUNTS_AS_AN_OBJECT if key in learnables(build_tracker(config))]
    if noise.excess > _CORRELATED:
        return ["sensor.noise_variance", *births]
    return births if noise.persistence > _LASTING else []


def _guessed(recording: Recording, overrides: Sequence[str], starts: set[str]) -> Config:
    """Calibration's first guess, made without the starting values `starts`.

    Only if it finds nothing does it get them as hints, and never the noise variance: too low, that
    makes all noise objects.
    """

    def guess_without(keys: set[str]) -> Config:
        kept = [override for override in overrides if override.partition("=")[0] not in keys]
        return first_guess(recording, kept)

    try:
        # The motion's values stay in, since they bear on the choice of its kind.
        return guess_without({key for key in starts if not key.startswith("motion.")})
    except RecordingError:
        if "birth.intensity" not in starts:
            raise
        return guess_without({"sensor.noise_variance"})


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
