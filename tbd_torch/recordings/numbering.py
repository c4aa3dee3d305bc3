"""The numbers in the names of files and arrays: their order, and the gaps between them."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from natsort import natsort_keygen, ns

NUMBER = "#"
MAX_LISTED_GAPS = 3
# A step counts as a gap from halfway to a whole missing frame.
GAP_RATIO = 1.5

_WHOLE = r"\d+"
_DECIMAL = r"\d+(?:[.,]\d+)?(?:e[+-]\d\d(?!\d))?"
_DATE_AND_TIME = re.compile(r"(?<!\d)(\d{4})" + r"[-._:t ](\d\d)" * 5 + r"(?!\d)")
_TIME_WORDS = ("t", "dt", "time", "delay")
_TIME_UNIT = re.compile(r"[_ ]?([fpnuµm]?s|sec|min|h)(?![a-z])")
_natural_key = natsort_keygen(alg=ns.PATH | ns.IGNORECASE)


class Name(NamedTuple):
    pattern: str  # the text in lower case, with NUMBER for each number
    numbers: tuple[float, ...]

    def label(self, field: int) -> str:
        """The word before a number, such as "ch" in "t3_ch_1"."""
        before = self.pattern.split(NUMBER)[field]
        return re.split(r"[^a-z]", before.rstrip("_-= "))[-1]


def parse_names(texts: Sequence[str]) -> list[Name]:
    """Points and minus signs count as part of a number where the names as a whole show that."""
    texts = [text.lower().replace(NUMBER, "_").replace("\u2212", "-") for text in texts]
    with suppress(ValueError):  # Unless each is a date, they are some other numbers.
        texts = [_DATE_AND_TIME.sub(_in_seconds, text) for text in texts]
    number = _DECIMAL if _has_fractions(texts) else _WHOLE
    # Each name is split into its first words, and then signs, digits and words for each number.
    pieces = [re.split(rf"([-+]{{0,2}})({number})", text) for text in texts]
    for length in {len(each) for each in pieces}:
        for field in range(1, length, 3):
            _separate_signs([each for each in pieces if len(each) == length], field)
    return [
        Name(NUMBER.join(each[::3]), tuple(map(_value, each[1::3], each[2::3]))) for each in pieces
    ]


def natural_order(texts: Sequence[str]) -> list[int]:
    """The indices that sort `texts`, so that 2 comes before 10, and 0.25 before 0.5."""
    names = parse_names(texts)
    # Each number is replaced by its rank, which any natural sort then orders rightly.
    ranks = {n: str(r) for r, n in enumerate(sorted({n for name in names for n in name.numbers}))}

    def key(index: int) -> tuple[object, ...]:
        pattern, numbers = names[index]
        words = pattern.split(NUMBER)
        ranked = "".join(word + ranks[n] for word, n in zip(words, numbers, strict=False))
        return _natural_key(ranked + words[-1]), texts[index]

    return sorted(range(len(texts)), key=key)


def varying_fields(names: Sequence[Name]) -> list[int]:
    """The places of the numbers that differ among names with equally many."""
    columns = zip(*(name.numbers for name in names), strict=True)
    return [field for field, column in enumerate(columns) if len(set(column)) > 1]


def gaps_in_names(texts: Sequence[str]) -> tuple[str, ...]:
    """A note, if the one number that counts through `texts` skips some."""
    names = parse_names(texts)
    if len({name.pattern for name in names}) > 1:
        return ()
    fields = varying_fields(names)
    counters = [np.array([name.numbers[field] for name in names], float) for field in fields]
    counters = [values for values in counters if (np.diff(values) > 0).all()]
    return min((gaps_in(values, texts) for values in counters), key=len, default=())


def doubts_of_order(texts: Sequence[str]) -> tuple[str, ...]:
    """A note, if the number that counts through `texts` may as well be a negative time."""
    names = parse_names(texts)
    if len({name.pattern for name in names}) > 1:
        return ()
    words = names[0].pattern.split(NUMBER)
    for field in varying_fields(names):
        is_time = names[0].label(field) in _TIME_WORDS or _TIME_UNIT.match(words[field + 1])
        # Nobody writes minus zero.
        if is_time and words[field].endswith("-") and all(name.numbers[field] for name in names):
            return (
                f"Took the hyphen in {texts[0]} for no minus sign, so it comes before {texts[-1]}. "
                "If the times are negative, write them as t=-1, or give the files as a list.",
            )
    return ()


def gaps_in(numbers: np.ndarray, texts: Sequence[str]) -> tuple[str, ...]:
    """A note, if increasing `numbers` skip some. `texts` name the frames."""
    if len(numbers) < 3:
        return ()
    gaps = min(map(_gaps, (numbers, _as_clock(numbers))), key=len)
    if not len(gaps):
        return ()
    places = ", ".join(texts[gap] for gap in gaps[:MAX_LISTED_GAPS])
    return (
        f"The numbering has {len(gaps)} gap(s), after {places}"
        f"{' and others' if len(gaps) > MAX_LISTED_GAPS else ''}. The frames are taken as evenly "
        "spaced; if some are missing, give recording.times.",
    )


def _gaps(numbers: np.ndarray) -> np.ndarray:
    steps = np.diff(numbers)
    return np.flatnonzero(steps > GAP_RATIO * np.quantile(steps, 0.5, method="lower"))


def _as_clock(numbers: np.ndarray) -> np.ndarray:
    """Seconds, if the numbers may be HHMMSS, in which 125959 is followed by 130000."""
    hours, minutes, seconds = numbers // 10000, numbers // 100 % 100, numbers % 100
    if numbers.min() < 10000 or max(minutes.max(), seconds.max()) >= 60:
        return numbers
    return 3600 * hours + 60 * minutes + seconds


def _in_seconds(date: re.Match[str]) -> str:
    moment = datetime.strptime(" ".join(date.groups()), "%Y %m %d %H %M %S")
    return str((moment - datetime.min) // timedelta(seconds=1))


def _has_fractions(texts: Sequence[str]) -> bool:
    """False for counters after a point: no format writes both 1.9 and 1.10 as fractions."""
    found = [re.findall(r"(?<=\d[.,])\d+", text) for text in texts]
    if len({len(fractions) for fractions in found}) > 1:
        found = [[fraction] for fractions in found for fraction in fractions]
    return not any(
        len(set(map(len, column))) > 1 and any(len(f) > 1 and f.endswith("0") for f in column)
        for column in zip(*found, strict=True)
    )


def _separate_signs(names: list[list[str]], field: int) -> None:
    """Leave one number's sign in its place in each name, and move a mere hyphen to the words."""
    marks, words = [name[field] for name in names], {name[field - 1] for name in names}
    starts = (marks[0][:length] for length in (2, 1, 0))
    shared = next(start for start in starts if all(mark.startswith(start) for mark in marks))
    if len(set(marks)) > 1:
        # Marks that differ are signs, if the names are otherwise alike.
        hyphens = [shared if len(words) == 1 else mark for mark in marks]
    else:
        # A second separator would have no other purpose.
        follows_one = len(shared) == 2 or all(re.search(r"[=_ (/]$", word) for word in words)
        is_first = field == 1 and words == {""}
        hyphens = [shared[:-1] if follows_one or is_first else shared] * len(marks)
    for name, hyphen in zip(names, hyphens, strict=True):
        hyphen = "" if name[field - 1].endswith("=") else hyphen
        name[field - 1], name[field] = name[field - 1] + hyphen, name[field][len(hyphen) :]


def _value(sign: str, digits: str) -> float:
    # Integers stay exact: a time in nanoseconds has more digits than a float.
    size = int(digits) if digits.isdecimal() else float(digits.replace(",", "."))
    return -size if sign.endswith("-") else size
