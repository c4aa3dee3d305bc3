"""Short clips as the tracker takes them, and what a trial run on them gives."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from jaxtyping import Float, Inexact, Int
from torch import Tensor

from tbd_torch.inference.beliefs import join
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.inference.stream import Stream
from tbd_torch.tables.estimates import declared_rows
from tbd_torch.tables.table import COLUMNS

Volume = Float[np.ndarray, "clips time rows columns"]
Places = Int[np.ndarray, "places 3"]  # frame, row and column


class Clips(NamedTuple):
    """In noise units."""

    frames: Inexact[np.ndarray, "clips time rows columns"]
    noise_map: Volume
    intervals: Float[np.ndarray, "clips time"]
    cameras: Float[np.ndarray, "clips time 2 3"] | None = None
    clutter: Volume | None = None

    @torch.inference_mode()
    def evidence(
        self, trackers: Sequence[SequentialTracker], seed: int
    ) -> tuple[Float[np.ndarray, " trackers"], int]:
        """The log probability of the frames under each tracker, and the hypotheses updated in all.

        They may differ only in their motion's noise, and run as one on copies of the clips.
        """
        tracker, count, clips = trackers[0], len(trackers), self
        if count > 1:
            tracker = deepcopy(tracker)
            tracker.motion._variants = tuple(each.motion for each in trackers)
            clips = Clips._make(
                part if part is None else np.repeat(part, count, 0) for part in self
            )
        generator = torch.Generator(tracker.like.device).manual_seed(seed)
        totals, updates = np.zeros(count), 0
        for _, frames, intervals, inputs in clips._batches(tracker):
            run = tracker(frames, generator=generator, intervals=intervals, evidence=True, **inputs)
            assert run.evidence is not None
            totals += run.evidence.sum(1).view(-1, count).sum(0).numpy(force=True)
            updates += len(run.estimates.frame)
        return totals, updates

    def tracks(self, tracker: SequentialTracker, seed: int) -> pd.DataFrame:
        """A track table's columns and the `clip`, with the tracker's smoothing."""
        found = []
        for members, frames, intervals, inputs in self._batches(tracker):
            stream = Stream(tracker, seed, whole=True)
            steps = [
                stream.push(
                    frames[:, k], interval=interval, **{n: v[:, k] for n, v in inputs.items()}
                )
                for k, interval in enumerate(intervals)
            ]
            estimates, threshold = join(*steps, stream.finish()), tracker.declare_threshold
            clip = members[estimates.sequence[estimates.existence > threshold]].numpy(force=True)
            rows = pd.DataFrame(declared_rows(estimates, threshold), columns=COLUMNS)
            found.append(rows.assign(clip=clip).astype({"frame": int, "particle": int}))
        return pd.concat(found, ignore_index=True)

    def _batches(
        self, tracker: SequentialTracker
    ) -> Iterator[tuple[Tensor, Tensor, list[float], dict[str, Any]]]:
        """The clips that share their frame times, as a batch must."""
        kinds, kind = np.unique(self.intervals, axis=0, return_inverse=True)
        optional = {"noise_map": self.noise_map, "camera": self.cameras, "clutter": self.clutter}
        tensor = partial(torch.as_tensor, device=tracker.like.device)
        for number, intervals in enumerate(kinds.tolist()):
            chosen = slice(None) if len(kinds) == 1 else kind == number
            inputs = {name: tensor(v[chosen]) for name, v in optional.items() if v is not None}
            members = np.flatnonzero(kind == number)
            yield tensor(members), tensor(self.frames[chosen]), intervals, inputs
