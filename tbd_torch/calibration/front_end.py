"""Choosing the parts of a camera's front end that a recording needs.

Objects that keep to their places for long enter the mean over time, and hide one another there.
And the clutter network sees one spot at a time, so it costs a crowd some of its close pairs.
"""

from dataclasses import replace
from typing import NamedTuple

import cv2
import numpy as np
import scipy
from jaxtyping import Float

from tbd_torch.calibration.model import Model, Setup
from tbd_torch.calibration.sample import Sample
from tbd_torch.configuration.compose import Values
from tbd_torch.scenery.camera import LEAST_FRAMES
from tbd_torch.scenery.clutter import covered
from tbd_torch.scenery.filters import MEDIAN_SIZE, Image, Mask, deviation, matched, zeroed
from tbd_torch.scenery.registration import QUORUM
from tbd_torch.scenery.spots import DOUBTFUL, NOISE_PEAK, Spots, place_error
from tbd_torch.tracking.run import linked

_LOUDER = 1.15  # the factor on the noise that shows a fixed pattern or a texture
_REST = 0.1  # the share of the scenery's energy that may lie apart from its spots
_WIDTH, _TRACE = 1.5, 1.5  # of the detail that is sought, and its least SNR
_BORDER = 5  # pixels, in which that filter sees the edge of the frame
_REACH = 4.0  # widths
_BEYOND_ERRORS = 1.75  # times their errors: spots that scatter by less are fixed
_SLOWEST = 0.25  # of the upper quartile of the scatters, below which hardly any random walk stays
_STILL = 0.35  # pixels along an axis: a spot that scatters by more is never fixed
_NEIGHBOURS = 2  # with which a spot is compared
_STUCK = 0.1  # the share of a crowd of particles that may keep still
_LOST, _UNSEEN = 0.03, 5  # the share of objects that the network loses; clutter that may yet come


class Wandering(NamedTuple):
    """How a sample's lasting spots move."""

    are_scenery: bool
    move_as_one: bool  # in step with one another, and by uneven steps, as only a camera does


def simplified(setup: Setup, sample: Sample) -> tuple[Setup, Sample]:
    """The simplest front end that suits the sample, and the sample through it."""
    if setup.scenery.is_radar or sample.shape[1:] != setup.scenery.recording.shape[1:]:
        return setup, sample
    may_register = "recording.registration" not in setup.given.fixed
    # A few stars are too few for the registration to believe, unless they jerk together.
    if may_register and not setup.scenery.path and wandering(setup, sample).move_as_one:
        setup, sample = _changed(setup, sample, {"recording.registration": "flow"})
    elif "recording.background" not in setup.given.fixed and _is_of_spots(setup, sample):
        spatial = _changed(setup, sample, {"recording.background": "spatial"})
        if not wandering(*spatial).are_scenery:
            setup, sample = spatial
            if may_register and setup.scenery.path:  # it followed the objects' drift
                setup, sample = _changed(setup, sample, {"recording.registration": "none"})
    if "recording.clutter" not in setup.given.fixed and _has_no_clutter(sample):
        scenery = setup.scenery.without_network()
        setup = setup._replace(scenery=scenery, values=setup.values | {"recording.clutter": "none"})
        shown = [replace(each, find_spots=scenery.find_spots) for each in sample.observations]
        return setup, sample._replace(observations=shown)
    return setup, sample


def _changed(setup: Setup, sample: Sample, changes: Values) -> tuple[Setup, Sample]:
    setup = setup.but(changes)
    return setup, Sample.read(setup.scenery, sample.origin[0], sample.shape[0], sample.shape[1:])


def _is_of_spots(setup: Setup, sample: Sample) -> bool:
    """Whether the scenery has detail, and nearly all of that is spots or their trails."""
    raw, change, _, context, gain, *_ = sample.observations[sample.shape[0] // 2].residual
    if context is None:
        return False
    unit = np.float32(setup.scenery.level**0.5)
    detail = _detail((context.scene + context.detector) / unit)
    inner = np.zeros(detail.shape, bool)
    inner[_BORDER:-_BORDER, _BORDER:-_BORDER] = True
    detail *= inner & (np.abs(detail) > _TRACE)
    is_plain = ~scipy.ndimage.maximum_filter(detail != 0, _BORDER)
    has_pattern = _grain(raw, is_plain) > _LOUDER * gain * _grain(change, is_plain)
    if has_pattern or np.abs(detail).max() < NOISE_PEAK / 2:
        return False

    # Scenery is there from first to last, unlike a trail. A moving camera shows it only once.
    spatial, is_rest = setup.but({"recording.background": "spatial"}).scenery, detail != 0
    times = {sample.shape[0] // 2, *(() if spatial.path else (0, sample.shape[0] - 1))}
    for number in np.add(sorted(times), sample.origin[0]):
        each = next(spatial.observations(number, number + 1))
        spots = each.spots.where(each.spots.odds > 0)
        is_rest &= _detail(zeroed(each.residual.image / unit)) * detail > np.square(detail) / 2
        is_rest &= ~covered(detail.shape, spots.places, _REACH * np.maximum(spots.width, _WIDTH))
    return np.square(detail[is_rest]).sum() <= _REST * np.square(detail).sum()


def wandering(setup: Setup, sample: Sample) -> Wandering:
    """Stars that the registration has lost still keep their places beside one another."""
    rows, length = linked(sample.observations, Model.broad(setup).prepared()).table, sample.shape[0]
    rows = rows[rows.groupby("particle")["frame"].transform("size") >= _lasting(length)]
    names, track = np.unique(rows["particle"], return_inverse=True)
    # With too few spots to register on, a moving camera has been registered on something else.
    if len(names) < (QUORUM if setup.scenery.path else 1):
        return Wandering(are_scenery=True, move_as_one=False)
    paths = np.full((len(names), length, 2), np.nan)
    paths[track, rows["frame"]] = rows[["y_scene", "x_scene"] if "y_scene" in rows else ["y", "x"]]
    middles, count = np.nanmedian(paths, 1), min(_NEIGHBOURS, len(names) - 1)
    nearest = scipy.spatial.KDTree(middles).query(middles, range(1, count + 2))[1][:, 1:]
    beside = _scatter(paths[:, None] - paths[nearest]) / np.sqrt(2)
    scatter = np.column_stack([_scatter(paths), beside]).min(1)

    errors = place_error(*rows.groupby("particle")[["width", "snr"]].median().to_numpy().T)
    are_fixed = np.median(scatter / errors) < _BEYOND_ERRORS
    is_slowest = scatter < min(_STILL, _SLOWEST * np.quantile(scatter, 0.75))
    # A second difference has six times the variance of a jitter, and nothing of a straight path.
    jerks = np.median(_scatter(np.diff(paths, 2, 1))) / np.sqrt(6)
    in_step = count == _NEIGHBOURS and np.median(scatter) < jerks / 2 < np.inf
    return Wandering(bool(are_fixed or is_slowest.mean() > _STUCK), bool(are_fixed and in_step))


def _lasting(length: int) -> float:
    return max(length / 3, LEAST_FRAMES)


def _scatter(paths: Float[np.ndarray, "*tracks time 2"]) -> Float[np.ndarray, "*tracks"]:
    """The deviation along an axis, whatever a few frames do. It is infinite for too few frames."""
    shown = np.ma.masked_invalid(paths)
    along = np.ma.median(np.abs(shown - np.ma.median(shown, -2, keepdims=True)), -2) / MEDIAN_SIZE
    is_known = shown.count(-2)[..., 0] >= _lasting(paths.shape[-2])
    return np.where(is_known, np.sqrt(np.square(along.filled(0)).mean(-1)), np.inf)


def _detail(image: np.ndarray) -> np.ndarray:
    """The Laplacian of a matched filter, which sees spots and edges, and no glow."""
    return cv2.Laplacian(matched(image, (_WIDTH, _WIDTH)), -1) * _WIDTH**2


def _grain(image: Image, where: Mask) -> float:
    return deviation(np.where(where[:, 1:-1], np.diff(image, 2), np.nan))


def _has_no_clutter(sample: Sample) -> bool:
    spots = Spots(*map(np.concatenate, zip(*(o.spots for o in sample.observations), strict=True)))
    clutter = ((spots.odds < DOUBTFUL) & (spots.snr > NOISE_PEAK)).sum()
    return not sample.noise_lasts and clutter + _UNSEEN < _LOST * (spots.odds > 0).sum()
