"""Arrays, tensors and sequences of frames, in memory or read when they are indexed."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tbd_torch.errors import RecordingError
from tbd_torch.recordings.formats.numbers import is_numeric, plain_dtype, to_double
from tbd_torch.recordings.formats.stack import Block, Stack, along, size_change


class ArrayStack(Stack):
    """Anything that is sliced like a NumPy array. Only the slices are converted and copied."""

    def __init__(self, array: Any) -> None:
        if not is_sliceable(array):
            array = to_numpy(array)
        self._array = array
        self.shape = tuple(map(int, array.shape))
        if isinstance(array.dtype, np.dtype):
            self.dtype = array.dtype
        else:
            self.dtype = to_numpy(array[tuple(slice(0, 1) for _ in self.shape)]).dtype
        if isinstance(array, np.memmap) and array.filename:
            self.linked_paths = (Path(array.filename),)

    def read(self, axis: int, start: int, stop: int) -> Block:
        return to_numpy(self._array[along(axis, start, stop)])


class ListStack(Stack):
    """A list of equally shaped arrays, as one array whose first axis runs along the list."""

    def __init__(self, items: Sequence[Any]) -> None:
        if not items:
            raise RecordingError("The list of frames is empty. Pass at least one frame.")
        self._items = [item if is_sliceable(item) else to_numpy(item) for item in items]
        self.shape = (len(items), *self._items[0].shape)
        dtypes = set()
        for index, item in enumerate(map(ArrayStack, self._items)):
            if item.shape != self.shape[1:]:
                raise size_change(f"item {index} of the list", item.shape, self.shape[1:])
            dtypes.add(item.dtype)
        if len(dtypes) == 1 or not all(map(is_numeric, dtypes)):
            self.dtype = min(dtypes, key=is_numeric)
        else:
            self.dtype = np.result_type(*map(plain_dtype, dtypes))

    def read(self, axis: int, start: int, stop: int) -> Block:
        if axis == 0:
            parts = self._items[start:stop]
        else:
            parts = [item[along(axis - 1, start, stop)] for item in self._items]
        return np.stack([to_double(to_numpy(part)) for part in parts])


class ReaderStack(Stack):
    """Anything that gives one frame for one index, such as a reader of PIMS."""

    def __init__(self, reader: Any) -> None:
        if not len(reader):
            raise RecordingError("The sequence of frames is empty. Pass at least one frame.")
        self._reader = reader
        first = to_numpy(reader[0])
        self.shape = (len(reader), *first.shape)
        self.dtype = first.dtype

    def read(self, axis: int, start: int, stop: int) -> Block:
        if axis == 0:
            return np.stack([self._frame(index) for index in range(start, stop)])
        part = along(axis - 1, start, stop)
        return np.stack([self._frame(index)[part].copy() for index in range(self.shape[0])])

    def _frame(self, index: int) -> Block:
        frame = to_numpy(self._reader[index])
        if frame.shape != self.shape[1:]:
            raise size_change(f"frame {index}", frame.shape, self.shape[1:])
        return to_double(frame)


def is_sliceable(array: Any) -> bool:
    return all(hasattr(array, name) for name in ("shape", "dtype", "__getitem__"))


def to_numpy(values: Any) -> Block:
    """`values` as a NumPy array, masked if it was, without a copy where none is needed."""
    if not _is_tensor(values):
        try:
            return np.asanyarray(values)
        except ValueError as error:
            raise RecordingError(
                "The nested lists differ in length. Pass a rectangular array."
            ) from error
    # NumPy lacks some of torch's narrow types.
    if values.is_complex() and values.element_size() < 8:
        values = values.cfloat()
    elif values.is_floating_point() and values.element_size() < 4:
        values = values.float()
    return values.numpy(force=True)


def _is_tensor(values: Any) -> bool:
    # Whoever holds a tensor has imported torch; others need not wait for it.
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(values, torch.Tensor)
