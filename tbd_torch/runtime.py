"""The threads and the torch modes that our work runs with, whatever a calling program has set.

Threads that share an operation wait for each other at its end. Where one of them has lost its core
to another process, the rest wait out its whole turn, and a run is thousands of short operations.
So the default is one thread. A count chosen by the load would be faster on an idle machine, but
sums would round differently from run to run, and one seed would not give one result.

Nothing heavy is imported at the top, since a command sets its threads before the libraries load.
"""

import ctypes
import gc
import importlib
import os
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

_FOR_TORCH = ("OMP_NUM_THREADS", "MKL_NUM_THREADS")
_FOR_BLAS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
_FOR_OPENCV = ("OPENCV_FOR_THREADS_NUM",)
# Whether a run may use a second thread. None leaves that to the environment.
_may_work_ahead: ContextVar[bool | None] = ContextVar("may_work_ahead", default=None)


@contextmanager
def starting_up() -> Iterator[None]:
    """Around the imports of a process of our own. Its children inherit its threads.

    What imports make lasts as long as the process. Searching it for garbage, again and again and
    once more at the exit, would take a quarter of a short command's time.
    """
    if not _is_set(_FOR_TORCH):
        os.environ["OMP_NUM_THREADS"] = "1"
        _may_work_ahead.set(True)
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def has_spare_core() -> bool:
    """Whether the front end may have a thread of its own, which changes no result."""
    allowed = _may_work_ahead.get()
    if allowed is None:
        allowed = "1" not in map(os.environ.get, _FOR_TORCH)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return allowed and (cores or 1) > 1


@contextmanager
def one_core() -> Iterator[None]:
    """Around a job of a sweep, whose launcher gives the other cores to other jobs."""
    token = _may_work_ahead.set(False)
    try:
        yield
    finally:
        _may_work_ahead.reset(token)


@contextmanager
def own_threads() -> Iterator[None]:
    """One thread for torch, and no more for the others, except where the environment says."""
    import cv2
    import torch

    with ExitStack() as afterwards:
        if (before := torch.get_num_threads()) > 1 and not _is_set(_FOR_TORCH):
            afterwards.callback(torch.set_num_threads, before)
            torch.set_num_threads(1)
        count = torch.get_num_threads()
        if (before := cv2.getNumThreads()) > count and not _is_set(_FOR_OPENCV):
            afterwards.callback(cv2.setNumThreads, before)
            cv2.setNumThreads(count)
        if not _is_set(_FOR_BLAS):
            afterwards.enter_context(_blas_threads(count))
        yield


@contextmanager
def own_torch_modes() -> Iterator[None]:
    """Ordinary tensors and full precision, in our own threads."""
    import torch

    with ExitStack() as stack:
        stack.enter_context(own_threads())
        stack.enter_context(torch.inference_mode(False))
        for kind in ("cpu", "cuda"):
            if torch.is_autocast_enabled(kind):
                stack.enter_context(torch.autocast(kind, enabled=False))
        yield


def release_free_memory() -> None:
    """Hand the heap's gaps back to the system. glibc keeps them, and large frames leave many."""
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim"):
        library.malloc_trim(0)


def _blas_threads(most: int) -> AbstractContextManager[object]:
    above = [pool["filepath"] for pool in _blas().info() if pool["num_threads"] > most]
    return _blas().select(filepath=above).limit(limits=most)


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    # SciPy has a BLAS of its own, and only what is loaded can be limited.
    importlib.import_module("scipy.linalg")
    return ThreadpoolController().select(user_api="blas")


def _is_set(names: tuple[str, ...]) -> bool:
    return any(os.environ.get(name) for name in names)
