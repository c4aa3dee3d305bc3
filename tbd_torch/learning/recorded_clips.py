"""Clips of a recording, read once into a pool whose size does not depend on the recording's.

The recording is tiled in time and space. Tiles that show something are drawn more often, and
weighted less by the same factor, so the loss is still that of the whole recording.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from jaxtyping import Bool, Float, Inexact, Int

from tbd_torch.errors import TableError
from tbd_torch.inference.scene import observe
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.learning.batches import Batch
from tbd_torch.learning.settings import Settings
from tbd_torch.scenery.clutter import uncapped
from tbd_torch.scenery.observation import cropped
from tbd_torch.scenery.preparation import Prepared

_POOL_VALUES = 2**25
_MOST_CLIPS = 512
# Whole frames must be read and prepared, however little of them is kept.
_READ_VALUES = 2**28
_MOST_PERIODS = 64
# A birth score, in noise standard deviations, that noise alone seldom reaches in a tile.
_CONSPICUOUS = 4.5
_GLANCES = 4
_UNIFORM_SHARE = 0.3


class _Clip(NamedTuple):
    frames: Inexact[np.ndarray, "time rows columns"]
    noise_map: Float[np.ndarray, "time rows columns"]
    clutter: Float[np.ndarray, "time rows columns"] | None
    intervals: tuple[float, ...]
    truth: pd.DataFrame
    labelled: Bool[np.ndarray, " time"]
    weight: float
    cameras: Float[np.ndarray, "time 2 3"] | None


class RecordedClips:
    """A frame counts as labelled if `truth` has a row for it, in the source's frame numbers.

    `tracker` is for the recording's values times `gain`.
    """

    def __init__(
        self,
        prepared: Prepared,
        truth: pd.DataFrame | None,
        tracker: SequentialTracker,
        gain: float,
        settings: Settings,
        seed: int,
    ) -> None:
        whole = prepared.scenery.recording.shape
        # A map of birth rates fits whole frames only.
        side = settings.clip_size if tracker.birth.rate_map is None else max(whole[1:])
        self.shape: tuple[int, ...] = tuple(map(min, whole, (settings.clip_frames, side, side)))
        self._gain = gain
        self._prepared, self._labels = prepared, _labels_within(truth, prepared)
        periods, rows, columns = map(_starts, whole, self.shape)
        periods = self._affordable(periods)
        corners = list(itertools.product(rows, columns))

        activity = np.array([self._activity(start, corners, tracker) for start in periods])
        chance = np.full(activity.shape, 1 / activity.size)
        if activity.any():
            chance = _UNIFORM_SHARE * chance + (1 - _UNIFORM_SHARE) * activity / activity.sum()
        room = min(_MOST_CLIPS, max(1, _POOL_VALUES // math.prod(self.shape)))
        if activity.size <= room:
            draws = chance
        else:
            tiles = _systematic(chance.ravel(), room, np.random.default_rng(seed))
            draws = np.bincount(tiles, minlength=chance.size).reshape(chance.shape)

        self._clips: list[_Clip] = []
        for start, counts, weights in zip(periods, draws, 1 / (chance * chance.size), strict=True):
            chosen = np.flatnonzero(counts)
            self._clips += self._read(start, [corners[k] for k in chosen], weights[chosen].tolist())
        self._chance = draws[draws > 0] / draws.sum()

    def __getstate__(self) -> dict[str, Any]:
        """Other processes get the clips, and have no need of the open recording."""
        return {name: value for name, value in vars(self).items() if name != "_prepared"}

    def draw(self, count: int, random: np.random.Generator) -> Batch:
        """A clip that is drawn twice is tracked once, with twice the weight."""
        # A batch shares its frame times.
        shared = self._clips[random.choice(len(self._clips), p=self._chance)].intervals
        chance = self._chance * [clip.intervals == shared for clip in self._clips]
        chosen, times = np.unique(
            _systematic(chance / chance.sum(), count, random), return_counts=True
        )
        frames, noise_map, clutter, _, truth, labelled, weight, cameras = zip(
            *(self._clips[k] for k in chosen), strict=True
        )
        return Batch(
            torch.from_numpy(np.stack(frames)),
            torch.from_numpy(np.stack(noise_map)),
            shared,
            truth,
            torch.from_numpy(np.stack(labelled)),
            torch.from_numpy(weight * times / count),
            self._gain,
            camera=None if cameras[0] is None else torch.from_numpy(np.stack(cameras)),
            clutter=None if clutter[0] is None else torch.from_numpy(np.stack(clutter)),
        )

    def _affordable(self, periods: list[int]) -> list[int]:
        """As many periods as can be read, evenly spread. Those with labels come first."""
        values = self.shape[0] * math.prod(self._prepared.scenery.recording.shape[1:])
        room = min(_MOST_PERIODS, max(1, _READ_VALUES // values))
        starts, frames = np.array(periods), np.unique(self._labels["frame"])
        has_labels = frames.searchsorted(starts + self.shape[0]) > frames.searchsorted(starts)
        chosen: list[int] = []
        for kind in (starts[has_labels], starts[~has_labels]):
            count = min(len(kind), room - len(chosen))
            chosen += [int(kind[(2 * k + 1) * len(kind) // (2 * count)]) for k in range(count)]
        return sorted(chosen)

    @torch.no_grad()
    def _activity(
        self, start: int, corners: list[tuple[int, int]], tracker: SequentialTracker
    ) -> list[int]:
        """For each tile, in how many of a few frames it holds a label or a conspicuous spot."""
        length, rows, columns = self.shape
        seen = []
        for index in np.linspace(start, start + length - 1, _GLANCES).astype(int).tolist():
            frame, noise_map, *_ = (
                torch.from_numpy(part[None]).to(tracker.like.device)
                for part in next(self._frames(index, index + 1))
            )
            scene = observe(tracker.sensor, frame, noise_map)
            score = tracker.birth.score(tracker.sensor, scene.cells, scene.field.to(scene.cells))
            seen.append((score[0] > _CONSPICUOUS).cpu().numpy())
        spots, labels = np.stack(seen), self._labels_of(start)
        y, x = labels[["y", "x"]].to_numpy().round().astype(int).T
        spots[:, y, x] = True
        return [spots[:, y : y + rows, x : x + columns].any((1, 2)).sum() for y, x in corners]

    def _read(
        self, start: int, corners: list[tuple[int, int]], weights: list[float]
    ) -> list[_Clip]:
        if not corners:
            return []
        length, rows, columns = self.shape
        cuts = [np.s_[y : y + rows, x : x + columns] for y, x in corners]
        # For each clip: its frames, its noise maps and any clutter odds.
        inputs = self._frames(start, start + length)
        planes = [[[part[cut].copy() for part in each] for cut in cuts] for each in inputs]
        images: list[Any] = [
            [*map(np.stack, zip(*clip, strict=True)), None][:3]
            for clip in zip(*planes, strict=True)
        ]
        intervals = (
            self._prepared.scenery.recording.intervals(start, start + length).round(6).tolist()
        )
        labels = self._labels_of(start)
        labelled = np.isin(np.arange(start, start + length), labels["frame"])
        truths = (_inside(labels - [start, *corner], self.shape) for corner in corners)
        cameras = self._prepared.scenery.cameras(start, start + length)
        moves = (None if cameras is None else cropped(cameras, np.array(c)) for c in corners)
        parts = zip(images, truths, weights, moves, strict=True)
        return [
            _Clip(clip, noise_map, clutter, tuple(intervals), truth, labelled, weight, move)
            for (clip, noise_map, clutter), truth, weight, move in parts
        ]

    def _frames(self, start: int, stop: int) -> Iterator[list[np.ndarray]]:
        """Each frame, its noise map and any clutter odds, as tracking prepares them."""
        for observation in self._prepared.observations(start, stop):
            frame, noise_map, clutter, _ = self._prepared.input(observation)
            odds = [] if clutter is None else [uncapped(clutter)]
            yield [frame * self._prepared.factor(self._gain), noise_map, *odds]

    def _labels_of(self, start: int) -> pd.DataFrame:
        return self._labels[self._labels["frame"].between(start, start + self.shape[0] - 1)]


def _labels_within(truth: pd.DataFrame | None, prepared: Prepared) -> pd.DataFrame:
    """The labels inside the recording, with frames counted from its first."""
    recording = prepared.scenery.recording
    if truth is None:
        return pd.DataFrame({"frame": np.zeros(0, int), "y": np.zeros(0), "x": np.zeros(0)})
    labels = _inside(truth[["frame", "y", "x"]] - [recording.first_frame, 0, 0], recording.shape)
    if labels.empty:
        frames, rows, columns = recording.shape
        raise TableError(
            f"No label lies within the {rows} x {columns} pixels of frames {recording.first_frame} "
            f"to {recording.first_frame + frames - 1}. Give this recording's labels, in pixels."
        )
    return labels


def _inside(labels: pd.DataFrame, shape: tuple[int, ...]) -> pd.DataFrame:
    pixel = labels.to_numpy().round()
    return labels[((pixel >= 0) & (pixel < shape)).all(1)]


def _starts(whole: int, part: int) -> list[int]:
    return np.linspace(0, whole - part, math.ceil(whole / part)).round().astype(int).tolist()


def _systematic(
    chance: Float[np.ndarray, " choices"], count: int, random: np.random.Generator
) -> Int[np.ndarray, " count"]:
    """Draws that are spread as evenly as their chances allow."""
    points = (np.arange(count) + random.random()) / count
    return chance.cumsum().searchsorted(points, "right").clip(max=np.flatnonzero(chance)[-1])
