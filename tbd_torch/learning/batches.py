"""A batch of sequences as the loss takes it, and where batches come from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
import torch
from jaxtyping import Bool, Float, Inexact
from torch import Tensor

from tbd_torch.errors import RecordingError
from tbd_torch.simulation.scenario import Scenario
from tbd_torch.simulation.simulate import simulate


@dataclass
class Batch:
    frames: Inexact[Tensor, "batch time rows columns"]
    noise_map: Float[Tensor, "batch time rows columns"] | None
    intervals: Sequence[float]
    truth: Sequence[pd.DataFrame]
    labelled: Bool[Tensor, "batch time"]  # where `truth` lists all that there is
    weight: Float[Tensor, " batch"]  # each sequence's share of the loss; they sum to about one
    gain: float = 1.0  # the factor on the source's values that `frames` have
    first_frame: int = 0
    seed: int = 0  # for the tracker's random numbers
    camera: Float[Tensor, "batch time 2 3"] | None = None  # as for the tracker's step
    clutter: Float[Tensor, "batch time rows columns"] | None = None  # likewise

    @property
    def span(self) -> range:
        return range(self.first_frame, self.first_frame + self.frames.shape[1])

    def at(self, time: int) -> dict[str, Any]:
        """The keywords of the tracker's step for one of the frames."""
        inputs = {name: part[:, time] for name, part in self._inputs().items()}
        return inputs | {"interval": self.intervals[time]}

    def piece(self, start: int, stop: int) -> "Batch":
        return replace(
            self,
            frames=self.frames[:, start:stop],
            intervals=self.intervals[start:stop],
            labelled=self.labelled[:, start:stop],
            first_frame=self.first_frame + start,
            **{name: part[:, start:stop] for name, part in self._inputs().items()},
        )

    def to(self, device: torch.device, non_blocking: bool = False) -> "Batch":
        """Lightning calls this in place of moving every tensor. The labels stay on the host."""
        return replace(self, frames=self.frames.to(device, non_blocking=non_blocking))

    def scaled(self, gain: float, like: Tensor) -> "Batch":
        """With this gain, on the device of `like`, and in its precision."""
        frames = self.frames.to(like.device) * (gain / self.gain)
        frames = frames.to(like.dtype.to_complex() if frames.is_complex() else like.dtype)
        inputs = {name: part.to(like) for name, part in self._inputs().items()}
        return replace(self, frames=frames, gain=gain, **inputs)

    def _inputs(self) -> dict[str, Any]:
        inputs = {"noise_map": self.noise_map, "camera": self.camera, "clutter": self.clutter}
        return {name: part for name, part in inputs.items() if part is not None}


@runtime_checkable
class Source(Protocol):
    shape: tuple[int, ...]  # frames, rows and columns of each sequence

    def draw(self, count: int, random: np.random.Generator) -> Batch: ...


class SimulatedScenes:
    """Fresh scenes of one scenario."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.shape: tuple[int, ...] = (scenario.frames, scenario.rows, scenario.columns)

    def draw(self, count: int, random: np.random.Generator) -> Batch:
        seeds = random.integers(2**62, size=count).tolist()
        scenes = [simulate(self.scenario, seed) for seed in seeds]
        return _plain(torch.stack([s.frames for s in scenes]), [s.truth for s in scenes])


def as_batch(given: Any, cell_axes: int, seed: int) -> Batch:
    """What a user's own loader gives: frames, or frames and a truth table for each sequence."""
    if isinstance(given, Batch):
        return given
    frames, truth, *more = (*given, None) if isinstance(given, list | tuple) else (given, None)
    if any(part is not None for part in more) or not (
        isinstance(frames, Tensor)
        and frames.ndim == 4 + cell_axes
        and (truth is None or [type(table) for table in truth] == [pd.DataFrame] * len(frames))
    ):
        raise RecordingError(
            "Cannot train on this batch. Give a tensor of (batch, time, row, column), or a pair of "
            "that and a list with a truth table for each sequence."
        )
    return replace(_plain(frames, truth), seed=seed)


def _plain(frames: Tensor, truth: Sequence[pd.DataFrame] | None) -> Batch:
    count, length = frames.shape[:2]
    return Batch(
        frames=frames,
        noise_map=None,
        intervals=[1.0] * length,
        truth=truth or [pd.DataFrame(columns=["frame", "y", "x"])] * count,
        labelled=torch.full((count, length), truth is not None, device="cpu"),
        weight=torch.full((count,), 1 / count, dtype=torch.float64, device="cpu"),
    )
