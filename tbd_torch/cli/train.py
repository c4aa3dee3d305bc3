"""tbd-torch train"""

import os
import re
import sys
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

from tbd_torch.configuration.compose import GROUPS, PATH_KEYS, flatten, known_keys, load_config
from tbd_torch.configuration.model_file import read_model
from tbd_torch.errors import ConfigError
from tbd_torch.learning.journal import CHECKPOINT, CURVES, METRICS, MODEL
from tbd_torch.learning.request import Request
from tbd_torch.learning.settings import Settings
from tbd_torch.learning.training import train
from tbd_torch.outputs import check_writable
from tbd_torch.recordings.opening import open_configured
from tbd_torch.tables.reading import read_table

_OVERRIDE = re.compile(r"[+~]*[\w.]+=")


def run(arguments: Namespace) -> None:
    source, overrides = _recording_and_overrides(arguments.overrides)
    if arguments.truth and source is None:
        raise ConfigError("--truth labels a recording. Give the recording first, or drop --truth.")
    model = read_model(arguments.model) if arguments.model else None
    config = load_config(overrides, model)
    Settings(**config["train"])
    truth = read_table(arguments.truth) if arguments.truth else None
    folder, inputs = Path(arguments.output), [arguments.model, arguments.truth]
    with ExitStack() as stack:
        recording = None
        if source is not None:
            recording = stack.enter_context(open_configured(source, config))
            inputs += [*recording.paths, *map(dict(flatten(config)).get, PATH_KEYS)]
            for note in recording.notes:
                print(f"tbd-torch: note: {note}", file=sys.stderr)
        for name in (MODEL, CHECKPOINT, METRICS, CURVES):
            check_writable(folder / name, filter(None, inputs))
        trained = train(Request(overrides, model, recording, truth), folder, progress=True)
    if trained is not None:
        print(trained.summary())
        print(f"Wrote {MODEL}, {CHECKPOINT}, {METRICS} and {CURVES} in {folder}.")


def _recording_and_overrides(words: list[str]) -> tuple[str | None, list[str]]:
    """A first word is the recording unless it reads key=value. A path may hold `=` as well."""
    if not words:
        return None, words
    first = words[0]
    is_key = first.partition("=")[0] in {*GROUPS, *known_keys()}
    if not _OVERRIDE.match(first) or os.path.lexists(first):
        return first, words[1:]
    looks_like_a_path = re.search(r"[/*]|\.[a-zA-Z]\w*$", first.partition("=")[2])
    return (first, words[1:]) if looks_like_a_path and not is_key else (None, words)
