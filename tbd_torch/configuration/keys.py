"""The config's keys, as the files in conf/ declare them."""

import difflib
from collections.abc import Iterator, Mapping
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


def flatten(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in config.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def known_keys() -> set[str]:
    files = [path.stem for path in config_dir().glob("*.yaml")]
    files += [f"{group}/{option}" for group in GROUPS for option in options_of(group)]
    return {key for name in files for key in keys_in(name)} - {"defaults"}


def suggestion(key: str, known: set[str]) -> str:
    same_name = [other for other in sorted(known) if other.rpartition(".")[2] == key]
    close = same_name or difflib.get_close_matches(key, sorted(known), 1)
    return f"Did you mean {close[0]}?" if close else "docs/reference.md lists the keys."


@cache
def options_of(group: str) -> tuple[str, ...]:
    return tuple(sorted(path.stem for path in (config_dir() / group).glob("*.yaml")))


@cache
def keys_in(name: str) -> frozenset[str]:
    content = yaml.safe_load((config_dir() / f"{name}.yaml").read_text(encoding="utf-8"))
    return frozenset(key for key, _ in flatten(content))
