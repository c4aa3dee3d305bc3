"""Values that follow from the parameters alone, computed once for a run in place of once a use.

With few objects a step's cost is its number of tensor ops, and a fifth of those would only derive
the same constants again. The values belong to the run, never to a module, so none can go stale.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

import torch
from torch import Tensor

Cache = dict[tuple[Any, ...], Any]
Function = TypeVar("Function", bound=Callable[..., Any])

# Uneven frame times bring new arguments with every frame.
_MOST_VALUES = 256
_cache: ContextVar[Cache | None] = ContextVar("cache", default=None)


@contextmanager
def parameter_cache(values: Cache | None = None) -> Iterator[None]:
    """Promise that no parameter changes within the block, or for as long as `values` is reused."""
    if values is None:
        values = {} if (outer := _cache.get()) is None else outer
    if len(values) > _MOST_VALUES:
        values.clear()
    token = _cache.set(values)
    try:
        yield
    finally:
        _cache.reset(token)


def cached_for_run(function: Function) -> Function:
    """Mark a function of modules and plain numbers. Callers must not change its result in place."""

    @wraps(function)
    def cached(*arguments: Any) -> Any:
        values = _cache.get()
        if values is None:
            return function(*arguments)
        key = (function, torch.is_grad_enabled(), *arguments)
        if (value := values.get(key)) is None:
            value = values[key] = function(*arguments)
        return value

    return cast(Function, cached)


def constant(value: float, like: Tensor) -> Tensor:
    """A number for arithmetic with `like`. Converting one takes as long as a small op itself."""
    if torch.compiler.is_compiling():
        return like.new_full((), value)
    return _constant(value, like.dtype, like.device)


@lru_cache(maxsize=256)
@torch.inference_mode(False)  # a later training may be handed the same tensor
def _constant(value: float, dtype: torch.dtype, device: torch.device) -> Tensor:
    return torch.full((), value, dtype=dtype, device=device)
