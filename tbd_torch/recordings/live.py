"""A recording that grows by a frame at a time, and keeps only its latest frames."""

from collections import deque
from typing import Any

import numpy as np

from tbd_torch.errors import RecordingError
from tbd_torch.recordings.axes import COLOUR_LENGTHS
from tbd_torch.recordings.formats.memory import to_numpy
from tbd_torch.recordings.formats.stack import Request, describe_shape
from tbd_torch.recordings.recording import Recording
from tbd_torch.recordings.stored_frames import Frames, StoredFrames

# The frames that the scenery may be made of: as many as these bounds and so many pixels allow.
_AT_HAND, _PIXELS = (32, 300), 2**27
_SPARE = 34  # older ones, which a block of frames that began earlier may still need


class LiveRecording(Recording):
    """`axes` and `channel` are the `recording.*` keys. The letter for time may be left out."""

    is_live = True

    def __init__(self, first: Any, axes: str | None, channel: int | None) -> None:
        first = self._copied(first, 0)
        if axes is None and first.ndim == 3 and first.shape[-1] in COLOUR_LENGTHS:
            axes = "yxc"
        self._request = Request(axes=axes and "t" + axes.replace("t", ""), channel=channel)
        super().__init__(StoredFrames(first[None], self._request))
        self._stored_shape = first.shape
        self._room = int(np.clip(_PIXELS // first.size, *_AT_HAND))
        self._latest = deque([self._frames], self._room + _SPARE)

    def append(self, frame: Any) -> None:
        frame = self._copied(frame, len(self))
        if frame.shape != self._stored_shape:
            raise RecordingError(
                f"Frame {len(self)} is {describe_shape(frame.shape)}, but the earlier ones were "
                f"{describe_shape(self._stored_shape)}. Crop them to one size, or start again."
            )
        stored = StoredFrames(frame[None], self._request)
        if stored.is_complex and not self.is_complex:
            raise RecordingError(
                f"Frame {len(self)} is complex, but the earlier ones were real. Give one kind."
            )
        self._latest.append(stored)
        self.shape = (len(self) + 1, *self.shape[1:])
        self.dtype = np.result_type(self.dtype, stored.dtype)

    def at_hand(self) -> range:
        return range(len(self))[-self._room :]

    def read(self, start: int, stop: int) -> Frames:
        numbers = range(start, min(stop, len(self)))
        frames = np.concatenate([self._latest[k - len(self)].read(0, 1) for k in numbers])
        return frames.astype(complex, copy=False) if self.is_complex else frames

    @staticmethod
    def _copied(frame: Any, number: int) -> np.ndarray:
        """A camera may fill the same buffer again."""
        array = to_numpy(frame).copy()
        if not array.ndim:
            raise RecordingError(
                f"Frame {number} is a {type(frame).__name__}, not an image. Give an array for each "
                f"frame, filled with NaN if the frame was lost."
            )
        return array[None] if array.ndim == 1 else array
