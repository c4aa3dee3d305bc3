"""The size that a video file claims for itself.

FFmpeg plays a truncated file as a shorter one, and the frame counts in headers are wrong for
trimmed or dropped frames. The sizes of a container's outermost chunks are exact.
"""

from collections.abc import Callable
from typing import IO

CHUNK_HEADER_BYTES = 16
MATROSKA_IDS = (b"\x1a\x45\xdf\xa3", b"\x18\x53\x80\x67")  # The EBML header and the segment.


def declared_size(file: IO[bytes], container_format: str) -> int | None:
    """Where the last outermost chunk ends, or None for a format that does not say."""
    chunk_size = CHUNK_SIZES.get(container_format.split(",")[0])
    if chunk_size is None:
        return None
    end = 0
    while True:
        file.seek(end)
        header = file.read(CHUNK_HEADER_BYTES)
        size = chunk_size(header) if len(header) >= 8 else 0
        if size == 0:
            return end
        end += size


def _mp4_box_size(header: bytes) -> int:
    if not header[4:8].isalnum():
        return 0  # Cameras append trailers of their own.
    size = int.from_bytes(header[:4], "big")
    return int.from_bytes(header[8:], "big") if size == 1 else size


def _riff_chunk_size(header: bytes) -> int:
    size = int.from_bytes(header[4:8], "little")
    is_known = header.startswith(b"RIFF") and size != 0xFFFFFFFF
    return 8 + size if is_known else 0


def _matroska_element_size(header: bytes) -> int:
    if header[:4] not in MATROSKA_IDS:
        return 0
    # The first set bit gives the width of the number, and a number of all ones means "unknown".
    width = 9 - header[4].bit_length()
    all_ones = 2 ** (7 * width) - 1
    size = int.from_bytes(header[4 : 4 + width], "big") & all_ones
    return 0 if size == all_ones else 4 + width + size


CHUNK_SIZES: dict[str, Callable[[bytes], int]] = {
    "mov": _mp4_box_size,
    "avi": _riff_chunk_size,
    "matroska": _matroska_element_size,
}
