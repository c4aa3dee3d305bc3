"""Optional dependencies, imported when they are first needed."""

import importlib
from types import ModuleType

from tbd_torch.errors import MissingExtraError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module}. Install the '{extra}' extra: "
            f'pip install ".[{extra}]" in the tbd_torch checkout.'
        ) from error
