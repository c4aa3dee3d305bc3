"""A stand-in for a GPU: tensors that hold their values on the CPU, but claim another device.

As with CUDA, they refuse to be mixed with CPU tensors, but for single numbers and indices, and they
become NumPy arrays only when that is forced. Generators must have been made for their device.
"""

from contextlib import contextmanager
from copy import deepcopy
from unittest.mock import patch

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map

DEVICE = torch.device("meta")
aten = torch.ops.aten
_INDEXING = (aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_)
_COPYING = (aten._to_copy, aten.copy_, aten.to)


class Elsewhere(torch.Tensor):
    @staticmethod
    def __new__(cls, values):
        layout = {"strides": values.stride(), "storage_offset": values.storage_offset()}
        wrapper = torch.Tensor._make_wrapper_subclass(
            cls, values.shape, **layout, dtype=values.dtype, device=DEVICE
        )
        wrapper.held = values
        return wrapper

    def __repr__(self):
        return f"Elsewhere({self.held})"

    def __deepcopy__(self, memo):
        copy = Elsewhere(self.held.clone()).requires_grad_(self.requires_grad)
        vars(copy).update(deepcopy({k: v for k, v in vars(self).items() if k != "held"}))
        return copy

    __torch_function__ = torch._C._disabled_torch_function_impl

    @classmethod
    def __torch_dispatch__(cls, op, types, arguments=(), keywords=None):
        return _run(op, arguments, keywords or {})


class Generator(torch.Generator):
    def __new__(cls, device="cpu"):
        generator = super().__new__(cls, "cpu")
        generator.is_elsewhere = torch.device(device) == DEVICE
        if generator.is_elsewhere:
            _generators[generator._cdata] = generator
        return generator

    def __init__(self, device="cpu"):
        pass


_generators = {}


def _run(op, arguments, keywords):
    inputs = [x for x in tree_leaves((arguments, keywords)) if isinstance(x, torch.Tensor)]
    assert all(isinstance(x, Elsewhere) or x.is_cpu for x in inputs), "values were lost"
    if op.overloadpacket in _INDEXING and isinstance(arguments[0], Elsewhere):
        inputs = [x for x in inputs if all(x is not index for index in arguments[1])]
    is_there, target = any(isinstance(x, Elsewhere) for x in inputs), keywords.get("device")
    on_cpu = any(not isinstance(x, Elsewhere) and x.ndim for x in inputs)
    if is_there and on_cpu and op.overloadpacket not in _COPYING:
        raise RuntimeError(f"{op} mixes the devices.")
    is_there = is_there if target is None else target == DEVICE
    generator = keywords.get("generator")
    if generator is not None and (generator._cdata in _generators) != is_there:
        raise RuntimeError(f"{op} was given a generator of another device.")

    def inner(x):
        is_device = isinstance(x, torch.device)
        return x.held if isinstance(x, Elsewhere) else torch.device("cpu") if is_device else x

    # Lazy conjugates are switched off this far down the dispatcher.
    keys, guard = torch._C.DispatchKey, torch._C._SetExcludeDispatchKeyGuard
    with guard(keys.Conjugate, False), guard(keys.Negative, False):
        result = op(*tree_map(inner, arguments), **tree_map(inner, keywords))
    if op._schema.is_mutable and isinstance(result, torch.Tensor):
        return keywords.get("out", arguments[0])
    # A view is an inference tensor only if its base is.
    base = arguments[0] if op.is_view and inputs else None
    with torch.inference_mode(
        torch.is_inference_mode_enabled() if base is None else base.is_inference()
    ):
        return tree_map(lambda x: Elsewhere(x) if is_there and torch.is_tensor(x) else x, result)


class _Ops(TorchDispatchMode):
    def __torch_dispatch__(self, op, types, arguments=(), keywords=None):
        # In inference mode, ops arrive before torch has split them into simpler ones.
        if op.overloadpacket in (aten.to, aten.contiguous, aten.resolve_conj):
            with self:
                return op.decompose(*arguments, **keywords or {})
        return _run(op, arguments, keywords or {})


class _Conversions(TorchFunctionMode):
    """What torch does to a tensor's memory without an op."""

    def __torch_function__(self, function, types, arguments=(), keywords=None):
        name, keywords = function.__name__, keywords or {}
        if arguments and isinstance(own := arguments[0], Elsewhere):
            if name == "__array__" or (name == "numpy" and not keywords.get("force")):
                raise TypeError("A tensor of another device was taken for a NumPy array.")
            if name in ("numpy", "tolist"):
                return function(own.held, **keywords)
            if name == "new_tensor":
                return torch.tensor(arguments[1], **{"dtype": own.dtype} | keywords).to(DEVICE)
        is_made_there = name in ("tensor", "as_tensor") and keywords.get("device") == DEVICE
        if is_made_there and not isinstance(arguments[0], Elsewhere):
            return function(*arguments, **keywords | {"device": "cpu"}).to(DEVICE)
        if name in ("__getitem__", "__setitem__") and isinstance(arguments[1], tuple | list):
            index = arguments[1] if isinstance(arguments[1], tuple) else (arguments[1],)
            index = tuple(torch.tensor(part) if isinstance(part, list) else part for part in index)
            arguments = arguments[0], index, *arguments[2:]
        if name == "__setitem__" and isinstance(arguments[0], Elsewhere):
            own, index, value = arguments
            arguments = own, index, value if torch.is_tensor(value) else own.new_full((), value)
        return function(*arguments, **keywords)


@contextmanager
def other_device():
    """Within the block, `DEVICE` can be given wherever "cuda" could."""
    overwrites = torch.__future__.get_overwrite_module_params_on_conversion()
    torch.__future__.set_overwrite_module_params_on_conversion(True)
    autocasts = torch.is_autocast_enabled
    try:
        with (
            patch.object(torch, "Generator", Generator),
            patch.object(torch, "is_autocast_enabled", lambda kind="cpu": autocasts("cpu")),
            _Conversions(),
            _Ops(),
        ):
            yield DEVICE
    finally:
        torch.__future__.set_overwrite_module_params_on_conversion(overwrites)
