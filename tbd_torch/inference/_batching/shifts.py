"""Stacks of images with one plane for each velocity, and shifting each plane by whole cells."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor

Planes = Float[Tensor, "vy vx *batch rows columns"]

# The most values in one stack of planes: 256 MB of float32.
MOST_VALUES = 2**26


def shifted(
    planes: Planes,
    axis: int,
    steps: Sequence[int],
    sources: Sequence[int] | None = None,
    onto: Planes | None = None,
) -> Planes:
    """Plane i along `axis` is plane `sources[i]`, moved by `steps[i]` cells along that image axis.

    What leaves the image is lost. With `onto`, the result is added to it in place.
    """
    shape, along = list(planes.shape), axis - 2
    shape[axis], length = len(steps), planes.shape[along]
    result = planes.new_empty(shape) if onto is None else onto
    for index, step in enumerate(steps):
        source = planes.select(axis, index if sources is None else sources[index])
        target, lost = result.select(axis, index), min(abs(step), length)
        part = source.narrow(along, lost if step < 0 else 0, length - lost)
        reached = target.narrow(along, lost if step > 0 else 0, length - lost)
        if onto is not None:
            reached.add_(part)
            continue
        reached.copy_(part)
        if lost:
            target.narrow(along, 0 if step > 0 else length - lost, lost).zero_()
    return result


def linear_map(
    planes: Planes, forth: Callable[[Planes], Planes], adjoint: Callable[[Planes], Planes]
) -> Planes:
    """`forth(planes)`. Autograd would make a whole stack for the gradient of each slice in it."""
    return _LinearMap.apply(planes, forth, adjoint) if planes.requires_grad else forth(planes)


class _LinearMap(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, planes: Planes, forth: Any, adjoint: Any) -> Planes:
        context.adjoint = adjoint
        return forth(planes)

    @staticmethod
    def backward(context: Any, gradient: Planes) -> tuple[Planes, None, None]:
        return context.adjoint(gradient), None, None


def peaks_of(image: Float[Tensor, "batch rows columns"], reach: int) -> Tensor:
    """Whether each cell is the highest within `reach` cells."""
    highest = image
    for axis in (1, 2):
        edges = (0, 0, reach, reach) if axis == 1 else (reach, reach)
        padded = torch.nn.functional.pad(highest, edges, value=-torch.inf)
        highest = padded.unfold(axis, 2 * reach + 1, 1).amax(3)
    return image >= highest
