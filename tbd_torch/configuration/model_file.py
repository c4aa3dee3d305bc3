"""model.yaml: a tracker's config in physical units. It is read as plain data, and never run."""

import os
from pathlib import Path

import yaml

from tbd_torch.configuration.build import build_tracker
from tbd_torch.configuration.compose import (
    PATH_KEYS,
    Config,
    Values,
    flatten,
    keys_in,
    known_keys,
    load_config,
    suggestion,
    with_values,
)
from tbd_torch.configuration.keys import with_exponents
from tbd_torch.errors import ConfigError, ModelFileError
from tbd_torch.outputs import PathLike, atomic

FORMAT_VERSION = 3
_SECTIONS = ("tracker", "sensor", "motion", "birth", "smoothing", "recording")
# These belong to one recording or one machine, not to a model.
_NOT_STORED = {"tracker.compile"} | keys_in("reading")
_MAX_BYTES = 2**20


def model_values(config: Config) -> Values:
    """The part of a config that a model file holds."""
    return {key: value for key, value in flatten(config) if _is_stored(key)}


def model_text(config: Config) -> str:
    values = model_values(config)
    for key in set(PATH_KEYS) & set(values):
        values[key] = _lasting_path(key, values[key])
    content = with_values({}, values)
    # The version comes last, so that a file that was cut short is never taken for a whole one.
    return yaml.safe_dump({**content, "format_version": FORMAT_VERSION}, sort_keys=False)


def write_model(config: Config, path: PathLike) -> None:
    text = model_text(config)
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def read_model(path: PathLike) -> Values:
    """The checked values of a model file, for `load_config`."""
    path = Path(path)
    values = dict(flatten(_parse(path)))
    version = values.pop("format_version", None)
    if type(version) is not int or version < 1:
        raise _damaged(path, "it has no valid format_version")
    if version > FORMAT_VERSION:
        raise ModelFileError(
            f"{path} has format {version}, and this tbd_torch reads up to {FORMAT_VERSION}. "
            f"Upgrade tbd_torch."
        )
    known = {key for key in known_keys() if _is_stored(key)}
    for key, value in values.items():
        if key not in known:
            raise ModelFileError(f"{path} has the unknown key {key!r}. {suggestion(key, known)}")
        values[key] = with_exponents(value)
    try:
        build_tracker(load_config(model=values))
    except ConfigError as error:
        raise ModelFileError(f"In the model file {path}: {error}") from error
    return values


def _lasting_path(key: str, value: object) -> str | None:
    """A path that holds from any working directory. A plain word is a mode, not a path."""
    if value is None or (isinstance(value, str) and value.isalpha()):
        return value
    if not isinstance(value, str | os.PathLike):
        raise ConfigError(
            f"A model file cannot hold the array given for {key}. Save it as .npy, and give "
            f"that path."
        )
    return str(Path(value).expanduser().absolute())


def _is_stored(key: str) -> bool:
    return key.partition(".")[0] in _SECTIONS and key not in _NOT_STORED


def _parse(path: Path) -> Config:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise ModelFileError(
            f"Cannot read the model file {path}: {error.strerror}. Give the path of a model.yaml."
        ) from error
    if len(data) > _MAX_BYTES:
        raise _damaged(path, "it is far too large")
    try:
        if any(isinstance(token, yaml.AliasToken) for token in yaml.scan(data)):
            raise _damaged(path, "it uses YAML aliases")
        content = yaml.safe_load(data)
    except (yaml.YAMLError, RecursionError) as error:
        raise _damaged(path, "it is not plain YAML") from error
    if not isinstance(content, dict):
        raise _damaged(path, "it holds no keys")
    return content


def _damaged(path: Path, reason: str) -> ModelFileError:
    return ModelFileError(
        f"{path} is damaged or no model file: {reason}. Give one that train or track wrote."
    )
