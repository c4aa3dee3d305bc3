"""Clutter networks of format 1, which judge a spot by the residual, the scenery and the noise."""

import numpy as np
from jaxtyping import Float
from torch import nn

from tbd_torch.scenery.candidates import PATCH, Candidates, pixels_around
from tbd_torch.scenery.filters import typical, zeroed
from tbd_torch.scenery.residual import Residual

_CONTEXT = 3  # the coarse planes cover this many times the fine ones' side


class FirstNet(nn.Sequential):
    """From `first_patches` to one value for each: the log odds of an object."""

    def __init__(self) -> None:
        super().__init__(
            nn.Conv2d(6, 16, 3),
            nn.ReLU(),
            nn.Conv2d(16, 24, 3, stride=2),
            nn.ReLU(),
            nn.Conv2d(24, 24, 3),
            nn.ReLU(),
            nn.Flatten(),
            nn.Linear(24 * 4 * 4, 32),
            nn.ReLU(),
            nn.Linear(32, 1),
        )


def first_patches(
    residual: Residual, candidates: Candidates
) -> Float[np.ndarray, "candidates 6 patch patch"]:
    places, sign = candidates.places, candidates.sign[:, None, None]
    image, variance, scenery = zeroed(residual.image), residual.variance, 0 * residual.variance
    if context := residual.context:
        image, scenery = image + context.lingering, context.scene
    step = candidates.step[:, None]
    fine, coarse = (pixels_around(places, image.shape, step=n * step) for n in (1, _CONTEXT))
    spot, around, near, far = (
        sign * plane.take(index) for plane in (image, scenery) for index in (fine, coarse)
    )
    middle = slice(PATCH // 2 - 1, PATCH // 2 + 2)
    noise = np.sqrt(variance[tuple(places.T)])[:, None, None]
    height = np.maximum(spot[:, middle, middle].max((1, 2), keepdims=True), noise)
    level = near.mean((1, 2), keepdims=True)
    planes = (
        spot / (3 * noise),
        2 * spot / height,
        2 * (near - level) / height,
        2 * around / height,
        (far - level) / height,
        np.log(variance.take(coarse) / typical(variance, 512)) / 2,
    )
    return zeroed(np.arcsinh(np.stack(planes, 1)))
