"""`tbd-torch train-clutter`, from a recording and its labels to a file of weights."""

from pathlib import Path
from typing import Any

import pandas as pd

from tbd_torch.configuration.compose import load_config, overridden_keys
from tbd_torch.errors import TableError
from tbd_torch.learning.clutter.fine_tuning import fine_tuned
from tbd_torch.models.parameters import checked_count
from tbd_torch.outputs import PathLike, check_writable
from tbd_torch.pipeline import calibrated_model
from tbd_torch.runtime import own_torch_modes
from tbd_torch.scenery.network import save_net
from tbd_torch.tables.reading import read_table
from tbd_torch.tables.table import points_of
from tbd_torch.workflows.opening import files_named_in, opened

_SHIPPED = "recording.clutter=learned"


@own_torch_modes()
def train_clutter(
    recording: Any,
    output: PathLike,
    *overrides: str,
    truth: pd.DataFrame | PathLike | None = None,
    steps: int = 300,
) -> Path:
    """Fine-tune the network on a recording, and write it for `recording.clutter=OUTPUT`.

    With `truth`, every other spot in a labelled frame is clutter. Without, objects are planted,
    and a spot of the recording's own is clutter only if it is on no path.

    The recording and the overrides are as in `track`. It makes `steps` steps of the optimiser,
    and returns the path that it wrote.
    """
    checked_count("steps", steps, 1, 10**7)
    named = [] if truth is None or isinstance(truth, pd.DataFrame) else [truth]
    labels = read_table(named[0]) if named else truth
    config = load_config(overrides)
    with opened(recording, config) as frames:
        output = check_writable(output, [*frames.paths, *named, *files_named_in(config)])
        objects = None if labels is None else _objects(labels, frames.first_frame, len(frames))
        # Calibration would leave the network out of a recording with no clutter.
        start = [] if "recording.clutter" in overridden_keys(overrides) else [_SHIPPED]
        model = calibrated_model(frames, [*overrides, *start])
        first = str(model.config["recording"]["clutter"] or "none")
        save_net(fine_tuned(model.prepared, first, objects, steps, config["seed"]), output)
    return output


def _objects(labels: pd.DataFrame, first: int, length: int) -> pd.DataFrame:
    points_of(labels, "truth")
    own = labels[["frame", "y", "x"]].assign(frame=labels["frame"] - first)
    own = own[own["frame"].between(0, length - 1)]
    if own.empty:
        raise TableError(
            "No label lies within the recording's frames. Give this recording's labels."
        )
    return own
