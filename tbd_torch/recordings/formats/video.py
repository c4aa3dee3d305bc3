"""Video files, through PyAV."""

from array import array
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from tbd_torch.errors import RecordingError
from tbd_torch.extras import require
from tbd_torch.recordings.formats.luma import has_luma_and_chroma, stored_luma
from tbd_torch.recordings.formats.stack import (
    Block,
    DamagedFileError,
    Request,
    Stack,
    check_frame_size,
    size_change,
)
from tbd_torch.recordings.formats.video_length import declared_size
from tbd_torch.recordings.timing import Timing, evenly

# No playlists and no protocols: a file must not make FFmpeg fetch anything else.
LOCAL_ONLY = {
    "format_whitelist": "mov,avi,matroska,mpeg,mpegts,mpegvideo,asf,flv,ogg",
    "protocol_whitelist": "none",
}
# The latest frames are kept, since overlapping blocks would each go back to a key frame.
KEPT_BYTES = 32 * 1024 * 1024
# A seek costs about as much as decoding this many frames.
SEEK_COST = 4


class VideoStack(Stack):
    """Decodes forwards, and seeks or starts again to go back."""

    _timestamps: Block | None  # only if they can be trusted for seeking
    _key_timestamps: Block

    def __init__(self, path: Path, wants_colour: bool, resources: ExitStack) -> None:
        self._path = path
        self._decoder_resources = resources.enter_context(ExitStack())
        self._restart()
        codec = self._stream.codec_context
        check_frame_size(str(path), codec.height, codec.width)
        self._check_length()
        frame_count, stamps = self._index_frames()

        first = next(self._frames, None)
        if first is None:
            raise DamagedFileError("no frame of it can be decoded")
        if self._timestamps is not None:
            # A video that was cut between key frames begins with frames that cannot be shown.
            self._timestamps = stamps = self._timestamps[self._timestamps >= first.pts]
            frame_count = len(stamps)
        self._find_times(frame_count, stamps)
        self._choose_pixel_format(first.format, wants_colour)
        self.shape = (frame_count, first.height, first.width, 3 if self._is_rgb else 1)
        self.axes = "tyxs"
        self._kept: OrderedDict[int, Block] = OrderedDict()
        self._restart()

    def read(self, axis: int, start: int, stop: int) -> Block:
        if axis != 0:
            raise RecordingError(
                f"{self._path} is a video, whose first axis is time. Leave recording.axes unset."
            )
        block = np.empty((stop - start, *self.shape[1:]), self.dtype)
        lacking = []
        for index in range(start, stop):
            if index in self._kept:
                block[index - start] = self._kept[index]
            else:
                lacking.append(index)
        for index in lacking:
            self._move_before(index)
            while self._next_index < index:
                self._next_frame()
            block[index - start] = self._pixels(self._next_frame())
        for index in range(start, stop):
            self._keep(index, block[index - start])
        return block

    def _keep(self, index: int, pixels: Block) -> None:
        if index not in self._kept:
            self._kept[index] = pixels.copy()
        self._kept.move_to_end(index)
        if len(self._kept) * pixels.nbytes > KEPT_BYTES:
            self._kept.popitem(last=False)

    def _pixels(self, frame: Any) -> Block:
        if self._pixel_format is None:
            return stored_luma(frame)[..., None]
        return frame.to_ndarray(format=self._pixel_format, threads=1).reshape(self.shape[1:])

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
        # FFmpeg would take a thread for each core, here and to convert pixels: see runtime.py.
        if self._stream.codec_context is not None:
            self._stream.codec_context.thread_count = 1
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

    def _index_frames(self) -> tuple[int, Block]:
        """Count the frames without decoding, and collect their timestamps in order."""
        frame_count, timestamps, keys = 0, array("q"), array("q")
        for packet in self._container.demux(self._stream):
            if packet.is_corrupt:
                raise DamagedFileError(f"frame {frame_count} is incomplete")
            if packet.size > 0 and not packet.is_discard:
                frame_count += 1
                if packet.pts is not None:
                    timestamps.append(packet.pts)
                    keys.extend([packet.pts] * packet.is_keyframe)
        ordered = np.unique(timestamps)
        # AVI stores only the order of decoding, which is not the order of showing for B-frames.
        kind = self._container.format.name.split(",")[0]
        are_stored = kind in ("mov", "matroska") or (
            kind == "avi" and not self._stream.codec_context.has_b_frames
        )
        self._timestamps = ordered if are_stored and len(ordered) == frame_count else None
        self._key_timestamps = np.unique(keys)
        self._restart()
        return frame_count, ordered

    def _find_times(self, frame_count: int, stamps: Block) -> None:
        if len(stamps) == frame_count > 1:
            tick = self._stream.time_base
            seconds = (stamps - stamps[0]) * tick.numerator / tick.denominator
            # Remuxing often leaves timestamps that were rounded to milliseconds.
            resolution = int(np.gcd.reduce(np.diff(stamps))) * float(tick)
            self.timings = {0: Timing(seconds, "the video's timestamps", resolution=resolution)}
        elif rate := self._stream.guessed_rate:
            self.timings = {0: evenly(frame_count, float(1 / rate), "the video's frame rate")}

    def _choose_pixel_format(self, stored: Any, wants_colour: bool) -> None:
        is_deep = stored.components[0].bits > 8
        self.dtype = np.dtype(np.uint16 if is_deep else np.uint8)
        self._is_rgb = wants_colour or stored.is_rgb or stored.has_palette
        self._pixel_format: str | None = None
        if self._is_rgb:
            self._pixel_format = "rgb48le" if is_deep else "rgb24"
        elif has_luma_and_chroma(stored):
            self.notes += ("Read the video's brightness; recording.channel picks a colour.",)
        else:
            self._pixel_format = "gray16le" if is_deep else "gray"

    def _move_before(self, index: int) -> None:
        """Make the decoder's next frame `index` or an earlier one, by the cheapest way."""
        stamps, is_ahead = self._timestamps, index >= self._next_index
        if is_ahead and index - self._next_index <= SEEK_COST:
            return
        if stamps is not None:
            keys = self._key_timestamps
            key = keys[keys <= stamps[index]].max(initial=stamps[0])
            if is_ahead and np.searchsorted(stamps, key) - self._next_index <= SEEK_COST:
                return
            self._container.seek(int(key), stream=self._stream)
            self._frames = self._container.decode(self._stream)
            landing = next(self._frames, None)
            if landing is not None and landing.pts in stamps[: index + 1]:
                self._next_index = int(np.searchsorted(stamps, landing.pts))
                self._frames = chain([landing], self._frames)
                return
        elif is_ahead:
            return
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
