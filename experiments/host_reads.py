"""Counting the calls by which the host waits for a tensor's values. The count needs no GPU."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from tbd_torch import Stream, Tracker

_VALUES = {"item", "tolist", "numpy", "cpu", "equal", "allclose", "is_nonzero"}
_CONVERSIONS = {"__bool__", "__float__", "__int__", "__index__", "__array__", "__contains__"}
# The shape of their result depends on the values.
_SHAPES = {"nonzero", "argwhere", "masked_select", "unique", "bincount", "repeat_interleave"}
_READS = _VALUES | _CONVERSIONS | _SHAPES


class _Counter(TorchFunctionMode):
    def __init__(self, reads: list[str]) -> None:
        super().__init__()
        self.reads = reads

    def __torch_function__(
        self, function: Callable[..., Any], types: Any, arguments: Any = (), keywords: Any = None
    ) -> Any:
        name = function.__name__
        if name in _READS or (name in ("__getitem__", "__setitem__") and _has_mask(arguments[1])):
            self.reads.append(name)
        return function(*arguments, **keywords or {})


@contextmanager
def counting_reads() -> Iterator[list[str]]:
    """The names of the reads within the block."""
    with _Counter([]) as counter:
        yield counter.reads


def reads_in_steps(tracker: Tracker, frames: Tensor, **inputs: Any) -> list[int]:
    """Of each step but the first two, which also read the model's parameters, once for the run."""
    stream, counts = Stream(tracker), []
    for frame in frames:
        with counting_reads() as reads:
            stream.push(frame, **inputs)
        counts.append(len(reads))
    return counts[2:]


def _has_mask(index: Any) -> bool:
    parts = index if isinstance(index, tuple) else (index,)
    return any(isinstance(part, Tensor) and part.dtype == torch.bool for part in parts)
