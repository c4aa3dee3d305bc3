"""The part of a recording that calibration looks at, so that its cost is bounded."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from tbd_torch.calibration.clips import Clips, Places
from tbd_torch.scenery.clutter import covered
from tbd_torch.scenery.observation import Observation, cropped
from tbd_torch.scenery.preparation import Prepared
from tbd_torch.scenery.source import Scenery

_VALUES, _LENGTHS = 6_000_000, (24, 100)
_WHOLE_PIXELS = 2**19  # of a larger frame, half so many are taken
_SAMPLES = 3
_FEWEST = 8  # frames, where they are large and cannot be cut


class Sample(NamedTuple):
    observations: list[Observation]
    origin: Int[np.ndarray, "3"]  # the first frame, row and column, in the recording

    @staticmethod
    def read(scenery: Scenery, start: int, length: int, size: Sequence[int]) -> "Sample":
        """A part of this `size` lies around the likeliest spot of its first frame."""
        shape, corner, parts = scenery.recording.shape[1:], np.zeros(2, int), list[Observation]()
        for each in scenery.observations(start, start + length):
            if not parts and tuple(size) != shape:
                middle = np.vstack([each.spots.places[each.spots.odds > 0], np.divide(shape, 2)])[0]
                corner = (middle - np.divide(size, 2)).clip(0, np.subtract(shape, size)).astype(int)
            parts.append(each.cropped(corner, size))
            del each  # before the next is made
        return Sample(parts, np.array([start, *corner]))

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.observations), *self.observations[0].noise_map.shape

    @property
    def noise_lasts(self) -> bool:
        return bool(np.mean([each.residual.noise_lasts for each in self.observations]) > 0.5)

    def clips(
        self, prepared: Prepared, places: Places | None = None, size: Sequence[int] = ()
    ) -> Clips:
        """The whole as one clip, or clips of a `size`, centred on the `places` where they fit."""
        extent = np.minimum(size or self.shape, self.shape)
        starts = np.zeros((1, 3), int) if places is None else places - extent // 2
        starts = starts.clip(0, self.shape - extent)
        times = starts[:, :1] + np.arange(extent[0])
        parts: list[Any] = [[[] for _ in starts] for _ in range(3)]
        for time in np.unique(times).tolist():
            images = prepared.input(self.observations[time])[:3]
            for clip in np.flatnonzero((times == time).any(1)).tolist():
                box = tuple(map(slice, starts[clip, 1:], (starts[clip] + extent)[1:]))
                for part, image in zip(parts, images, strict=True):
                    part[clip].append(None if image is None else image[box].copy())
        frames, noise_map, clutter = (None if p[0][0] is None else np.array(p) for p in parts)
        assert frames is not None and noise_map is not None
        intervals = np.round([each.interval for each in self.observations], 4)[times]
        cameras = None
        if self.observations[0].camera is not None:
            cameras = np.array([each.camera for each in self.observations])
            cameras = cropped(cameras[times], starts[:, 1:])
        return Clips(frames, noise_map, intervals, cameras, clutter)

    def middle(self, size: tuple[int, ...]) -> "Sample":
        extent = np.minimum(size, self.shape)
        start = (self.shape - extent) // 2
        part = self.observations[start[0] :][: extent[0]]
        return Sample(
            [each.cropped(start[1:], extent[1:].tolist()) for each in part], self.origin + start
        )

    def without(self, rows: pd.DataFrame) -> "Sample":
        """With no evidence around these rows, which have a `frame`, `y`, `x`, `width` and `snr`."""
        observations = list(self.observations)
        radii = rows["width"] * (2 + np.sqrt(2 * np.log(rows["snr"].clip(lower=7)))) + 3
        for frame, own in rows.groupby("frame").indices.items():
            if 0 <= frame < len(observations):
                each, places = observations[frame], rows[["y", "x"]].to_numpy()[own]
                hidden = covered(self.shape[1:], places, radii.to_numpy()[own])
                observations[frame] = each.showing(np.where(hidden, np.nan, each.residual.image))
        return self._replace(observations=observations)


def sample_size(shape: list[int], is_whole: bool, is_radar: bool) -> tuple[list[int], int]:
    """The part of a frame of this `shape` that a sample holds, and its number of frames."""
    is_whole = is_whole or math.prod(shape) <= _WHOLE_PIXELS
    size = shape if is_whole else tile(shape, _WHOLE_PIXELS // 2)
    # An echo fluctuates, so it takes more frames to say as much as a camera's spot.
    length = int(np.clip(_VALUES // math.prod(size), _LENGTHS[0], _LENGTHS[1] * (1 + is_radar)))
    return size, min(length, max(_FEWEST, _LENGTHS[0] * _WHOLE_PIXELS // math.prod(size)))


def samples(scenery: Scenery) -> Iterator[Sample]:
    """Stretches that share no frame: the middle one, and then the ends."""
    total, *shape = scenery.recording.shape
    size, length = sample_size(shape, scenery.is_whole, scenery.is_radar)
    length = total if total < 2 * length else length
    count = min(_SAMPLES, total // length)
    for start in np.roll(np.linspace(0, total - length, count), -(count // 2)).astype(int).tolist():
        yield Sample.read(scenery, start, length, size)


def tile(shape: list[int] | tuple[int, ...], pixels: int) -> list[int]:
    """A part of a frame with about so many pixels, as square as the frame allows."""
    side = max(math.isqrt(pixels), pixels // min(shape))
    return [min(length, side) for length in shape]
