"""Splitting CSV and its relatives into columns: the separator, the header and the rows."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from tbd_torch.errors import TableError
from tbd_torch.tables.cells import Column, with_decimal_mark
from tbd_torch.tables.headings import SPELLINGS, name_and_unit, places_of

SEPARATORS = ",;\t| "
MAX_TITLE_LINES = 200
# TrackMate follows its header with long names, short names and units.
MAX_EXTRA_HEADER_ROWS = 3

Row = tuple[int, list[str]]


def columns_under_header(text: str, path: Path) -> list[Column]:
    """The columns under the first line that names frame, y and x; none if no line does."""
    for index, separator, headings in _opening_lines(text):
        if all(places_of(name, headings) for name in ("frame", "y", "x")):
            rows = list(_rows(text, separator, index + 1, path))
            columns = _columns(*_absorb_extra_headers(headings, rows), path)
            named = [column.heading for column in columns]
            positions = [places_of(axis, named)[0] for axis in ("y", "x")]
            return with_decimal_mark(columns, positions, _usual_decimal_mark(separator))
    return []


def columns_without_header(
    text: str, headings: tuple[str, ...], positions: tuple[int, int], path: Path
) -> list[Column]:
    """The columns from the first line of numbers on, under as many of `headings` as they need."""
    for index, separator, cells in _opening_lines(text):
        if sum(bool(re.fullmatch(r"[-+\d.,e]*\d", cell)) for cell in cells) > max(positions):
            rows = list(_rows(text, separator, index, path))
            width = max(place for place, cell in enumerate(cells) if cell) + 1
            if width > len(headings):
                break
            columns = _columns(list(headings[:width]), rows, path)
            return with_decimal_mark(columns, positions, _usual_decimal_mark(separator))
    return []


def _opening_lines(text: str) -> Iterator[tuple[int, str, list[str]]]:
    """Each line on which a table might start, split by each separator."""
    lines = text.split("\n", MAX_TITLE_LINES)[:MAX_TITLE_LINES]
    for (index, line), separator in itertools.product(enumerate(lines), SEPARATORS):
        # numpy.savetxt writes its header as a comment.
        line = line[: csv.field_size_limit()].lstrip("# ")
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        yield index, separator, [cell.strip() for cell in cells]


def _usual_decimal_mark(separator: str) -> str:
    """Spreadsheets separate by semicolons where the comma is taken."""
    return "," if separator == ";" else "."


def _rows(text: str, separator: str, skipped_lines: int, path: Path) -> Iterator[Row]:
    """Rows with their line numbers, leaving out empty rows and comments."""
    lines = itertools.islice(io.StringIO(text), skipped_lines, None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = first_line = skipped_lines + 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            # A first cell such as "#3" or "#N/A" is data, so a comment must also be short of cells.
            is_comment = cells and cells[0].startswith("#") and (len(row) < 3 or cells[0] == "#")
            if any(cells) and not is_comment:
                _check_quotes(cells, separator, line, path)
                yield line, cells
            line = first_line + reader.line_num
    except csv.Error as error:
        raise TableError(f"{path}, line {line}: {error}. Check this row's quotes.") from error


def _check_quotes(cells: list[str], separator: str, line: int, path: Path) -> None:
    """A quote left open in the last column would silently swallow the rows below it."""
    _, newline, rest = cells[-1].partition("\n")
    if newline and rest.count(separator) >= len(cells) - 1 and re.search(r"\d", rest):
        raise TableError(
            f"{path}, line {line}: the quoted cell {cells[-1][:40]!r} runs on into the next rows. "
            "Close or remove its quote."
        )


def _absorb_extra_headers(headings: list[str], rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Drop the rows of labels under the header, moving any unit of y and x into their headings."""
    frame, y, x = (places_of(name, headings)[0] for name in ("frame", "y", "x"))

    def is_labels(row: Row) -> bool:
        cells = row[1]
        return len(cells) > max(y, x) and not re.search(
            r"\d", "".join([cells[y], cells[x], *cells[frame : frame + 1]])
        )

    labels = list(itertools.takewhile(is_labels, rows[:MAX_EXTRA_HEADER_ROWS]))
    headings = headings.copy()
    for (_, cells), (axis, place) in itertools.product(labels, (("y", y), ("x", x))):
        name, unit = name_and_unit(cells[place])
        if name not in SPELLINGS[axis]:
            unit = cells[place].strip("()[] ")
        if unit and not name_and_unit(headings[place])[1]:
            headings[place] += f" ({unit})"
    return headings, rows[len(labels) :]


def _columns(headings: list[str], rows: list[Row], path: Path) -> list[Column]:
    width = max(place for place, heading in enumerate(headings) if heading) + 1
    for line, cells in rows:
        if len(cells) < width or any(cells[len(headings) :]):
            remedy = (
                "Complete or remove the row; the file may be cut short."
                if len(cells) < width
                else "Name every column; with decimal commas, separate cells by semicolons."
            )
            raise TableError(
                f"{path}, line {line}: expected {width} cells but found {len(cells)}, "
                f"{str(cells)[:120]}. {remedy}"
            )
    lines = [line for line, _ in rows]
    # A column with no heading is a saved index, or the result of a trailing separator.
    return [
        Column(heading, [cells[place] for _, cells in rows], lines, path)
        for place, heading in enumerate(headings)
        if heading
    ]
