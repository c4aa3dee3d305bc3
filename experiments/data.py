"""Fetch the public data: python -m experiments.data [SET...] [experiment.data=DIR] [mirror=URL]

The sets are thermal, infrared, colloids and radar. A file that is there already is only checked.
"""

import hashlib
import io
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy.io
import tifffile
import yaml
from PIL import Image

from tbd_torch.cli.main import exit_status, parse_overrides
from tbd_torch.configuration.experiment import expand, unquoted
from tbd_torch.errors import ConfigError, RecordingError
from tbd_torch.extras import require
from tbd_torch.models.parameters import checked_choice
from tbd_torch.outputs import atomic, check_writable

SOURCES = Path(__file__).with_name("sources.yaml")
# MATLAB counts pixels from one, and a box starts at its first pixel's edge.
_MATLAB_ORIGIN = 1.5


@dataclass
class Store:
    sources: dict[str, Any]
    folder: Path

    def fetch(self, kind: str, name: str, sha256: str | None, path: str | None = None) -> Path:
        """A file of one set's source. pooch checks it before it takes its place."""
        pooch, target = (
            require("pooch", "experiments", "Fetching"),
            self.folder / kind / (path or name),
        )
        if target.is_file() and sha256 in (None, hashlib.sha256(target.read_bytes()).hexdigest()):
            return target
        url = f"{self.sources['mirror'].rstrip('/')}/{self.sources[kind]['source']}/{name}"
        check_writable(target)
        pooch.get_logger().setLevel("WARNING")
        try:
            pooch.retrieve(url, sha256, target.name, target.parent)
        except ValueError as error:
            raise RecordingError(
                f"{url} does not have the checksum in {SOURCES.name}, or is no address. Try again, "
                f"or give another mirror=URL."
            ) from error
        except OSError as error:
            raise RecordingError(
                f"Cannot fetch {url}: {error}. Run the command again to go on."
            ) from error
        return target

    def clip(self, name: str) -> tuple[Path, pd.DataFrame]:
        """A thermal video, and its authors' labels."""
        sums = self.sources["thermal"]["clips"][name]
        labels = self.fetch("thermal", f"{name}_LABELS.mat", sums["labels"])
        return self.fetch("thermal", f"{name}.mp4", sums["video"]), boxes_in(labels)

    def write_crop(self, name: str, frames: Sequence[np.ndarray], recipe: dict[str, Any]) -> None:
        row, column, rows, columns = recipe["crop"]
        crop = np.stack([frame[row : row + rows, column : column + columns] for frame in frames])
        if hashlib.sha256(crop.tobytes()).hexdigest() != recipe["pixels_sha256"]:
            raise RecordingError(
                f"The pixels of {name} do not have the checksum in {SOURCES.name}. Delete the "
                f"frames that were fetched for it, and use the versions in requirements.txt."
            )
        with atomic(self.folder / name) as scratch:
            tifffile.imwrite(
                scratch,
                crop,
                compression="zlib",
                photometric="minisblack",
                metadata={"axes": "TYX"},
            )

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        with atomic(self.folder / name) as scratch:
            table.to_csv(scratch, index=False, lineterminator="\n")


def thermal(store: Store) -> None:
    clips = store.sources["thermal"]["clips"]
    labels = pd.concat(store.clip(name)[1].assign(clip=name) for name in clips)
    store.write_table("thermal/labels.csv", labels[["clip", "frame", "y", "x"]].round(1))
    pans = [clip["pan"] for clip in clips.values()]
    store.write_table("thermal/clips.csv", pd.DataFrame({"clip": list(clips), "pan": pans}))


def infrared(store: Store) -> None:
    av = require("av", "video", "Cropping the clips")
    for name, recipe in store.sources["infrared"].items():
        video, labels = store.clip(name)
        with av.open(video) as container:
            frames = [frame.to_ndarray(format="gray") for frame in container.decode(video=0)]
        store.write_crop(f"infrared/{name}.tif", frames, recipe)
        labels[["y", "x"]] -= recipe["crop"][:2]
        store.write_table(f"infrared/{name}_truth.csv", labels.round(2))


def colloids(store: Store) -> None:
    """Single frames have no checksums of their own: that of the crop covers them."""
    recipe = store.sources["colloids"]
    names = [f"bulk_water_{number:03}.png" for number in range(recipe["frames"])]
    paths = [store.fetch("colloids", name, None, f"png/{name}") for name in names]
    try:
        frames = [np.asarray(Image.open(path).getchannel("G")) for path in paths]
    except (OSError, ValueError) as error:
        raise RecordingError(f"A frame is damaged: {error}. Delete {paths[0].parent}.") from error
    store.write_crop("colloids/bulk_water_crop.tif", frames, recipe)


def radar(store: Store) -> None:
    for path, file in store.sources["radar"]["files"].items():
        store.fetch("radar", file["name"], file["sha256"], path)


SETS = {fill.__name__: fill for fill in (thermal, infrared, colloids, radar)}


def boxes_in(path: Path) -> pd.DataFrame:
    """The centre and size of each box of a MATLAB groundTruth object.

    Its fields lie in the file's workspace, which is a MAT stream of its own with one nameless
    variable. Behind the file's header, and with a name, scipy can read that.
    """
    workspace = scipy.io.loadmat(path)["__function_workspace__"].tobytes()
    name = bytes([1, 0, 1, 0]) + b"x\0\0\0"
    stream = path.read_bytes()[:128] + workspace[8:48] + name + workspace[56:]
    cells = scipy.io.loadmat(io.BytesIO(stream))["x"]["MCOS"][0, 0][0][-1].ravel()
    (truth,) = (cell for cell in cells if "LabelData" in (cell.dtype.names or ()))
    rows = [
        (frame, x + width / 2 - _MATLAB_ORIGIN, y + height / 2 - _MATLAB_ORIGIN, width, height)
        for frame, (_, *classes) in enumerate(truth["LabelData"][0, 0].ravel().tolist())
        for boxes in classes
        for x, y, width, height in boxes.reshape(-1, 4).tolist()
    ]
    return pd.DataFrame(rows, columns=["frame", "x", "y", "box_w", "box_h"])


def main(argv: Sequence[str]) -> int:
    words = parse_overrides("python -m experiments.data", str(__doc__), argv, flags=False).overrides

    def work() -> None:
        sources = yaml.safe_load(SOURCES.read_text(encoding="utf-8"))
        given = dict(word.split("=", 1) for word in words if "=" in word)
        for key in given.keys() - {"experiment.data", "mirror"}:
            raise ConfigError(f"There is no key {key!r} here. Give experiment.data or mirror.")
        names = [checked_choice("The set", word, (*SETS,)) for word in words if "=" not in word]
        usual = expand(["+experiment=shared/settings", "experiment.tiny=null"]).settings["data"]
        folder = Path(unquoted(given.get("experiment.data", usual))).expanduser()
        store = Store(sources | {"mirror": given.get("mirror", sources["mirror"])}, folder)
        for name in names or SETS:
            SETS[name](store)
            print(f"{folder / name} is complete.", flush=True)

    return exit_status(work)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
