"""HDF5 files, through h5py."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

from tbd_torch.errors import RecordingError
from tbd_torch.extras import require
from tbd_torch.recordings.formats.choice import choose_array
from tbd_torch.recordings.formats.memory import ArrayStack
from tbd_torch.recordings.formats.numbers import is_numeric
from tbd_torch.recordings.formats.stack import Request, Stack

LABEL_LETTERS = {
    **dict.fromkeys(("t", "time", "frame", "frames"), "t"),
    **dict.fromkeys(("y", "row", "rows", "height"), "y"),
    **dict.fromkeys(("x", "column", "columns", "width"), "x"),
    **dict.fromkeys(("c", "channel", "channels"), "c"),
    "z": "z",
}


def open_hdf5(path: Path, request: Request, resources: ExitStack) -> Stack:
    datasets = numeric_datasets(path, request, resources)
    name, notes = choose_array(path, {key: data.shape for key, data in datasets.items()}, request)
    dataset = datasets[name]
    _check_filters(path, dataset)
    stack = ArrayStack(dataset)
    stack.notes = notes
    stack.linked_paths = (Path(dataset.file.filename),)
    letters = [LABEL_LETTERS.get(axis.label.lower(), "?") for axis in dataset.dims]
    if {"x", "y"} <= set(letters):
        stack.axes = "".join(letters)
    return stack


def numeric_datasets(path: Path, request: Request, resources: ExitStack) -> dict[str, Any]:
    """The file's numeric datasets, by their paths within it."""
    h5py = require("h5py", "hdf5", f"Reading {path.name}")
    try:
        file = resources.enter_context(h5py.File(path, "r"))
    except BlockingIOError as error:
        raise RecordingError(
            f"{path} is locked by a program that is writing it. Close it there, or copy it."
        ) from error
    datasets = {}

    def collect(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.shape is not None and is_numeric(node.dtype):
            datasets[name] = node

    if request.dataset:
        # Looked up by name, because a walk does not follow links.
        collect(request.dataset.strip("/"), file.get(request.dataset))
    if not datasets:
        file.visititems(collect)
    return datasets


def _check_filters(path: Path, dataset: Any) -> None:
    h5py = require("h5py", "hdf5", f"Reading {path.name}")
    properties = dataset.id.get_create_plist()
    for index in range(properties.get_nfilters()):
        code = properties.get_filter(index)[0]
        if not h5py.h5z.filter_avail(code):
            raise RecordingError(
                f"{path} is compressed with HDF5 filter {code}, which h5py lacks. "
                "Set HDF5_PLUGIN_PATH to a folder that has it, or save the file with gzip."
            )
