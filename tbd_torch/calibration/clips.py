"""The parts of a recording that calibration looks at, so that its cost is bounded."""

import itertools
import math
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Inexact, Int

from tbd_torch.inference.beliefs import join
from tbd_torch.inference.scene import log_likelihood, observe
from tbd_torch.inference.sequential import Run, SequentialTracker
from tbd_torch.recordings.preparation import Prepared

# The clip, frame, row and column of places within clips.
Places = Int[np.ndarray, "places 4"]
Size = tuple[int, ...]
# The size of some clips, and the frame, row and column at which each starts.
Plan = tuple[Size, Int[np.ndarray, "clips 3"]]

_CLIP = (32, 320, 320)
_SAMPLE_VALUES = 2**23
_SAMPLE_CLIPS = 12
_SAMPLES = 3


class Clips(NamedTuple):
    frames: Inexact[np.ndarray, "clips time rows columns"]
    noise_map: Float[np.ndarray, "clips time rows columns"]
    intervals: Float[np.ndarray, "clips time"]

    def around(self, places: Places, size: Size) -> "Clips":
        """Smaller clips, each centred on one of the places as far as it fits."""
        whole = np.array(self.frames.shape[1:])
        extent = np.minimum(size, whole)
        starts = (places[:, 1:] - extent // 2).clip(0, whole - extent)
        cuts = [
            (clip, *(slice(first, first + n) for first, n in zip(start, extent, strict=True)))
            for clip, start in zip(places[:, 0], starts, strict=True)
        ]
        return Clips(*(np.stack([part[cut[: part.ndim]] for cut in cuts]) for part in self))

    def run(self, tracker: SequentialTracker, generator: torch.Generator) -> Run:
        """Track the clips. The evidence is relative to that of noise alone."""
        like = tracker.like
        frames, noise_map = (torch.as_tensor(part, device=like.device) for part in self[:2])
        if (self.intervals == self.intervals[0]).all():
            run = tracker(
                frames,
                generator=generator,
                noise_map=noise_map,
                intervals=self.intervals[0].tolist(),
                evidence=True,
            )
        else:
            # A batch shares its frame times.
            clips = (Clips(*(part[k : k + 1] for part in self)) for k in range(len(frames)))
            return _side_by_side([clip.run(tracker, generator) for clip in clips])
        with torch.no_grad():
            scenes = map(partial(observe, tracker.sensor), frames.unbind(1), noise_map.unbind(1))
            noise = torch.stack([log_likelihood(tracker.sensor, scene) for scene in scenes], 1)
        return run._replace(evidence=run.evidence - noise)


def sample_plans(shape: Size) -> list[Plan]:
    """A few samples that share no clip, each spread over the recording."""
    size = tuple(min(whole, most) for whole, most in zip(shape, _CLIP, strict=True))
    starts = (
        np.linspace(0, whole - part, math.ceil(whole / part)).round().astype(int)
        for whole, part in zip(shape, size, strict=True)
    )
    corners = np.array(list(itertools.product(*starts)))
    count = min(_SAMPLE_CLIPS, max(1, _SAMPLE_VALUES // math.prod(size)))
    # Golden-ratio steps spread the clips evenly, and do not fall in step with the tiles.
    order = np.argsort(np.arange(len(corners)) * (math.sqrt(5) - 1) / 2 % 1)
    groups = np.array_split(order, math.ceil(len(corners) / count))
    return [(size, corners[np.sort(group)]) for group in groups[:_SAMPLES]]


def read_clips(prepared: Prepared, size: Size, corners: Int[np.ndarray, "clips 3"]) -> Clips:
    length, rows, columns = size
    clips = []
    for start, row, column in corners.tolist():
        cut, parts = np.s_[:, row : row + rows, column : column + columns], []
        for frames, noise_map, intervals in prepared.blocks(start, start + length):
            noise = np.ones(frames.shape, np.float32) if noise_map is None else noise_map
            parts.append((frames[cut].copy(), noise[cut].copy(), intervals))
        clips.append([np.concatenate(part) for part in zip(*parts, strict=True)])
    return Clips(*(np.stack(part) for part in zip(*clips, strict=True)))


def _side_by_side(runs: list[Run]) -> Run:
    estimates = (
        run.estimates._replace(sequence=run.estimates.sequence + k) for k, run in enumerate(runs)
    )
    evidence = torch.cat([run.evidence for run in runs if run.evidence is not None])
    return Run(join(*estimates), runs[-1].state, evidence)
