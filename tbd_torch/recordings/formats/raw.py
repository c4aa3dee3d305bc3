"""Row-major values at a known place in a byte stream, as in .npy, FITS and plain TIFF files."""

import math
from typing import IO

import numpy as np

from tbd_torch.recordings.formats.stack import Block, DamagedFileError, Stack

# Runs closer together than this are cheaper to read in bulk than to seek to one by one.
MIN_SEEK_BYTES = 16 * 1024
BULK_BYTES = 4 * 1024 * 1024


class RawStack(Stack):
    """Reads rather than maps the file: mapped pages would stay in the process's memory."""

    def __init__(
        self, file: IO[bytes], file_size: int, offset: int, shape: tuple[int, ...], dtype: np.dtype
    ) -> None:
        self._file = file
        self._file_size = file_size
        self._offset = offset
        self.shape = shape
        self.dtype = dtype

    def check_complete(self) -> None:
        needed = self._offset + math.prod(self.shape) * self.dtype.itemsize
        if self._file_size < needed:
            raise DamagedFileError(f"it has {self._file_size:,} of {needed:,} bytes")

    def read(self, axis: int, start: int, stop: int) -> Block:
        before, length, after = self.shape[:axis], self.shape[axis], self.shape[axis + 1 :]
        step = math.prod(after)
        stride = length * step
        # The slice is one run of values for each index of the axes before it.
        runs = np.empty((math.prod(before), (stop - start) * step), self.dtype)
        stride_bytes = stride * self.dtype.itemsize
        if len(runs) == 1 or stride_bytes >= MIN_SEEK_BYTES:
            for index in range(len(runs)):
                runs[index] = self._values(index * stride + start * step, runs.shape[1])
        else:
            group_size = BULK_BYTES // stride_bytes
            for index in range(0, len(runs), group_size):
                group = runs[index : index + group_size]
                bulk = self._values(index * stride, len(group) * stride).reshape(-1, stride)
                group[:] = bulk[:, start * step : stop * step]
        return runs.reshape(*before, stop - start, *after)

    def _values(self, first: int, count: int) -> Block:
        self._file.seek(self._offset + first * self.dtype.itemsize)
        data = self._file.read(count * self.dtype.itemsize)
        if len(data) < count * self.dtype.itemsize:
            raise DamagedFileError("it ends before its last frame")
        return np.frombuffer(data, self.dtype)
