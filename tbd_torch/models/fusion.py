"""Running a kernel through `torch.compile`, or eagerly where that is not possible."""

import warnings
from collections.abc import Callable
from functools import cache

import torch
from torch import Tensor

from tbd_torch.errors import TbdWarning

Kernel = Callable[..., Tensor]
Fuse = Callable[[Kernel], Kernel]


def eager(kernel: Kernel) -> Kernel:
    return kernel


class Compiler:
    """Compiles each kernel once, for all shapes. After one failure it warns and stays eager."""

    def __init__(self) -> None:
        self.works = True

    def __call__(self, kernel: Kernel) -> Kernel:
        def run(*tensors: Tensor) -> Tensor:
            # torch would compile again for an axis of length one.
            if not self.works or any(1 in tensor.shape for tensor in tensors):
                return kernel(*tensors)
            try:
                return _compiled(kernel)(*tensors)
            except _failures() as error:
                self.works = False
                warnings.warn(
                    f"Compiling failed, so the tracker runs eagerly: the same answers, more "
                    f"slowly. It needs a C++ compiler, or on a GPU Triton and a recent "
                    f"architecture. To skip it, set tracker.compile=false. "
                    f"({(str(error) or repr(error)).splitlines()[0]})",
                    TbdWarning,
                    stacklevel=2,
                )
                return kernel(*tensors)

        return run


compiled = Compiler()


def _failures() -> tuple[type[Exception], ...]:
    """A missing Triton and a GPU that is too old for it are no BackendCompilerFailed.

    These parts of torch are private, so a release may lack them. It then runs eagerly.
    """
    try:
        from torch._dynamo.exc import TorchDynamoException
        from torch._inductor.exc import CppCompileError, InvalidCxxCompiler
    except ImportError:
        return (Exception,)
    return TorchDynamoException, CppCompileError, InvalidCxxCompiler, ImportError, AttributeError


@cache
def _compiled(kernel: Kernel) -> Kernel:
    from torch.fx.experimental import _config as shapes

    fused = torch.compile(kernel, dynamic=True, fullgraph=True)

    def run(*tensors: Tensor) -> Tensor:
        # Axes that happen to be equally long in the first call must not be tied together.
        tied, shapes.use_duck_shape = shapes.use_duck_shape, False
        try:
            return fused(*(_plain(tensor) for tensor in tensors))
        finally:
            shapes.use_duck_shape = tied

    return run


def _plain(tensor: Tensor) -> Tensor:
    """The tensor without strides or a view's base, on which torch would specialise."""
    tensor = tensor.contiguous()
    return tensor if tensor.requires_grad else tensor.detach()
