"""What bad input raises. Every message names the cause and the remedy."""

import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class TbdError(Exception):
    """Base of the errors that the command reports in one line, with exit status 2."""


class ConfigError(TbdError, ValueError):
    """An unknown key, or a value outside its valid range."""


class RecordingError(TbdError, ValueError):
    """Frames that are missing, damaged, ambiguous or of the wrong shape."""


class TableError(TbdError, ValueError):
    """A track or truth table that cannot be read without guessing."""


class ModelFileError(TbdError, ValueError):
    """A model file or checkpoint that is missing, damaged or of a newer format."""


class OutputError(TbdError, OSError):
    """An output that cannot be written, or that would overwrite an input."""


class MissingExtraError(TbdError, ImportError):
    """An optional dependency that is not installed."""


class TbdWarning(UserWarning):
    """An assumption that was made, or a limit that was reached."""


def warn(message: str) -> None:
    """A `TbdWarning` that points at the caller's own line, however deep in our code it arises."""
    modules = [
        frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe())
    ]
    outermost = max(k for k, name in enumerate(modules) if name.startswith(f"{__package__}."))
    warnings.warn(message, TbdWarning, stacklevel=outermost + 2)


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Our warnings, which are still shown as they come."""
    noted: list[str] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def note(message: Warning | str, category: type[Warning], *where: object) -> None:
            if issubclass(category, TbdWarning):
                noted.append(str(message))
            show(message, category, *where)  # type: ignore[arg-type]

        warnings.showwarning = note  # type: ignore[assignment]
        yield noted
