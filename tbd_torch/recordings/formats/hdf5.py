"""HDF5 files, through h5py."""

import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from tbd_torch.errors import RecordingError
from tbd_torch.extras import require
from tbd_torch.recordings.formats.choice import choose_arrays, join_arrays, name_pattern
from tbd_torch.recordings.formats.hdf5_storage import check_storage
from tbd_torch.recordings.formats.labels import Coordinate, apply_labels
from tbd_torch.recordings.formats.memory import ArrayStack
from tbd_torch.recordings.formats.numbers import is_numeric
from tbd_torch.recordings.formats.stack import Request, Stack, optional_metadata

# How netCDF marks an axis that has no coordinate.
NO_COORDINATE = "This is a netCDF dimension but not"


def open_hdf5(path: Path, request: Request, resources: ExitStack) -> Stack:
    return open_group(open_h5(path, resources), request)


def open_h5(path: Path, resources: ExitStack) -> Any:
    h5py = require("h5py", "hdf5", f"Reading {path.name}")
    try:
        return resources.enter_context(h5py.File(path, "r"))
    except BlockingIOError as error:
        raise RecordingError(
            f"{path} is locked by a program that is writing it. Close it there, or copy it."
        ) from error


def open_group(group: Any, request: Request) -> Stack:
    path = group.file.filename
    datasets, broken = numeric_datasets(group, request)
    shapes = {name: dataset.shape for name, dataset in datasets.items()}
    try:
        names, notes = choose_arrays(path, shapes, request)
    except RecordingError as error:
        if broken:
            raise _broken_link(path, *next(iter(broken.items()))) from error
        raise
    for name, target in broken.items():
        # Beside a whole stack of another name, it is probably not the frames that are missing.
        is_one_image = len(names) == 1 and len(shapes[names[0]]) < 3 and request.dataset is None
        if is_one_image or name_pattern(name) == name_pattern(names[0]):
            raise _broken_link(path, name, target)
        notes += (f"Passed over '{name}', a link to {target}, which is missing.",)
    return join_arrays(
        {name: open_dataset(datasets[name], request) for name in names}, notes, request
    )


def open_dataset(dataset: Any, request: Request) -> Stack:
    stack = ArrayStack(dataset)
    stack.linked_paths, stack.notes = check_storage(dataset)
    with optional_metadata(stack, f"the labels of '{dataset.name}'"):
        names = _axis_names(dataset)
        apply_labels(stack, names, _coordinates(dataset, names), request)
        if len(sizes := np.ravel(dataset.attrs.get("element_size_um", ()))) >= 2:
            stack.spacings = {dataset.ndim - n: float(sizes[-n]) for n in (1, 2)}
    return stack


def numeric_datasets(root: Any, request: Request) -> tuple[dict[str, Any], dict[str, str]]:
    """The numeric datasets by their paths, and the targets of the links that lead nowhere."""
    h5py = require("h5py", "hdf5", "Reading HDF5")
    datasets, broken, seen = {}, {}, {root.id}
    links: list[tuple[str, Any]] = []

    def collect(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.shape is not None and is_numeric(node.dtype):
            datasets[name] = node

    def visit(name: str, node: Any) -> None:
        if node.id in seen:
            return
        seen.add(node.id)
        collect(name, node)
        if isinstance(node, h5py.Group):
            walk(f"{name}/", node)

    def walk(prefix: str, group: Any) -> None:
        for key in group:
            link, node = group.get(key, getlink=True), group.get(key)
            if node is None:
                broken[prefix + key] = getattr(link, "filename", None) or link.path
            elif isinstance(link, h5py.HardLink):
                visit(prefix + key, node)
            else:
                links.append((prefix + key, node))

    if request.dataset:
        collect(request.dataset.strip("/"), root.get(request.dataset))
    if not datasets:
        walk("", root)
    # Links come last, so that an array with several names is listed once, under its own.
    for name, node in links:
        visit(name, node)
    return datasets, broken


def _broken_link(path: str, name: str, target: str) -> RecordingError:
    return RecordingError(
        f"{path} links '{name}' to {target}, which is missing. Put that beside it, or choose "
        "another array with recording.dataset."
    )


def _axis_names(dataset: Any) -> list[str]:
    """From the axes' labels or scales, or from an attribute, as NeXus and others write it."""
    for holder, key in ((dataset, "axes"), (dataset, "dims"), (dataset.parent, "axes")):
        if holder is not dataset and _text(holder.attrs.get("signal")) != _own_name(dataset):
            continue
        names = re.findall(r"[^\s,:]+", " ".join(map(_text, np.ravel(holder.attrs.get(key, ())))))
        if len(names) == 1:
            names = list(names[0])  # Such as "TYX".
        if len(names) == dataset.ndim:
            return names
    return [axis.label or (_own_name(axis[0]) if len(axis) else "") for axis in dataset.dims]


def _coordinates(dataset: Any, names: list[str]) -> Iterator[Coordinate]:
    for axis, name in enumerate(names):
        # NeXus keeps an axis's values beside the data, under the axis's name.
        scales = dataset.dims[axis].values() or [dataset.parent.get(name) if name else None]
        for scale in scales:
            fits = getattr(scale, "shape", None) == (dataset.shape[axis],)
            if fits and not _text(scale.attrs.get("NAME")).startswith(NO_COORDINATE):
                unit = _text(scale.attrs.get("units", scale.attrs.get("unit")))
                yield Coordinate(axis, _own_name(scale), scale[:], unit)


def _own_name(dataset: Any) -> str:
    return (dataset.name or "").rpartition("/")[2]


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value or "")
