"""Running a tracker over a stream of frames, for its results alone."""

from copy import deepcopy
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor

from tbd_torch.inference.beliefs import Estimates, join
from tbd_torch.inference.sequential import SequentialTracker, State, full_precision
from tbd_torch.inference.smoothing import Smoother
from tbd_torch.inference.tracker import Tracker
from tbd_torch.inference.whole_tracks import WholeTracks
from tbd_torch.models.steady import Held, holding


class Stream:
    """A live run: `push` each frame, then `finish`.

    Both return the estimates that have become final, which with smoothing are `lag` frames old.
    With `whole`, a tracker that has `smoothing.whole` gives them when its memory is full instead.
    There are no gradients, and the birth gate is hard whatever the tracker's mode. It runs a copy
    of the tracker, which later changes to the parameters do not reach. It can be pickled.
    """

    def __init__(self, tracker: SequentialTracker, seed: int = 0, *, whole: bool = False) -> None:
        self.tracker = tracker = deepcopy(tracker).eval()
        self.state: State | None = None
        self._generator = torch.Generator(tracker.like.device).manual_seed(seed)
        self._held: Held = {}
        self._smoother: Smoother | WholeTracks | None = None
        whole = whole and tracker.whole_track_bytes > 0
        if (tracker.lag or whole) and isinstance(tracker, Tracker):
            # With numbers of its own, smoothing does not change what the filter finds.
            own = torch.Generator(tracker.like.device).manual_seed(seed + 1)
            self._smoother = (WholeTracks if whole else Smoother)(tracker, own)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_held": {}}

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
        with holding(self._held), full_precision(self.tracker.like.device):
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
            if not self._smoother:
                return step.estimates
            step = step._replace(estimates=step.unwrapped or step.estimates)
            return self.tracker.wrapped(self._smoother.push(step), step.state)

    @torch.inference_mode()
    def finish(self) -> Estimates:
        if self.state is None:
            return Estimates.empty(self.tracker.like)
        with holding(self._held), full_precision(self.tracker.like.device):
            last = self._smoother.finish() if self._smoother else self.tracker.remaining(self.state)
        return self.tracker.wrapped(last, self.state)


def settled_frames(stream: Stream) -> int:
    """The number of frames of which the stream will give no further estimates."""
    if isinstance(stream._smoother, WholeTracks):
        return stream._smoother.first_frame
    is_ours = isinstance(stream.tracker, Tracker) and stream.state is not None
    return stream.state.frame - stream.tracker.lag if is_ours and stream.state else 0


def run_batch(tracker: SequentialTracker, frames: Tensor, seed: int) -> Estimates:
    """The final estimates, declared or not, for frames (batch, time, row, column)."""
    stream = Stream(tracker, seed, whole=True)
    return join(*(stream.push(frame) for frame in frames.unbind(1)), stream.finish())
