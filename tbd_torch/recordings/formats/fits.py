"""FITS images, cubes and pixel tables, plain, gzipped or tile-compressed, through Astropy."""

import gzip
import io
import re
import warnings
from collections import ChainMap, Counter
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from tbd_torch.errors import RecordingError
from tbd_torch.extras import require
from tbd_torch.recordings.formats import fits_times
from tbd_torch.recordings.formats.choice import choose_arrays, join_arrays, name_pattern
from tbd_torch.recordings.formats.fits_sky import HeaderSky, has_sky
from tbd_torch.recordings.formats.fits_tables import ColumnStack, image_columns, table_timing
from tbd_torch.recordings.formats.fits_times import Header
from tbd_torch.recordings.formats.raw import RawStack
from tbd_torch.recordings.formats.stack import (
    Block,
    DamagedFileError,
    Request,
    Stack,
    along,
    optional_metadata,
)
from tbd_torch.recordings.timing import Timing, concatenated, on_one_clock

BITPIX_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
# FITS has one signedness for each width; these values of BZERO denote the other.
SHIFTED_TYPES = {(8, -(2**7)): "i1", (16, 2**15): "u2", (32, 2**31): "u4", (64, 2**63): "u8"}
GZIP_SIGNATURE = b"\x1f\x8b"
# The calibrated frames of a pixel table, beside their errors, background and raw counts.
SCIENCE_COLUMN = "FLUX"
# Extensions that differ in these are the detectors of a mosaic, not frames.
DETECTOR_KEYS = ("CCDNUM", "CCDCHIP", "CCDNAME", "CHIPID", "DETSEC", "AMPNAME")
KIND_KEYS = ("IMAGETYP", "FRAMETYP", "OBSTYPE", "FRAME")
CALIBRATION_KINDS = {"dark": "dark", "flat": "flat", "bias|zero|offset": "bias"}


class Place(NamedTuple):
    extension: int
    shape: tuple[int, ...]
    column: str | None = None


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
        places = _places_by_name(hdus, fits)
    if any("Error validating header" in str(complaint.message) for complaint in complaints):
        raise DamagedFileError("the header of an extension is incomplete")

    names, notes = _choose(path, hdus, places, request)
    parts = {name: _open_place(file, file_size, hdus, places[name], fits) for name in names}
    stack = join_arrays(parts, notes, request)
    chosen = [places[name] for name in names]
    # Extensions inherit what the primary header says of the whole observation.
    headers = [ChainMap(hdus[place.extension].header, hdus[0].header) for place in chosen]
    with optional_metadata(stack, f"the header of {path.name}"):
        stack.calibration = _calibration_kind(headers[0])
        stack.filter = str(headers[0].get("FILTER", "")).strip()
        if len(chosen) in (1, stack.shape[0]):
            skies = [_sky(path, hdus, place) for place in chosen]
            stack.skies = skies if any(skies) else ()
    with optional_metadata(stack, f"the times in {path.name}"):
        axis = next((a for a, length in enumerate(stack.shape[:-2]) if length > 1), None)
        count = 1 if axis is None else stack.shape[axis]
        tables = [hdu for hdu in hdus if type(hdu) is fits.BinTableHDU and axis is not None]
        tables.sort(key=lambda table: table is not hdus[chosen[0].extension])
        listed = (
            table_timing(file, file_size, table, ChainMap(table.header, headers[0]), count)
            for table in tables
        )
        if timing := next(filter(None, listed), None) or _header_timing(headers, count):
            stack.timings = {axis: timing}
    return stack


def _choose(
    path: Path, hdus: Any, places: dict[str, Place], request: Request
) -> tuple[list[str], tuple[str, ...]]:
    wanted = request.dataset
    for name, place in places.items():
        own_names = [place.column] if place.column else [str(place.extension)]
        if wanted in own_names + ["PRIMARY"] * (place.extension == 0) and wanted is not None:
            return [name], ()
    science = [
        name for name, place in places.items() if (place.column or "").upper() == SCIENCE_COLUMN
    ]
    if wanted is None and len(science) == 1 and not request.single_image:
        return science, (f"Read the column '{science[0]}'; recording.dataset picks another.",)
    shapes = {name: place.shape for name, place in places.items()}
    names, notes = choose_arrays(path, shapes, request)
    for key in DETECTOR_KEYS if wanted is None else ():
        if len({hdus[places[name].extension].header.get(key) for name in names}) > 1:
            raise RecordingError(
                f"The extensions of {path} differ in {key}, so they are detectors and not frames. "
                f"Choose one with recording.dataset, such as {places[names[0]].extension}."
            )
    return names, notes


def _places_by_name(hdus: Any, fits: Any) -> dict[str, Place]:
    """Images by EXTNAME, with their number if that is not unique, and columns as TABLE/COLUMN."""
    names = [hdu.name for hdu in hdus]
    images = {index: hdu for index, hdu in enumerate(hdus) if hdu.is_image and hdu.shape}
    # The primary image may be the first of a series, whose name it cannot bear.
    patterns = {name_pattern(names[index]) for index in images if index > 0}
    if 0 in images and len(images) > 2 and len(patterns) == 1:
        is_alike = len({hdu.shape for hdu in images.values()}) == 1
        name = patterns.pop().replace("*", "0")
        is_free = name == names[max(images)] or name not in names
        names[0] = name if is_alike and is_free else names[0]
    counts, places = Counter(names), {}
    for index, (hdu, name) in enumerate(zip(hdus, names, strict=True)):
        name = name if name and counts[name] == 1 else f"{name}/{index}".lstrip("/")
        if index in images:
            places[name] = Place(index, hdu.shape)
        elif type(hdu) is fits.BinTableHDU:
            for column, shape in image_columns(hdu).items():
                places[f"{name}/{column}"] = Place(index, shape, column)
    return places


def _open_place(file: IO[bytes], file_size: int, hdus: Any, place: Place, fits: Any) -> Stack:
    hdu = hdus[place.extension]
    location = hdu.fileinfo()
    stored: Stack
    if place.column is not None:
        stored, column = ColumnStack(file, file_size, hdu, place.column), hdu.columns[place.column]
        bits = 8 * stored.dtype.itemsize * (-1 if stored.dtype.kind == "f" else 1)
        scaling = {"BSCALE": column.bscale or 1, "BZERO": column.bzero or 0, "BLANK": column.null}
        stack = ScaledStack(stored, {"BITPIX": bits, **scaling})
        stack.axes = "tyx"
        return stack
    if isinstance(hdu, fits.CompImageHDU):
        if location["datLoc"] + location["datSpan"] > file_size:
            raise DamagedFileError("it ends before its last tile")
        stored = TileStack(hdu)
    else:
        dtype = np.dtype(BITPIX_TYPES[hdu.header["BITPIX"]])
        stored = RawStack(file, file_size, location["datLoc"], hdu.shape, dtype)
    return ScaledStack(stored, hdu.header)


def _calibration_kind(header: Header) -> str:
    stated = next((str(header[key]).lower() for key in KIND_KEYS if key in header), "")
    return next((kind for word, kind in CALIBRATION_KINDS.items() if re.search(word, stated)), "")


def _sky(path: Path, hdus: Any, place: Place) -> HeaderSky | None:
    hdu, path = hdus[place.extension], path.resolve()
    number = None if place.column is None else hdu.columns.names.index(place.column) + 1
    if has_sky(hdu.header, number):
        return HeaderSky(path, place.extension, number)
    # A pixel table may leave its WCS to the image of its aperture, and an image to the primary.
    for index, other in enumerate(hdus if number else hdus[:1]):
        fits_frames = other.is_image and other.shape in ((), place.shape[-2:])
        if fits_frames and has_sky(other.header):
            return HeaderSky(path, index)
    return None


def _header_timing(headers: list[ChainMap], count: int) -> Timing | None:
    if len(headers) != count:
        return fits_times.axis_timing(headers[0], count) if len(headers) == 1 else None
    if count > 1 and all(_own_dates(header) is header for header in headers):
        return None  # The primary's date is that of the whole observation.
    # An extension's own date prevails over the primary's, whichever keys they use.
    timings = [fits_times.exposure_timing(_own_dates(header)) for header in headers]
    stated = [timing for timing in timings if timing]
    parts = on_one_clock(stated) if len(stated) == count else None
    return concatenated(parts) if parts else None


def _own_dates(header: ChainMap) -> Header:
    own, primary = header.maps
    keys = (*fits_times.DATE_KEYS, *fits_times.CLOCK_KEYS, "TSTART", "TSTOP")
    if own is primary or not any(key in own for key in keys):
        return header
    day = str(primary.get("DATE-OBS", "")).partition("T")[0]
    return ChainMap(own, {**dict.fromkeys(keys), "DATE-OBS": day}, primary)
