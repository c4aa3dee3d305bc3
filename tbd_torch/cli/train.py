"""tbd-torch train"""

import sys
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

from tbd_torch.configuration.compose import PATH_KEYS, flatten, load_config
from tbd_torch.configuration.model_file import read_model
from tbd_torch.errors import ConfigError
from tbd_torch.learning.journal import CHECKPOINT, CURVES, METRICS, MODEL
from tbd_torch.learning.request import Request
from tbd_torch.learning.settings import Settings
from tbd_torch.learning.training import train
from tbd_torch.outputs import check_writable
from tbd_torch.recordings.opening import open_configured
from tbd_torch.tables.reading import read_table


def run(arguments: Namespace) -> None:
    source, overrides = next(iter(arguments.recordings), None), arguments.overrides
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
