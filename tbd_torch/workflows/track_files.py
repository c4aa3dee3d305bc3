"""The files that tracking one recording writes."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from tbd_torch.errors import OutputError
from tbd_torch.outputs import PathLike, check_writable
from tbd_torch.reports.animation import check_animation_path

TABLE = "tracks.csv"


class Files(NamedTuple):
    """None is not written."""

    table: Path | None = None
    picture: Path | None = None
    page: Path | None = None
    model: Path | None = None  # only if it was calibrated
    animation: Path | None = None
    inputs: Sequence[PathLike | None] = ()  # that none of them may replace

    @property
    def paths(self) -> list[Path]:
        return list(filter(None, (self.table, self.picture, self.page, self.model, self.animation)))

    def checked(self, frames: Sequence[Path], named: Iterable[PathLike]) -> "Files":
        """Once it is sure that each can be written, beside the `frames` and the `named` inputs."""
        inputs = [*frames, *filter(None, self.inputs), *named]
        files = self
        # Among a recording's images, a PNG would pass for one more frame the next time.
        if self.picture and len(frames) > 1 and frames[0].parent == self.picture.resolve().parent:
            files = self._replace(picture=self.picture.with_suffix(".pdf"))
        if files.animation:
            check_animation_path(files.animation)
        if len({path.resolve() for path in files.paths}) < len(files.paths):
            raise OutputError(
                f"Two outputs would both be {files.table}. End the table's name in .csv."
            )
        for path in files.paths:
            check_writable(path, inputs)
        return files
