"""Writing files so that nothing is lost: checked early, replaced atomically."""

import os
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from tbd_torch.errors import OutputError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike, inputs: Iterable[PathLike] = ()) -> Path:
    """Make the folder of `path`, and prove that the file can be written and is no input."""
    path = Path(path)
    try:
        is_folder, exists = path.is_dir(), path.exists()
        path.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise _unwritable(path, error) from error
    if is_folder:
        raise OutputError(f"The output {path} is a folder. Give a file name.")
    if exists and not path.is_file():
        raise OutputError(f"The output {path} is not a regular file. Give a file name.")
    if exists and any(Path(source).exists() and path.samefile(source) for source in inputs):
        raise OutputError(f"The output {path} is also an input. Choose another output name.")
    return path


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` if the block succeeds."""
    path = check_writable(path).resolve()
    scratch = path.with_name(f".{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        yield scratch
        scratch.replace(path)
    except OSError as error:
        raise _unwritable(path, error) from error
    finally:
        scratch.unlink(missing_ok=True)


def _unwritable(path: Path, error: OSError) -> OutputError:
    return OutputError(
        f"Cannot write {path}: {error.strerror or error}. Choose a writable folder with free space."
    )
