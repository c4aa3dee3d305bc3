"""Turning overrides into a plain, resolved config."""

import difflib
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from tbd_torch.errors import ConfigError
from tbd_torch.models.parameters import checked_choice, checked_count

Config = dict[str, Any]
# Values under dotted keys, such as {"sensor.psf_sigma": 1.0}.
Values = dict[str, Any]

# The config groups, and the option that each has by default.
GROUPS = {"tracker": "default", "sensor": "rayleigh", "motion": "constant_velocity"}
# The keys that may name a file.
PATH_KEYS = (
    "birth.rate_map",
    "recording.background",
    "recording.mask",
    "recording.noise_map",
    "recording.times",
)
# Hydra's grammar rejects much that a path may hold, so these values bypass it.
_TEXT_KEYS = (*PATH_KEYS, "recording.dataset")


def config_dir() -> Path:
    """The package's `conf` when installed from a wheel, else the one beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"


def load_config(overrides: Sequence[str] = (), model: Values | None = None) -> Config:
    """The defaults, under the values of a `model`, under the `overrides`."""
    model = model or {}
    for override in overrides:
        _check(override)
    given = dict(override.split("=", 1) for override in overrides)
    choices = {g: given.get(g, model.get(f"{g}.name", GROUPS[g])) for g in GROUPS}
    groups = [f"{g}={checked_choice(g, choices[g], _choices(g))}" for g in GROUPS]
    direct = {key: _text(value) for key, value in given.items() if key in _TEXT_KEYS}
    # Composing takes longer than tracking a short scene, so runs that differ by seed share it.
    seed = {"seed": int(given["seed"])} if given.get("seed", "").isdecimal() else {}
    values = [f"{k}={v}" for k, v in given.items() if k not in (*GROUPS, *direct, *seed)]
    config = with_values(deepcopy(_compose((*groups, *values))), seed)

    # Another tracker, sensor or motion than the model's brings its own values.
    protected = set(given)
    for group, choice in choices.items():
        if group in given and choice != model.get(f"{group}.name", GROUPS[group]):
            protected |= keys_in(f"{group}/{choice}")
    config = with_values(config, {k: v for k, v in model.items() if k not in protected})
    checked_count("seed", config["seed"], 0, 2**48)
    return with_values(config, direct)


def overridden_keys(overrides: Sequence[str]) -> set[str]:
    return {override.partition("=")[0] for override in overrides}


def flatten(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in config.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def with_values(config: Config, values: Values) -> Config:
    """A copy of `config` with the dotted keys set."""
    config = {key: dict(node) if isinstance(node, dict) else node for key, node in config.items()}
    for key, value in values.items():
        *sections, name = key.split(".")
        node = config
        for section in sections:
            node = node.setdefault(section, {})
        node[name] = value
    return config


def known_keys() -> set[str]:
    files = [path.stem for path in config_dir().glob("*.yaml")]
    files += [f"{group}/{choice}" for group, choice in GROUPS.items()]
    return {key for name in files for key in keys_in(name)} - {"defaults"}


def suggestion(key: str, known: set[str]) -> str:
    same_name = [other for other in sorted(known) if other.rpartition(".")[2] == key]
    close = same_name or difflib.get_close_matches(key, sorted(known), 1)
    return f"Did you mean {close[0]}?" if close else "docs/reference.md lists the keys."


def _check(override: object) -> None:
    if not isinstance(override, str) or "=" not in override:
        raise ConfigError(f"{override!r} is no override. Write key=value, as in smoothing.lag=10.")
    key, value = override.split("=", 1)
    if key in GROUPS:
        checked_choice(key, value, _choices(key))
    elif key in [f"{group}.name" for group in GROUPS]:
        raise ConfigError(f"{key} cannot be set. Write {key.removesuffix('.name')}={value}.")
    elif key not in (known := known_keys()):
        raise ConfigError(f"There is no key {key!r}. {suggestion(key, known | set(GROUPS))}")
    elif key not in _TEXT_KEYS and not value.isdecimal():
        try:
            is_sweep = OverridesParser.create().parse_override(override).is_sweep_override()
        except HydraException as error:
            raise ConfigError(
                f"Cannot read the value in {override!r}. Write a number, a word or a list [a,b]."
            ) from error
        if is_sweep:
            raise ConfigError(
                f"{override!r} gives several values. Write one, with a decimal point, or a list "
                f"as [a,b]. To sweep, use evaluate -m."
            )


@lru_cache(maxsize=64)
def _compose(overrides: tuple[str, ...]) -> Config:
    # The caller may be inside a Hydra application, whose state must survive.
    shared = GlobalHydra.instance()
    outer, shared.hydra = shared.hydra, None
    try:
        with initialize_config_dir(str(config_dir()), version_base=None):
            config = OmegaConf.to_container(compose("config", list(overrides)), resolve=True)
    except (HydraException, OmegaConfBaseException) as error:
        reason = str(error).splitlines()[0]
        raise ConfigError(f"{reason}. Check the overrides: {' '.join(overrides)}") from error
    finally:
        GlobalHydra.instance().hydra = outer
    assert isinstance(config, dict)
    return {str(key): value for key, value in config.items()}


@cache
def _choices(group: str) -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in (config_dir() / group).glob("*.yaml")))


@cache
def keys_in(name: str) -> frozenset[str]:
    content = yaml.safe_load((config_dir() / f"{name}.yaml").read_text(encoding="utf-8"))
    return frozenset(key for key, _ in flatten(content))


def _text(value: str) -> str | None:
    if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"":
        return value[1:-1]
    return None if value == "null" else value
