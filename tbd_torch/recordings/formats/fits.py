"""FITS images and cubes, plain, gzipped or tile-compressed, through Astropy."""

import gzip
import io
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from tbd_torch.extras import require
from tbd_torch.recordings.formats.choice import choose_array
from tbd_torch.recordings.formats.raw import RawStack
from tbd_torch.recordings.formats.stack import Block, DamagedFileError, Request, Stack, along

BITPIX_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
# FITS has one signedness for each width; these values of BZERO denote the other.
SHIFTED_TYPES = {(8, -(2**7)): "i1", (16, 2**15): "u2", (32, 2**31): "u4", (64, 2**63): "u8"}
GZIP_SIGNATURE = b"\x1f\x8b"


class TileStack(Stack):
    """The unscaled values of a tile-compressed image."""

    def __init__(self, hdu: Any) -> None:
        self._hdu = hdu
        self.shape = hdu.shape

    def read(self, axis: int, start: int, stop: int) -> Block:
        return self._hdu.section[along(axis, start, stop)]


class ScaledStack(Stack):
    """Applies BSCALE, BZERO and BLANK in double precision; Astropy would often use single."""

    def __init__(self, stored: Stack, header: Any) -> None:
        self._stored = stored
        self._scale = header.get("BSCALE", 1)
        self._zero = header.get("BZERO", 0)
        bitpix = header["BITPIX"]
        self._blank = header.get("BLANK") if bitpix > 0 else None
        self.shape = stored.shape
        if self._scale != 1:
            self.dtype = np.dtype(np.float64)
        elif self._zero != 0:
            self.dtype = np.dtype(SHIFTED_TYPES.get((bitpix, self._zero), np.float64))
        else:
            self.dtype = np.dtype(BITPIX_TYPES[bitpix])

    def read(self, axis: int, start: int, stop: int) -> Block:
        stored = self._stored.read(axis, start, stop)
        if self.dtype == np.uint64:
            # Exact, where adding 2**63 in floating point would round small values away.
            values = (stored.astype(np.uint64) + np.uint64(self._zero)).astype(np.float64)
        else:
            values = stored.astype(np.float64) * self._scale + self._zero
        if self._blank is not None:
            values[stored == self._blank] = np.nan
        return values

    def check_complete(self) -> None:
        self._stored.check_complete()


def open_fits(path: Path, request: Request, resources: ExitStack) -> Stack:
    fits = require("astropy.io.fits", "fits", f"Reading {path.name}")
    file: Any = resources.enter_context(path.open("rb"))
    if file.peek(2).startswith(GZIP_SIGNATURE):
        file = resources.enter_context(gzip.GzipFile(fileobj=file))
    file_size = file.seek(0, io.SEEK_END)
    file.seek(0)
    # Astropy only warns of a damaged file, and then leaves out the rest of it.
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        hdus = fits.open(file, memmap=False, do_not_scale_image_data=True, lazy_load_hdus=False)
        resources.enter_context(hdus)
        images = _images_by_name(hdus)
    if any("Error validating header" in str(complaint.message) for complaint in complaints):
        raise DamagedFileError("the header of an extension is incomplete")

    shapes = {name: hdus[index].shape for name, index in images.items()}
    if request.dataset in [str(index) for index in images.values()]:
        index, notes = int(str(request.dataset)), tuple[str, ...]()
    else:
        name, notes = choose_array(path, shapes, request)
        index = images[name]
    hdu, place = hdus[index], hdus[index].fileinfo()
    stored: Stack
    if isinstance(hdu, fits.CompImageHDU):
        if place["datLoc"] + place["datSpan"] > file_size:
            raise DamagedFileError("it ends before its last tile")
        stored = TileStack(hdu)
    else:
        dtype = np.dtype(BITPIX_TYPES[hdu.header["BITPIX"]])
        stored = RawStack(file, file_size, place["datLoc"], hdu.shape, dtype)
    stack = ScaledStack(stored, hdu.header)
    stack.notes = notes
    return stack


def _images_by_name(hdus: Any) -> dict[str, int]:
    """The numbers of the HDUs that hold pixels, by EXTNAME where that is unique."""
    names = [hdu.name for hdu in hdus]
    return {
        hdu.name if hdu.name and names.count(hdu.name) == 1 else str(index): index
        for index, hdu in enumerate(hdus)
        if hdu.is_image and hdu.shape
    }
