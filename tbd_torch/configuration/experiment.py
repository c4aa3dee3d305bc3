"""From `+experiment=NAME`, and from a user's own config files, to plain overrides.

A value in such a file then acts just as if it had been typed: it lies over a model file,
calibration holds it, and a checkpoint records it.
"""

import re
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from omegaconf import OmegaConf

from tbd_torch.configuration.keys import GROUPS, TEXT_KEYS, flatten, known_keys, suggestion
from tbd_torch.configuration.loader import SEARCH_PATH as SEARCH_PATH
from tbd_torch.configuration.loader import Composed, compose, config_errors, parse, quoted, resolved
from tbd_torch.errors import ConfigError, RecordingError
from tbd_torch.models.parameters import checked_choice

# `case.scene=wide` picks the overrides under experiment.cases.scene.wide.
CASE = "case."
_OWN_SECTIONS = ("experiment", "hydra")
_QUOTES = ("'", '"')
# Their values name files, so they may hold what Hydra's grammar rejects, such as an apostrophe.
_OF_FILES = ("experiment", "experiment.data", "experiment.recording", "experiment.truth")


class Expanded(NamedTuple):
    overrides: list[str]  # of the product's own keys
    settings: dict[str, Any]  # the `experiment` node, resolved
    case: dict[str, str]  # the case that was taken on each axis


def expand(overrides: Sequence[str]) -> Expanded:
    """The command line lies over the cases, and they over the files. An axis takes its first."""
    words = [normalised(word) for word in overrides]
    if not any(map(_needs_files, words)):
        return Expanded(words, {}, {})
    chosen = {key_of(w).removeprefix(CASE): case_name(w) for w in words if w.startswith(CASE)}
    axes, case, implied = cases_of(words), {}, []
    for axis in chosen.keys() - axes.keys():
        raise ConfigError(f"There is no {CASE}{axis}. The axes are: {', '.join(axes) or 'none'}.")
    for axis, cases in axes.items():
        name = chosen.get(axis, next(iter(cases)))
        case[axis] = checked_choice(f"{CASE}{axis}", name, tuple(cases))
        implied += cases[name]
    given = {key_of(word): word for word in (*implied, *words) if not word.startswith(CASE)}
    known = known_keys()
    for key in given.keys() - known - GROUPS.keys():
        if not _needs_files(given[key]):
            raise ConfigError(f"There is no key {key!r}. {suggestion(key, known | set(GROUPS))}")

    composed = compose([word for key, word in given.items() if key not in TEXT_KEYS])
    tree = composed.tree
    with config_errors(words):
        groups = [g for g in GROUPS if g in given or _is_chosen_by_a_file(g, composed)]
        plain = {g: f"{g}={OmegaConf.select(tree, f'{g}.name') or GROUPS[g]}" for g in groups}
        typed = [key for key in given if key in known]
        for key in dict.fromkeys([*_keys_of_files(composed, known), *typed]):
            is_final = key in given and (key in TEXT_KEYS or "${" not in given[key])
            plain[key] = given[key] if is_final else as_override(key, resolved(tree, key))
        return Expanded(list(plain.values()), resolved(tree, "experiment") or {}, case)


def case_name(override: str) -> str:
    """The name in `case.AXIS=NAME`, which Hydra may have put in quotes or escaped."""
    value = override.partition("=")[2]
    return unquoted(value) if value.startswith(_QUOTES) else re.sub(r"\\(.)", r"\1", value)


def cases_of(overrides: Sequence[str]) -> dict[str, dict[str, list[str]]]:
    """For each axis of the experiment, the overrides of each of its cases."""
    files = [word for word in map(normalised, overrides) if chooses_a_file(word)]
    if not files:
        return {}
    tree = compose(files).tree
    node = OmegaConf.select(tree, "experiment.cases")
    axes: Any = OmegaConf.to_container(node) if OmegaConf.is_config(node) else node or {}
    try:
        return {
            str(axis): {str(name): words_of(words) for name, words in cases.items()}
            for axis, cases in axes.items()
            if cases
        }
    except (AttributeError, TypeError, ValueError) as error:
        raise ConfigError(
            "experiment.cases is malformed. Write it as {axis: {name: key=value key=value}}."
        ) from error


def data_file(settings: dict[str, Any], name: str) -> Path:
    """A file or folder of the public data, which `experiment.data` holds."""
    folder = Path(settings["data"]).expanduser()
    if not (folder / name).exists():
        raise RecordingError(
            f"{folder / name} is missing. Fetch the public data with: python -m experiments.data "
            f"{shlex.quote(f'experiment.data={folder}')}"
        )
    return folder / name


def recording_of(settings: dict[str, Any]) -> tuple[str, str | None]:
    """The recording that an experiment names, and its truth if it has one."""
    if not settings.get("recording"):
        raise ConfigError("There is no recording to track. Give its path first.")

    def found(name: str) -> str:
        return str(data_file(settings, name)) if "data" in settings else name

    return found(settings["recording"]), settings.get("truth") and found(settings["truth"])


def words_of(overrides: str | Sequence[str] | None) -> list[str]:
    """A file gives overrides as a list, or as one line that is split as a shell would."""
    return shlex.split(overrides) if isinstance(overrides, str) else [*map(str, overrides or ())]


def search_path(folder: str) -> str:
    """The override that `--config-dir` stands for."""
    path = Path(folder).expanduser().absolute()
    if not path.is_dir():
        raise ConfigError(f"--config-dir {folder} is no folder. Give one that holds experiment/.")
    return f"{SEARCH_PATH}=[{quoted(f'file://{path}')}]"


def as_override(key: str, value: object) -> str:
    if key in TEXT_KEYS and value is not None:
        return f"{key}='{value}'" if value == "null" else f"{key}={value}"
    return f"{key}={_in_grammar(value)}"


def normalised(override: str) -> str:
    """One spelling for each override: `++key=1` is `key=1`, and an experiment has its plus."""
    if not isinstance(override, str) or "=" not in override:
        raise ConfigError(f"{override!r} is no override. Write key=value, as in smoothing.lag=10.")
    key = key_of(override)
    if key in _OF_FILES and parse(override) is None:
        override = f"{key}={quoted(override.partition('=')[2])}"
    if key == "experiment":
        return f"+{override.lstrip('+')}"
    is_ours = key.startswith(CASE) or (override.startswith("+") and key in known_keys())
    return override.lstrip("+") if is_ours else override


def key_of(override: str) -> str:
    return override.partition("=")[0].lstrip("+")


def unquoted(value: str) -> str:
    """The text between a value's quotes, without the escapes that Hydra or `quoted` put in."""
    if len(value) < 2 or not value[0] == value[-1] in _QUOTES:
        return value
    if (parsed := parse(f"key={value}")) is None:
        return value[1:-1]
    return value if parsed.is_sweep_override() else str(parsed.value()).replace(r"\${", "${")


def chooses_a_file(override: str) -> bool:
    key = key_of(override)
    return key == SEARCH_PATH or (override.startswith("+") and "." not in key)


def _needs_files(override: str) -> bool:
    return chooses_a_file(override) or key_of(override).startswith((CASE, "experiment."))


def _is_chosen_by_a_file(group: str, composed: Composed) -> bool:
    return any(
        getattr(default, "group", None) == f"/{group}"
        for result in composed.added.values()
        for default in result.defaults_list or ()
    )


def _keys_of_files(composed: Composed, known: frozenset[str]) -> list[str]:
    keys = []
    for path, result in composed.added.items():
        content: Any = OmegaConf.to_container(result.config)
        for key, _ in flatten(content):
            section, _, name = key.partition(".")
            if key == "defaults" or name == "defaults":
                continue
            if section in GROUPS and name == "name" and path.startswith(f"{section}/"):
                continue
            if key in known:
                keys.append(key)
            elif section not in _OWN_SECTIONS:
                raise ConfigError(
                    f"{path}.yaml has the unknown key {key!r}. {suggestion(key, known)}"
                )
            elif result.header["package"] is None and name in known:
                raise ConfigError(f"{path}.yaml must start with the line '# @package _global_'.")
    sections = {*(key.partition(".")[0] for key in known), *_OWN_SECTIONS}
    for key in set(map(str, composed.tree)) - sections:
        raise ConfigError(f"There is no key or group {key!r}. {suggestion(key, known)}")
    return keys


def _in_grammar(value: object) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_in_grammar, value))}]"
    if value is None or isinstance(value, bool):
        return "null" if value is None else str(value).lower()
    if isinstance(value, str) and not re.fullmatch(r"[a-zA-Z][\w.:]*", value):
        return quoted(value)
    return str(value)
