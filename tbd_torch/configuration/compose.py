"""Turning overrides into a plain, resolved config."""

import re
from collections.abc import Sequence
from copy import deepcopy
from functools import lru_cache
from typing import Any

from tbd_torch.configuration.experiment import expand, key_of, unquoted
from tbd_torch.configuration.keys import GROUPS as GROUPS
from tbd_torch.configuration.keys import PATH_KEYS as PATH_KEYS
from tbd_torch.configuration.keys import TEXT_KEYS, options_of, values_in
from tbd_torch.configuration.keys import flatten as flatten
from tbd_torch.configuration.keys import keys_in as keys_in
from tbd_torch.configuration.keys import known_keys as known_keys
from tbd_torch.configuration.keys import suggestion as suggestion
from tbd_torch.configuration.loader import compose, config_errors, parse, resolved
from tbd_torch.configuration.loader import config_dir as config_dir
from tbd_torch.errors import ConfigError
from tbd_torch.models.parameters import checked_choice, checked_count

Config = dict[str, Any]
# Values under dotted keys, such as {"sensor.psf_sigma": 1.0}.
Values = dict[str, Any]

_REFERENCE = re.compile(r"\$\{([\w.]+)\}")
# What only Hydra can give a meaning: interpolations, dictionaries and missing values.
_FOR_HYDRA = re.compile(r"\{|\?\?\?")


def load_config(overrides: Sequence[str] = (), model: Values | None = None) -> Config:
    """The defaults, under the values of a `model`, under the `overrides`."""
    model, overrides = model or {}, expand(overrides).overrides
    for override in overrides:
        _check(override)
    given = dict(override.split("=", 1) for override in overrides)
    asked = {g: given.get(g, model.get(f"{g}.name", GROUPS[g])) for g in GROUPS}
    choices = {g: checked_choice(g, asked[g], options_of(g)) for g in GROUPS}
    direct = {key: _text(value) for key, value in given.items() if key in TEXT_KEYS}
    texts = {key: text for key, text in given.items() if key not in (*GROUPS, *direct)}
    if any(map(_FOR_HYDRA.search, texts.values())):
        config = deepcopy(
            composed_by_hydra(tuple(f"{k}={v}" for k, v in (choices | texts).items()))
        )
    else:
        config = _merged(choices, {key: _value(key, text) for key, text in texts.items()})

    # Another tracker, sensor or motion than the model's brings its own values.
    protected = set(given)
    for group, choice in choices.items():
        if group in given and choice != model.get(f"{group}.name", GROUPS[group]):
            protected |= keys_in(f"{group}/{choice}")
    # A lag that is asked for would have no effect under a model that smooths over all frames.
    if "smoothing.lag" in given:
        protected.add("smoothing.whole")
    config = with_values(config, {k: v for k, v in model.items() if k not in protected})
    checked_count("seed", config["seed"], 0, 2**48)
    return with_values(config, direct)


def overridden_keys(overrides: Sequence[str]) -> set[str]:
    return set(map(key_of, expand(overrides).overrides))


def with_values(config: Config, values: Values) -> Config:
    """A copy of `config` with the dotted keys set."""
    config = {key: dict(node) if isinstance(node, dict) else node for key, node in config.items()}
    for key, value in values.items():
        *sections, name = key.split(".")
        node = config
        for section in sections:
            node[section] = dict(node.get(section, {}))
            node = node[section]
        node[name] = value
    return config


def _check(override: str) -> None:
    key, value = override.split("=", 1)
    if key in GROUPS:
        checked_choice(key, value, options_of(key))
    elif key in [f"{group}.name" for group in GROUPS]:
        raise ConfigError(f"{key} cannot be set. Write {key.removesuffix('.name')}={value}.")
    elif key.lstrip("+~").startswith(("hydra.", "hydra/")):
        raise ConfigError(f"{override} is for a sweep of track, train or evaluate. Add -m.")
    elif key not in (known := known_keys()):
        raise ConfigError(f"There is no key {key!r}. {suggestion(key, known | set(GROUPS))}")
    elif key not in TEXT_KEYS:
        _value(key, value)


def _merged(choices: dict[str, str], given: Values) -> Config:
    """What Hydra composes from our own files and plain values, in a hundredth of its time."""
    root, values = values_in("config"), Values()
    for entry in root["defaults"]:
        if isinstance(entry, dict):
            (group,) = entry
            values |= values_in(f"{group}/{choices[group]}")
        else:
            values |= root if entry == "_self_" else values_in(entry)
    del values["defaults"]
    values |= given

    def final(value: object) -> object:
        if isinstance(value, str) and (reference := _REFERENCE.fullmatch(value)):
            return final(values[reference[1]])
        return deepcopy(value) if isinstance(value, list) else value

    return with_values({}, {key: final(value) for key, value in values.items()})


def _value(key: str, text: str) -> object:
    """The value that `text` stands for in Hydra's grammar."""
    override = f"{key}={text}"
    if (parsed := parse(override)) is None:
        raise ConfigError(
            f"Cannot read the value in {override!r}. Write a number, a word or a list [a,b]."
        )
    if parsed.is_sweep_override():
        raise ConfigError(
            f"{override!r} gives several values. Write one, with a decimal point, or a list "
            f"as [a,b]. To sweep, use track -m, train -m or evaluate -m."
        )
    return parsed.value()


@lru_cache(maxsize=64)
def composed_by_hydra(overrides: tuple[str, ...]) -> Config:
    tree = compose(overrides).tree
    with config_errors(overrides):
        return {str(key): resolved(tree, str(key)) for key in tree if key != "hydra"}


def _text(value: str) -> str | None:
    return None if value == "null" else unquoted(value)
