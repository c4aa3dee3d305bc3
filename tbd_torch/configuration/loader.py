"""Hydra's composition, apart from the Hydra of a program that calls us.

`hydra.compose` works through singletons: the search path, the version base and the job's name. A
loader of our own needs none of them, so it is safe inside `@hydra.main` and from any thread.
"""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.config_repository import IConfigRepository
from hydra._internal.utils import create_config_search_path
from hydra.core.default_element import ResultDefault
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException, MissingConfigException
from hydra.plugins.config_source import ConfigResult
from hydra.types import RunMode
from omegaconf import DictConfig, ListConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from tbd_torch.errors import ConfigError

SEARCH_PATH = "hydra.searchpath"
# The parser of overrides shares its caches between threads.
_LOCK = threading.RLock()


class Composed(NamedTuple):
    tree: DictConfig  # not yet resolved, and with the `hydra` node
    added: dict[str, ConfigResult]  # the experiment's files and the user's, by config path


class Loader(ConfigLoaderImpl):
    """Notes the files that are no defaults of ours, and takes no schema from the caller's store."""

    def __init__(self) -> None:
        super().__init__(create_config_search_path(str(config_dir())))
        self.added: dict[str, ConfigResult] = {}

    def _load_single_config(self, default: ResultDefault, repo: IConfigRepository) -> ConfigResult:
        path = str(default.config_path)
        if path.startswith("hydra/"):
            return super()._load_single_config(default, repo)
        found = repo.load_config(path)
        assert found is not None
        result = self._embed_result_config(found, default.package)
        if found.provider != "main" or path.startswith("experiment/"):
            self.added[path] = deepcopy(result)
        return result


@cache
def config_dir() -> Path:
    """The package's `conf` when installed from a wheel, else the one beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "conf" if (package / "conf").is_dir() else package.parent / "conf"


def compose(overrides: Sequence[str]) -> Composed:
    """Callers must not change the result. A user's files are read anew each time."""
    is_ours = not any(SEARCH_PATH in override for override in overrides)
    return (_compose if is_ours else _compose.__wrapped__)(tuple(overrides))


@lru_cache(maxsize=16)
def _compose(overrides: tuple[str, ...]) -> Composed:
    with _apart(), config_errors(overrides):
        loader, words = Loader(), ["hydra.job.name=tbd_torch", *overrides]
        return Composed(loader.load_configuration("config", words, RunMode.RUN), loader.added)


def resolved(tree: DictConfig, key: str) -> Any:
    node = OmegaConf.select(tree, key, throw_on_missing=True)
    is_tree = isinstance(node, DictConfig | ListConfig)
    return OmegaConf.to_container(node, resolve=True) if is_tree else node


@lru_cache(maxsize=1024)
def parse(override: str) -> Override | None:
    """The override in Hydra's grammar, or None if outside that. Callers must not change it."""
    with _apart():
        try:
            return OverridesParser.create().parse_override(override)
        except HydraException:
            return None


def quoted(text: str) -> str:
    """The text as an override's value, with nothing in it taken for an interpolation."""
    return QuotedString(text.replace("${", r"\${"), Quote.single).with_quotes()


@contextmanager
def config_errors(overrides: Sequence[str]) -> Iterator[None]:
    """Turn what composing and resolving raise into one line."""
    try:
        yield
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        place = f"{mark.name}, line {mark.line + 1}" if mark else "A config file"
        within = error.context_mark
        context = f" ({error.context}, from line {within.line + 1})" if within else ""
        raise ConfigError(f"{place} is not valid YAML: {error.problem}{context}.") from error
    except MissingConfigException as error:
        options = f"Choose one of: {', '.join(error.options)}. " if error.options else ""
        raise ConfigError(
            f"There is no config {error.missing_cfg_file}. {options}"
            f"For files of your own, give their folder with --config-dir."
        ) from error
    except ConfigError:
        raise
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError, OSError) as error:
        reason = (str(error) or str(error.__cause__)).splitlines()[0].rstrip(".")
        raise ConfigError(f"{reason}. Check the overrides: {' '.join(overrides)}") from error


@contextmanager
def _apart() -> Iterator[None]:
    with _LOCK:
        shared = version.VersionBase.instance()
        before = shared.version_base
        try:
            yield
        finally:
            # Merely asking for a version base that nobody has set makes Hydra set it.
            if type(before) is object and shared.version_base is version.__compat_version__:
                shared.version_base = before
