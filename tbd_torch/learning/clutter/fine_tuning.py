"""Adapting the clutter network to a user's own recording."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from tbd_torch.configuration.compose import load_config
from tbd_torch.configuration.preparation import open_configured
from tbd_torch.errors import ConfigError, RecordingError, TableError
from tbd_torch.learning.clutter.examples import Examples, labelled, planted, points_by_frame
from tbd_torch.learning.clutter.module import fit_net
from tbd_torch.models.parameters import checked_count
from tbd_torch.outputs import PathLike, check_writable
from tbd_torch.pipeline import calibrated_model
from tbd_torch.runtime import own_torch_modes
from tbd_torch.scenery.clutter import ClutterNet, save_net
from tbd_torch.scenery.layers import Look
from tbd_torch.tables.reading import read_table
from tbd_torch.tables.table import points_of

_MOST_FRAMES = 200
_PLANTED_A_FRAME = 6
_LEARNING_RATE = 5e-4
_SURE = 2.5  # log odds beyond which an unlabelled spot is taken for a real object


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
    and the recording's own spots are clutter unless the network is already sure of them.
    """
    checked_count("steps", steps, 1, 10**7)
    named = [] if truth is None or isinstance(truth, pd.DataFrame) else [truth]
    labels = read_table(named[0]) if named else truth
    with open_configured(recording, load_config(overrides)) as frames:
        output = check_writable(output, [*frames.paths, *named])
        objects = None if labels is None else _objects(labels, frames.first_frame, len(frames))
        model = calibrated_model(frames, overrides)
        prepared, seed = model.prepared, model.config["seed"]
        if (net := prepared.net) is None:
            raise ConfigError(
                "These frames get no clutter network. It needs a camera's frames, at least 8 of "
                "15 x 15 pixels, and a recording.clutter other than none."
            )
        numbers = sorted(objects or range(len(frames)))
        draw, sigma, parts = np.random.default_rng(seed), prepared.objects.sigma, []
        for number in numbers[:: -(-len(numbers) // _MOST_FRAMES)]:
            look = next(prepared.moments(number, number + 1)).look
            if objects is None:
                parts += [_doubted(net, look, sigma), planted(look, sigma, _PLANTED_A_FRAME, draw)]
            else:
                parts.append(labelled(look, objects[number], sigma, 2 + max(sigma)))
    examples = Examples.joined(parts)
    if examples.is_object.all() or not examples.is_object.any():
        lacking = "clutter" if examples.is_object.any() else "conspicuous object"
        raise RecordingError(f"The frames show no {lacking} to learn from. Keep the network as is.")
    with torch.enable_grad():
        save_net(fit_net(net, examples, steps, _LEARNING_RATE, seed), output)
    return output


def _objects(labels: pd.DataFrame, first: int, length: int) -> dict[int, np.ndarray]:
    points_of(labels, "truth")
    own = {k - first: at for k, at in points_by_frame(labels).items() if 0 <= k - first < length}
    if not own:
        raise TableError(
            "No label lies within the recording's frames. Give this recording's labels."
        )
    return own


@torch.no_grad()
def _doubted(net: ClutterNet, look: Look, sigma: tuple[float, float]) -> Examples:
    spots = labelled(look, np.zeros((0, 2)), sigma, 0.0, white=look.noise_lasts is not True)
    is_doubted = net(torch.from_numpy(spots.patches).float()).numpy() < _SURE
    return Examples(*(column[is_doubted] for column in spots))
