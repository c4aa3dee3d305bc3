"""Several files, read one after another as one recording."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tbd_torch.errors import RecordingError
from tbd_torch.recordings.file_search import distinguishing_names
from tbd_torch.recordings.file_series import odd_names, parallel_series
from tbd_torch.recordings.formats.stack import Request, size_change, type_change
from tbd_torch.recordings.numbering import doubts_of_order, gaps_in_names
from tbd_torch.recordings.stored_frames import Frames, FrameSource, Metadata, StoredFrames
from tbd_torch.recordings.timing import Timing, concatenated, on_one_clock


class Part(NamedTuple):
    """What is remembered of a file while it is closed."""

    file: Path
    shape: tuple[int, int, int]
    dtype: np.dtype
    is_complex: bool
    paths: tuple[Path, ...]
    notes: tuple[str, ...]
    metadata: Metadata


class FileSequence:
    """A `FrameSource` that checks every header at the start, and keeps one file open."""

    def __init__(self, files: Sequence[Path], request: Request, *, may_reorder: bool) -> None:
        self._request = request
        self.notes: tuple[str, ...] = ()
        parts = _read_headers(files, request)
        self.paths = tuple(dict.fromkeys(path for part in parts for path in part.paths))
        parts = self._without_calibration_frames(parts)
        first = parts[0]
        for part in parts[1:]:
            _check_match(part, first)
        parts, timing = self._timed(parts, may_reorder and request.time_source == "file")
        self._files = [part.file for part in parts]
        self._starts = [0, *accumulate(part.shape[0] for part in parts)]
        self.name = f"The sequence that starts with {self._files[0]}"
        self.shape = (self._starts[-1], *first.shape[1:])
        self.dtype, self.is_complex = first.dtype, first.is_complex
        self.metadata = self._joined_metadata(parts, timing)
        # Measured times show any gap themselves, but not those that start anew in each file.
        is_measured = timing and timing.increases and not timing.is_chained
        if request.time_source == "even" or (request.time_source == "file" and not is_measured):
            self.notes += gaps_in_names(distinguishing_names(self._files))
        if may_reorder and not is_measured:
            self.notes += doubts_of_order(distinguishing_names(self._files))
        self.notes += odd_names(self._files)
        if len(parts) > 1:
            ends = f"from {self._files[0].name} to {self._files[-1].name}"
            self.notes = (f"Joined {len(parts)} files, {ends}.", *self.notes)
        self.notes += _distinct_notes(parts)
        self._open_number: int | None = None
        self._open_part: StoredFrames | None = None

    def read(self, start: int, stop: int) -> Frames:
        frames = np.empty(
            (stop - start, *self.shape[1:]), np.complex128 if self.is_complex else np.float64
        )
        position = start
        while position < stop:
            number = bisect_right(self._starts, position) - 1
            offset, end = self._starts[number], min(stop, self._starts[number + 1])
            part = self._open(number).read(position - offset, end - offset)
            frames[position - start : end - start] = part
            position = end
        return frames

    def close(self) -> None:
        if self._open_part is not None:
            self._open_part.close()
        self._open_number = self._open_part = None

    def _open(self, number: int) -> StoredFrames:
        if self._open_part is None or number != self._open_number:
            self.close()
            self._open_part = StoredFrames(self._files[number], self._request)
            self._open_number = number
        return self._open_part

    def _without_calibration_frames(self, parts: list[Part]) -> list[Part]:
        others = [part for part in parts if part.metadata.calibration]
        if len(others) in (0, len(parts)):
            return parts
        counts = Counter(part.metadata.calibration for part in others)
        kinds = ", ".join(f"{count} {kind}" for kind, count in counts.items())
        self.notes += (
            f"Left out the files whose headers mark them as calibration frames ({kinds}), "
            f"such as {others[0].file.name}.",
        )
        return [part for part in parts if not part.metadata.calibration]

    def _timed(self, parts: list[Part], may_reorder: bool) -> tuple[list[Part], Timing | None]:
        """The parts in their final order, and their times if all have them."""
        stated = [part.metadata.timing for part in parts if part.metadata.timing]
        if not stated:
            return parts, None
        timings = on_one_clock(stated) if len(stated) == len(parts) else None
        if timings is None:
            odd = next((part for part in parts if not part.metadata.timing), None)
            cause = f"{odd.file.name} states none" if odd else "only some have a date"
            if self._request.time_source == "file":
                self.notes += (f"The files' times are not used: {cause}. See recording.times.",)
            return parts, None
        as_named = concatenated(timings)
        starts = np.array([timing.seconds[0] for timing in timings])
        order = np.argsort(starts, kind="stable")
        by_time = concatenated([timings[index] for index in order])
        if as_named.increases or not by_time.increases:
            return parts, as_named
        late = int(np.argmax(np.diff(starts) < 0))
        disagreement = (
            f"The files' names and times disagree on the order: {parts[late + 1].file.name} was "
            f"taken before {parts[late].file.name}."
        )
        if not may_reorder:
            self.notes += (f"{disagreement} Kept the order as given, without those times.",)
            return parts, None
        self.notes += (f"{disagreement} Sorted them by time; recording.times=none would not.",)
        return [parts[index] for index in order], by_time

    def _joined_metadata(self, parts: list[Part], timing: Timing | None) -> Metadata:
        sizes = [part.metadata.pixel_size for part in parts if part.metadata.pixel_size]
        if sizes and not np.allclose(sizes, sizes[0], rtol=1e-3, atol=0):
            self.notes += ("The files differ in pixel size, so none is used.",)
            sizes = []
        if len(filters := {part.metadata.filter for part in parts} - {""}) > 1:
            self.notes += (
                f"The frames were taken through several filters ({', '.join(sorted(filters))}), "
                "and are tracked as one recording. Choose one filter's files with a pattern.",
            )
        skies = [sky for p in parts for sky in p.metadata.skies or [None] * p.shape[0]]
        return Metadata(timing, sizes[0] if sizes else None, skies if any(skies) else ())


def open_files(files: Sequence[Path], request: Request, *, may_reorder: bool) -> FrameSource:
    """The frames of `files`, or of the chosen channel if their names show several."""
    notes: tuple[str, ...] = ()
    if len(files) > 1 and not request.single_image:
        files, request, notes = _one_series(files, request)
    frames: FrameSource
    if len(files) == 1:
        frames = StoredFrames(files[0], request)
    else:
        frames = FileSequence(files, request, may_reorder=may_reorder)
    frames.notes = (*notes, *frames.notes)
    return frames


def _one_series(
    files: Sequence[Path], request: Request
) -> tuple[Sequence[Path], Request, tuple[str, ...]]:
    series = parallel_series(files)
    if series is None:
        return files, request, ()
    with closing(StoredFrames(files[0], replace(request, channel=0))) as first:
        if len(set(first.paths) & {file.resolve() for file in files}) > 1:
            return files, request, ()  # An OME set, whose metadata knows its channels.
    count, channel = len(series.files), request.channel
    found = f"The files' names show {count} channels, planes or other series ({series.listing()})."
    if not series.are_simultaneous and (channel is None or first.channel_count > 1):
        remedy = "a quoted pattern" if first.channel_count > 1 else "recording.channel"
        return files, request, (f"{found} All are joined in order of name; {remedy} picks one.",)
    if channel is None or not 0 <= channel < count:
        raise RecordingError(
            f"{found} Choose one with recording.channel (0 to {count - 1}) or a quoted pattern."
        )
    chosen = series.files[channel]
    note = f"recording.channel={channel} is the {len(chosen)} file(s) like {chosen[0].name}."
    return chosen, replace(request, channel=None), (note,)


def _read_headers(files: Sequence[Path], request: Request) -> list[Part]:
    parts: list[Part] = []
    linked: set[Path] = set()
    for file in files:
        # Each file of an OME set opens the whole set.
        if file.resolve() in linked:
            continue
        with closing(StoredFrames(file, request)) as p:
            parts.append(Part(file, p.shape, p.dtype, p.is_complex, p.paths, p.notes, p.metadata))
        linked.update(p.paths[1:])
    # A file that a later one links to is read through that one.
    return [part for part in parts if part.paths[0] not in linked]


def _distinct_notes(parts: Sequence[Part]) -> tuple[str, ...]:
    """The first file's notes, and those of the first other file that has something to add."""
    extras = ([note for note in part.notes if note not in parts[0].notes] for part in parts)
    return (*parts[0].notes, *next(filter(None, extras), ()))


def _check_match(part: Part, first: Part) -> None:
    if part.shape[1:] != first.shape[1:]:
        raise size_change(str(part.file), part.shape[1:], first.shape[1:])
    if (part.dtype, part.is_complex) != (first.dtype, first.is_complex):
        raise type_change(str(part.file), part.dtype, first.dtype)
