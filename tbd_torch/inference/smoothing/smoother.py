"""What a stream asks of any smoother, and what the smoothers share."""

import torch
from jaxtyping import Bool
from torch import Tensor

from tbd_torch.inference.beliefs import Estimates, Index
from tbd_torch.inference.sequential import SequentialTracker, State, Step, Trace
from tbd_torch.models.state import PerObject


class Smoother:
    """Give it each step of a tracker in order, and call `finish` after the last.

    This one revises nothing. `settled` counts the frames of which it gives no further estimates.
    """

    def __init__(self, tracker: SequentialTracker) -> None:
        self.tracker, self.settled = tracker, 0

    def compact(self, trace: Trace) -> Trace:
        """The trace as `push` takes it. The step's own can then be freed before any sweep."""
        return trace

    def push(self, step: Step) -> Estimates:
        """The estimates that this step makes final."""
        # A baseline, which leaves no trace, may report any frame at any time.
        self.settled = 0 if step.trace is None else step.state.frame
        return step.estimates

    def finish(self, state: State) -> Estimates:
        """The estimates that no more frames will revise."""
        return self.tracker.remaining(state)


def copied(trace: Trace) -> Trace:
    """The trace as it is kept: in the frames' dtype, and sharing no memory with the caller's."""
    scene = trace.scene
    scene = scene._replace(cells=scene.cells.clone(), field=scene.field.to(scene.cells.dtype))
    return trace._replace(
        scene=scene, camera=None if trace.camera is None else trace.camera.clone()
    )


def just_died(logit: PerObject, following: Trace) -> PerObject:
    """The chance that objects with this `logit` existed, if they are absent a frame later."""
    absent, absent_later = (
        (-each.double()).sigmoid() for each in (logit, following.predicted_logit)
    )
    return (1 - absent / absent_later).clamp(0, 1)


def find_ids(ids: Index, among: Index) -> tuple[Index, Bool[Tensor, " objects"]]:
    """Where each id is in the ascending ids `among`, and whether it is there at all."""
    if not len(among):
        return ids, torch.zeros_like(ids, dtype=torch.bool)
    index = torch.searchsorted(among, ids).clamp(max=len(among) - 1)
    return index, among[index] == ids
