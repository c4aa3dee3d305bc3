"""Frames and times in FITS binary tables, as TESS and Kepler publish them."""

import math
from typing import IO, Any

import numpy as np

from tbd_torch.recordings.formats.fits_times import TIME_COLUMNS, Header, column_timing
from tbd_torch.recordings.formats.raw import RawStack
from tbd_torch.recordings.formats.stack import Block, Stack, along
from tbd_torch.recordings.timing import Timing

BLOCK_BYTES = 4 * 1024 * 1024


class ColumnStack(Stack):
    """The unscaled values of one column. Astropy would load the whole table."""

    def __init__(self, file: IO[bytes], file_size: int, hdu: Any, name: str) -> None:
        row = hdu.columns.dtype.newbyteorder(">")
        self._name = name
        self._rows = RawStack(file, file_size, hdu.fileinfo()["datLoc"], (_length(hdu),), row)
        self.shape = (_length(hdu), *row[name].shape)
        self.dtype = row[name].base

    def read(self, axis: int, start: int, stop: int) -> Block:
        if axis != 0:
            return self.read(0, 0, self.shape[0])[along(axis, start, stop)]
        step = math.ceil(BLOCK_BYTES / self._rows.dtype.itemsize)
        spans = [(first, min(first + step, stop)) for first in range(start, stop, step)]
        return np.concatenate([self._rows.read(0, *span)[self._name].copy() for span in spans])

    def check_complete(self) -> None:
        self._rows.check_complete()


def image_columns(hdu: Any) -> dict[str, tuple[int, ...]]:
    """The shapes of the columns that hold an image in each row."""
    row = hdu.columns.dtype
    return {
        name: (_length(hdu), *row[name].shape)
        for name in row.names or ()
        if len(row[name].shape) == 2 and row[name].base.kind in "iuf"
    }


def table_timing(
    file: IO[bytes], file_size: int, hdu: Any, header: Header, count: int
) -> Timing | None:
    """The times in a table that has a row for each of `count` frames."""
    columns = {column.name.upper(): column for column in hdu.columns}
    name = next((name for name in TIME_COLUMNS if name in columns), None)
    if name is None or _length(hdu) != count:
        return None
    column = columns[name]
    values = ColumnStack(file, file_size, hdu, column.name).read(0, 0, count)
    if column.bscale or column.bzero:
        values = values.astype(np.float64) * (column.bscale or 1) + (column.bzero or 0)
    # For more digits, a time may be stored as its whole and its fractional part.
    values = values.sum(1) if values.shape == (count, 2) else values.reshape(count)
    if column.coord_inc or column.coord_ref_value or column.coord_ref_point:
        steps = values.astype(np.float64) - (column.coord_ref_point or 0)
        values = (column.coord_ref_value or 0) + (column.coord_inc or 1) * steps
    return column_timing(name, values, column.coord_unit or column.unit or "", header)


def _length(hdu: Any) -> int:
    return hdu.header["NAXIS2"]
