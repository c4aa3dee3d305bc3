"""What the spots tell the tracker: its `clutter` image of log odds. See docs/clutter.md."""

from typing import NamedTuple

import cv2
import numpy as np

from tbd_torch.scenery.filters import Image, Mask
from tbd_torch.scenery.spots import DOUBTFUL, NOISE_PEAK, PerSpot, Spots

_AROUND = np.ones((5, 5), np.uint8)


class Scores(NamedTuple):
    """Of the model's matched filter."""

    frame: Image
    scenery: Image  # the size of that of the scenery's detail nearby


def clutter_odds(spots: Spots, base: Image, scores: Scores | None) -> Image:
    """`base`, with each spot's odds painted on it in place.

    Noise that lasts gathers evidence as a faint object does. Such frames have no `scores`, and only
    their spots give any.
    """
    radii = np.where(spots.odds > DOUBTFUL, 1.5 * spots.width + 1, reach_of(spots))
    _paint(base, spots.places[::-1], radii[::-1], spots.odds[::-1])
    if scores is None:
        return base
    return base + noise_allowance(cv2.dilate(np.abs(scores.frame), _AROUND))


def uncapped(odds: np.ndarray) -> np.ndarray:
    """The odds for comparing models: clutter stays clutter, but an object's evidence has no cap.

    Under a cap, every model that shows a bright object at all would explain it equally well.
    """
    return np.where(odds > 0, np.float32(np.inf), odds)


def noise_allowance(snr: np.ndarray) -> np.ndarray:
    """The log odds that what is no object is white noise, which the tracker allows for already."""
    return np.maximum(np.float32(NOISE_PEAK**2) - np.square(snr), 0) / 2


def reach_of(spots: Spots) -> PerSpot:
    """The pixels beyond which a spot is lost in the noise."""
    return spots.width * np.sqrt(2 * np.log(np.maximum(spots.snr, 3))) + 1.5


def covered(shape: tuple[int, ...], places: np.ndarray, radii: PerSpot) -> Mask:
    mask = np.zeros(shape, np.uint8)
    _paint(mask, places, radii, np.ones(len(radii)))
    return mask.view(bool)


def _paint(image: np.ndarray, places: np.ndarray, radii: PerSpot, values: PerSpot) -> None:
    circles = np.column_stack([places, radii + 0.25]).round().astype(int).tolist()
    for (y, x, radius), value in zip(circles, values.tolist(), strict=True):
        cv2.circle(image, (x, y), radius, (value,), -1)
