"""One frame without its scenery: what each later stage is given."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Inexact

from tbd_torch.scenery.filters import Image

_LASTING = 0.25  # above what slow objects give


class Context(NamedTuple):
    """The same place at other times, in the frame's own pixels."""

    scene: Image
    detector: Image
    lingering: Image  # the part of those two that may be a slow object, or one that is followed
    remnant: Image  # what is left of the mean, since it may be noise or a faint trail
    above: Image  # how far the scene is at times brighter than usual, beyond its noise
    below: Image


class Residual(NamedTuple):
    raw: Inexact[np.ndarray, "rows columns"]
    image: Inexact[np.ndarray, "rows columns"]  # NaN where there is no evidence
    variance: Image
    context: Context | None = None  # None if nothing is known of other times
    gain: float = 1.0  # the frame's, by which `image` has been divided
    persistence: float = 0.0  # the correlation of the noise with the next frame's
    step: float = 0.0  # between the values that the frames can hold

    @property
    def noise_lasts(self) -> bool:
        """As in compressed video."""
        return self.persistence > _LASTING
