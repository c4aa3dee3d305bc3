"""The times and pixel sizes in ImageJ and OME metadata."""

from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from tbd_torch.recordings.formats.stack import Request, Stack, optional_metadata
from tbd_torch.recordings.timing import DAY, Timing, concatenated, evenly, on_one_clock
from tbd_torch.recordings.unit_names import micrometres_in, seconds_in

MJD_ZERO = datetime(1858, 11, 17, tzinfo=UTC)


def apply_metadata(stack: Stack, tiff: Any, series: int | None, request: Request) -> None:
    """Give `stack` what is stated for that series, or for all the pages if it is None."""
    with optional_metadata(stack, "the times and pixel size in the TIFF's metadata"):
        if tiff.is_ome:
            _apply_ome(stack, tiff, series, request)
        if tiff.is_imagej:
            _apply_imagej(stack, tiff)


def missing_ome_files(tiff: Any) -> list[str]:
    """The other files that the metadata lists, and that are not there."""
    root = ElementTree.fromstring(tiff.ome_metadata)
    others = (uuid for uuid in root.iterfind(".//{*}UUID") if uuid.text != root.get("UUID"))
    names = dict.fromkeys(uuid.get("FileName", "") for uuid in others)
    return [name for name in names if not Path(tiff.filehandle.dirname, name).exists()]


def _apply_imagej(stack: Stack, tiff: Any) -> None:
    metadata, tags = tiff.imagej_metadata, tiff.pages.first.tags
    sides = {}
    for letter in "yx":
        unit = micrometres_in(metadata.get(f"{letter}unit", metadata.get("unit")))
        pixels, length = tags.valueof(f"{letter.upper()}Resolution", (0, 0))
        if unit and pixels:
            sides[letter] = unit * length / pixels
    stack.spacings = {**_by_axis(stack, sides), **stack.spacings}
    # "fps" is only the speed of playback.
    unit = seconds_in(metadata.get("tunit", "s"))
    if unit and (interval := float(metadata.get("finterval", 0)) * unit) and not stack.timings:
        axis = next(_time_axes(stack), None)
        count = 1 if axis is None else stack.shape[axis]
        stack.timings = {axis: evenly(count, interval, "ImageJ's frame interval")}


def _apply_ome(stack: Stack, tiff: Any, series: int | None, request: Request) -> None:
    root = ElementTree.fromstring(tiff.ome_metadata)
    images = root.findall("{*}Image[{*}Pixels]")
    if series is not None:
        images = [images[series]] if len(images) == len(tiff.series) else []
    if not images:
        return
    pixels = images[0].findall("{*}Pixels")[0]
    sides = {
        axis: float(size) * unit
        for axis in "yx"
        if (size := pixels.get(f"PhysicalSize{axis.upper()}"))
        and (unit := micrometres_in(pixels.get(f"PhysicalSize{axis.upper()}Unit", "um")))
    }
    stack.spacings = _by_axis(stack, sides)
    axis = next(_time_axes(stack), None)
    count = 1 if axis is None else stack.shape[axis]
    letter = "t" if axis is None else (stack.axes or "")[axis]
    timings = [_ome_timing(image, letter, count // len(images), request) for image in images]
    if all(timings) and (parts := on_one_clock([timing for timing in timings if timing])):
        timing = parts[0] if len(parts) == 1 else concatenated(parts)
        stack.timings = {axis: timing} if len(timing.seconds) == count else {}


def _ome_timing(image: Any, letter: str, count: int, request: Request) -> Timing | None:
    pixels = image.find("{*}Pixels")
    planes = pixels.findall("{*}Plane[@DeltaT]")
    planes = [plane for plane in planes if plane.get("TheC") == str(request.channel)] or planes
    # A time point with several planes has the time of its first.
    seconds = np.full(count, np.nan)
    for plane in planes:
        if (index := int(plane.get(f"The{letter.upper()}", 0))) < count:
            seconds[index] = np.fmin(seconds[index], _seconds(plane, "DeltaT"))
    epoch = None
    if text := image.findtext("{*}AcquisitionDate"):
        date = datetime.fromisoformat(text.strip())
        epoch = (date.replace(tzinfo=date.tzinfo or UTC) - MJD_ZERO).total_seconds() / DAY
    timing = Timing(seconds, "OME's plane times", epoch)
    if planes and timing.increases:
        return timing
    if interval := _seconds(pixels, "TimeIncrement"):
        return evenly(count, interval, "OME's time increment")
    if count == 1 and epoch is not None:
        return Timing(np.zeros(1), "OME's acquisition dates", epoch, resolution=1.0)
    return timing if planes else None


def _seconds(element: Any, key: str) -> float:
    unit = seconds_in(name := element.get(f"{key}Unit", "s"))
    if unit is None:
        raise ValueError(f"{key} has the unit {name!r}")
    return float(element.get(key, 0)) * unit


def _time_axes(stack: Stack) -> Iterator[int]:
    """The axes that may be time, likeliest first."""
    for wanted in "tz?c":
        for axis, letter in enumerate(stack.axes or ""):
            if letter == wanted and stack.shape[axis] > 1:
                yield axis


def _by_axis(stack: Stack, sides: dict[str, float]) -> dict[int, float]:
    return {(stack.axes or "").index(axis): side for axis, side in sides.items() if side > 0}
