"""Checking that an HDF5 dataset's values are all there. HDF5 reads absent ones as zeros."""

import math
import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from tbd_torch.errors import RecordingError
from tbd_torch.extras import require

# Virtual datasets may be made of virtual ones, and a faulty one of itself.
MAX_NESTING = 8


def check_storage(dataset: Any, depth: int = 0) -> tuple[tuple[Path, ...], tuple[str, ...]]:
    """The files that hold the values, and a note if some values were never written."""
    _check_filters(dataset)
    paths = [Path(dataset.file.filename)]
    notes: tuple[str, ...] = ()
    if dataset.is_virtual:
        if depth == MAX_NESTING:
            raise RecordingError(f"{paths[0]} is a virtual dataset of itself. Export it again.")
        written = 0
        for source in dataset.virtual_sources():
            if "%b" in source.file_name + source.dset_name or _is_unlimited(source.vspace):
                written = dataset.size  # HDF5 ends such a dataset where its sources end.
                continue
            linked, notes_of_source = _check_source(dataset, source, depth)
            paths += linked
            notes = notes or notes_of_source
            written += source.vspace.get_select_npoints()
        share = written / max(dataset.size, 1)
    elif dataset.chunks and dataset.size:
        counts = [math.ceil(n / c) for n, c in zip(dataset.shape, dataset.chunks, strict=True)]
        share = dataset.id.get_num_chunks() / math.prod(counts)
    else:
        share = 1 if dataset.id.get_storage_size() or dataset.external else 0
    if share < 1 and dataset.size:
        notes = (
            f"{100 * (1 - share):.3g}% of '{dataset.name}' in {paths[0].name} is missing: it was "
            f"never written, and reads as {dataset.fillvalue}. Leave it out with recording.stop "
            "or recording.mask.",
        )
    return tuple(paths), notes


def _check_source(
    dataset: Any, source: Any, depth: int
) -> tuple[tuple[Path, ...], tuple[str, ...]]:
    h5py = require("h5py", "hdf5", "Reading HDF5")
    with ExitStack() as resources:
        file = dataset.file
        if source.file_name != ".":
            path = _find(source.file_name.replace("%%", "%"), Path(file.filename).parent)
            file = resources.enter_context(h5py.File(path, "r")) if path else {}
        part = file.get(source.dset_name.replace("%%", "%"))
        if part is not None and _covers(part, source):
            return check_storage(part, depth + 1)
    raise RecordingError(
        f"{dataset.file.filename} takes part of '{dataset.name}' from '{source.dset_name}' in "
        f"{source.file_name}, which is {'missing' if part is None else 'too short'}. "
        "Put the whole of that file beside it."
    )


def _covers(part: Any, source: Any) -> bool:
    h5py = require("h5py", "hdf5", "Reading HDF5")
    if source.src_space.get_select_type() == h5py.h5s.SEL_ALL:
        return part.size >= source.vspace.get_select_npoints()
    bounds = source.src_space.get_select_bounds()
    return bounds is None or all(last < n for last, n in zip(bounds[1], part.shape, strict=True))


def _is_unlimited(space: Any) -> bool:
    h5s = require("h5py", "hdf5", "Reading HDF5").h5s
    if space.get_select_type() != h5s.SEL_HYPERSLABS or not space.is_regular_hyperslab():
        return False
    _, _, counts, blocks = space.get_regular_hyperslab()
    return h5s.UNLIMITED in (*counts, *blocks)


def _find(name: str, folder: Path) -> Path | None:
    """The file that HDF5 takes `name` for, in a virtual dataset that lies in `folder`."""
    given = Path(name)
    relative = Path(given.name) if given.is_absolute() else given
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(folder))
    folders = [*map(Path, filter(None, prefixes.split(os.pathsep))), folder, Path()]
    places = [given] * given.is_absolute() + [start / relative for start in folders]
    return next((place for place in places if place.is_file()), None)


def _check_filters(dataset: Any) -> None:
    h5py = require("h5py", "hdf5", "Reading HDF5")
    properties = dataset.id.get_create_plist()
    for index in range(properties.get_nfilters()):
        code = properties.get_filter(index)[0]
        if not h5py.h5z.filter_avail(code):
            raise RecordingError(
                f"{dataset.file.filename} is compressed with HDF5 filter {code}, which h5py lacks. "
                "Set HDF5_PLUGIN_PATH to a folder that has it, or save the file with gzip."
            )
