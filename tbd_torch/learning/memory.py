"""A bound on what autograd keeps for one step, and with that on the step's time."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor


class OutOfMemoryBudgetError(Exception):
    """The graph has reached its bound."""


@contextmanager
def bounded_graph(megabytes: float) -> Iterator[None]:
    """Raise `OutOfMemoryBudgetError` from the op that would keep more than this in the block."""
    kept: set[int] = set()
    left = megabytes * 2**20

    def counted(tensor: Tensor) -> Tensor:
        nonlocal left
        storage = tensor.untyped_storage()
        if id(storage) not in kept:
            kept.add(id(storage))
            left -= storage.nbytes()
        if left < 0:
            raise OutOfMemoryBudgetError
        return tensor.detach()

    with torch.autograd.graph.saved_tensors_hooks(counted, lambda tensor: tensor):
        yield
