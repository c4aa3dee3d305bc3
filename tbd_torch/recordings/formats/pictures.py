"""PNG, JPEG, BMP, PNM, GIF and WebP pictures, still or animated, through Pillow."""

import io
import warnings
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from PIL import Image, ImageMode

from tbd_torch.errors import RecordingError
from tbd_torch.extras import require
from tbd_torch.recordings.formats.stack import (
    MAX_PIXELS,
    Block,
    DamagedFileError,
    Request,
    Stack,
    along,
)

# Named, because Pillow hands some other formats to outside programs.
PILLOW_FORMATS = ("PNG", "JPEG", "BMP", "PPM", "GIF", "WEBP", "JPEG2000")
ANIMATED_FORMATS = ("PNG", "GIF", "WEBP")
GREY_MODES = ("1", "L", "I", "F", "I;16", "I;16B", "I;16L")
END_MARKERS = {"PNG": b"IEND\xaeB`\x82", "JPEG": b"\xff\xd9", "GIF": b"\x00;"}
PNG_BIT_DEPTH_OFFSET = 24


class PictureStack(Stack):
    def __init__(self, path: Path, image: Image.Image) -> None:
        self._path = path
        self._image = image
        self._is_grey = image.mode in GREY_MODES
        # Pillow keeps only the high byte of 16-bit colour.
        self._is_deep_colour = not self._is_grey and image.format == "PNG" and _is_16_bit(path)
        is_animated = image.format in ANIMATED_FORMATS and not self._is_deep_colour
        frames = getattr(image, "n_frames", 1) if is_animated else 1
        self.shape = (frames, image.height, image.width, 1 if self._is_grey else 3)
        self.axes = "tyxs"
        self.dtype = np.dtype(
            np.uint16 if self._is_deep_colour else ImageMode.getmode(image.mode).typestr
        )

    def check_complete(self) -> None:
        marker = END_MARKERS.get(self._image.format or "")
        if marker is not None:
            with self._path.open("rb") as file:
                file.seek(-len(marker), io.SEEK_END)
                if file.read() == marker:
                    return
        if self._image.format == "GIF":
            # A GIF does not state its length, so that a cut one just seems shorter.
            raise DamagedFileError("its end marker is missing")
        self._decode(self.shape[0] - 1)

    def read(self, axis: int, start: int, stop: int) -> Block:
        if axis == 0:
            return np.stack([self._decode(index) for index in range(start, stop)])
        return self.read(0, 0, self.shape[0])[along(axis, start, stop)]

    def _decode(self, index: int) -> Block:
        if self._is_deep_colour:
            codecs = require("imagecodecs", "codecs", f"The 16-bit colour of {self._path.name}")
            pixels = codecs.png_decode(self._path.read_bytes())
            has_colour = pixels.shape[-1] >= 3
            return pixels[..., :3] if has_colour else pixels[..., [0, 0, 0]]
        self._image.seek(index)
        if not self._is_grey:
            # By way of RGBA, since Pillow warns when a palette loses its transparency.
            return np.asarray(self._image.convert("RGBA"))[..., :3]
        image = self._image if self._image.mode in GREY_MODES else self._image.convert("L")
        return np.asarray(image)[..., None]


def open_picture(path: Path, request: Request, resources: ExitStack) -> Stack:
    try:
        with warnings.catch_warnings():
            # Our own limit is lower, and is applied before any pixel is decoded.
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            image = resources.enter_context(Image.open(path, formats=PILLOW_FORMATS))
    except Image.DecompressionBombError as error:
        raise RecordingError(
            f"{path} is above the limit of {MAX_PIXELS:,} pixels a frame. Crop or bin it."
        ) from error
    return PictureStack(path, image)


def _is_16_bit(png: Path) -> bool:
    with png.open("rb") as file:
        file.seek(PNG_BIT_DEPTH_OFFSET)
        return file.read(1) == bytes([16])
