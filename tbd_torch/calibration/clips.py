"""Short clips as the tracker takes them, and what a trial run on them gives."""

from collections.abc import Iterator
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
from tbd_torch.scenery.observation import cropped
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

    def around(self, places: Places, size: tuple[int, ...]) -> "Clips":
        """Parts of the first clip, each centred on one of the places as far as it fits."""
        whole = np.array(self.frames.shape[1:])
        extent = np.minimum(size, whole)
        starts = (places - extent // 2).clip(0, whole - extent)
        cuts = [
            (0, *(slice(first, first + n) for first, n in zip(start, extent, strict=True)))
            for start in starts
        ]

        def cut(part: Any, axes: int) -> Any:
            return None if part is None else np.stack([part[each[:axes]] for each in cuts])

        return Clips(
            cut(self.frames, 4),
            cut(self.noise_map, 4),
            cut(self.intervals, 2),
            None if self.cameras is None else cropped(cut(self.cameras, 2), starts[:, 1:]),
            cut(self.clutter, 4),
        )

    @torch.inference_mode()
    def evidence(self, tracker: SequentialTracker, seed: int) -> tuple[float, int]:
        """The log probability of the frames, and the hypotheses that were updated to find it."""
        generator = torch.Generator(tracker.like.device).manual_seed(seed)
        total, updates = 0.0, 0
        for _, frames, intervals, inputs in self._batches(tracker):
            run = tracker(frames, generator=generator, intervals=intervals, evidence=True, **inputs)
            assert run.evidence is not None
            total, updates = total + float(run.evidence.sum()), updates + len(run.estimates.frame)
        return total, updates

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
