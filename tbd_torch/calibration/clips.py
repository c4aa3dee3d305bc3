"""The parts of a recording that calibration looks at, so that its cost is bounded."""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from jaxtyping import Bool, Float, Inexact, Int
from torch import Tensor

from tbd_torch.inference.beliefs import Estimates, join
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.inference.stream import Stream
from tbd_torch.scenery.layers import Look
from tbd_torch.scenery.preparation import Prepared
from tbd_torch.scenery.source import Scenery, cropped

Volume = Float[np.ndarray, "clips time rows columns"]
# The clip, frame, row and column of places within clips.
Places = Int[np.ndarray, "places 4"]
Size = tuple[int, ...]
# The size of some clips, and the frame, row and column at which each starts.
Plan = tuple[Size, Int[np.ndarray, "clips 3"]]

_SIDE = 320
_LENGTHS = (24, 100)
_SAMPLE_VALUES = 6_000_000
_SAMPLES = 3


class Clips(NamedTuple):
    """Objects are bright. `scenery` is there until the clips are prepared, and `clutter` after."""

    frames: Inexact[np.ndarray, "clips time rows columns"]
    noise_map: Volume
    intervals: Float[np.ndarray, "clips time"]
    cameras: Float[np.ndarray, "clips time 2 3"] | None = None
    scenery: Volume | None = None
    clutter: Volume | None = None
    noise_lasts: Bool[np.ndarray, "clips time rows columns"] | None = None

    def look(self, *at: int) -> Look:
        assert self.scenery is not None
        lasts = False if self.noise_lasts is None else self.noise_lasts[at]
        return Look(self.frames[at], self.noise_map[at], self.scenery[at], lasts)

    def first(self) -> "Clips":
        parts: list[Any] = [None if part is None else part[:1] for part in self]
        return Clips(*parts)

    def prepared(self, prepared: Prepared) -> "Clips":
        """Clips in the scenery's unit, as the tracker takes them."""
        frames, noise_map = np.empty_like(self.frames), np.empty_like(self.noise_map)
        clutter = None if prepared.net is None else np.empty_like(noise_map)
        for at in np.ndindex(frames.shape[:2]):
            frames[at], noise_map[at], odds = prepared.input(
                prepared.in_noise_units(self.look(*at))
            )
            if clutter is not None:
                clutter[at] = odds
        return Clips(frames, noise_map, self.intervals, self.cameras, None, clutter)

    def uncapped(self) -> "Clips":
        """With no cap on what the network accepts, so that its evidence can compare models."""
        if self.clutter is None:
            return self
        return self._replace(clutter=np.where(self.clutter > 0, np.float32(np.inf), self.clutter))

    def around(self, places: Places, size: Size) -> "Clips":
        """Smaller clips, each centred on one of the places as far as it fits."""
        whole = np.array(self.frames.shape[1:])
        extent = np.minimum(size, whole)
        starts = (places[:, 1:] - extent // 2).clip(0, whole - extent)
        cuts = [
            (clip, *(slice(first, first + n) for first, n in zip(start, extent, strict=True)))
            for clip, start in zip(places[:, 0], starts, strict=True)
        ]

        def cut(part: Any, axes: int) -> Any:
            return None if part is None else np.stack([part[each[:axes]] for each in cuts])

        return Clips(
            cut(self.frames, 4),
            cut(self.noise_map, 4),
            cut(self.intervals, 2),
            None if self.cameras is None else cropped(cut(self.cameras, 2), starts[:, 1:]),
            cut(self.scenery, 4),
            cut(self.clutter, 4),
            cut(self.noise_lasts, 4),
        )

    @torch.inference_mode()
    def evidence(self, tracker: SequentialTracker, seed: int) -> float:
        """The log probability of the frames under the tracker's model."""
        generator = torch.Generator(tracker.like.device).manual_seed(seed)
        total = 0.0
        for _, frames, intervals, inputs in self._batches(tracker):
            run = tracker(frames, generator=generator, intervals=intervals, evidence=True, **inputs)
            assert run.evidence is not None
            total += float(run.evidence.sum())
        return total

    def estimates(self, tracker: SequentialTracker, seed: int) -> Estimates:
        """What a run finds, with the tracker's smoothing. A clip is a sequence."""
        found = []
        for members, frames, intervals, inputs in self._batches(tracker):
            stream = Stream(tracker, seed, whole=True)
            steps = [
                stream.push(
                    frames[:, k], interval=interval, **{n: v[:, k] for n, v in inputs.items()}
                )
                for k, interval in enumerate(intervals)
            ]
            estimates = join(*steps, stream.finish())
            found.append(estimates._replace(sequence=members[estimates.sequence]))
        return join(*found)

    def _batches(
        self, tracker: SequentialTracker
    ) -> Iterator[tuple[Tensor, Tensor, list[float], dict[str, Any]]]:
        """The clips that share their frame times, as a batch must."""
        kinds, kind = np.unique(self.intervals, axis=0, return_inverse=True)
        optional = {"noise_map": self.noise_map, "camera": self.cameras, "clutter": self.clutter}
        tensor = partial(torch.as_tensor, device=tracker.like.device)
        sign = -1 if getattr(tracker.sensor, "polarity", "bright") == "dark" else 1
        for number, intervals in enumerate(kinds.tolist()):
            chosen = slice(None) if len(kinds) == 1 else kind == number
            inputs = {name: tensor(v[chosen]) for name, v in optional.items() if v is not None}
            yield (
                tensor(np.flatnonzero(kind == number)),
                sign * tensor(self.frames[chosen]),
                intervals,
                inputs,
            )


def sample_plans(shape: Size) -> list[Plan]:
    """A few samples that share no clip, each spread over the recording."""
    rows, columns = (min(side, _SIDE) for side in shape[1:])
    length = int(np.clip(_SAMPLE_VALUES // (3 * rows * columns), *_LENGTHS))
    size = (shape[0] if shape[0] < 2 * length else length, rows, columns)
    starts = (
        np.linspace(0, whole - part, math.ceil(whole / part)).round().astype(int)
        for whole, part in zip(shape, size, strict=True)
    )
    corners = np.array(list(itertools.product(*starts)))
    count = int(np.clip(_SAMPLE_VALUES // math.prod(size), 1, 4))
    # Golden-ratio steps spread the clips evenly, and do not fall in step with the tiles.
    order = np.argsort((np.arange(len(corners)) * (math.sqrt(5) - 1) / 2 + 0.4) % 1)
    groups = (order[k : k + count] for k in range(0, len(order), count))
    return [(size, corners[np.sort(group)]) for group in itertools.islice(groups, _SAMPLES)]


def read_clips(scenery: Scenery, plan: Plan, signs: Sequence[int]) -> dict[int, Clips]:
    """The clips for objects of each sign, in the scenery's unit."""
    size, corners = plan
    values = np.complex64 if scenery.recording.is_complex else np.float32
    kinds = (values, np.float32, np.float32, bool)
    parts = {sign: [np.empty((len(corners), *size), kind) for kind in kinds] for sign in signs}
    for start in np.unique(corners[:, 0]).tolist():
        for time, residual in enumerate(scenery.residuals(start, start + size[0])):
            for sign in signs:
                look = np.broadcast_arrays(*scenery.look(residual, sign))
                for clip in np.flatnonzero(corners[:, 0] == start):
                    _, row, column = corners[clip]
                    for volume, image in zip(parts[sign], look, strict=True):
                        volume[clip, time] = image[row : row + size[1], column : column + size[2]]
    spans = [(start, start + size[0]) for start in corners[:, 0].tolist()]
    intervals = np.stack([scenery.recording.intervals(*span) for span in spans]).round(4)
    moves = [cameras for span in spans if (cameras := scenery.cameras(*span)) is not None]
    cameras = cropped(np.stack(moves), corners[:, 1:]) if moves else None
    return {
        sign: Clips(frames, noise_map, intervals, cameras, behind, None, lasts)
        for sign, (frames, noise_map, behind, lasts) in parts.items()
    }


def first_sample(prepared: Prepared) -> Clips:
    scenery, sign = prepared.scenery, prepared.objects.sign
    return read_clips(scenery, sample_plans(scenery.recording.shape)[0], [sign])[sign]
