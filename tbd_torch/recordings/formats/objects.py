"""The objects that Python callers give as a recording. None is read whole."""

import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from tbd_torch.errors import RecordingError
from tbd_torch.recordings.formats.choice import open_chosen
from tbd_torch.recordings.formats.hdf5 import open_dataset, open_group
from tbd_torch.recordings.formats.labels import Coordinate, apply_labels
from tbd_torch.recordings.formats.memory import ArrayStack, ListStack, ReaderStack, is_sliceable
from tbd_torch.recordings.formats.stack import Request, Stack, optional_metadata


def open_object(source: Any, request: Request) -> Stack:
    if _is_instance(source, "h5py", "Group"):
        return open_group(source, request)
    if _is_instance(source, "zarr", "Group"):
        source = dict(source.members(max_depth=None))
    if isinstance(source, Mapping):  # Also xarray's Dataset.
        arrays = {str(name): array for name, array in source.items() if is_sliceable(array)}
        shapes = {name: tuple(array.shape) for name, array in arrays.items()}
        return open_chosen("The group", shapes, request, lambda n: _open_array(arrays[n], request))
    if request.dataset is not None:
        raise RecordingError("An array holds no named arrays. Leave recording.dataset unset.")
    return _open_array(source, request)


def _open_array(source: Any, request: Request) -> Stack:
    if isinstance(source, list | tuple):
        return ListStack(source)
    if _is_instance(source, "h5py", "Dataset"):
        return open_dataset(source, request)
    if _gives_frames(source):
        return _open_reader(source, request)
    stack = ArrayStack(source)
    with optional_metadata(stack, "the array's labels"):
        if len(names := _axis_names(source)) == len(stack.shape) > 0:
            apply_labels(stack, names, _coordinates(source), request)
    return stack


def _gives_frames(source: Any) -> bool:
    """Whether `source` takes one index at a time. PIMS has a `shape`, but cannot be sliced so."""
    if isinstance(source, bytes) or not all(hasattr(source, n) for n in ("__len__", "__getitem__")):
        return False
    if _is_instance(source, "pims", "FramesSequence") or hasattr(source, "frame_shape"):
        return True
    return not is_sliceable(source) and not hasattr(source, "__array__")


def _open_reader(reader: Any, request: Request) -> Stack:
    stack = ReaderStack(reader)
    names = ["t", *getattr(reader, "bundle_axes", ())]
    if len(names) == len(stack.shape):
        apply_labels(stack, names, (), request)
    elif hasattr(reader, "frame_shape") and stack.shape[3:] in ((3,), (4,)):
        stack.axes = "tyxs"  # How PIMS gives colour.
    return stack


def _axis_names(array: Any) -> tuple[object, ...]:
    if _is_instance(array, "zarr", "Array"):
        names = getattr(array.metadata, "dimension_names", None)
        return tuple(names or array.attrs.get("_ARRAY_DIMENSIONS", ()))
    return tuple(getattr(array, "dims", ()))


def _coordinates(array: Any) -> Iterator[Coordinate]:
    if not _is_instance(array, "xarray", "DataArray"):
        return
    # An axis's own coordinate comes last, to prevail.
    for name in sorted(array.coords, key=lambda name: name in array.dims):
        coordinate = array.coords[name]
        if coordinate.ndim == 1:
            unit = coordinate.attrs.get("units") or coordinate.attrs.get("unit", "")
            values = np.asarray(coordinate)
            if values.dtype.kind == "O" and hasattr(values[0], "tzinfo"):  # Dates with a zone.
                values = np.array([time - values[0] for time in values], "m8[ns]")
            yield Coordinate(array.dims.index(coordinate.dims[0]), str(name), values, str(unit))


def _is_instance(source: Any, module: str, name: str) -> bool:
    # Whoever holds such an object has imported its library.
    return isinstance(source, getattr(sys.modules.get(module), name, ()))
