"""Video files, through PyAV."""

from array import array
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from tbd_torch.errors import RecordingError
from tbd_torch.extras import require
from tbd_torch.recordings.formats.stack import (
    Block,
    DamagedFileError,
    Request,
    Stack,
    check_frame_size,
    size_change,
)
from tbd_torch.recordings.formats.video_length import declared_size

# No playlists and no protocols: a file must not make FFmpeg fetch anything else.
LOCAL_ONLY = {
    "format_whitelist": "mov,avi,matroska,mpeg,mpegts,mpegvideo,asf,flv,ogg",
    "protocol_whitelist": "none",
}
# A jump of fewer frames than this is decoded through, since a seek goes back to a key frame.
MIN_SEEK_FRAMES = 64
UNEVEN_INTERVAL_RATIO = 1.5


class VideoStack(Stack):
    """Decodes forwards, and seeks or starts again to go back."""

    _timestamps: Block | None

    def __init__(self, path: Path, wants_colour: bool, resources: ExitStack) -> None:
        self._path = path
        self._decoder_resources = resources.enter_context(ExitStack())
        self._restart()
        codec = self._stream.codec_context
        check_frame_size(str(path), codec.height, codec.width)
        self._check_length()
        frame_count = self._index_frames()

        first = next(self._frames, None)
        if first is None:
            raise DamagedFileError("no frame of it can be decoded")
        if self._timestamps is not None:
            # A video that was cut between key frames begins with frames that cannot be shown.
            self._timestamps = self._timestamps[self._timestamps >= first.pts]
            frame_count = len(self._timestamps)
            self._note_uneven_timing(np.diff(self._timestamps))
        self._choose_pixel_format(first.format, wants_colour)
        self.shape = (frame_count, first.height, first.width, 3 if self._is_rgb else 1)
        self.axes = "tyxs"
        self._restart()

    def read(self, axis: int, start: int, stop: int) -> Block:
        if axis != 0:
            raise RecordingError(
                f"{self._path} is a video, whose first axis is time. Leave recording.axes unset."
            )
        block = np.empty((stop - start, *self.shape[1:]), self.dtype)
        if not 0 <= start - self._next_index < MIN_SEEK_FRAMES:
            self._move_before(start)
        while self._next_index < stop:
            index, frame = self._next_index, self._next_frame()
            if index >= start:
                pixels = frame.to_ndarray(format=self._pixel_format)
                block[index - start] = pixels.reshape(self.shape[1:])
        return block

    def _restart(self) -> None:
        av = require("av", "video", f"Reading {self._path.name}")
        self._decoder_resources.close()
        # A file object, so that FFmpeg never takes the name for an address.
        file = self._decoder_resources.enter_context(self._path.open("rb"))
        self._container = self._decoder_resources.enter_context(
            av.open(file, container_options=LOCAL_ONLY, metadata_errors="ignore")
        )
        self._stream = self._container.streams.best("video")
        if self._stream is None:
            raise RecordingError(f"{self._path} holds no video stream. Choose a file with one.")
        self._frames: Iterator[Any] = self._container.decode(self._stream)
        self._next_index = 0

    def _check_length(self) -> None:
        with self._path.open("rb") as file:
            needed = declared_size(file, self._container.format.name)
        size = self._path.stat().st_size
        if needed is None:
            self.notes += ("This video format states no length, so it cannot be checked.",)
        elif size < needed:
            raise DamagedFileError(f"it has {size:,} of {needed:,} bytes")

    def _index_frames(self) -> int:
        """Count the frames without decoding, and keep their timestamps if those can be trusted."""
        frame_count, timestamps = 0, array("q")
        for packet in self._container.demux(self._stream):
            if packet.is_corrupt:
                raise DamagedFileError(f"frame {frame_count} is incomplete")
            if packet.size > 0 and not packet.is_discard:
                frame_count += 1
                if packet.pts is not None:
                    timestamps.append(packet.pts)
        ordered = np.unique(timestamps)
        # AVI stores only the order of decoding, which is not the order of showing for B-frames.
        kind = self._container.format.name.split(",")[0]
        are_stored = kind in ("mov", "matroska") or (
            kind == "avi" and not self._stream.codec_context.has_b_frames
        )
        self._timestamps = ordered if are_stored and len(ordered) == frame_count else None
        self._restart()
        return frame_count

    def _note_uneven_timing(self, intervals: Block) -> None:
        if len(intervals) and intervals.max() > UNEVEN_INTERVAL_RATIO * np.median(intervals):
            self.notes += ("The video's frames are unevenly spaced; see recording.times.",)

    def _choose_pixel_format(self, stored: Any, wants_colour: bool) -> None:
        is_deep = stored.components[0].bits > 8
        self.dtype = np.dtype(np.uint16 if is_deep else np.uint8)
        self._is_rgb = wants_colour or stored.is_rgb or stored.has_palette
        if self._is_rgb:
            self._pixel_format = "rgb48le" if is_deep else "rgb24"
        else:
            # The stored luma, untouched by the coarser colour planes.
            self._pixel_format = "gray16le" if is_deep else "gray"
            if len(stored.components) >= 3:
                self.notes += ("Read the video's brightness; recording.channel picks a colour.",)

    def _move_before(self, index: int) -> None:
        """Make the decoder's next frame `index` or an earlier one."""
        if self._timestamps is not None and index > 0:
            self._container.seek(int(self._timestamps[index - 1]), stream=self._stream)
            self._frames = self._container.decode(self._stream)
            landing = next(self._frames, None)
            if landing is not None and landing.pts in self._timestamps[:index]:
                self._next_index = int(np.searchsorted(self._timestamps, landing.pts)) + 1
                return
            self._restart()
        elif index < self._next_index:
            self._restart()

    def _next_frame(self) -> Any:
        index = self._next_index
        # Should decoding fail, the position is unknown, and the next read must move first.
        self._next_index = self.shape[0]
        frame = next(self._frames, None)
        if frame is None or frame.is_corrupt or not self._is_on_time(frame, index):
            raise DamagedFileError(f"frame {index} of {self.shape[0]} cannot be decoded")
        if (frame.height, frame.width) != self.shape[1:3]:
            where = f"frame {index} of {self._path}"
            raise size_change(where, (frame.height, frame.width), self.shape[1:3])
        self._next_index = index + 1
        return frame

    def _is_on_time(self, frame: Any, index: int) -> bool:
        return self._timestamps is None or frame.pts == self._timestamps[index]


def open_video(path: Path, request: Request, resources: ExitStack) -> Stack:
    return VideoStack(path, request.channel is not None, resources)
