"""The player's pictures, compressed to fit the room that the page has left."""

import base64
import io
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from PIL import Image

from tbd_torch.reports.footage import Still
from tbd_torch.reports.shading import Stretch, brightness, stretch_of

# In noise standard deviations, and the same for every frame and recording.
RESIDUAL_STRETCH = Stretch(low=-3, centre=0, high=30, softness=3)
JPEG_QUALITY = 80
BASE64_GROWTH = 4 / 3
BYTES_AROUND_A_FRAME = 300  # Two pictures' headers, and their place in the page.


class Film(NamedTuple):
    frames: list[int]
    # Data URLs, one for each frame. Frames of one row make one picture, with time running down.
    raw: list[str]
    residual: list[str]
    is_lossy: bool


def make_film(stills: Sequence[Still], room: int) -> Film:
    """As many of `stills`, evenly spaced, as fit in `room` characters."""
    is_waterfall = len(stills[0].raw) == 1
    lossless = len(stills) * (2 * BASE64_GROWTH * stills[0].raw.size + BYTES_AROUND_A_FRAME)
    is_lossy = lossless > room
    pictures: dict[int, tuple[str, str]] = {}
    count = len(stills)
    if is_lossy and not is_waterfall:
        middle = stills[count // 2]
        pictures[middle.frame] = _views([middle], is_lossy)
        count = min(count, room // sum(map(len, pictures[middle.frame])))
    while True:
        chosen = stills[:: math.ceil(len(stills) / max(count, 1))]
        if is_waterfall:
            views = [_views(chosen, is_lossy)]
        else:
            pictures |= {s.frame: _views([s], is_lossy) for s in chosen if s.frame not in pictures}
            views = [pictures[still.frame] for still in chosen]
        size = sum(len(raw) + len(residual) for raw, residual in views)
        if size <= room or len(chosen) == 1:
            raw, residual = map(list, zip(*views, strict=True))
            return Film([still.frame for still in chosen], raw, residual, is_lossy)
        count = len(chosen) * room // size


def _views(stills: Sequence[Still], is_lossy: bool) -> tuple[str, str]:
    raw = np.concatenate([still.raw for still in stills])
    residual = np.concatenate([still.residual for still in stills])
    return _url(raw, stretch_of(raw), is_lossy), _url(residual, RESIDUAL_STRETCH, is_lossy)


def _url(image: np.ndarray, stretch: Stretch | None, is_lossy: bool) -> str:
    greys = np.fmax(brightness(image, stretch, 255), 0).astype(np.uint8)  # Masked is black.
    file, kind = io.BytesIO(), "jpeg" if is_lossy else "png"
    Image.fromarray(greys).save(file, kind, quality=JPEG_QUALITY, compress_level=1)
    return f"data:image/{kind};base64,{base64.b64encode(file.getvalue()).decode()}"
