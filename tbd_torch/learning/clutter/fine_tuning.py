"""Adapting the clutter network to a user's own recording."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import torch

from tbd_torch.errors import ConfigError, RecordingError
from tbd_torch.learning.clutter.examples import Examples, labelled
from tbd_torch.learning.clutter.module import fit_net
from tbd_torch.scenery.camera import CameraScenery
from tbd_torch.scenery.filters import typical
from tbd_torch.scenery.network import ClutterNet, load_net
from tbd_torch.scenery.preparation import Prepared
from tbd_torch.scenery.residual import Residual
from tbd_torch.scenery.spots import SpotFinder, share_shown
from tbd_torch.simulation.planted_objects import random_objects
from tbd_torch.tracking.run import linked

_MOST_FRAMES, _MOST_VALUES = 200, 2**24
_PLANTED = 12
_LEARNING_RATE = 5e-4
_ACCEPTED = 2.0  # log odds
_TRAVEL = 3.0  # widths through the scene, from which a chain of spots may be an object


def fine_tuned(
    prepared: Prepared, start: str, labels: pd.DataFrame | None, steps: int, seed: int
) -> ClutterNet:
    """`start` is `recording.clutter`. With no `labels`, objects are planted."""
    scenery = prepared.scenery
    net = SpotFinder(start, scenery.recording.shape[1:], not scenery.is_radar).net
    if not scenery.judges_spots:
        raise ConfigError(
            "These frames get no clutter network. It needs a camera's frames of at least 15 x 15 "
            "pixels, and a recording.clutter other than none."
        )
    draw = np.random.default_rng(seed)
    frames = _planted(prepared, draw) if labels is None else _given(prepared, labels)
    parts = []
    for residual, objects, unknown in frames:
        examples = labelled(residual, objects, unknown)
        is_drawn = draw.random(len(examples.targets)) < share_shown(np.cumsum(~examples.is_object))
        parts.append(examples.where(examples.is_object | is_drawn))
    examples = Examples.joined(parts)
    if examples.is_object.all() or not examples.is_object.any():
        lacking = "clutter" if examples.is_object.any() else "conspicuous object"
        raise RecordingError(f"The frames show no {lacking} to learn from. Keep the network as is.")
    net = net if isinstance(net, ClutterNet) else load_net()
    assert isinstance(net, ClutterNet)
    with torch.enable_grad():
        return fit_net(net, examples, steps, _LEARNING_RATE, seed)


def _given(
    prepared: Prepared, labels: pd.DataFrame
) -> Iterator[tuple[Residual, pd.DataFrame, None]]:
    frames = list(labels.groupby("frame"))
    for number, objects in frames[:: -(-len(frames) // _MOST_FRAMES)]:
        yield next(prepared.observations(int(number), int(number) + 1)).residual, objects, None


def _planted(
    prepared: Prepared, draw: np.random.Generator
) -> Iterator[tuple[Residual, pd.DataFrame, pd.DataFrame]]:
    """Frames with planted objects, those objects, and the places that teach nothing.

    These are the recording's own spots that the network accepts or that move on a path, whatever
    the network makes of them. So it never learns to reject the user's objects.
    """
    scenery, (total, *shape) = prepared.scenery, prepared.scenery.recording.shape
    length = min(total, _MOST_FRAMES, max(_MOST_VALUES // int(np.prod(shape)), 8))
    observations = list(scenery.observations(0, length))
    by_brightness = SpotFinder("none", tuple(shape), True)
    chains = linked((replace(o, find_spots=by_brightness) for o in observations), prepared)
    own = pd.concat([_travelling(chains.table), _travelling(chains.left_out)])

    poses, centre = scenery.poses(0, length), np.array([*np.divide(shape, 2), 1])
    offsets = np.zeros((length, 2)) if poses is None else (poses @ centre - centre)[:, :2]
    noise = typical(observations[0].residual.variance) ** 0.5
    objects = random_objects(draw, _PLANTED, tuple(shape), offsets, noise=noise)
    frames = scenery.read(0, length) + [objects.light(k, tuple(shape)) for k in range(length)]
    background = "spatial" if observations[0].residual.context is None else "temporal"
    registration = scenery.path.kind if scenery.path else "none"
    changed = CameraScenery(
        lambda a, b: frames[a:b].astype(np.float32), frames.shape, background, registration
    )
    for number, residual in enumerate(changed.residuals(0, length)):
        spots = observations[number].spots
        accepted = pd.DataFrame(spots.places, columns=["y", "x"]).assign(width=spots.width)
        unknown = pd.concat([own[own["frame"] == number], accepted[spots.odds > _ACCEPTED]])
        yield residual, objects.truth[objects.truth["frame"] == number], unknown


def _travelling(rows: pd.DataFrame) -> pd.DataFrame:
    axes = ["y_scene", "x_scene"] if "y_scene" in rows else ["y", "x"]
    tracks = rows.groupby("particle")
    spans = tracks[axes].transform("max") - tracks[axes].transform("min")
    return rows[spans.max(axis=1) > _TRAVEL * tracks["width"].transform("median")]
