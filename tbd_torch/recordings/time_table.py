"""The frames' times in a text file: one column, or a log with several."""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from tbd_torch.errors import RecordingError
from tbd_torch.recordings.time_cells import CLOCK, looks_like_time, seconds_of_text
from tbd_torch.recordings.timing import DAY, Times
from tbd_torch.recordings.unit_names import seconds_in
from tbd_torch.tables.cells import Column, with_decimal_mark
from tbd_torch.tables.delimited import MAX_TITLE_LINES
from tbd_torch.tables.text import read_text

SEPARATORS = ";\t|, "
# What the heading of the times may be, without its unit, best first.
TIME_HEADINGS = tuple(
    map(
        re.compile,
        (
            r"t|times?|elapsed(time)?|timeelapsed|(frame|rel|relative)time",
            r"(time)?stamps?|datetime|(date|time)obs|utc?|[bhm]?jd(obs|utc|tdb)?|deltat|sec(ond)?s?",
            r"(?!.*(exp|integration|dead|readout|dwell|interval|step|zone|delta)).*time.*",
            r"date",
        ),
    )
)
_FAULTY_VALUE = re.compile(r"[-+.]?\d|(|-|nan|n/?a|-?inf|null|none)$", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")

Line = tuple[int, str]
Row = tuple[int, list[str]]


def read_time_table(path: Path) -> tuple[Times, Column, tuple[str, ...]]:
    """The times, the cells that they came from, and a note if a column was chosen."""
    lines = list(enumerate(read_text(path).split("\n"), start=1))
    for separator in SEPARATORS:
        # Spaces also stand within headings and dates, so they separate only as a last resort.
        if separator == " " and (column := _only_column(lines, path)):
            return _times_in(column, ".")[0], column, ()
        if columns := _named_columns(lines, separator, path):
            return _times_in_log(columns, "," if separator == ";" else ".")
        if column := _after_frame_numbers(lines, separator, path):
            return (
                _times_in(column, ".")[0],
                column,
                (f"Took the times in column 2 of {path.name}.",),
            )
    raise RecordingError(
        f"recording.times: {path} has no column of times. Give one time for each frame, in a "
        "single column or under the heading 'time'."
    )


def _times_in_log(columns: list[Column], decimal: str) -> tuple[Times, Column, tuple[str, ...]]:
    column = min(columns, key=lambda column: _rank(column.heading))
    dates = [other for other in columns if _name_and_unit(other.heading)[0] in ("date", "dateobs")]
    clocks = [c for c in columns if _is_time(c.heading) and CLOCK.fullmatch(_pointed(c.cells[0]))]
    if dates and clocks and column in (*dates, *clocks) and ":" not in dates[0].cells[0]:
        for part in (dates[0], clocks[0]):
            _refuse_blanks(part)
        cells = [" ".join(pair) for pair in zip(dates[0].cells, clocks[0].cells, strict=True)]
        column = replace(column, heading=f"{dates[0].heading} {clocks[0].heading}", cells=cells)
    times, are_numbers = _times_in(column, decimal, columns)
    note = f"Took the times in column '{column.heading}' of {column.path.name}."
    if are_numbers and (unit := _name_and_unit(column.heading)[1]):
        times = (times - times[0]) * unit
    elif are_numbers:
        note += " They are numbers with no unit, so time, vy and vx keep whatever unit they have."
    return times, column, (note,)


def _times_in(
    column: Column, decimal: str, neighbours: list[Column] | None = None
) -> tuple[Times, bool]:
    """The column's numbers as they are, or its dates in seconds; and whether they were numbers."""
    _refuse_blanks(column)
    if are_numbers := _is_number(column.cells[0]):
        others = [other for other in neighbours or () if other is not column]
        times = with_decimal_mark([column, *others], [0], decimal)[0].numbers()
    else:
        times = seconds_of_text(column.cells)
    column.require(np.isfinite(times), "Write finite numbers, or dates as in 2021-03-27 23:50:00.")
    return times, are_numbers


def _refuse_blanks(column: Column) -> None:
    column.require(~column.blanks(), "That is blank. Give every frame a time.")


def _only_column(lines: list[Line], path: Path) -> Column | None:
    lines = [
        (n, re.sub(r"(?<=.)#.*", "", line.strip())) for n, line in lines if not _is_comment(line)
    ]
    filled = [index for index, (_, line) in enumerate(lines) if line.strip(",;|")]
    cells = [line.strip(",;|").strip().strip('"').strip() for _, line in lines]
    values = [index for index in filled if _is_value(cells[index])]
    if not values or len(values) < (filled[-1] - values[0]) / 4 or values[0] > MAX_TITLE_LINES:
        return None
    # Above the values stand titles and the heading, and perhaps faulty values.
    above = [index for index in filled if index < values[0]]
    heading = max((index for index in above if _is_time(cells[index])), default=values[0])
    first = values[0]
    while above and (
        _FAULTY_VALUE.match(cells[above[-1]])
        or (above[-1] > heading and not seconds_in(cells[above[-1]].strip("()[]")))
    ):
        first = above.pop()
    # Line ends that were converted twice leave an empty line after every line.
    steps = np.diff([index for index in filled if index >= first])
    step = 2 if len(steps) > 1 and (steps == 2).all() else 1
    kept = range(first, filled[-1] + 1, step)
    column = Column("the time", [cells[i] for i in kept], [lines[i][0] for i in kept], path)
    # With no heading of its own, "0,5" may be a number, or a frame and its time.
    pairs = [re.fullmatch(r"(\d+),(\d+(?:\.\d+)?)", cell) for cell in column.cells]
    if len(pairs) > 1 and all(pairs) and not (above and _is_one_heading(cells[above[-1]])):
        frames, times = np.array([pair.groups() for pair in pairs if pair], float).T
        is_log = (np.diff(frames) > 0).all() and (np.diff(times) > 0).all()
        column.require(
            np.array([not is_log]),
            "That may be one number or two. Put the heading 'time' above the times.",
        )
    return column


def _named_columns(lines: list[Line], separator: str, path: Path) -> list[Column]:
    """The columns under the first line that has several headings, with a time among them."""
    rows = list(_rows(lines, separator))
    comments = {number for number, line in lines if _is_comment(line)}
    for index, (_, headings) in enumerate(rows[:MAX_TITLE_LINES]):
        is_header = any(map(_is_time, headings)) and not any(map(_is_value, headings))
        # One heading is enough beside the unnamed index that pandas saves.
        if (
            not is_header
            or not any(headings[1:])
            or _is_one_heading(separator.join(headings), separator)
        ):
            continue
        body = [row for row in rows[index + 1 :] if row[0] not in comments]
        if body and not any(map(_is_value, body[0][1])):
            units = [cell.strip("()[]") for cell in body.pop(0)[1]] + [""] * len(headings)
            if not any(map(seconds_in, units)):
                continue
            headings = [f"{h} ({u})" if u else h for h, u in zip(headings, units, strict=False)]
        if body and len(body[0][1]) > 1 and any(map(_is_value, body[0][1])):
            return _columns(headings, body, path)
    return []


def _after_frame_numbers(lines: list[Line], separator: str, path: Path) -> Column | None:
    """The second of two unnamed columns, if the first counts the frames."""
    rows = list(_rows([line for line in lines if not _is_comment(line[1])], separator))
    if not rows or any(len(cells) != 2 or not _is_number(cells[0]) for _, cells in rows):
        return None
    if all(_is_number(separator.join(cells)) for _, cells in rows):
        return None  # They may be decimal commas, or marks of thousands.
    frames, times = _columns(["the frame", "the time"], rows, path)
    return times if (np.diff(frames.numbers()) == 1).all() and any(times.cells) else None


def _columns(headings: list[str], rows: list[Row], path: Path) -> list[Column]:
    while not any(rows[-1][1]):
        rows.pop()
    for line, cells in rows:
        if any(cells[len(headings) :]):
            raise RecordingError(
                f"recording.times: {path}, line {line} has {len(cells)} cells under "
                f"{len(headings)} headings. With decimal commas, separate cells by semicolons."
            )
    lines = [line for line, _ in rows]
    return [
        Column(heading, ["".join(cells[place : place + 1]) for _, cells in rows], lines, path)
        for place, heading in enumerate(headings)
    ]


def _rows(lines: list[Line], separator: str) -> Iterator[Row]:
    for number, line in lines:
        # numpy.savetxt writes its header as a comment.
        line = line[: csv.field_size_limit()].lstrip("# ")
        if separator == " ":
            line = re.sub(r" +(?=[(\[])", "", line.strip())  # A unit belongs to its heading.
        if line.strip():
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            yield number, [cell.strip() for cell in cells]


def _name_and_unit(heading: str) -> tuple[str, float | None]:
    """Split "Time (ms)", "time_ms" or "t/ms" into the name and the unit's length in seconds."""
    name, unit = heading.lower(), None
    match = re.fullmatch(r"(.+?)(?:\s*[(\[](.*)[)\]]|(?: in)?[ _/-]+(\w+))", name)
    if match and ((unit := seconds_in(match[2] or match[3])) or match[2] is not None):
        name = match[1]
    name = re.sub(r"[\W_]", "", name)
    return name, unit or (DAY if re.match("[bhm]?jd", name) else seconds_in(name))


def _rank(heading: str) -> int:
    name = _name_and_unit(heading)[0]
    ranks = (rank for rank, pattern in enumerate(TIME_HEADINGS) if pattern.fullmatch(name))
    return next(ranks, len(TIME_HEADINGS))


def _is_one_heading(line: str, separator: str = ",") -> bool:
    """Whether `line` has no second heading, but at most a unit, as in "Time, s"."""
    name, _, unit = line.partition(separator)
    return not unit or (_is_time(name) and seconds_in(unit) is not None)


def _is_time(heading: str) -> bool:
    return _rank(heading) < len(TIME_HEADINGS)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#") and not _SPREADSHEET_ERROR.match(line.lstrip())


def _pointed(cell: str) -> str:
    return cell.replace(",", ".")


def _is_number(cell: str) -> bool:
    columns = (Column("", [cell], [0], Path(), decimal) for decimal in ".,")
    return any(np.isfinite(column.numbers()[0]) for column in columns)


def _is_value(cell: str) -> bool:
    """Whether `cell` is one number, date, time of day or duration."""
    return _is_number(cell) or looks_like_time(cell)
