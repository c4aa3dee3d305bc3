"""The scenery over time.

It is estimated for segments of a few hundred frames, and interpolated between them, so that it
follows slow changes and memory does not grow with the recording's length.
"""

import math
from collections.abc import Callable

import numpy as np
from jaxtyping import Inexact, Int

from tbd_torch.recordings.scenery.filters import Maps, Stack

Index = Int[np.ndarray, " time"]

_SEGMENT_FRAMES = 300
_SAMPLE_FRAMES = (16, 320)
_SAMPLE_VALUES = 2**24
_KEPT_VALUES = 2**20


class Segments:
    """`estimate` gives the maps for a sample of frame numbers. It is asked only when needed."""

    def __init__(self, shape: tuple[int, ...], estimate: Callable[[list[int]], Maps]) -> None:
        count = max(1, round(shape[0] / _SEGMENT_FRAMES))
        self._edges = np.linspace(0, shape[0], count + 1).round().astype(int)
        self._pixels, self._estimate = math.prod(shape[1:]), estimate
        self._maps: dict[int, Maps] = {}

    def maps(self, segment: int) -> Maps:
        if segment not in self._maps:
            if len(self._maps) * self._pixels > _KEPT_VALUES:
                self._maps = dict(list(self._maps.items())[-2:])
            start, stop = self._edges[segment : segment + 2]
            count = min(stop - start, np.clip(_SAMPLE_VALUES // self._pixels, *_SAMPLE_FRAMES))
            sample = np.linspace(start, stop - 1, count).round().astype(int)
            self._maps[segment] = self._estimate(sample.tolist())
        return self._maps[segment]

    def backgrounds(self, index: Index) -> Inexact[np.ndarray, "time rows columns"]:
        def background(segment: int, frame: int) -> np.ndarray:
            maps, (start, stop) = self.maps(segment), self._edges[segment : segment + 2]
            phase = (frame - start) / max(stop - 1 - start, 1) - 0.5
            return maps.background + np.float32(phase) * maps.trend

        return self._interpolated(index, background)

    def variances(self, index: Index) -> Stack:
        return self._interpolated(index, lambda segment, _: self.maps(segment).variance)

    def _interpolated(self, index: Index, image_of: Callable[[int, int], np.ndarray]) -> np.ndarray:
        """For each frame, a blend of `image_of(segment, frame)` for the two nearest segments."""
        centres = (self._edges[:-1] + self._edges[1:] - 1) / 2
        positions, images = np.interp(index, centres, np.arange(len(centres))), []
        for frame, position in zip(index, positions, strict=True):
            image = image_of(int(position), frame)
            if share := np.float32(position % 1):
                image = image + share * (image_of(int(position) + 1, frame) - image)
            images.append(image)
        return np.stack(images)
