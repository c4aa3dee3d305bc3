"""A video frame's brightness, as it is stored.

FFmpeg's conversion to grey stretches limited range to full. That clips whatever lies outside 16
to 235, and rounds the rest unevenly.
"""

from typing import Any

import numpy as np

from tbd_torch.recordings.formats.stack import Block


def has_luma_and_chroma(pixel_format: Any) -> bool:
    return len(pixel_format.components) >= 3 and not pixel_format.is_rgb


def stored_luma(frame: Any) -> Block:
    bits = frame.format.components[0].bits
    if not frame.format.is_planar:
        # Unpacking leaves the range alone.
        frame = frame.reformat(format="yuv444p" if bits <= 8 else f"yuv444p{bits}le")
    dtype = "u1" if bits <= 8 else ">u2" if frame.format.is_big_endian else "<u2"
    plane = frame.planes[0]
    rows = np.frombuffer(plane, dtype).reshape(frame.height, -1)[:, : frame.width]
    # A picture that is stored bottom up has a negative stride.
    return rows[::-1] if plane.line_size < 0 else rows
