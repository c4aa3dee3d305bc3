"""Leaving out the parts of a camera's front end that a recording does not need.

Objects that keep to their places for long enter the mean over time, and hide one another there.
And the clutter network sees one spot at a time, so it costs a crowd some of its close pairs.
"""

import cv2
import numpy as np

from tbd_torch.calibration.model import Model, Setup
from tbd_torch.calibration.sample import Sample
from tbd_torch.scenery.clutter import covered
from tbd_torch.scenery.filters import deviation, matched, zeroed
from tbd_torch.scenery.spots import DOUBTFUL, NOISE_PEAK, Spots
from tbd_torch.tracking.run import linked

_LOUDER = 1.15  # the factor on the noise that shows a fixed pattern or a texture
_REST = 0.1  # the share of the scenery's energy that may lie apart from the objects' paths
_WIDTH, _TRACE = 1.5, 1.5  # of the detail that is sought, and its least SNR
_BORDER = 5  # pixels, in which that filter sees the edge of the frame
_STILL = 0.5  # pixels: the scatter of a spot that is fixed
_REACH = 4.0  # widths
_LOST, _UNSEEN = 0.03, 5  # the share of objects that the network loses; clutter that may yet come


def simplified(setup: Setup, sample: Sample) -> tuple[Setup, Sample]:
    """The simplest front end that suits the sample, and the sample through it."""
    if setup.scenery.is_radar or sample.shape[1:] != setup.scenery.recording.shape[1:]:
        return setup, sample
    if "recording.background" not in setup.given.fixed:
        setup, sample = _without_background(setup, sample) or (setup, sample)
    if "recording.clutter" not in setup.given.fixed and _has_no_clutter(sample):
        setup = setup.but({"recording.clutter": "none"})
        sample = Sample.read(setup.scenery, sample.origin[0], sample.shape[0])
    return setup, sample


def _without_background(setup: Setup, sample: Sample) -> tuple[Setup, Sample] | None:
    """If all that the scenery shows is objects that move."""
    middle = sample.observations[sample.shape[0] // 2]
    if setup.scenery.path or not middle.residual.context:
        return None
    unit = np.float32(setup.scenery.level**0.5)
    detail = _detail(middle.residual.context.scene / unit)
    inner = np.zeros(detail.shape, bool)
    inner[_BORDER:-_BORDER, _BORDER:-_BORDER] = True
    detail *= inner & (np.abs(detail) > _TRACE)
    if np.abs(detail).max() < NOISE_PEAK / 2:
        return None
    whole, change = middle.residual.raw, middle.residual.image
    if _grain(whole) > _LOUDER * _grain(change):
        return None

    setup = setup.but({"recording.background": "spatial"})
    sample = Sample.read(setup.scenery, sample.origin[0], sample.shape[0])
    rows = linked(sample.observations, Model.broad(setup).prepared()).table
    tracks = rows.groupby("particle")
    is_still = np.hypot(tracks["y"].std(), tracks["x"].std()) < _STILL
    is_still &= tracks.size() > sample.shape[0] / 2
    radii = _REACH * np.maximum(rows["width"].to_numpy(), 1.5)
    is_rest = ~covered(detail.shape, rows[["y", "x"]].to_numpy(), radii)
    # Scenery is there from first to last, unlike the trails of objects that were not linked.
    for number in np.linspace(0, sample.shape[0] - 1, 3).astype(int):
        own = _detail(zeroed(sample.observations[number].residual.image / unit))
        is_rest &= own * detail > np.square(detail) / 2
    rest = detail[is_rest]
    is_scenery = is_still.any() or np.square(rest).sum() > _REST * np.square(detail).sum()
    return None if is_scenery else (setup, sample)


def _detail(image: np.ndarray) -> np.ndarray:
    """The Laplacian of a matched filter, which sees spots and edges, and no glow."""
    return cv2.Laplacian(matched(image, (_WIDTH, _WIDTH)), -1) * _WIDTH**2


def _grain(image: np.ndarray) -> float:
    return deviation(np.diff(image, 2))


def _has_no_clutter(sample: Sample) -> bool:
    spots = Spots(*map(np.concatenate, zip(*(o.spots for o in sample.observations), strict=True)))
    clutter = ((spots.odds < DOUBTFUL) & (spots.snr > NOISE_PEAK)).sum()
    return not sample.noise_lasts and clutter + _UNSEEN < _LOST * (spots.odds > 0).sum()
