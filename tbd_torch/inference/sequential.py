"""What all causal trackers share: a step for one frame, and a run over a batch of sequences."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any, NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor, nn

from tbd_torch.errors import ConfigError, RecordingError
from tbd_torch.inference.beliefs import Estimates, Moments, join
from tbd_torch.inference.births.undetected import Undetected
from tbd_torch.inference.camera import Camera
from tbd_torch.inference.scene import Scene, log_likelihood, observe
from tbd_torch.models.birth import Birth
from tbd_torch.models.caching import parameter_cache
from tbd_torch.models.motion import Motion
from tbd_torch.models.parameters import Scalar
from tbd_torch.models.sensors.base import Sensor
from tbd_torch.models.state import INTENSITY


class Exposure(NamedTuple):
    """A checked batch of frames, with what is known of how they were taken."""

    frame: Tensor
    noise_map: Float[Tensor, "batch rows columns"] | None
    interval: float
    camera: Camera | None
    clutter: Float[Tensor, "batch rows columns"] | None

    @property
    def shape(self) -> tuple[int, int]:
        return self.frame.shape[1], self.frame.shape[2]


class State(NamedTuple):
    """All that a tracker carries from one frame to the next."""

    beliefs: Any  # a named tuple of tensors, of the tracker's own kind
    shape: tuple[int, ...]  # of a batch of frames
    frame: int = 0
    next_id: int = 0
    work: float = 0.0  # particle updates so far, which decide when compiling pays
    undetected: Undetected | None = None  # with births from many frames
    moments: Moments | None = None  # of the beliefs, unless those have been replaced since

    def detach(self) -> "State":
        """The state with no history, for truncated backpropagation."""
        beliefs = type(self.beliefs)(*(t.detach() for t in self.beliefs))
        undetected = self.undetected
        undetected = undetected and undetected._replace(density=undetected.density.detach())
        return self._replace(beliefs=beliefs, undetected=undetected, moments=None)


class Trace(NamedTuple):
    """What the smoother needs to know of a step."""

    scene: Scene
    predicted_logit: Float[Tensor, " objects"]  # of the objects that the previous step kept
    interval: float
    camera: Camera | None


class Step(NamedTuple):
    estimates: Estimates  # of every potential object, declared or not
    state: State
    evidence: Float[Tensor, " batch"] | None = None  # log p(frame | earlier frames)
    trace: Trace | None = None
    unwrapped: Estimates | None = None  # what a smoother needs, if `wrapped` has changed it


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
        self.whole_track_bytes = 0  # the memory for smoothing whole tracks, which 0 turns off
        # The config that built this tracker, if one did. It also says how to prepare recordings.
        self.config: dict[str, Any] | None = None
        self.eval()

    @property
    def like(self) -> Scalar:
        """A tensor of the tracker's dtype, on its device."""
        return self.sensor.noise_variance.shift

    def advance(
        self, exposure: Exposure, state: State, generator: torch.Generator, evidence: bool
    ) -> Step:
        """One step on a checked batch of frames. At the start `state.beliefs` is None."""
        raise NotImplementedError

    def remaining(self, state: State) -> Estimates:
        """What a tracker that waits for the last frame reports after it."""
        return Estimates.empty(self.like)

    def step(
        self,
        frame: Tensor,
        state: State | None = None,
        *,
        generator: torch.Generator,
        noise_map: Float[Tensor, "*#batch rows columns"] | None = None,
        interval: float = 1.0,
        camera: Float[Tensor, "*#batch 2 3"] | None = None,
        clutter: Float[Tensor, "*#batch rows columns"] | None = None,
        evidence: bool = False,
    ) -> Step:
        """Take one frame (row, column), or one of each sequence (batch, row, column).

        Pixels that are not finite carry no evidence. `noise_map` scales each pixel's noise
        variance, and `interval` is the time since the last frame. `camera` is the affine map
        [A | t] from (y, x) in the last frame to the same point of the scenery in this one.
        `clutter` holds the log odds that a spot at a pixel is an object, which cap its evidence.

        Returns:
            The frame's `estimates`, the `state` to pass with the next frame, and with `evidence`
            log p(frame | earlier frames) of the shape (batch,).
        """
        frame = self._batched(frame, 2, "(row, column)")
        noise_map, camera, clutter = self._matched(frame.shape[:3], noise_map, camera, clutter)
        if self._has_both_polarities:
            # Dark objects are the bright ones of the negative, which joins the batch.
            frame = torch.cat([frame, -frame])
            noise_map, camera, clutter = (
                None if part is None else torch.cat([part, part])
                for part in (noise_map, camera, clutter)
            )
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
        if camera is not None:
            _check_camera(camera)
        exposure = Exposure(frame, noise_map, float(interval), camera, clutter)
        with parameter_cache(), full_precision(frame.device):
            step = self.advance(exposure, state, generator, evidence)
        if self._has_both_polarities and step.evidence is not None:
            # Each half holds the density of the noise, which must count once.
            noise = log_likelihood(self.sensor, observe(self.sensor, frame, noise_map))
            step = step._replace(evidence=(step.evidence - noise / 2).view(2, -1).sum(0))
        if not any(self.motion.wraps) and not self._has_both_polarities:
            return step
        return step._replace(
            estimates=self.wrapped(step.estimates, state), unwrapped=step.estimates
        )

    def wrapped(self, estimates: Estimates, state: State) -> Estimates:
        """The estimates inside the frame, along the axes that wrap.

        With both polarities, a dark object gets its own sequence and a negative intensity.
        """
        shape = state.shape[1], state.shape[2]
        if self._has_both_polarities:
            batch, signs = state.shape[0] // 2, torch.ones_like(estimates.mean)
            signs[:, INTENSITY] -= 2 * (estimates.sequence >= batch)
            estimates = estimates._replace(
                sequence=estimates.sequence % batch,
                mean=estimates.mean * signs,
                covariance=estimates.covariance * signs[:, None] * signs[..., None],
            )
        return estimates._replace(mean=self.motion.wrapped(estimates.mean, shape))

    @parameter_cache()
    def forward(
        self,
        frames: Tensor,
        state: State | None = None,
        *,
        generator: torch.Generator,
        noise_map: Float[Tensor, "*#batch #time rows columns"] | None = None,
        intervals: Sequence[float] | None = None,
        camera: Float[Tensor, "*#batch #time 2 3"] | None = None,
        clutter: Float[Tensor, "*#batch #time rows columns"] | None = None,
        evidence: bool = False,
    ) -> Run:
        """Take a sequence (time, row, column), or a batch (batch, time, row, column).

        The other arguments are those of `step`, with an axis for time. Give a `state` to go on
        from an earlier call, and a `generator` on the tracker's device.

        Returns:
            The `estimates` of all frames, the last `state`, and with `evidence` the log probability
            of each frame given the earlier ones, of the shape (batch, time).
        """
        frames = self._batched(frames, 3, "(time, row, column)")
        noise_map, camera, clutter = self._matched(frames.shape[:4], noise_map, camera, clutter)
        estimates, evidences = [], []
        for time, frame in enumerate(frames.unbind(1)):
            step = self.step(
                frame,
                state,
                generator=generator,
                noise_map=None if noise_map is None else noise_map[:, time],
                interval=1.0 if intervals is None else intervals[time],
                camera=None if camera is None else camera[:, time],
                clutter=None if clutter is None else clutter[:, time],
                evidence=evidence,
            )
            state = step.state
            estimates.append(step.estimates)
            if step.evidence is not None:
                evidences.append(step.evidence)
        return Run(join(*estimates), step.state, torch.stack(evidences, 1) if evidences else None)

    @property
    def _has_both_polarities(self) -> bool:
        return getattr(self.sensor, "polarity", None) == "both"

    def _check_unit(self) -> None:
        """Intensities are squared, and must stay clear of both ends of the dtype's range."""
        variance = self.sensor.noise_variance.start
        most = 1e12 if self.like.dtype == torch.float32 else 1e100
        if not 1e-12 <= variance <= most:
            raise ConfigError(
                f"sensor.noise_variance is {variance:g}, too far from 1 to step in that unit. "
                f"Scale the frames and the model, or use tbd_torch.track, which does."
            )

    def _matched(
        self,
        shape: torch.Size,
        noise_map: Tensor | None,
        camera: Tensor | None,
        clutter: Tensor | None,
    ) -> tuple[Tensor | None, Tensor | None, Tensor | None]:
        """The inputs that go with frames of this `shape`, with all their leading axes."""

        def expanded(name: str, given: Tensor | None, last: Sequence[int], remedy: str) -> Any:
            if given is None:
                return None
            like = self.like
            given = torch.as_tensor(given, device=like.device, dtype=like.dtype)
            if given.shape == (*shape[:-2], *last):
                return given
            with suppress(RuntimeError):
                if name != "camera" or given.shape[-2:] == last:
                    return given.expand(*shape[:-2], *last)
            raise RecordingError(
                f"{name} has the shape {tuple(given.shape)}, and the frames have "
                f"{tuple(shape)}. Give {remedy}."
            )

        return (
            expanded("noise_map", noise_map, shape[-2:], "one factor for each pixel"),
            expanded("camera", camera, (2, 3), "a 2 x 3 matrix [A | t] for each frame"),
            expanded("clutter", clutter, shape[-2:], "log odds for each pixel"),
        )

    def _batched(self, frames: Tensor, axes: int, layout: str) -> Tensor:
        like = self.like
        if not isinstance(frames, Tensor) or frames.device != like.device:
            frames = torch.as_tensor(frames, device=like.device)
        dtype = like.dtype.to_complex() if frames.is_complex() else like.dtype
        frames = frames if frames.dtype == dtype else frames.to(dtype)
        axes += self.sensor.cell_axes
        if frames.ndim not in (axes, axes + 1) or not frames.numel():
            raise RecordingError(
                f"The frames have the shape {tuple(frames.shape)}. Give {layout}, with or without "
                f"a batch axis in front, and no empty axis."
            )
        return frames[None] if frames.ndim == axes else frames


def full_precision(device: torch.device) -> AbstractContextManager[Any]:
    """Suspend a caller's autocast: half precision cannot hold a position to a pixel."""
    if torch.is_autocast_enabled(device.type):
        return torch.autocast(device.type, enabled=False)
    return nullcontext()


def _check_camera(camera: Camera) -> None:
    maps = camera.tolist()
    is_finite = all(math.isfinite(value) for rows in maps for row in rows for value in row)
    if not is_finite or any(a * d == b * c for (a, b, _), (c, d, _) in maps):
        raise RecordingError(
            "camera is not finite, or cannot be inverted. For a camera that did not move, give "
            "[[1, 0, 0], [0, 1, 0]] or None."
        )
