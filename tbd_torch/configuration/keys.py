"""The config's keys and their defaults, as the files in conf/ declare them."""

import difflib
import re
from collections.abc import Iterator, Set
from functools import cache
from typing import Any

import yaml

from tbd_torch.configuration.loader import config_dir

# The config groups, and the option that each has by default.
GROUPS = {"tracker": "default", "sensor": "rayleigh", "motion": "constant_velocity"}
# The keys that may name a file.
PATH_KEYS = (
    "birth.rate_map",
    "recording.background",
    "recording.clutter",
    "recording.mask",
    "recording.noise_map",
    "recording.times",
)
# Hydra's grammar rejects much that a path may hold, so these values bypass it.
TEXT_KEYS = (*PATH_KEYS, "recording.dataset")
# YAML 1.1 reads 1e-3, with no point, as text.
_EXPONENT = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+")
# Ten times as fast, where PyYAML was built with it.
_YAML_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def flatten(config: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in config.items():
        if isinstance(value, dict):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


@cache
def known_keys() -> frozenset[str]:
    files = [path.stem for path in config_dir().glob("*.yaml")]
    files += [f"{group}/{option}" for group in GROUPS for option in options_of(group)]
    return frozenset(key for name in files for key in keys_in(name)) - {"defaults"}


def suggestion(key: str, known: Set[str]) -> str:
    same_name = [other for other in sorted(known) if other.rpartition(".")[2] == key]
    close = same_name or difflib.get_close_matches(key, sorted(known), 1)
    return f"Did you mean {close[0]}?" if close else "docs/reference.md lists the keys."


@cache
def options_of(group: str) -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in (config_dir() / group).glob("*.yaml")))


@cache
def keys_in(name: str) -> frozenset[str]:
    return frozenset(values_in(name))


@cache
def values_in(name: str) -> dict[str, Any]:
    """The values of conf/NAME.yaml under their dotted keys. Callers must not change them."""
    content = yaml.load((config_dir() / f"{name}.yaml").read_bytes(), _YAML_LOADER)
    return {key: with_exponents(value) for key, value in flatten(content)}


def with_exponents(value: object) -> object:
    """A YAML value in which text such as 1e-3 is a number, as it is to Hydra."""
    if isinstance(value, list):
        return [with_exponents(part) for part in value]
    return float(value) if isinstance(value, str) and _EXPONENT.fullmatch(value) else value
