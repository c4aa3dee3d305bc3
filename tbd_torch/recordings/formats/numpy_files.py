"""NumPy's .npy and .npz files. Only headers and raw values are read, so nothing is unpickled."""

import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from numpy.lib import format as npy_format

from tbd_torch.recordings.formats.choice import open_chosen
from tbd_torch.recordings.formats.numbers import is_numeric
from tbd_torch.recordings.formats.raw import RawStack
from tbd_torch.recordings.formats.stack import Request, ReversedStack, Stack


def open_npy(path: Path, request: Request, resources: ExitStack) -> Stack:
    return _parse_npy(resources.enter_context(path.open("rb")), path.stat().st_size)


def open_npz(path: Path, request: Request, resources: ExitStack) -> Stack:
    archive = resources.enter_context(zipfile.ZipFile(path))
    stacks = {
        member.filename.removesuffix(".npy"): _parse_npy(
            resources.enter_context(archive.open(member)), member.file_size
        )
        for member in archive.infolist()
        if member.filename.endswith(".npy")
    }
    shapes = {name: stack.shape for name, stack in stacks.items() if is_numeric(stack.dtype)}
    return open_chosen(path, shapes, request, stacks.__getitem__)


def _parse_npy(file: IO[bytes], file_size: int) -> Stack:
    if npy_format.read_magic(file) == (1, 0):
        shape, is_column_major, dtype = npy_format.read_array_header_1_0(file)
    else:
        shape, is_column_major, dtype = npy_format.read_array_header_2_0(file)
    if is_column_major:
        return ReversedStack(RawStack(file, file_size, file.tell(), shape[::-1], dtype))
    return RawStack(file, file_size, file.tell(), shape, dtype)
