"""Running a tracker over a stream of frames, for its results alone."""

from copy import deepcopy
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor

from tbd_torch.inference.beliefs import Estimates, join
from tbd_torch.inference.sequential import SequentialTracker, State, full_precision
from tbd_torch.inference.smoothing.fixed_lag import FixedLagSmoother
from tbd_torch.inference.smoothing.smoother import Smoother
from tbd_torch.inference.smoothing.whole_tracks import WholeTrackSmoother
from tbd_torch.inference.tracker import Tracker
from tbd_torch.models.caching import Cache, parameter_cache


class Stream:
    """A live run: `push` each frame, then `finish`.

    Both return the estimates that have become final, which with smoothing are `lag` frames old.
    With `whole`, a tracker that has `smoothing.whole` gives them when its memory is full instead.
    There are no gradients, and the birth gate is hard whatever the tracker's mode. It runs a copy
    of the tracker, which later changes to the parameters do not reach. It can be pickled.

    Smoothing is that of Rauch, Tung and Striebel (1965), on the moments of the particles.

    Args:
        tracker: Its `lag` is the number of later frames that revise an estimate.
        seed: For the particles.
        whole: Whether to smooth whole tracks, if the tracker has `smoothing.whole`.
    """

    def __init__(self, tracker: SequentialTracker, seed: int = 0, *, whole: bool = False) -> None:
        self.tracker = tracker = deepcopy(tracker).eval()
        self.state: State | None = None
        self._generator = torch.Generator(tracker.like.device).manual_seed(seed)
        self._cache: Cache = {}
        self._smoother = _smoother_for(tracker, seed, whole)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_cache": {}}

    @torch.inference_mode()
    def push(
        self,
        frame: Tensor,
        noise_map: Float[Tensor, "*#batch rows columns"] | None = None,
        interval: float = 1.0,
        *,
        camera: Float[Tensor, "*#batch 2 3"] | None = None,
        clutter: Float[Tensor, "*#batch rows columns"] | None = None,
    ) -> Estimates:
        """The arguments are those of the tracker's `step`."""
        with parameter_cache(self._cache), full_precision(self.tracker.like.device):
            step = self.tracker.step(
                frame,
                self.state,
                generator=self._generator,
                noise_map=noise_map,
                interval=interval,
                camera=camera,
                clutter=clutter,
            )
            self.state = step.state
            step = step._replace(
                estimates=step.unwrapped or step.estimates,
                trace=step.trace and self._smoother.compact(step.trace),
            )
            return self.tracker.wrapped(self._smoother.push(step), step.state)

    @torch.inference_mode()
    def finish(self) -> Estimates:
        """The estimates of the frames that `push` has not yet given out."""
        if self.state is None:
            return Estimates.empty(self.tracker.like)
        with parameter_cache(self._cache), full_precision(self.tracker.like.device):
            last = self._smoother.finish(self.state)
        return self.tracker.wrapped(last, self.state)


def settled_frames(stream: Stream) -> int:
    """The number of frames of which the stream will give no further estimates."""
    return stream._smoother.settled


def _smoother_for(tracker: SequentialTracker, seed: int, whole: bool) -> Smoother:
    whole = whole and tracker.whole_track_bytes > 0
    if not (isinstance(tracker, Tracker) and (tracker.lag or whole)):
        return Smoother(tracker)
    # With numbers of its own, smoothing does not change what the filter finds.
    generator = torch.Generator(tracker.like.device).manual_seed(seed + 1)
    return (WholeTrackSmoother if whole else FixedLagSmoother)(tracker, generator)


def run_batch(tracker: SequentialTracker, frames: Tensor, seed: int) -> Estimates:
    """The final estimates, declared or not, for frames (batch, time, row, column)."""
    stream = Stream(tracker, seed, whole=True)
    return join(*(stream.push(frame) for frame in frames.unbind(1)), stream.finish())
