"""MATLAB files: v5 to v7 through SciPy, and v7.3, which is HDF5, through h5py.

Both present an array with the shape that MATLAB shows, and a field of a struct as `name/field`.
"""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from tbd_torch.recordings.formats.choice import open_chosen
from tbd_torch.recordings.formats.hdf5 import numeric_datasets, open_h5
from tbd_torch.recordings.formats.memory import ArrayStack
from tbd_torch.recordings.formats.numbers import is_numeric
from tbd_torch.recordings.formats.stack import Block, Request, ReversedStack, Stack, along

HDF5_SIGNATURE = b"\x89HDF"
V73_HEADER_BYTES = 512
NUMERIC_CLASSES = {"double", "single", "logical"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


class VariableStack(Stack):
    """A v5 variable. SciPy can only load it whole, which waits until its size is accepted."""

    def __init__(self, path: Path, name: str, shape: tuple[int, ...]) -> None:
        self._path = path
        self._name = name
        self.shape = shape

    @cached_property
    def _values(self) -> Block:
        return _load_variable(self._path, self._name)

    @cached_property
    def dtype(self) -> np.dtype:  # type: ignore[override]
        return self._values.dtype

    def read(self, axis: int, start: int, stop: int) -> Block:
        return self._values[along(axis, start, stop)]


def open_matlab(path: Path, request: Request, resources: ExitStack) -> Stack:
    with path.open("rb") as file:
        head = file.read(V73_HEADER_BYTES + len(HDF5_SIGNATURE))
    is_hdf5 = head.startswith((HDF5_SIGNATURE, b"MATLAB 7.3")) or head.endswith(HDF5_SIGNATURE)
    stacks = dict(_v73_arrays(path, request, resources) if is_hdf5 else _v5_arrays(path))
    shapes = {name: stack.shape for name, stack in stacks.items()}
    for stack in stacks.values():
        stack.customary_axes = "yxt"
    return open_chosen(path, shapes, request, stacks.__getitem__)


def _v73_arrays(path: Path, request: Request, resources: ExitStack) -> Iterator[tuple[str, Stack]]:
    for name, dataset in numeric_datasets(open_h5(path, resources), request)[0].items():
        # Text is stored as uint16, and the contents of cells under "#refs#".
        matlab_class = np.bytes_(dataset.attrs.get("MATLAB_class", "double")).decode()
        if matlab_class in NUMERIC_CLASSES and not name.startswith("#"):
            yield name, ReversedStack(ArrayStack(dataset))


def _v5_arrays(path: Path) -> Iterator[tuple[str, Stack]]:
    from scipy.io import whosmat

    with path.open("rb") as file:
        variables = whosmat(file)
    for name, shape, matlab_class in variables:
        if matlab_class in NUMERIC_CLASSES:
            yield name, VariableStack(path, name, shape)
        elif matlab_class == "struct":
            yield from _struct_arrays(name, _load_variable(path, name))


def _struct_arrays(name: str, value: Any) -> Iterator[tuple[str, Stack]]:
    if not isinstance(value, np.ndarray):
        return
    if is_numeric(value.dtype):
        yield name, ArrayStack(value)
    elif value.size == 1:
        for field in value.dtype.names or ():
            yield from _struct_arrays(f"{name}/{field}", value[field].item())


def _load_variable(path: Path, name: str) -> Block:
    from scipy.io import loadmat

    with path.open("rb") as file:
        return loadmat(file, variable_names=[name])[name]
