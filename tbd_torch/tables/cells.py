"""A column of a file as text, and the numbers that it spells."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from jaxtyping import Bool, Float

from tbd_torch.errors import TableError

_BLANKS = frozenset({"", "nan", "na", "n/a", "#n/a", "<na>", "none", "null", "-"})
_NUMBER = re.compile(r"[+-]?[\d.,]*\d[\d.,]*(e[+-]?\d+)?", re.IGNORECASE)
# What "1,234" or "1.234" looks like if its mark separates thousands.
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    decimal: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{marks}]\d{{3}})+([{decimal}]\d*)?")
    for decimal, marks in ((".", ", '\u2019\xa0\u202f"), (",", ". '\u2019\xa0\u202f"))
}


@dataclass(frozen=True)
class Column:
    """The trimmed cells under one heading, and where they stand in their file."""

    heading: str
    cells: Sequence[str]
    lines: Sequence[int]
    path: Path
    decimal: str = "."

    def blanks(self) -> Bool[np.ndarray, " rows"]:
        return np.array([cell.lower() in _BLANKS for cell in self.cells], dtype=bool)

    def numbers(self) -> Float[np.ndarray, " rows"]:
        """The cells' values: NaN for a blank, and for whatever else is not a number."""
        if self.decimal == ".":
            try:
                return np.array(self.cells, dtype=np.float64)
            except ValueError:
                pass
        return np.array([_number(cell, self.decimal) for cell in self.cells], dtype=np.float64)

    def refuse_possible_thousands(self, mark: str) -> None:
        self.require(
            np.array([not (mark in c and _THOUSANDS.fullmatch(c)) for c in self.cells], dtype=bool),
            f"Its {mark!r} may mark decimals or thousands. Save the numbers with a decimal point "
            "and no thousands mark, separated by commas.",
        )

    def require(self, valid: Bool[np.ndarray, " rows"], remedy: str) -> None:
        """Refuse the first cell that is not `valid`."""
        if not valid.all():
            row = int(valid.argmin())
            raise TableError(
                f"{self.path}, line {self.lines[row]}: {self.heading} is "
                f"{self.cells[row][:60]!r}. {remedy}"
            )


def with_decimal_mark(columns: list[Column], positions: Sequence[int], usual: str) -> list[Column]:
    """Give `columns` their file's decimal mark, judged first by those at the places `positions`.

    `usual` is the mark that goes with the file's separator.
    """
    others = [column for place, column in enumerate(columns) if place not in positions]
    decimal = _decimal_mark([columns[place] for place in positions], others, usual)
    return [replace(column, decimal=decimal) for column in columns]


def _decimal_mark(positions: list[Column], others: list[Column], usual: str) -> str:
    """A number such as 1,5 proves the mark, but 1,500 does not."""
    if mark := _first_proof(positions):
        return mark
    likely = _first_proof(others) or usual
    unlikely = "." if likely == "," else ","
    # Whole thousands in every y and x are far less likely than three fixed decimals.
    if all(unlikely in cell for column in positions for cell in column.cells):
        return unlikely
    for column in positions:
        column.refuse_possible_thousands(unlikely)
    return likely


def _first_proof(columns: list[Column]) -> str | None:
    cells = (cell for column in columns for cell in column.cells if not cell.isdecimal())
    return next(filter(None, map(_proven_mark, cells)), None)


def _proven_mark(cell: str) -> str | None:
    marks = [character for character in cell if character in ".,"]
    if not marks or not _NUMBER.fullmatch(cell) or _THOUSANDS.fullmatch(cell):
        return None
    return marks[-1] if marks.count(marks[-1]) == 1 else None


def _number(cell: str, decimal: str) -> float:
    cell = cell.replace("\u2212", "-")
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(rf"[^\d{decimal}+-]", "", cell)
    elif decimal == "," and "." in cell:
        return np.nan
    try:
        return float(cell.replace(decimal, "."))
    except ValueError:
        return np.nan
