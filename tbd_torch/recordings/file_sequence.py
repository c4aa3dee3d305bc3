"""Several files, read one after another as one recording."""

from bisect import bisect_right
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from tbd_torch.recordings.formats.stack import Request, size_change, type_change
from tbd_torch.recordings.stored_frames import Frames, StoredFrames


class FileSequence:
    """A `FrameSource` that checks every header at the start, and keeps one file open."""

    def __init__(self, files: Sequence[Path], request: Request) -> None:
        self._request = request
        with closing(StoredFrames(files[0], request)) as first:
            self.dtype, self.is_complex = first.dtype, first.is_complex
        self.name = f"The sequence that starts with {files[0]}"
        self._files, self._starts = [files[0]], [0, first.shape[0]]
        paths = dict.fromkeys(first.paths)
        for file in files[1:]:
            with closing(StoredFrames(file, request)) as part:
                # Each file of an OME set opens the whole set.
                if len(part.paths) > 1 and part.paths[0] in paths:
                    continue
                _check_match(part, first)
            self._files.append(file)
            self._starts.append(self._starts[-1] + part.shape[0])
            paths.update(dict.fromkeys(part.paths))
        self.shape = (self._starts[-1], *first.shape[1:])
        self.paths = tuple(paths)
        self.notes = (
            f"Joined {len(files)} files, from {files[0].name} to {files[-1].name}.",
            *first.notes,
        )
        self._open_number: int | None = None
        self._open_part = first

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
        self._open_part.close()
        self._open_number = None

    def _open(self, number: int) -> StoredFrames:
        if number != self._open_number:
            self.close()
            self._open_part = StoredFrames(self._files[number], self._request)
            self._open_number = number
        return self._open_part


def _check_match(part: StoredFrames, first: StoredFrames) -> None:
    if part.shape[1:] != first.shape[1:]:
        raise size_change(part.name, part.shape[1:], first.shape[1:])
    if (part.dtype, part.is_complex) != (first.dtype, first.is_complex):
        raise type_change(part.name, part.dtype, first.dtype)
