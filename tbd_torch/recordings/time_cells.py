"""Dates, times of day and durations written as text, in seconds since the first."""

import re
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from tbd_torch.errors import RecordingError
from tbd_torch.recordings.timing import DAY, Times

CLOCK = re.compile(r"(\d+):(\d\d)(?::(\d\d))?(\.\d+)?\s*([ap]m)?z?", re.IGNORECASE)
_DAY_AND_MONTH = re.compile(r"^(\d\d?)([./-])(\d\d?)\2(\d{4}|\d\d)\b,?")
_YEAR_FIRST = re.compile(r"^(\d{4})([./:])(\d\d?)\2(\d\d?)")
_DURATION = re.compile(r"\d+ days?,? \d.*")
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = (
    rf"\d+([./:-])\d\d?\2\d+|\d{{8}}(?=T)|\d+ days?"
    rf"|([a-z]+,? )?(\d\d?[ -]{_MONTH}[ -]|{_MONTH} \d\d?,? )\d{{4}}"
)
_TIME = r"\d+:?\d\d(:?\d\d)?([.,]\d+)?\s*([ap]m)?\s*(z|utc|gmt|[+-]\d\d:?(\d\d)?)?"
_DATE_OR_TIME = re.compile(rf"({_DATE})(,?[ T_]+{_TIME})?|(?=\d+:){_TIME}", re.IGNORECASE)


def looks_like_time(cell: str) -> bool:
    return bool(_DATE_OR_TIME.fullmatch(" ".join(cell.split())))


def seconds_of_text(cells: Sequence[str]) -> Times:
    """NaN for each cell that is not of the first one's kind."""
    cells = [re.sub(r"(:\d\d),(?=\d)", r"\1.", " ".join(cell.split())) for cell in cells]
    if CLOCK.fullmatch(cells[0]):
        return _clock_seconds(cells)
    if _DURATION.fullmatch(cells[0]):
        return elapsed(pd.to_timedelta(cells, errors="coerce"))
    if match := _DAY_AND_MONTH.match(cells[0]):
        return _either_order(cells, is_day_first=match[2] == ".")
    return _date_seconds([_YEAR_FIRST.sub(r"\1-\3-\4", cell) for cell in cells])


def elapsed(times: pd.Index) -> Times:
    known = times.dropna()
    if known.empty:
        return np.full(len(times), np.nan)
    return np.asarray((times - known[0]) / pd.Timedelta(seconds=1), np.float64)


def _clock_seconds(cells: Sequence[str]) -> Times:
    seconds = np.full(len(cells), np.nan)
    matches = [CLOCK.fullmatch(cell) for cell in cells]
    # Spreadsheets show minutes and seconds as 05:30.0.
    lacks_hours = any(match and match[4] and not match[3] for match in matches)
    for row, match in enumerate(matches):
        if match is None:
            continue
        parts = ("0", match[1], match[2]) if lacks_hours else (match[1], match[2], match[3] or "0")
        hours, minutes, whole = map(int, parts)
        if match[5]:
            hours = hours % 12 + 12 * (match[5].lower() == "pm")
        seconds[row] = 3600 * hours + 60 * minutes + whole + float(match[4] or 0)
    # A long step back is midnight. A short one is a fault, which the caller reports.
    period = 3600 if lacks_hours else DAY
    seconds += period * np.cumsum(np.diff(seconds, prepend=seconds[0]) < -period / 2)
    return seconds - seconds[0]


def _either_order(cells: Sequence[str], is_day_first: bool) -> Times:
    def read(day: int, month: int) -> Times:
        def iso(match: re.Match[str]) -> str:
            return f"{'20' * (len(match[4]) == 2)}{match[4]}-{match[month]:0>2}-{match[day]:0>2}"

        return _date_seconds([_DAY_AND_MONTH.sub(iso, cell) for cell in cells])

    readings = [read(1, 3)] if is_day_first else [read(1, 3), read(3, 1)]
    valid = [seconds for seconds in readings if (np.diff(seconds) > 0).all()]
    if len(valid) == 2 and not np.array_equal(valid[0], valid[1], equal_nan=True):
        row = int(np.argmax(valid[0] != valid[1]))
        raise RecordingError(
            f"recording.times: {cells[row]!r} may have the day or the month first. "
            "Write dates as in 2021-03-27."
        )
    return valid[0] if valid else min(readings, key=lambda seconds: np.isnan(seconds).sum())


def _date_seconds(cells: Sequence[str]) -> Times:
    # Only a year in front or a month's name leaves pandas nothing to guess.
    clear = [c if re.match(r"\d{4}-\d|\d{8}T|.*[A-Za-z]{3}.*\d{4}", c) else None for c in cells]
    with warnings.catch_warnings(action="ignore"):
        return elapsed(pd.to_datetime(clear, format="mixed", utc=True, errors="coerce"))
