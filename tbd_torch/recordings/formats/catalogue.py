"""Which reader opens which file."""

import importlib
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from tbd_torch.errors import RecordingError
from tbd_torch.recordings.formats.stack import Request, Stack

SIGNATURE_BYTES = 16


@dataclass(frozen=True)
class Format:
    # "module:function" within this package, imported on first use to keep start-up quick.
    reader: str
    suffixes: tuple[str, ...]
    signatures: tuple[bytes, ...] = ()
    is_image: bool = False
    holds_several_arrays: bool = False


FORMATS = (
    Format("numpy_files:open_npy", (".npy",), (b"\x93NUMPY",)),
    Format("numpy_files:open_npz", (".npz",), holds_several_arrays=True),
    Format(
        "tiff:open_tiff",
        (".tif", ".tiff", ".btf", ".tf8", ".stk", ".lsm"),
        (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
        is_image=True,
        holds_several_arrays=True,
    ),
    Format(
        "pictures:open_picture",
        (".png", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".pbm", ".pnm", ".gif", ".webp", ".jp2"),
        (b"\x89PNG", b"\xff\xd8\xff"),
        is_image=True,
    ),
    Format(
        "fits:open_fits",
        (".fits", ".fit", ".fts", ".fz", ".fits.gz", ".fit.gz"),
        (b"SIMPLE  =",),
        is_image=True,
        holds_several_arrays=True,
    ),
    Format(
        "hdf5:open_hdf5",
        (".h5", ".hdf5", ".hdf", ".he5", ".nxs"),
        (b"\x89HDF",),
        holds_several_arrays=True,
    ),
    Format("matlab:open_matlab", (".mat",), (b"MATLAB",), holds_several_arrays=True),
    Format(
        "video:open_video",
        (
            *(".mp4", ".m4v", ".mov", ".avi", ".mkv", ".webm"),
            *(".mpg", ".mpeg", ".ts", ".mts", ".m2ts", ".wmv", ".flv", ".ogv"),
        ),
    ),
)


def format_by_suffix(path: Path) -> Format | None:
    name = path.name.lower()
    return next((known for known in FORMATS if name.endswith(known.suffixes)), None)


def open_file(path: Path, request: Request, resources: ExitStack) -> Stack:
    if not path.is_file():
        raise RecordingError(f"{path} does not exist or is not a regular file. Check the path.")
    if path.stat().st_size == 0:
        raise RecordingError(f"{path} is empty (0 bytes). Copy or export it again.")
    file_format = format_by_suffix(path) or _format_by_signature(path)
    if request.dataset is not None and not file_format.holds_several_arrays:
        raise RecordingError(f"{path} holds no named arrays. Leave recording.dataset unset.")
    module, function = file_format.reader.split(":")
    reader = getattr(importlib.import_module(f"{__package__}.{module}"), function)
    return reader(path, request, resources)


def _format_by_signature(path: Path) -> Format:
    with path.open("rb") as file:
        head = file.read(SIGNATURE_BYTES)
    for known in FORMATS:
        if head.startswith(known.signatures):
            return known
    raise RecordingError(
        f"{path} is in no format that can be read. Convert it to .npy, .npz, TIFF, "
        "a folder of images, video, HDF5, MATLAB or FITS."
    )
