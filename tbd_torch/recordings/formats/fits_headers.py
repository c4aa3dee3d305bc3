"""What FITS headers say of their frames: when they were taken, where on the sky, and why."""

import re
import warnings
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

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
}
CLOCK_KEYS = ("TIME-OBS", "UTSTART", "UT-START", "UTC-OBS", "UT", "UTC")
EXPOSURE_KEYS = ("EXPTIME", "EXPOSURE", "XPOSURE")
TIME_COLUMNS = ("TIME", "MJD", "MJD-OBS", "MJD_OBS", "BJD", "JD", "DATE-OBS", "DATE_OBS")
TIME_AXES = ("TIME", "UTC", "TAI", "TT", "TDB", "MJD")
KIND_KEYS = ("IMAGETYP", "FRAMETYP", "OBSTYPE", "FRAME")
CALIBRATION_KINDS = {"dark": "dark", "flat": "flat", "bias|zero|offset": "bias"}
LONGITUDES = ("RA--", "GLON", "ELON")


@dataclass(frozen=True)
class HeaderSky:
    """A `Sky` that reads its WCS when it is used, since building one is slow."""

    path: Path
    extension: int
    column: int | None = None  # from 1, if the frames are a table's column

    def __call__(self, pixels: Float[np.ndarray, "rows 2"]) -> Float[np.ndarray, "rows 2"]:
        fits, wcs = (require(f"astropy.{m}", "fits", "A WCS") for m in ("io.fits", "wcs"))
        # Astropy warns of each old-fashioned card that it mends.
        with warnings.catch_warnings(action="ignore"), fits.open(self.path) as hdus:
            header = hdus[self.extension].header
            if self.column is None:
                system = wcs.WCS(header, hdus, naxis=2)
            else:
                system = wcs.WCS(header, keysel=["binary"], colsel=[self.column], naxis=2)
            position = system.pixel_to_world(pixels[:, 1], pixels[:, 0]).icrs
        return np.column_stack([position.ra.deg, position.dec.deg])


def has_sky(header: Header, column: int | None = None) -> bool:
    keys = [f"CTYPE{axis}" if column is None else f"{axis}CTYP{column}" for axis in (1, 2)]
    return any(str(header.get(key, "")).startswith(LONGITUDES) for key in keys)


def calibration_kind(header: Header) -> str:
    stated = next((str(header[key]).lower() for key in KIND_KEYS if key in header), "")
    return next((kind for word, kind in CALIBRATION_KINDS.items() if re.search(word, stated)), "")


def exposure_timing(header: Header) -> Timing | None:
    """The middle of one exposure."""
    exposure = _exposure(header)
    clock_key = next((key for key in CLOCK_KEYS if ":" in str(header.get(key, ""))), None)
    candidates = []
    for key, share in DATE_KEYS.items():
        value, origin = header.get(key), key
        if value is None or value == "":
            continue
        if key.startswith("DATE"):
            value = str(value).strip()
            if ":" not in value:
                if clock_key is None:
                    continue
                value = f"{value}T{str(header[clock_key]).strip().rpartition('T')[2]}"
                origin = f"{key} and {clock_key}"
            day, seconds, resolution = _parse_date(value)
        else:
            day, fraction = divmod(float(value) - JD_OF_MJD_ZERO * key.startswith("JD"), 1)
            seconds = fraction * DAY
            resolution = DAY * max(_last_digit(str(value)), np.spacing(float(value)))
        middle = np.array([seconds + (0.5 - share) * exposure])
        candidates.append(Timing(middle, origin, day, True, resolution))
    if candidates:
        # A date in whole seconds gives way to a later key that has more digits.
        return min(candidates, key=lambda timing: timing.resolution >= 1)
    if clock_key is None:
        return None
    _, seconds, resolution = _parse_date(f"2000-01-01T{str(header[clock_key]).strip()}")
    middle = np.array([seconds + exposure / 2])
    return Timing(middle, clock_key, resolution=resolution, is_time_of_day=True)


def axis_timing(header: Header, count: int) -> Timing | None:
    """The times along a cube's third axis, if its header calls that time."""
    step = header.get("CD3_3") or header.get("CDELT3", 0) * header.get("PC3_3", 1)
    kind = str(header.get("CTYPE3", "")).upper()
    unit = seconds_in(header.get("CUNIT3") or header.get("TIMEUNIT", "d" if kind == "MJD" else "s"))
    if kind not in TIME_AXES or not step or unit is None:
        return None
    origin, interval = "the cube's time axis", step * unit
    seconds = np.arange(count) * interval
    reference = 0.0 if kind == "MJD" else _reference_date(header)
    if reference is not None:
        first = (header.get("CRVAL3", 0) + (1 - header.get("CRPIX3", 0)) * step) * unit
        return Timing(seconds, origin, reference + first / DAY, True, interval=interval)
    # The exposure of a cube may be that of one frame, or their sum.
    exposure = dict.fromkeys(EXPOSURE_KEYS, min(_exposure(header) or interval, interval))
    if start := exposure_timing(ChainMap(exposure, header)):  # type: ignore[arg-type]
        return replace(start, seconds=start.seconds + seconds, origin=origin, resolution=0.0)
    return Timing(seconds, origin, interval=interval)


def column_timing(name: str, values: Block, unit: str, header: Header) -> Timing:
    """The times in a table's column, with those that are blank filled in from their neighbours."""
    origin = f"the table's column {name}"
    if values.dtype.kind in "SU":
        days, seconds, resolutions = np.array([_parse_date(v) for v in values.astype(str)]).T
        seconds += (days - days[0]) * DAY + _exposure(header) / 2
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
    size = DAY if julian else seconds_in(unit or header.get("TIMEUNIT", "s"))
    if size is None:
        raise ValueError(f"the column {name} has the unit {unit!r}")
    resolution = 2 * size * float(np.spacing(np.abs(values).max()))
    if reference is None:
        return Timing(values * size, origin, resolution=resolution)
    to_middle = (0.5 - header.get("TIMEPIXR", 0.5)) * header.get("TIMEDEL", 0)
    epoch = reference + (values[0] + to_middle) * size / DAY
    return Timing((values - values[0]) * size, origin, epoch, True, resolution)


def _exposure(header: Header) -> float:
    return next((float(header[key]) for key in EXPOSURE_KEYS if header.get(key)), 0.0)


def _filled(values: Block, known: Block) -> Block:
    step = np.median(np.diff(values[known]) / np.diff(known))
    even = step * np.arange(len(values))
    return even + np.interp(np.arange(len(values)), known, (values - even)[known])


def _reference_date(header: Header) -> float | None:
    for key, zero in (("MJDREF", 0), ("BJDREF", JD_OF_MJD_ZERO), ("JDREF", JD_OF_MJD_ZERO)):
        date = header.get(f"{key}I", 0) + header.get(f"{key}F", 0) or header.get(key)
        if date:  # Astropy writes a zero where it knows no date.
            return date - zero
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
