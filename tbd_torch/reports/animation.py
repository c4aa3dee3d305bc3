"""The frames as a film, with a ring and a trail on each track. One frame is held at a time."""

import itertools
from collections.abc import Iterable, Iterator
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Real
from PIL import GifImagePlugin, Image, ImageColor, ImageDraw

from tbd_torch.errors import ConfigError, OutputError, RecordingError
from tbd_torch.extras import require
from tbd_torch.outputs import PathLike, atomic, check_writable
from tbd_torch.reports.shading import (
    MASKED_COLOUR,
    TRACK_COLOURS,
    Stretch,
    brightness,
    shrink,
    stretch_of,
)
from tbd_torch.tables.table import ids_of, points_of

LONGEST_SIDE = 1280  # Larger frames are averaged down to this.
ZOOMED_SIDE = 640  # Smaller frames are enlarged up to this.
CAPTION_HEIGHT, CAPTION_WIDTH = 18, 96
RING_RADIUS = 8
CONTRAST_ADAPTATION = 0.1  # Follows a drifting exposure without flicker.

# One palette for the whole film lets a GIF be written as the frames arrive.
_GREYS = 240
_WHITE, _MASKED, _FIRST_TRACK = _GREYS - 1, _GREYS, _GREYS + 1
_PALETTE = bytes(
    [round(255 * grey / _WHITE) for grey in range(_GREYS) for _ in "rgb"]
    + [part for colour in (MASKED_COLOUR, *TRACK_COLOURS) for part in ImageColor.getrgb(colour)]
)


def check_animation_path(path: PathLike) -> None:
    """Refuse a path that `draw_animation` could not write."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".gif", ".mp4"):
        raise OutputError(f"Cannot write the animation {path}. End its name in .gif or .mp4.")
    if suffix == ".mp4":
        require("av", "video", "Writing an .mp4 animation")
    check_writable(path)


def draw_animation(
    frames: Iterable[Real[np.ndarray, "rows columns"]],
    table: pd.DataFrame,
    path: PathLike,
    *,
    first_frame: int = 0,
    trail: int = 20,
    fps: float = 15,
) -> None:
    """Save a .gif or .mp4 in which each track trails its last `trail` frames.

    `first_frame` is the table's number for the first of `frames`.
    """
    check_animation_path(path)
    if trail < 0:
        raise ConfigError(f"trail is {trail}. Give a number of frames, 0 or more.")
    if not 0.01 <= fps <= 1000:
        raise ConfigError(f"fps is {fps}. Give from 0.01 to 1000 frames a second.")
    pictures = _pictures(frames, table, first_frame, trail)
    first = next(pictures, None)
    if first is None:
        raise RecordingError("There are no frames to animate. Give at least one.")
    write = _write_gif if Path(path).suffix.lower() == ".gif" else _write_mp4
    with atomic(path) as scratch:
        write(itertools.chain([first], pictures), scratch, fps)


def _pictures(
    frames: Iterable[np.ndarray], table: pd.DataFrame, first_frame: int, trail: int
) -> Iterator[Image.Image]:
    numbers, positions = points_of(table)
    order = np.argsort(numbers, kind="stable")
    numbers, positions, ids = numbers[order], positions[order], ids_of(table)[order]
    for number, (picture, scale) in enumerate(_backdrops(frames), first_frame):
        start, now, stop = np.searchsorted(numbers, [number - trail, number, number + 1])
        # Pillow's coordinates overflow far outside the picture.
        points = ((positions[start:stop, ::-1] + 0.5) * scale - 0.5).clip(-1e5, 1e5)
        _draw_trails(picture, points, ids[start:stop], current_ids=ids[now:stop])
        yield _captioned(picture, f"frame {number}")


def _backdrops(frames: Iterable[np.ndarray]) -> Iterator[tuple[Image.Image, float]]:
    """Each frame in grey, and the picture's pixels for one of the frame's."""
    stretch: Stretch | None = None
    shape = None
    for frame in frames:
        small, block = shrink(frame, LONGEST_SIDE)
        if frame.shape != (shape := shape or frame.shape):
            raise RecordingError(
                f"The frames change size from {shape} to {frame.shape}. Give frames of one size."
            )
        if (own := stretch_of(small)) is not None:
            stretch = own if stretch is None else stretch.towards(own, CONTRAST_ADAPTATION)
        greys = np.nan_to_num(np.rint(brightness(small, stretch) * _WHITE), nan=_MASKED)
        zoom = max(1, ZOOMED_SIDE // max(small.shape))
        picture = Image.fromarray(greys.astype(np.uint8).repeat(zoom, axis=0).repeat(zoom, axis=1))
        picture.putpalette(_PALETTE)
        yield picture, zoom / block


def _draw_trails(
    picture: Image.Image,
    points: Float[np.ndarray, "rows 2"],
    ids: Int[np.ndarray, " rows"],
    current_ids: Int[np.ndarray, " tracks"],
) -> None:
    """Draw the tracks of the current frame from their (x, y) `points`, which are in time order."""
    pen = ImageDraw.Draw(picture)
    order = np.argsort(ids, kind="stable")
    points, ids = np.rint(points[order]), ids[order]
    starts, stops = np.searchsorted(ids, current_ids), np.searchsorted(ids, current_ids, "right")
    for track, start, stop in zip(current_ids, starts, stops, strict=True):
        colour = _FIRST_TRACK + int(track) % len(TRACK_COLOURS)
        head = points[stop - 1]
        pen.line(points[start:stop].ravel().tolist(), fill=colour, width=2)
        pen.ellipse([*(head - RING_RADIUS), *(head + RING_RADIUS)], outline=colour, width=2)


def _captioned(picture: Image.Image, caption: str) -> Image.Image:
    """Add a strip below, where the caption hides nothing. H.264 needs even sides."""
    width, height = max(picture.width, CAPTION_WIDTH), picture.height + CAPTION_HEIGHT
    canvas = Image.new("P", (width + width % 2, height + height % 2))
    canvas.putpalette(_PALETTE)
    canvas.paste(picture)
    ImageDraw.Draw(canvas).text((4, picture.height + 3), caption, fill=_WHITE)
    return canvas


def _write_gif(pictures: Iterator[Image.Image], path: Path, fps: float) -> None:
    # Delays are in hundredths of a second, and viewers replace any below two by a slow default.
    milliseconds = 10 * max(2, round(100 / fps))
    # Image.save would hold every frame in memory until the end.
    with path.open("wb") as file:
        for index, picture in enumerate(pictures):
            if index == 0:
                file.writelines(GifImagePlugin.getheader(picture, info={"loop": 0})[0])
            file.writelines(GifImagePlugin.getdata(picture, duration=milliseconds))
        file.write(b";")


def _write_mp4(pictures: Iterator[Image.Image], path: Path, fps: float) -> None:
    av = require("av", "video", "Writing an .mp4 animation")
    codec = "libx264" if "libx264" in av.codecs_available else "mpeg4"
    with path.open("wb") as file, av.open(file, "w", format="mp4") as container:
        stream = container.add_stream(codec, rate=Fraction(fps).limit_denominator(1001))
        stream.pix_fmt, stream.codec_context.thread_count = "yuv420p", 1
        for index, picture in enumerate(pictures):
            if index == 0:
                stream.width, stream.height = picture.size
            frame = av.VideoFrame.from_image(picture.convert("RGB"))
            container.mux(stream.encode(frame.reformat(format=stream.pix_fmt, threads=1)))
        container.mux(stream.encode())
