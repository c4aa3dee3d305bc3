"""The spots of one frame: where each is, how wide and bright, and how likely to be an object."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
import torch
from jaxtyping import Float

from tbd_torch.scenery.candidates import PATCH, Candidates, Pyramid
from tbd_torch.scenery.exposure import smooth_level
from tbd_torch.scenery.network import SHIPPED, ClutterNet, load_net
from tbd_torch.scenery.network_format_1 import FirstNet, first_patches
from tbd_torch.scenery.residual import Residual

PerSpot = Float[np.ndarray, " spots"]
Places = Float[np.ndarray, "spots 2"]

# The network is wrong more often than log odds beyond these would say.
SUREST = 9.0
# At this SNR a spot is as likely to be white noise as anything else.
NOISE_PEAK = 5.3
DOUBTFUL = -2.0  # log odds below which a spot is taken for clutter
SURE = 2.0  # and above which some track should explain it
SCENERY_ERROR = 0.3  # the share of its light by which a star or an edge may change, and stay so
OPTICAL_WIDTH = 0.65  # pixels: a wider spot came through the lens

# One frame cannot tell an object that the camera follows from a thing fixed to the detector, so the
# network is unsure of both. These log odds leave that question to the test of the whole track.
_FOLLOWED = 2.0
_ABOVE_NOISE = 8.0  # an SNR
_BATCH, _PIXELS_EACH = 32, 4000  # the first batch of candidates grows with the frame
_WIDTHS = (0.35, 4.0)  # in a patch's steps
_USUAL_WIDTH = 1.2
_USUAL_COUNT = 5  # of objects in a frame of the training
_STILL_REACH = 6.0  # pixels, over which the level around a still spot is taken


class Spots(NamedTuple):
    """Likeliest first."""

    places: Places
    width: PerSpot  # the standard deviation of a Gaussian of that size
    odds: PerSpot  # the log odds of an object, against clutter and noise
    flux: PerSpot  # negative for a dark spot
    snr: PerSpot  # of a matched filter, and never negative
    scenery: PerSpot  # the SNR of what the place shows at other times

    @property
    def score(self) -> PerSpot:
        return discounted(self.snr, self.scenery)

    def where(self, chosen: np.ndarray) -> "Spots":
        return Spots(*(column[chosen] for column in self))


class SpotFinder:
    """`clutter` is `recording.clutter`. With `none`, a spot's only rival is white noise."""

    def __init__(self, clutter: str, shape: tuple[int, ...], is_camera: bool) -> None:
        own = load_net(SHIPPED if clutter in ("learned", "none") else clutter)
        # The networks know cameras, and need room for their patches.
        self.net = own if is_camera and min(shape) >= PATCH else None
        self.judges = self.net is not None and clutter != "none"
        self._locator = load_net() if isinstance(self.net, FirstNet) else self.net

    @torch.inference_mode()
    def __call__(self, residual: Residual) -> Spots:
        pyramid = Pyramid(residual)
        candidates, batches = pyramid.candidates(wholes=self.judges), list[Spots]()
        size = _BATCH + residual.image.size // _PIXELS_EACH
        for start in range(0, max(len(candidates.sign), 1), size):
            batches.append(self._judged(pyramid, residual, candidates.part(start, start + size)))
            spots = Spots(*map(np.concatenate, zip(*batches, strict=True)))
            if self.judges and isinstance(self.net, ClutterNet):
                spots = spots._replace(odds=_with_prior(spots.odds))
            # The most conspicuous come first, so half a batch of mere clutter ends the search.
            if not (spots.odds[-size // 2 :] > 0).any():
                break
        # Where the network is sure of two objects at the finest scale, a wider spot is their pair.
        is_fine = candidates.step[: len(spots.odds)] == 1
        if self.judges and len((parts := spots.where(is_fine & (spots.odds > SURE))).odds) > 1:
            apart = scipy.spatial.distance.cdist(spots.places, _distinct(parts).places)
            spots = spots.where(is_fine | ((apart < 1 + spots.width[:, None]).sum(1) < 2))
        return _distinct(spots)

    def _judged(self, pyramid: Pyramid, residual: Residual, candidates: Candidates) -> Spots:
        count, step = len(candidates.sign), candidates.step
        if not count:
            return Spots(np.zeros((0, 2)), *np.zeros((5, 0)))
        light, scenery, weight, patches = pyramid.cutouts(candidates)
        if self._locator is None:
            odds, (offsets, width) = np.zeros(count), _moments(light * (weight > 0))
        else:
            said = self._locator(torch.from_numpy(patches)).double().numpy()
            # The network was not taught where clutter has its centre.
            said[said[:, 0] < DOUBTFUL, 1:] = 0, 0, math.log(_USUAL_WIDTH)
            odds, offsets, width = said[:, 0], said[:, 1:3], np.exp(said[:, 3]).clip(*_WIDTHS)
        if not isinstance(self.net, ClutterNet | None):
            odds = self.net(torch.from_numpy(first_patches(residual, candidates)))[:, 0].numpy()
        if residual.context is not None and self.judges:
            detector, lingering = residual.context.detector, residual.context.lingering
            at = tuple(candidates.places.T)
            is_fixed = (
                np.minimum(detector[at], lingering[at]) > light[:, PATCH // 2, PATCH // 2] / 2
            )
            is_optical = (candidates.sign > 0) & (width * step > OPTICAL_WIDTH) & (odds > DOUBTFUL)
            odds = odds + _FOLLOWED * (is_fixed & is_optical & (step == 1))
        shape = _gaussians(offsets, width)
        energy = np.sqrt((weight * shape**2).sum((1, 2))) + 1e-30
        snr, behind = ((part * weight * shape).sum((1, 2)) / energy for part in (light, scenery))
        snr = np.maximum(snr, 1e-3)
        if residual.noise_lasts:  # then rounding errs alike over a whole spot, by half a step
            behind = np.hypot(behind, residual.step / 2 * energy / SCENERY_ERROR)
        if not self.judges:
            odds = (snr**2 - NOISE_PEAK**2) / 2
        flux = candidates.sign * snr / energy * 2 * np.pi * (width * step) ** 2
        places = candidates.places + offsets * step[:, None]
        odds = SUREST * np.tanh(odds / SUREST)
        return Spots(places, width * step, odds, flux, snr, np.abs(behind))


def share_shown(rank: np.ndarray) -> np.ndarray:
    """The share of a frame's clutter that training shows the network, by its rank in the frame.

    Clutter is far more plentiful than objects. The network's odds are corrected for this share.
    """
    return np.minimum(5 / np.maximum(rank, 1) ** 1.2, 1)


def discounted(score: np.ndarray, scenery: np.ndarray) -> np.ndarray:
    """A score against the noise and the errors of the scenery, which has this score itself."""
    return score / np.sqrt(1 + np.square(SCENERY_ERROR * scenery))


def place_error(width: np.ndarray, snr: np.ndarray) -> np.ndarray:
    """Along an axis: the bound of Cramer and Rao, and the network's own tenth of a width."""
    return width * np.sqrt(2 / np.maximum(snr, 2) ** 2 + 0.1**2)


def brightness_odds(score: np.ndarray) -> np.ndarray:
    """What the network, which is blind to brightness, leaves out of the odds of a spot on a path.

    A flash can be very bright, but what the scenery leaves is seldom far above the noise.
    """
    return np.log(np.clip(score / _ABOVE_NOISE, 1, 10))


def _with_prior(odds: PerSpot) -> PerSpot:
    """The odds for this frame's amounts of clutter and of objects, in place of the training's."""
    # Clutter that the network is sure of is no rival.
    shown = share_shown(np.cumsum(np.cosh(odds / 2) ** -2) + 0.5)
    crowding = max(scipy.special.expit(odds + np.log(shown)).sum() / _USUAL_COUNT, 1)
    return odds + np.log(np.minimum(shown * crowding, 1))


def still_spots(residual: Residual, find: Callable[[Residual], Spots]) -> int:
    """How many spots in the scenery would pass for objects if they moved."""
    if residual.context is None:
        return 0
    scene = residual.context.scene - residual.context.lingering
    scene = scene - smooth_level(scene, _STILL_REACH)
    spots = find(Residual(scene, scene, residual.variance))
    return int(((spots.odds > 0) & (spots.snr > NOISE_PEAK)).sum())


def _gaussians(offsets: Places, width: PerSpot) -> Float[np.ndarray, "spots patch patch"]:
    along = (np.arange(PATCH) - PATCH // 2 - offsets[..., None]) / width[:, None, None]
    rows, columns = np.exp(-np.square(along) / 2).astype(np.float32).swapaxes(0, 1)
    return rows[:, :, None] * columns[:, None]


def _moments(light: Float[np.ndarray, "spots patch patch"]) -> tuple[Places, PerSpot]:
    """Centres and widths by adaptive moments: a Gaussian's own weight halves its variance."""
    offsets, width = np.zeros((len(light), 2)), np.full(len(light), _USUAL_WIDTH)
    pixels = np.arange(PATCH) - PATCH // 2
    for _ in range(3):
        mass = np.maximum(light, 0) * _gaussians(offsets, width) + 1e-30
        shares = np.stack([mass.sum(2), mass.sum(1)], 1) / mass.sum((1, 2))[:, None, None]
        offsets = shares @ pixels
        width = np.sqrt(2 * (shares @ pixels**2 - offsets**2).max(1).clip(0)).clip(0.7, _WIDTHS[1])
    return offsets, width


def _distinct(spots: Spots) -> Spots:
    """Several candidates may point at one object. The likeliest speaks for them all."""
    spots = spots.where(np.argsort(-spots.odds, kind="stable"))
    kept = np.ones(len(spots.odds), bool)
    at = spots.places @ [1, 1j]
    for k in np.flatnonzero(spots.odds > DOUBTFUL).tolist():
        if kept[k]:
            reach = 1 + np.maximum(spots.width[k], spots.width[k + 1 :] * (spots.odds[k + 1 :] > 0))
            kept[k + 1 :] &= np.abs(at[k + 1 :] - at[k]) > reach
    return spots.where(kept)
