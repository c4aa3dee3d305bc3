"""When a FITS header says that its frames were taken: section 9 of the FITS 4.0 standard."""

import re
from collections import ChainMap
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tbd_torch.extras import require
from tbd_torch.recordings.formats.stack import Block
from tbd_torch.recordings.timing import DAY, Timing
from tbd_torch.recordings.unit_names import seconds_in

Header = Mapping[str, Any]

JD_OF_MJD_ZERO = 2400000.5
# The keys that date an exposure, best first, and how far through it they lie.
DATE_KEYS = {
    **dict.fromkeys(("DATE-AVG", "MJD-AVG", "DATE-MID", "MJD-MID"), 0.5),
    **dict.fromkeys(("DATE-BEG", "MJD-BEG", "DATE-OBS", "DATE_OBS", "MJD-OBS", "EXPSTART"), 0.0),
    **dict.fromkeys(("MJD", "JD-OBS", "JD"), 0.0),
    **dict.fromkeys(("DATE-END", "MJD-END"), 1.0),
}
CLOCK_KEYS = ("TIME-OBS", "UTSTART", "UT-START", "UTC-OBS", "UT", "UTC")
EXPOSURE_KEYS = ("XPOSURE", "EXPTIME", "EXPOSURE", "TELAPSE")
TIME_COLUMNS = ("TIME", "MJD", "MJD-OBS", "MJD_OBS", "BJD", "JD", "DATE-OBS", "DATE_OBS")
_TIME_AXIS = re.compile(r"(TIME|MJD|UTC?|UT1|GMT|TAI|IAT|TT|TDT|ET|TDB|TC[BG]|GPS|LOCAL)\b(.*)")
# The standard's own units of time, beside those that any file may use.
_YEARS = {"a": 365.25, "yr": 365.25, "cy": 36525.0, "ta": 365.24219, "Ba": 365.2421988}


def exposure_timing(header: Header, exposure: float | None = None) -> Timing | None:
    """The middle of one exposure, which lasts as long as the header says unless that is given."""
    clock_key = next((key for key in CLOCK_KEYS if ":" in str(header.get(key, ""))), None)
    instants = dict(_instants(header, clock_key))
    if exposure is None:
        exposure = _exposure(header) or _span(instants)
    middles = [
        replace(timing, seconds=timing.seconds + (0.5 - DATE_KEYS.get(key, 0)) * exposure)
        for key, timing in instants.items()
        if key != "TSTOP"
    ]
    if middles:
        # A date in whole seconds gives way to a later key that has more digits.
        return min(middles, key=lambda timing: timing.resolution >= 1)
    if clock_key is None:
        return None
    _, seconds, resolution = _parse_date(f"2000-01-01T{str(header[clock_key]).strip()}")
    middle = np.array([seconds + exposure / 2])
    return Timing(middle, clock_key, resolution=resolution, is_time_of_day=True)


def axis_timing(header: Header, count: int) -> Timing | None:
    """The times along a cube's third axis, if its header calls that time."""
    scale = header.get("CDELT3", float("PC3_3" in header)) * header.get("PC3_3", 1)
    step, name = header.get("CD3_3") or scale, str(header.get("CTYPE3", "")).upper()
    if not (kind := _TIME_AXIS.match(name)):
        return None
    if re.search("-(TAB|LOG)", kind[2]):
        raise ValueError(f"the time axis {name} is not linear")
    if not step:
        return None
    is_mjd = kind[1] == "MJD"
    unit = _size_of(header.get("CUNIT3") or header.get("TIMEUNIT") or ("d" if is_mjd else "s"))
    origin, interval = "the cube's time axis", step * unit
    seconds = np.arange(count) * interval
    reference = 0.0 if is_mjd else _reference_date(header)
    if reference is not None:
        first = (header.get("CRVAL3", 0) + (1 - header.get("CRPIX3", 0)) * step) * unit
        epoch = reference + (first + _offset(header)) / DAY
        return Timing(seconds, origin, epoch, True, interval=interval)
    # The exposure of a cube may be that of one frame, or their sum.
    if start := exposure_timing(header, min(_exposure(header) or interval, interval)):
        return replace(start, seconds=start.seconds + seconds, origin=origin, resolution=0.0)
    return Timing(seconds, origin, interval=interval)


def column_timing(name: str, values: Block, unit: str, header: Header) -> Timing:
    """The times in a table's column, with those that are blank filled in from their neighbours."""
    origin = f"the table's column {name}"
    if values.dtype.kind in "SU":
        days, seconds, resolutions = np.array([_parse_date(v) for v in values.astype(str)]).T
        seconds += (days - days[0]) * DAY + _exposure(header) / 2 + _offset(header)
        return Timing(seconds, origin, days[0], True, resolutions.min())
    values = values.astype(np.float64)
    if (blank := ~np.isfinite(values)).any() and (~blank).sum() > 1:
        values = _filled(values, np.flatnonzero(~blank))
        origin += f", with {blank.sum()} blank one(s) interpolated"
    reference = _reference_date(header)
    # TESS and Kepler write units such as "BJD - 2457000, days".
    julian = re.match(r"([BH]?M?JD)(?:\s*-\s*([\d.]+))?", name if "JD" in name else unit.upper())
    if julian:
        reference = float(julian[2] or 0) - JD_OF_MJD_ZERO * ("M" not in julian[1])
    size = DAY if julian else _size_of(unit or header.get("TIMEUNIT"))
    resolution = 2 * size * float(np.spacing(np.abs(values).max()))
    if reference is None:
        return Timing(values * size, origin, resolution=resolution)
    to_middle = (0.5 - header.get("TIMEPIXR", 0.5)) * _duration(header, "TIMEDEL")
    epoch = reference + (values[0] * size + to_middle + _offset(header)) / DAY
    return Timing((values - values[0]) * size, origin, epoch, True, resolution)


def _instants(header: Header, clock_key: str | None) -> Iterator[tuple[str, Timing]]:
    """The dates that the header states, best first."""
    for key in DATE_KEYS:
        value, origin = header.get(key), key
        if value is None or value == "":
            continue
        if key.startswith("DATE"):
            value = str(value).strip()
            if ":" not in value:
                if clock_key is None or key == "DATE-END":
                    continue
                value = f"{value}T{str(header[clock_key]).strip().rpartition('T')[2]}"
                origin = f"{key} and {clock_key}"
            day, seconds, resolution = _parse_date(value)
        else:
            day, fraction = divmod(float(value) - JD_OF_MJD_ZERO * key.startswith("JD"), 1)
            seconds = fraction * DAY
            resolution = DAY * max(_last_digit(str(value)), np.spacing(float(value)))
        yield key, Timing(np.array([seconds]), origin, day, True, resolution)
    for key in ("TSTART", "TSTOP"):
        if isinstance(header.get(key), int | float) and (zero := _reference_date(header)):
            days, seconds = divmod(_duration(header, key) + _offset(header), DAY)
            yield key, Timing(np.array([seconds]), key, zero + days, True)


def _span(instants: dict[str, Timing]) -> float:
    """The seconds from the start to the end, if both are stated."""
    starts = (each for key, each in instants.items() if DATE_KEYS.get(key, key != "TSTART") == 0)
    ends = (each for key, each in instants.items() if DATE_KEYS.get(key, key == "TSTOP") == 1)
    for start, end in zip(starts, ends, strict=False):
        return ((end.epoch or 0) - (start.epoch or 0)) * DAY + end.seconds[0] - start.seconds[0]
    return 0.0


def _exposure(header: Header) -> float:
    return next((_duration(header, key) for key in EXPOSURE_KEYS if header.get(key)), 0.0)


def _offset(header: Header) -> float:
    """The seconds to add to each time that counts from the reference date."""
    if "TIMEOFFS" in header:
        return _duration(header, "TIMEOFFS")
    parts = _duration(header, "TIMEZERI") + _duration(header, "TIMEZERF")
    return parts or _duration(header, "TIMEZERO")


def _duration(header: Header, key: str) -> float:
    """In seconds. A unit in the card's comment prevails, and EXPTIME is in seconds by custom."""
    if not header.get(key):
        return 0.0
    stated = re.match(r"\s*\[(.+?)\]", _comment(header, key))
    size = stated and seconds_in(stated[1])
    return float(header[key]) * (
        size or (1 if key == "EXPTIME" else _size_of(header.get("TIMEUNIT")))
    )


def _comment(header: Header, key: str) -> str:
    if isinstance(header, ChainMap):
        return _comment(next(each for each in header.maps if key in each), key)
    return header.comments[key] if hasattr(header, "comments") else ""


def _size_of(unit: object) -> float:
    """In seconds."""
    name = str(unit or "s").strip()
    if name in _YEARS:
        return DAY * _YEARS[name]
    if (size := seconds_in(name)) is None:
        raise ValueError(f"{name!r} is no unit of time")
    return size


def _filled(values: Block, known: Block) -> Block:
    step = np.median(np.diff(values[known]) / np.diff(known))
    even = step * np.arange(len(values))
    return even + np.interp(np.arange(len(values)), known, (values - even)[known])


def _reference_date(header: Header) -> float | None:
    for key, zero in (("MJDREF", 0), ("BJDREF", JD_OF_MJD_ZERO), ("JDREF", JD_OF_MJD_ZERO)):
        date = header.get(f"{key}I", 0) + header.get(f"{key}F", 0) or header.get(key)
        if date:  # Astropy writes a zero where it knows no date.
            return date - zero
    if date := str(header.get("DATEREF") or "").strip():
        day, seconds, _ = _parse_date(date if "T" in date else f"{date}T00:00:00")
        return day + seconds / DAY or None
    return None


def _parse_date(text: str) -> tuple[float, float, float]:
    """The modified Julian day, the seconds into it, and the unit of their last digit."""
    time = require("astropy.time", "fits", "A FITS date")
    text = re.sub(r"\s*(Z|UTC?|\+00:?00)$", "", text.strip()).replace(" ", "T")
    text = re.sub(r"^(\d\d)/(\d\d)/(\d\d)T", r"19\3-\2-\1T", text)  # The form before 1999.
    try:
        # Any scale without leap seconds keeps the header's own, and needs no table of them.
        date = time.Time(text.replace("/", "-"), format="isot", scale="tai")
    except ValueError:
        raise ValueError(f"{text!r} is no date") from None
    whole, fraction = divmod(date.jd2 + 0.5, 1)
    day = date.jd1 - JD_OF_MJD_ZERO - 0.5 + whole
    return float(day), round(float(fraction) * DAY, 9), _last_digit(text)


def _last_digit(number: str) -> float:
    return 10.0 ** -len(number.partition(".")[2])
