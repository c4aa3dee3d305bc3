"""A sweep's overrides, checked before any job starts."""

from collections.abc import Sequence
from typing import NamedTuple

from omegaconf import OmegaConf

from tbd_torch.configuration.compose import Values, load_config
from tbd_torch.configuration.experiment import (
    CASE,
    SEARCH_PATH,
    cases_of,
    chooses_a_file,
    expand,
    key_of,
    normalised,
)
from tbd_torch.configuration.keys import GROUPS
from tbd_torch.configuration.loader import compose, parse, quoted
from tbd_torch.errors import ConfigError
from tbd_torch.extras import require

# The module and our extra, for each plugin that an extra installs.
_SUBMITIT = ("hydra_plugins.hydra_submitit_launcher", "slurm")
_PLUGINS = {
    "hydra/launcher=joblib": ("hydra_plugins.hydra_joblib_launcher", "joblib"),
    "hydra/launcher=submitit_local": _SUBMITIT,
    "hydra/launcher=submitit_slurm": _SUBMITIT,
    "hydra/sweeper=optuna": ("hydra_plugins.hydra_optuna_sweeper", "optuna"),
}


class Plan(NamedTuple):
    for_hydra: list[str]
    aside: list[str]  # what every job gets directly, such as paths outside Hydra's grammar
    first_job: list[str]
    is_search: bool


def plan(overrides: Sequence[str], model: Values | None = None) -> Plan:
    """Every axis of an experiment's cases is swept, unless the overrides choose on it."""
    words = [word if is_for_hydra(word) else normalised(word) for word in overrides]
    for_hydra = [word for word in words if is_for_hydra(word)]
    for word in for_hydra:
        if key_of(word) in ("hydra.sweep.dir", "hydra.run.dir"):
            raise ConfigError(f"{key_of(word)} cannot be set. Give the folder with -o.")
        if word in _PLUGINS:
            require(*_PLUGINS[word], word)
    aside = [word for word in for_hydra if key_of(word) == SEARCH_PATH]
    words = [word for word in words if not is_for_hydra(word)]
    files = [_first(word) for word in words if chooses_a_file(word)]
    hydra = compose([*for_hydra, *files]).tree.hydra
    is_search = "BasicSweeper" not in hydra.sweeper._target_
    params = [f"{key}={value}" for key, value in (hydra.sweeper.get("params") or {}).items()]
    given = set(map(key_of, (*words, *params)))
    words += [
        f"{CASE}{axis}={','.join(map(quoted, cases))}"
        for axis, cases in cases_of([*aside, *files]).items()
        if f"{CASE}{axis}" not in given
    ]

    first_job, choices = {key_of(word): _first(word) for word in (*params, *words)}, []
    for word in (*params, *words):
        parsed = parse(word)
        if parsed is not None and parsed.is_interval_sweep() and not is_search:
            raise ConfigError(f"{word!r} needs a search. Add hydra/sweeper=optuna.")
        if key_of(word) in GROUPS or word.startswith(CASE):
            choices += _each(word)[1:]
        if word in words:
            hydras = f"++{word}" if word.startswith(CASE) else word
            aside.append(word) if parsed is None else for_hydra.append(hydras)
    first = [*(word for word in aside if is_for_hydra(word)), *first_job.values()]
    load_config(first, model)
    for choice in choices:
        if not choice.startswith(CASE):
            load_config([*first, choice])
        elif any(word.startswith(choice.partition("=")[0]) for word in overrides):
            expand([*first, choice])
    return Plan(for_hydra, aside, first, is_search)


def asks_for_a_sweep(overrides: Sequence[str]) -> bool:
    """Whether `hydra.mode` is MULTIRUN, as a config file may set it in place of -m."""
    words = [word for word in overrides if chooses_a_file(word) or key_of(word) == "hydra.mode"]
    if not words:
        return False
    tree = compose([_first(normalised(word)) for word in words]).tree
    return str(OmegaConf.select(tree, "hydra.mode")).endswith("MULTIRUN")


def is_for_hydra(override: str) -> bool:
    return override.lstrip("+~").startswith(("hydra.", "hydra/"))


def _first(override: str) -> str:
    return _each(override)[0]


def _each(override: str) -> list[str]:
    """The override for each value that it sweeps. Of an interval, for its start."""
    key, parsed = override.partition("=")[0], parse(override)
    if parsed is None or not parsed.is_sweep_override():
        return [override]
    if parsed.is_interval_sweep():
        return [f"{key}={parsed.value().start}"]  # type: ignore[union-attr]
    if not (values := [*parsed.sweep_string_iterator()]):
        raise ConfigError(f"{override!r} gives no values. Give at least one.")
    return [f"{key}={value}" for value in values]
