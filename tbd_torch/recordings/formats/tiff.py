"""TIFF files through tifffile: ImageJ, OME, BigTIFF, compressed, or just a chain of pages."""

import json
import logging
import math
import re
from array import array
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from tbd_torch.extras import require
from tbd_torch.recordings.formats.choice import choose_arrays, join_arrays
from tbd_torch.recordings.formats.raw import RawStack
from tbd_torch.recordings.formats.stack import (
    Block,
    DamagedFileError,
    JoinedStack,
    Request,
    Stack,
    along,
    check_frame_size,
    size_change,
    type_change,
)
from tbd_torch.recordings.formats.tiff_metadata import apply_metadata, missing_ome_files

# The kinds of file whose metadata arranges the pages along named axes.
DESCRIBED_KINDS = ("ome", "imagej", "lsm", "stk", "fluoview", "mmstack", "ndtiff")
AXIS_LETTERS = {"T": "t", "Z": "z", "Y": "y", "X": "x", "C": "c"}


class PageStack(Stack):
    """An array whose trailing axes lie within pages, which are decoded one at a time."""

    def __init__(self, get_page: Callable[[int], Any], shape: tuple[int, ...]) -> None:
        self._get_page = get_page
        first = get_page(0).keyframe
        self.shape = shape
        self.dtype = first.dtype
        self._page_axis = max(
            axis for axis in range(len(shape)) if math.prod(shape[axis:]) == first.size
        )

    def read(self, axis: int, start: int, stop: int) -> Block:
        grid_shape, page_shape = self.shape[: self._page_axis], self.shape[self._page_axis :]
        if axis == 0 and grid_shape:
            # The usual case, spared a list of all the file's pages.
            step = math.prod(grid_shape[1:])
            numbers = np.arange(start * step, stop * step).reshape(-1, *grid_shape[1:])
        else:
            numbers = np.arange(math.prod(grid_shape)).reshape(grid_shape)
            if axis < self._page_axis:
                numbers = numbers[along(axis, start, stop)]
        part = along(axis - self._page_axis, start, stop) if axis >= self._page_axis else ()
        block = np.empty((*self.shape[:axis], stop - start, *self.shape[axis + 1 :]), self.dtype)
        for place, number in np.ndenumerate(numbers):
            block[place] = _decode(self._get_page(int(number))).reshape(page_shape)[part]
        return block


class PaletteStack(Stack):
    """The colours that a stack of palette indices stands for, along a new last axis."""

    def __init__(self, indices: Stack, colormap: Block) -> None:
        self._indices = indices
        # TIFF widens a palette to 16 bits, in which the low byte adds nothing.
        self._colours = (colormap.T >> 8 if colormap.max() > 255 else colormap.T).astype(np.uint8)
        self.shape = (*indices.shape, 3)
        self.dtype = self._colours.dtype
        self.axes = f"{indices.axes}s"
        self.notes = indices.notes

    def read(self, axis: int, start: int, stop: int) -> Block:
        if axis == len(self._indices.shape):
            return self.read(0, 0, self.shape[0])[..., start:stop]
        return self._colours[self._indices.read(axis, start, stop).astype(np.intp)]

    def check_complete(self) -> None:
        self._indices.check_complete()


def open_tiff(path: Path, request: Request, resources: ExitStack) -> Stack:
    # tifffile logs damage and carries on. We raise instead, and one message is enough.
    logger = logging.getLogger("tifffile")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        # ScanImage's shortcut computes the pages' places, and so would hide a truncation.
        tiff = resources.enter_context(tifffile.TiffFile(path, is_scanimage=False))
        _check_page_chain(tiff)
        first = tiff.pages.first
        check_frame_size(str(path), first.imagelength, first.imagewidth)
        if _has_series(tiff, request):
            stack = _open_series(path, tiff, request, resources)
        else:
            stack = _open_pages(path, tiff)
            apply_metadata(stack, tiff, None, request)
    finally:
        logger.disabled = was_disabled
    # In microscopy the palette is a display table, and the indices are the measurement.
    is_measurement = tiff.is_imagej or tiff.is_ome or tiff.is_lsm or tiff.is_stk
    if first.photometric == PHOTOMETRIC.PALETTE and not is_measurement:
        return PaletteStack(stack, np.asarray(first.colormap))
    return stack


def _has_series(tiff: Any, request: Request) -> bool:
    """Whether metadata describes arrays, as opposed to a file written page by page."""
    if request.dataset is not None:
        return True
    if any(getattr(tiff, f"is_{kind}") for kind in DESCRIBED_KINDS):
        return len(tiff.series) == 1 or any(
            series.size > series.keyframe.size for series in tiff.series
        )
    # Decided from the first page: `tiff.series` would keep every page's tags in memory.
    description = tiff.pages.first.shaped_description
    if description is None:
        return False
    if not description.startswith("{") or len(tiff.pages) == 1:
        return True
    if tiff.pages.first.axes == "SYX":  # Colour planes, or a short first block.
        return len({series.shape for series in tiff.series}) > 1
    return math.prod(json.loads(description)["shape"]) > tiff.pages.first.size


def _open_pages(path: Path, tiff: Any) -> Stack:
    first = tiff.pages.first
    numbers = array("q")
    for number in range(len(tiff.pages)):
        page = tiff.pages.get(number)
        if number > 0 and page.is_reduced and page.shape != first.shape:
            continue  # A thumbnail.
        if page.shape != first.shape:
            raise size_change(f"page {number} of {path}", page.shape, first.shape)
        if page.dtype != first.dtype:
            raise type_change(f"page {number} of {path}", page.dtype, first.dtype)
        _check_page(page)
        numbers.append(number)
    stack = PageStack(lambda index: tiff.pages.get(numbers[index]), (len(numbers), *first.shape))
    stack.axes = _axis_letters("T" + first.axes, first)
    return stack


def _open_series(path: Path, tiff: Any, request: Request, resources: ExitStack) -> Stack:
    if tiff.is_imagej and tiff.series[0].kind == "generic":
        raise DamagedFileError("it holds fewer images than its ImageJ header states")
    if request.dataset is None and (frame_shape := _appended_frame_shape(tiff.series)):
        parts = {str(n): _open_one(tiff, item, resources) for n, item in enumerate(tiff.series)}
        stack: Stack = JoinedStack(parts, frame_shape)
        stack.axes = "tyxs"[: len(stack.shape)]
        stack.notes = (
            f"Joined {len(parts)} blocks that were appended to the file; recording.dataset picks "
            "one by its number.",
        )
        return stack
    names = [series.name for series in tiff.series]
    numbers = {
        name if name and names.count(name) == 1 else str(number): number
        for number, name in enumerate(names)
    }
    shapes = {name: tiff.series[number].shape for name, number in numbers.items()}
    chosen, notes = choose_arrays(path, shapes, request)
    parts = {name: _open_one(tiff, tiff.series[numbers[name]], resources) for name in chosen}
    stack = join_arrays(parts, notes, request)
    if len(chosen) == 1:
        apply_metadata(stack, tiff, numbers[chosen[0]], request)
    return stack


def _appended_frame_shape(all_series: list[Any]) -> tuple[int, ...]:
    """The shape of a frame, if the series are unnamed blocks of like frames."""
    if len(all_series) < 2 or any(item.kind != "shaped" or item.name for item in all_series):
        return ()
    # tifffile takes a block of three or four frames for planes of colour, with S in front.
    shapes = {item.shape[item.axes.find("Y") :] for item in all_series}
    are_blocks = all(re.fullmatch("[QITS]?YXS?", item.axes) for item in all_series)
    are_alike = len(shapes) == len({item.dtype for item in all_series}) == 1
    return shapes.pop() if are_blocks and are_alike else ()


def _open_one(tiff: Any, series: Any, resources: ExitStack) -> Stack:
    stack: Stack
    if not series.is_multifile and series.dataoffset is not None:
        # Also the only way into ImageJ's files above 4 GB, which list just their first page.
        holder = series.keyframe.parent
        file = holder.filehandle
        if holder is not tiff:  # Another file of an OME set, which tifffile has closed.
            file = resources.enter_context(Path(file.path).open("rb"))  # noqa: SIM115
        stack = RawStack(
            file,
            holder.filehandle.size,
            series.dataoffset,
            series.shape,
            series.dtype.newbyteorder(holder.byteorder),
        )
    else:
        shape = _recorded_shape(tiff, series)
        page_count = math.prod(shape) // series.keyframe.size
        files = {_check_page(series[index]) for index in range(page_count)}
        stack = PageStack(series.__getitem__, shape)
        if shape != series.shape:
            stack.notes = (
                f"The acquisition stopped early: read the {shape[0]} frames that are there, of "
                f"the {series.shape[0]} that the metadata lists.",
            )
        stack.linked_paths = tuple(map(Path, sorted(files)))
    stack.axes = _axis_letters(series.axes, series.keyframe)
    return stack


def _recorded_shape(tiff: Any, series: Any) -> tuple[int, ...]:
    """The series' shape, less the time points that an OME acquisition planned and never took."""
    planned = series.size // series.keyframe.size
    present = [index for index in range(min(len(series), planned)) if series[index] is not None]
    if len(present) == planned:
        return series.shape
    if series.kind == "ome":
        if missing := missing_ome_files(tiff):
            raise DamagedFileError(f"{missing[0]}, which its metadata lists, is missing")
        whole = len(present) * series.shape[0] // planned
        is_time_first = series.axes[0] == "T" or series.shape[0] == planned
        if whole and is_time_first and present[-1] == len(present) - 1:
            return (whole, *series.shape[1:])
    raise DamagedFileError(f"{planned - len(present)} of its {planned} pages are missing")


def _axis_letters(tiff_axes: str, page: Any) -> str:
    is_colour = page.photometric in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR)
    is_grey_with_alpha = page.samplesperpixel == 2 and any(page.extrasamples)
    letters = {**AXIS_LETTERS, "S": "s" if is_colour or is_grey_with_alpha else "c"}
    return "".join(letters.get(axis, "?") for axis in tiff_axes)


def _check_page_chain(tiff: Any) -> None:
    """Each page points to the next, and in a whole file the last one holds a zero pointer."""
    if not tiff.pages:
        raise DamagedFileError("it has no pages")
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    if tiff.filehandle.read(tiff.tiff.offsetsize) != bytes(tiff.tiff.offsetsize):
        raise DamagedFileError(f"its pages break off after {len(tiff.pages)}")


def _check_page(page: Any) -> str:
    """Raise unless all the page's data is there; return the path of the file that holds it."""
    if page is None:
        raise DamagedFileError("pages or files that its metadata lists are missing")
    file = page.parent.filehandle
    ends = [sum(segment) for segment in zip(page.dataoffsets, page.databytecounts, strict=True)]
    if not ends or max(ends) > file.size:
        raise DamagedFileError(f"the data of page {page.index} is incomplete")
    return file.path


def _decode(page: Any) -> Block:
    file = page.parent.filehandle
    with ExitStack() as resources:
        if file.closed:  # Another file of an OME set.
            file.open()
            resources.callback(file.close)
        try:
            return page.asarray(maxworkers=1)
        except (ValueError, ImportError, NotImplementedError) as error:
            if isinstance(error, ImportError) or "imagecodecs" in str(error):
                require("imagecodecs", "codecs", f"The compression of {file.name}")
            raise
