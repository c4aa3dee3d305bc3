"""The first step of every command that is given a recording."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from tbd_torch.configuration.compose import PATH_KEYS, Config, flatten
from tbd_torch.configuration.preparation import open_configured
from tbd_torch.errors import warn
from tbd_torch.outputs import PathLike
from tbd_torch.recordings.recording import Recording
from tbd_torch.runtime import own_threads

Say = Callable[[str], None]


@contextmanager
def opened(source: Any, config: Config, say: Say | None = None) -> Iterator[Recording]:
    """Open it, and say what was read. With no `say`, what had to be assumed is a warning."""
    with own_threads(), open_configured(source, config) as recording:
        if say is None:
            for note in recording.notes:
                warn(note)
        else:
            size = "{} frames of {} x {} pixels.".format(*recording.shape)
            say("\n".join([size, *recording.notes]))
        yield recording


def files_named_in(config: Config) -> list[PathLike]:
    """Masks, backgrounds and the like, which no output may replace."""
    values = map(dict(flatten(config)).get, PATH_KEYS)
    return [value for value in values if isinstance(value, str | os.PathLike) and value]
