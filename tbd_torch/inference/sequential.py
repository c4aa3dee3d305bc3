"""What all causal trackers share: a step for one frame, and a run over a batch of sequences."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor, nn

from tbd_torch.errors import ConfigError, RecordingError
from tbd_torch.inference.beliefs import Estimates, join
from tbd_torch.inference.scene import Scene
from tbd_torch.models.birth import Birth
from tbd_torch.models.motion import Motion
from tbd_torch.models.parameters import Scalar
from tbd_torch.models.sensors.base import Sensor
from tbd_torch.models.steady import holding


class State(NamedTuple):
    """All that a tracker carries from one frame to the next."""

    beliefs: Any  # a named tuple of tensors, of the tracker's own kind
    shape: tuple[int, ...]  # of a batch of frames
    frame: int = 0
    next_id: int = 0
    work: float = 0.0  # particle updates so far, which decide when compiling pays

    def detach(self) -> "State":
        """The state with no history, for truncated backpropagation."""
        return self._replace(beliefs=type(self.beliefs)(*(t.detach() for t in self.beliefs)))


class Trace(NamedTuple):
    """What the smoother needs to know of a step."""

    scene: Scene
    predicted_logit: Float[Tensor, " objects"]  # of the objects that the previous step kept
    interval: float


class Step(NamedTuple):
    estimates: Estimates  # of every potential object, declared or not
    state: State
    evidence: Float[Tensor, " batch"] | None = None  # log p(frame | earlier frames)
    trace: Trace | None = None


class Run(NamedTuple):
    estimates: Estimates
    state: State
    evidence: Float[Tensor, "batch time"] | None


class SequentialTracker(nn.Module):
    """Subclasses give `advance`. Trackers start in eval mode, and hold no state of a run."""

    def __init__(
        self, sensor: Sensor, motion: Motion, birth: Birth, declare_threshold: float
    ) -> None:
        super().__init__()
        self.sensor, self.motion, self.birth = sensor, motion, birth
        self.declare_threshold = declare_threshold
        self.lag = 0
        # The config that built this tracker, if one did. It also says how to prepare recordings.
        self.config: dict[str, Any] | None = None
        self.eval()

    @property
    def like(self) -> Scalar:
        """A tensor of the tracker's dtype, on its device."""
        return self.sensor.noise_variance.shift

    def advance(
        self,
        frame: Tensor,
        state: State,
        generator: torch.Generator,
        noise_map: Float[Tensor, "#batch rows columns"] | None,
        interval: float,
        evidence: bool,
    ) -> Step:
        """One step on a checked batch of frames. At the start `state.beliefs` is None."""
        raise NotImplementedError

    def step(
        self,
        frame: Tensor,
        state: State | None = None,
        *,
        generator: torch.Generator,
        noise_map: Float[Tensor, "*#batch rows columns"] | None = None,
        interval: float = 1.0,
        evidence: bool = False,
    ) -> Step:
        """Take one frame (row, column), or one of each sequence (batch, row, column).

        Pixels that are not finite carry no evidence. `noise_map` scales each pixel's noise
        variance, and `interval` is the time since the last frame.
        """
        frame = self._batched(frame, 2, "(row, column)")
        if state is None:
            self._check_unit()
            state = State(None, tuple(frame.shape))
        if frame.shape != state.shape:
            raise RecordingError(
                f"Frame {state.frame} has the shape {tuple(frame.shape)}, but the earlier ones had "
                f"{state.shape}. Crop them to one size, or start again with no state."
            )
        if not 0 < interval < float("inf"):
            raise RecordingError(f"The interval is {interval}. Give frames in order of time.")
        if noise_map is not None:
            noise_map = self._matched(noise_map, frame.shape[:3])
        with holding():
            return self.advance(frame, state, generator, noise_map, float(interval), evidence)

    @holding()
    def forward(
        self,
        frames: Tensor,
        state: State | None = None,
        *,
        generator: torch.Generator,
        noise_map: Float[Tensor, "*#batch #time rows columns"] | None = None,
        intervals: Sequence[float] | None = None,
        evidence: bool = False,
    ) -> Run:
        """Take a sequence (time, row, column), or a batch (batch, time, row, column)."""
        frames = self._batched(frames, 3, "(time, row, column)")
        if noise_map is not None:
            noise_map = self._matched(noise_map, frames.shape[:4])
        estimates, evidences = [], []
        for time, frame in enumerate(frames.unbind(1)):
            step = self.step(
                frame,
                state,
                generator=generator,
                noise_map=None if noise_map is None else noise_map[:, time],
                interval=1.0 if intervals is None else intervals[time],
                evidence=evidence,
            )
            state = step.state
            estimates.append(step.estimates)
            if step.evidence is not None:
                evidences.append(step.evidence)
        return Run(join(*estimates), step.state, torch.stack(evidences, 1) if evidences else None)

    def _check_unit(self) -> None:
        """Intensities are squared, and must stay clear of both ends of the dtype's range."""
        variance = self.sensor.noise_variance.start
        most = 1e12 if self.like.dtype == torch.float32 else 1e100
        if not 1e-12 <= variance <= most:
            raise ConfigError(
                f"sensor.noise_variance is {variance:g}, too far from 1 to step in that unit. "
                f"Scale the frames and the model, or use tbd_torch.track, which does."
            )

    def _matched(self, noise_map: Tensor, shape: torch.Size) -> Tensor:
        noise_map = torch.as_tensor(noise_map, device=self.like.device, dtype=self.like.dtype)
        try:
            return noise_map.expand(shape)
        except RuntimeError as error:
            raise RecordingError(
                f"noise_map has the shape {tuple(noise_map.shape)}, and the frames have "
                f"{tuple(shape)}. Give one factor for each pixel."
            ) from error

    def _batched(self, frames: Tensor, axes: int, layout: str) -> Tensor:
        like = self.like
        frames = torch.as_tensor(frames, device=like.device)
        frames = frames.to(like.dtype.to_complex() if frames.is_complex() else like.dtype)
        axes += self.sensor.cell_axes
        if frames.ndim not in (axes, axes + 1) or not frames.numel():
            raise RecordingError(
                f"The frames have the shape {tuple(frames.shape)}. Give {layout}, with or without "
                f"a batch axis in front, and no empty axis."
            )
        return frames[None] if frames.ndim == axes else frames
