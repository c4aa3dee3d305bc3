"""Telling from their names whether files are one series of frames, or several side by side."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from tbd_torch.recordings.file_search import distinguishing_names
from tbd_torch.recordings.numbering import NUMBER, Name, parse_names, varying_fields

CHANNEL_LABELS = frozenset({"c", "ch", "chan", "channel", "w", "wavelength"})
PLANE_LABELS = frozenset({"z", "slice", "plane", "pos", "position"})
CHANNEL_WORDS = frozenset(
    "red green blue dapi hoechst gfp egfp rfp yfp cfp mcherry fitc tritc cy "  # noqa: SIM905
    "bf brightfield dic phase".split()
)
# More values than this, with nothing to mark them as channels, count frames.
MAX_CHANNELS = 6
MAX_LISTED = 4


class Series(NamedTuple):
    files: list[list[Path]]
    # False if they may as well be consecutive parts, as "a_1, a_2, b_1, b_2" may.
    are_simultaneous: bool

    def listing(self) -> str:
        entries = [f"{n} is like {files[0].name}" for n, files in enumerate(self.files)]
        return ", ".join(entries[:MAX_LISTED]) + (", ..." if len(entries) > MAX_LISTED else "")


def parallel_series(files: Sequence[Path]) -> Series | None:
    """The channels, planes or the like into which the names divide `files`, if they do."""
    names = parse_names(distinguishing_names(files))
    if len({len(name.numbers) for name in names}) > 1:
        return _by_words(files, names, lambda name: name.numbers[-1:])
    fields = varying_fields(names)
    marked = [field for field in fields if names[0].label(field) in CHANNEL_LABELS | PLANE_LABELS]
    if len(marked) == len(fields):
        # With no other counter, planes are frames, and so are many "channels".
        marked = [
            field
            for field in marked
            if names[0].label(field) in CHANNEL_LABELS
            and len({name.numbers[field] for name in names}) <= MAX_CHANNELS
        ]
    if marked:
        keys = [tuple(name.numbers[field] for field in marked) for name in names]
        rests = [_without(name, marked) for name in names]
        if groups := _side_by_side(files, keys, rests):
            return Series(groups, True)
    if series := _by_words(files, names, lambda name: name.numbers):
        return series
    for field in fields if len(fields) == 2 else ():
        keys = [name.numbers[field : field + 1] for name in names]
        groups = _side_by_side(files, keys, [_without(name, [field]) for name in names])
        if 0 < len(groups) <= min(MAX_CHANNELS, len(groups[0]) if groups else 0):
            return Series(groups, False)
    return None


def odd_names(files: Sequence[Path]) -> tuple[str, ...]:
    """A note, if the names follow several patterns, as when a mask lies among the frames."""
    # The first of "a", "a_1" and "a_2" is no exception.
    patterns = [
        n.pattern.rstrip(f"{NUMBER}_-() ") for n in parse_names(distinguishing_names(files))
    ]
    counts = Counter(patterns)
    if len(counts) == 1 or max(counts.values()) == 1:
        return ()
    kinds = [f"{n} like {files[patterns.index(p)].name}" for p, n in counts.most_common(MAX_LISTED)]
    return (
        f"The files are not all named alike: {', '.join(kinds)}. If some are no frames of this "
        "recording, choose the others with a quoted pattern.",
    )


def _by_words(
    files: Sequence[Path], names: Sequence[Name], counter: Callable[[Name], Hashable]
) -> Series | None:
    patterns = [name.pattern for name in names]
    groups = _side_by_side(files, patterns, [counter(name) for name in names])
    if not groups:
        return None
    words = [set(re.findall("[a-z]+", pattern)) for pattern in set(patterns)]
    shared = set.intersection(*words)
    are_channels = all((own - shared) & CHANNEL_WORDS for own in words)
    if are_channels or (len(groups) <= MAX_CHANNELS and min(map(len, groups)) > 1):
        return Series(groups, are_channels)
    return None


def _side_by_side(
    files: Sequence[Path], keys: Sequence[Any], counters: Sequence[Hashable]
) -> list[list[Path]]:
    """The files of each key, if there are several and they run through mostly the same counters."""
    groups: dict[Any, list[int]] = defaultdict(list)
    for index, key in enumerate(keys):
        groups[key].append(index)
    shared = set.intersection(*({counters[index] for index in group} for group in groups.values()))
    if len(groups) < 2 or 2 * len(shared) <= max(map(len, groups.values())):
        return []
    return [[files[index] for index in groups[key]] for key in sorted(groups)]


def _without(name: Name, fields: Sequence[int]) -> tuple[float, ...]:
    return tuple(number for field, number in enumerate(name.numbers) if field not in fields)
