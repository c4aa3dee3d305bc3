"""Arrays, tensors and lists of frames that the caller already holds."""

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
        if not _is_tensor(array) and not isinstance(getattr(array, "dtype", None), np.dtype):
            array = to_numpy(array)
        self._array = array
        self.shape = tuple(array.shape)
        self.dtype = to_numpy(array.new_empty(0)).dtype if _is_tensor(array) else array.dtype
        if isinstance(array, np.memmap) and array.filename:
            self.linked_paths = (Path(array.filename),)

    def read(self, axis: int, start: int, stop: int) -> Block:
        return to_numpy(self._array[along(axis, start, stop)])


class ListStack(Stack):
    """A list of equally shaped arrays, as one array whose first axis runs along the list."""

    def __init__(self, items: Sequence[Any]) -> None:
        if not items:
            raise RecordingError("The list of frames is empty. Pass at least one frame.")
        self._items = [item if _is_tensor(item) else to_numpy(item) for item in items]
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


def open_in_memory(source: Any) -> Stack:
    return ListStack(source) if isinstance(source, list | tuple) else ArrayStack(source)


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
