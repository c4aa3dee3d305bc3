"""Patches of conspicuous places, each known to show an object or clutter."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Bool, Float

from tbd_torch.scenery.candidates import PATCH, PLANES, Patches, Pyramid
from tbd_torch.scenery.residual import Residual

# A label with no width is taken to be a box's centre: the object may lie this many pixels from it.
_LABEL_REACH = 3.5
_STEPS_IN_VIEW = 4.5  # from a patch's middle: an object that is further has a nearer candidate
_WIDEST = 3.2  # steps: a wider object is left to a coarser patch


class Examples(NamedTuple):
    patches: Patches
    # One for an object, its y and x, and its log width. NaN is unknown.
    targets: Float[np.ndarray, "candidates 4"]

    @staticmethod
    def joined(parts: Iterable["Examples"]) -> "Examples":
        own = list(parts) or [Examples(np.zeros((0, PLANES, PATCH, PATCH)), np.zeros((0, 4)))]
        patches, targets = zip(*own, strict=True)
        return Examples(np.concatenate(patches, dtype="f2"), np.concatenate(targets, dtype="f4"))

    @property
    def is_object(self) -> Bool[np.ndarray, " candidates"]:
        return self.targets[:, 0] > 0

    def where(self, chosen: np.ndarray) -> "Examples":
        return Examples(self.patches[chosen], self.targets[chosen])


def labelled(
    residual: Residual, objects: pd.DataFrame, unknown: pd.DataFrame | None = None
) -> Examples:
    """`objects` has one frame's y and x, and may have their sign and width.

    A candidate on an object points at its centre. Any other is clutter, as is an object's halo,
    unless it is near an `unknown` place, which has a y, x and width.
    """
    pyramid = Pyramid(residual)
    candidates = pyramid.candidates()
    targets = np.full((len(candidates.sign), 4), np.nan, np.float32)
    targets[:, 0] = 0
    if len(objects) and len(targets):
        y, x, sign, width = objects.reindex(columns=["y", "x", "sign", "width"]).to_numpy(float).T
        offsets = np.column_stack([y, x]) - candidates.places[:, None]
        reach = np.nan_to_num(0.8 + 1.5 * width, nan=_LABEL_REACH)
        distance = np.linalg.norm(offsets, axis=2) / reach
        distance[sign == -candidates.sign[:, None]] = np.inf
        own, nearest = np.arange(len(targets)), distance.argmin(1)
        step = candidates.step[:, None]
        shape = np.column_stack([offsets[own, nearest], width[nearest]]) / step
        is_in_view = (np.abs(shape[:, :2]).max(1) < _STEPS_IN_VIEW) & ~(shape[:, 2] > _WIDEST)
        is_object = (distance[own, nearest] < 1) & is_in_view
        shape[:, 2] = np.log(shape[:, 2])
        targets[is_object] = np.column_stack([np.ones(len(own)), shape])[is_object]
    examples = Examples(pyramid.cutouts(candidates).patches.astype(np.float16), targets)
    if unknown is None:
        return examples
    apart = scipy.spatial.distance.cdist(candidates.places, unknown[["y", "x"]].to_numpy(float))
    is_near = (apart < _LABEL_REACH + 2 * unknown["width"].to_numpy(float)).any(1)
    return examples.where(examples.is_object | ~is_near)
