"""Choosing the frames in a file that can hold several arrays."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from fnmatch import fnmatchcase
from pathlib import Path

from tbd_torch.errors import RecordingError
from tbd_torch.recordings.formats.stack import JoinedStack, Request, Stack, describe_shape
from tbd_torch.recordings.numbering import (
    doubts_of_order,
    gaps_in_names,
    natural_order,
    parse_names,
    varying_fields,
)

MAX_LISTED = 20
# Two numbered images are as likely a frame and its mask.
MIN_SERIES_LENGTH = 3
# Numbered stacks are consecutive only under these words; others may be runs or channels.
BLOCK_LABELS = frozenset({"block", "chunk", "part"})
DETECTOR_BLOCK = re.compile(r"data_\d{6}$")  # as X-ray detectors name them
# Numbered images under these words lie side by side.
SIMULTANEOUS_LABELS = frozenset({"c", "ch", "channel", "band", "ccd", "chip", "amp", "det"})

Shapes = Mapping[str, tuple[int, ...]]


def open_chosen(
    path: Path | str, shapes: Shapes, request: Request, open_array: Callable[[str], Stack]
) -> Stack:
    """The requested or only plausible array, or series of numbered arrays."""
    names, notes = choose_arrays(path, shapes, request)
    return join_arrays({name: open_array(name) for name in names}, notes, request)


def join_arrays(parts: Mapping[str, Stack], notes: tuple[str, ...], request: Request) -> Stack:
    name, stack = next(iter(parts.items()))
    rank = len(stack.shape)
    if len(parts) > 1:
        are_frames = rank == 2 or len(request.axes or "") == rank + 1
        axes = request.axes or stack.axes or stack.customary_axes
        if not are_frames and stack.shape[-1] in (3, 4) and not (request.axes or stack.axes):
            raise RecordingError(
                f"'{name}' ({describe_shape(stack.shape)}) and its like may be frames with "
                "channels, or blocks with time first. Name the axes of the whole with "
                "recording.axes, such as tyxc or tyx, or choose one with recording.dataset."
            )
        if not are_frames and axes[0].lower() in "yx":
            raise RecordingError(
                f"'{name}' and its like cannot be joined, since time is not their first axis. "
                "Choose one with recording.dataset."
            )
        stack = JoinedStack(parts, stack.shape if are_frames else stack.shape[1:])
    stack.notes = (*notes, *stack.notes)
    return stack


def choose_arrays(
    path: Path | str, shapes: Shapes, request: Request
) -> tuple[list[str], tuple[str, ...]]:
    """The names of the numeric arrays that hold the frames, in order, and notes on the choice."""
    if not shapes:
        raise RecordingError(
            f"{path} holds no numeric array. Save the frames as one array of numbers."
        )
    if request.dataset is not None:
        name = request.dataset.strip("/")
        if name in shapes:
            return [name], ()
        if names := [key for key in shapes if fnmatchcase(key, name)] or _series_in(name, shapes):
            return _as_series(names, request)
        raise RecordingError(
            f"{path} holds no numeric array named '{request.dataset}'. "
            f"Set recording.dataset to one of: {_listing(shapes)}."
        )

    plausible = _plausible(shapes, request.single_image)
    if len(plausible) == 1:
        (name,) = plausible
        note = f"Read '{name}', the only array shaped like frames; recording.dataset picks another."
        return [name], (note,) if len(shapes) > 1 else ()
    if request.single_image:
        remedy = "Save the image in a file of its own"
    elif names := _only_series(plausible):
        names, notes = _as_series(names, request)
        rest = {name: plausible[name] for name in sorted(plausible.keys() - set(names))}
        return names, (*notes, f"Left out {_listing(rest)}.") if rest else notes
    else:
        remedy = "Choose one with recording.dataset, or join several with a pattern such as 'a*'"
    raise RecordingError(f"{path} holds several arrays: {_listing(plausible)}. {remedy}.")


def name_pattern(name: str) -> str:
    return re.sub(r"\d+(\.\d+)?", "*", name)


def _series_in(group: str, shapes: Shapes) -> list[str]:
    members = {name: shape for name, shape in shapes.items() if name.startswith(f"{group}/")}
    members = dict(_plausible(members, single_image=False))
    return list(members) if len(set(map(name_pattern, members))) == 1 else _only_series(members)


def _only_series(shapes: Shapes) -> list[str]:
    """The arrays whose names differ only by a counter, if there is just one such set."""
    groups = defaultdict(list)
    for name in shapes:
        groups[name_pattern(name)].append(name)
    series = [names for names in groups.values() if _is_series(names, shapes[names[0]])]
    return series[0] if len(series) == 1 and 2 * len(series[0]) > len(shapes) else []


def _is_series(names: list[str], shape: tuple[int, ...]) -> bool:
    parsed = parse_names(names)
    if len({name.pattern for name in parsed}) > 1:
        return False
    labels = {parsed[0].label(field) for field in varying_fields(parsed)}
    if _rank(shape) > 2:
        return len(labels) == 1 and (
            labels <= BLOCK_LABELS or all(map(DETECTOR_BLOCK.search, names))
        )
    is_enough = _rank(shape) == 2 and len(names) >= MIN_SERIES_LENGTH
    return is_enough and not labels & SIMULTANEOUS_LABELS


def _as_series(names: list[str], request: Request) -> tuple[list[str], tuple[str, ...]]:
    names = [names[index] for index in natural_order(names)]
    if len(names) == 1:
        return names, ()
    note = (
        f"Joined {len(names)} arrays as consecutive frames, from '{names[0]}' to '{names[-1]}'; "
        "recording.dataset picks others."
    )
    gaps = () if request.time_source == "listed" else gaps_in_names(names)
    return names, (note, *gaps, *doubts_of_order(names))


def _rank(shape: tuple[int, ...]) -> int:
    # Axes of length 1 do not count, because MATLAB stores scalars and vectors as matrices.
    return sum(length > 1 for length in shape)


def _plausible(shapes: Shapes, single_image: bool) -> Shapes:
    """Stacks if there are any, else images, else everything."""
    ranks = {name: _rank(shape) for name, shape in shapes.items()}
    stacks = {name: shapes[name] for name, rank in ranks.items() if rank > 2}
    images = {name: shapes[name] for name, rank in ranks.items() if rank == 2}
    return (images or stacks or shapes) if single_image else (stacks or images or shapes)


def _listing(shapes: Shapes) -> str:
    names = sorted(shapes, key=lambda name: -len(shapes[name]))
    entries = [f"'{name}' ({describe_shape(shapes[name])})" for name in names[:MAX_LISTED]]
    if len(names) > MAX_LISTED:
        entries.append(f"and {len(names) - MAX_LISTED} more")
    return ", ".join(entries)
