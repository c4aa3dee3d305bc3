"""Lone spots of the scenery whose centres move: objects that never quite leave their place.

A star that twinkles changes its light as much as such an object does, but keeps its centre.
"""

import cv2
import numpy as np

from tbd_torch.scenery.candidates import PATCH, pixels_around
from tbd_torch.scenery.filters import SQUARE, Image, Mask, Stack, blur, matched

_PLAIN = 8.0  # the SNR from which a spot has a centre to speak of
_LONE = 0.25  # the share of its height that a spot's surroundings may reach
_WINDOW = 2.5  # pixels: the width of the weights on the light around it
_LEAST_DRIFT = 0.5  # pixels from its mean place, beyond what registration and the air leave
_CHANCE = 4.0  # times the drift that noise gives a spot, or that is usual among the others
_OTHERS = 4  # spots, of which fewer do not show what is usual


def drifting_spots(scene: Image, offsets: Stack, parts: list[slice], noise: Image) -> Mask:
    """The pixels around them. Each frame is the `scene` plus one of the `offsets`."""
    mask, detail = np.zeros(scene.shape, np.uint8), scene - blur(scene, 2 * _WINDOW)
    scores = matched(detail, (1.0, 1.0))
    size = np.abs(scores)
    places = np.argwhere(size >= np.maximum(cv2.dilate(size, SQUARE), _PLAIN * noise))
    places = places[
        ((places >= PATCH // 2) & (places < np.subtract(size.shape, PATCH // 2))).all(1)
    ]
    pixels, at = pixels_around(places, detail.shape), tuple(places.T)
    steps = np.indices((PATCH, PATCH)) - PATCH // 2
    is_lone = size.take(pixels[:, np.abs(steps).max(0) == PATCH // 2]).max(1) < _LONE * size[at]
    if not is_lone.any():
        return mask.view(bool)
    places, pixels, at = places[is_lone], pixels[is_lone], tuple(places[is_lone].T)

    window, flat = (
        np.exp(-np.square(steps).sum(0) / (2 * _WINDOW**2)),
        offsets.reshape(len(offsets), -1),
    )
    light = np.stack([flat[part].take(pixels, 1).mean(0) for part in parts]) + detail.take(pixels)
    mass = np.maximum(light * np.sign(scores[at])[:, None, None], 0) * window + 1e-30
    centres = np.einsum("psyx,ayx->psa", mass, steps) / mass.sum((2, 3))[..., None]
    drift = np.sqrt(centres.var(0).sum(1))
    error = _WINDOW * noise[at] / size[at] * np.sqrt(len(parts) / len(offsets))
    usual = np.median(drift) * (len(drift) >= _OTHERS)
    for y, x in places[
        drift > np.maximum(_CHANCE * np.maximum(error, usual), _LEAST_DRIFT)
    ].tolist():
        cv2.circle(mask, (x, y), PATCH // 2, (1,), -1)
    return mask.view(bool)
