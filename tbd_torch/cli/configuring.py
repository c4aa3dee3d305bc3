"""From a command's words to its recordings and its overrides."""

import os
import re
from argparse import Namespace

from tbd_torch.configuration.experiment import CASE, expand, key_of, search_path
from tbd_torch.configuration.keys import GROUPS, known_keys
from tbd_torch.configuration.model_file import read_model
from tbd_torch.errors import ConfigError
from tbd_torch.sweeps.plan import asks_for_a_sweep
from tbd_torch.workflows.job_config import config_text

_OVERRIDE = re.compile(r"[+~]*[\w.]+=")
_FOREIGN_KEYS = ("hydra.", "hydra/", "experiment.", CASE)


def configure(arguments: Namespace) -> bool:
    """Set `recordings` and `overrides`, and say whether the command is to run.

    For a single run, the overrides become plain ones.
    """
    words, command = arguments.overrides, arguments.command
    count = 0
    if command in ("track", "train"):
        count = next((k for k, word in enumerate(words) if not _is_recording(word)), len(words))
    arguments.recordings, words = words[:count], words[count:]
    if arguments.config_dir:
        words.insert(0, search_path(arguments.config_dir))
    if arguments.cfg:
        model = getattr(arguments, "model", None)
        stored = read_model(model) if model else None
        print(config_text(words, stored, arguments.cfg, arguments.package), end="")
        return False
    if "multirun" in arguments and not arguments.multirun:
        arguments.multirun = asks_for_a_sweep(words)
    arguments.overrides = words
    if getattr(arguments, "multirun", False):
        return True
    if count > 1:
        raise ConfigError(
            f"{arguments.recordings[1]!r} is no override. Write key=value. For several "
            f"recordings add -m, and for the frames of one, put their glob in quotes."
        )
    if command in ("simulate", "train") and not arguments.output:
        raise ConfigError(f"{command} needs a folder for its files. Give one with -o.")
    arguments.overrides, arguments.settings, _ = expand(words)
    return True


def _is_recording(word: str) -> bool:
    """A leading word is a recording unless it reads key=value. A path may hold `=` as well."""
    key = key_of(word)
    if os.path.lexists(word):
        return True
    if "=" in word and key.lstrip("~").startswith(_FOREIGN_KEYS):
        return False
    if not _OVERRIDE.match(word):
        return True
    looks_like_a_path = re.search(r"[/*]|\.[a-zA-Z]\w*$", word.partition("=")[2])
    return bool(looks_like_a_path) and key not in {"experiment", *GROUPS, *known_keys()}
