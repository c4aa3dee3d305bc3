"""The files that a path stands for: itself, a folder's images, or a pattern's matches."""

import glob
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import takewhile
from pathlib import Path

from tbd_torch.errors import RecordingError
from tbd_torch.recordings.formats.catalogue import format_by_suffix
from tbd_torch.recordings.numbering import natural_order

SUFFIX_SPELLINGS = {".tiff": ".tif", ".jpeg": ".jpg", ".fit": ".fits", ".fts": ".fits"}


def find_files(location: str) -> list[Path]:
    """At least one file, in natural order: frame 2 comes before frame 10."""
    if "://" in location:
        raise RecordingError(f"{location} is an address. Download it, and give the local path.")
    if not location:
        raise RecordingError("The path is empty. Give a file, a folder or a pattern.")
    path = Path(location).expanduser()
    if path.is_dir():
        return _frame_files(path, path.iterdir())
    if path.exists():
        return [path]
    matches = _matches(path)
    if not matches:
        problem = "matches no file" if set("*?") & set(location) else "does not exist"
        raise RecordingError(f"{path} {problem}. Check the path, which starts from {Path.cwd()}.")
    return _frame_files(path, matches)


def distinguishing_names(files: Sequence[Path]) -> list[str]:
    """The paths without their suffixes, and without the folders that they share."""
    folders = zip(*(file.absolute().parent.parts for file in files), strict=False)
    shared = len(list(takewhile(lambda names: len(set(names)) == 1, folders)))
    paths = ["/".join(file.absolute().parts[shared:]) for file in files]
    return [
        path[: -len(file.suffix) if format_by_suffix(file) else None]
        for path, file in zip(paths, files, strict=True)
    ]


def _matches(pattern: Path) -> list[Path]:
    # Folders that exist are taken literally, whatever their names hold.
    root = next(parent for parent in pattern.parents if parent.is_dir())
    rest = str(pattern.relative_to(root))
    # Brackets are more often part of a name than a class of characters.
    for attempt in (rest.replace("[", "[[]"), rest):
        if names := glob.glob(attempt, root_dir=root, recursive=True):  # noqa: PTH207
            return [root / name for name in names]
    return []


def _frame_files(location: Path, candidates: Iterable[Path]) -> list[Path]:
    formats = {
        path: file_format
        for path in candidates
        if (file_format := format_by_suffix(path))
        and not path.name.startswith(".")
        and not path.is_dir()
    }
    files = [path for path, file_format in formats.items() if file_format.is_image] or [*formats]
    if not files:
        raise RecordingError(
            f"{location} holds no images or recordings. Give the folder that holds the frames."
        )
    kinds = Counter(SUFFIX_SPELLINGS.get(p.suffix.lower(), p.suffix.lower()) for p in files)
    if len(kinds) > 1:
        counts = ", ".join(f"{count} {suffix}" for suffix, count in kinds.most_common())
        example = files[0].parent / f"*{kinds.most_common(1)[0][0]}"
        raise RecordingError(
            f"{location} mixes kinds of file ({counts}). "
            f"Choose one with a quoted pattern, such as '{example}'."
        )
    return [files[index] for index in natural_order(distinguishing_names(files))]
