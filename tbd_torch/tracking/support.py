"""What one frame says of each row in it, for the test of whole tracks."""

from contextlib import suppress
from tempfile import TemporaryFile
from typing import NamedTuple

import cv2
import numpy as np
import pandas as pd
import scipy
from jaxtyping import Complex, Float, Int8

from tbd_torch.scenery.clutter import noise_allowance
from tbd_torch.scenery.filters import Image, matched, zeroed
from tbd_torch.scenery.observation import Observation
from tbd_torch.scenery.preparation import Input, Prepared
from tbd_torch.scenery.source import LARGE_FRAME
from tbd_torch.scenery.spots import (
    NOISE_PEAK,
    SCENERY_ERROR,
    SUREST,
    Places,
    Spots,
    brightness_odds,
    discounted,
)
from tbd_torch.tables.estimates import Rows
from tbd_torch.tracking.localisation import Centres, fitted_centres
from tbd_torch.tracking.merging import spot_reach

FLANKS = [f"flank_{k}" for k in range(8)]  # the excess on both sides, in each direction
TERMS = (
    "score",  # the SNR against the noise and the scenery's errors
    "odds",  # of an object against clutter
    "width",
    "snr",
    "excess",  # the SNR over the same place at other times
    "lasting",  # the variance of the errors that last there, over the noise's
    "agreement",  # the mean product of the excess's signs around it, in this frame and the last
    "shared",  # one on the spot of an older row, or beside a much brighter one
    *FLANKS,
)

_SURROUND = 3.0  # widths from a row to its flanks
_BEYOND = np.array([4.5, 6.0, 7.5, 9.0])  # widths: the rings to which its own light does not reach
_TURNS = np.exp(1j * np.pi * np.arange(2 * len(FLANKS)) / len(FLANKS))
_LEAST_PERSISTENCE = 0.03  # below what can be measured
_LARGEST_ERROR = 3.0  # noise deviations: a larger error of the scenery would have raised the noise
_REACH = 1e3  # pixels: a likely spot comes before any nearer one that is not
_STEP = 0.1  # of the scores that are kept, a byte each. Beyond their range, spots give the SNR
_UNRESOLVED = 2.0  # widths, within which two spots are one
_OUTSHINES = 3.0  # the factor by which an object exceeds its own halo


class Support(NamedTuple):
    """What a frame keeps until its rows are final."""

    spots: Spots
    centres: Centres
    shape: tuple[int, ...]  # of the frame
    judges: bool  # whether the network has said that each likely spot is one object
    bundles: bool  # whether two rows on one spot may be one object
    persistence: float
    # The input's two planes, and the first one's excess over the same place at other times.
    scores: Int8[np.ndarray, "3 rows columns"] | None
    earlier: Int8[np.ndarray, "rows columns"] | None  # the last frame's excess
    camera: Float[np.ndarray, "2 3"] | None  # from that frame's pixels to this one's

    @staticmethod
    def of(
        prepared: Prepared,
        observation: Observation,
        given: Input | None,
        last: "Support | None" = None,
    ) -> "Support":
        residual, sigma, planes = observation.residual, prepared.objects.sigma, None
        if given is not None and given.scores is not None:
            excess = given.scores[0]
            if (context := residual.context) is not None:
                change = (residual.image - context.remnant) * prepared.scale
                change = prepared.scenery.whitened(change, observation.noise_map)
                excess = matched(change, sigma)
            planes = np.stack([_packed(plane) for plane in (*given.scores, excess)])
            planes = _in_a_file(planes) if excess.size > LARGE_FRAME else planes
        # Without an allowance for the PSF's errors, the tracker is as exact as a fit.
        is_coarse = prepared.objects.mismatch and not prepared.scenery.is_radar
        centres = fitted_centres(observation) if is_coarse else np.zeros((0, 4))
        earlier = None if last is None or last.scores is None else last.scores[2]
        judges = prepared.scenery.judges_spots
        bundles = judges or prepared.objects.bundle_sigmas > 0
        known = (residual.image.shape, judges, bundles, residual.persistence)
        return Support(observation.spots, centres, *known, planes, earlier, observation.camera)

    def terms(
        self, rows: Rows, sigma: float, is_linked: np.ndarray
    ) -> Float[np.ndarray, "rows terms"]:
        """Each row's `TERMS`, from the spot that it is on, or else from the pixels."""
        sign, terms = np.sign(rows[:, 6]), np.zeros((len(rows), len(TERMS)))
        score, odds, width, snr, excess, lasting, agreement, shared = terms.T[: -len(FLANKS)]
        flanks = terms[:, -len(FLANKS) :]
        width[:], persistence = sigma, max(self.persistence, _LEAST_PERSISTENCE)
        lasting[:] = persistence
        # The tracker has weighed its own rows against white noise, and the linker has not.
        is_white = ~is_linked & (self.scores is not None)
        if self.scores is not None:
            at, unit = rows[:, 2:4] @ [1, 1j], max(sigma, 1)
            offsets = np.append(0, _SURROUND * unit * _TURNS)
            values = sign[:, None] * _sampled(self.scores, at, offsets) * _STEP
            values[2] = values[2].clip(-NOISE_PEAK, NOISE_PEAK)  # a cosmic ray is one frame's
            snr[:], behind, excess[:] = values[..., 0]
            # The variance holds the errors that were seen, so those that last are no larger.
            behind = np.minimum(np.abs(behind), 1 / SCENERY_ERROR)
            score[:] = discounted(snr, behind)
            lasting += np.square(SCENERY_ERROR * behind)
            if min(self.scores.shape[1:]) > 1:
                flanks[:] = np.add(*np.hsplit(values[2, :, 1:], 2)) / 2
                agreement[:] = self._agreement(rows[:, 2:4], unit)
            odds[:] = noise_allowance(score) * is_white
        if len(rows) and len((spots := self.spots).odds):
            apart = scipy.spatial.distance.cdist(rows[:, 2:4], spots.places)
            is_on = (apart < spot_reach(spots.width)) & (sign[:, None] * spots.flux > 0)
            own = is_on.any(1)
            nearest = np.where(is_on, apart - _REACH * (spots.odds > 0), np.inf)[own].argmin(1)
            spots = spots.where(nearest)
            shared[own] = pd.Index(nearest).duplicated() & (spots.odds > 0) & self.bundles
            score[own], snr[own] = spots.score, spots.snr
            odds[own] = spots.odds + is_white[own] * noise_allowance(spots.snr)
            odds[own & is_white & (not self.judges)] = SUREST  # noise was the only rival
            width[own] = spots.width
            # The network has seen the place at other times, and knows an object that hovers.
            likely = np.flatnonzero(own)[spots.odds + brightness_odds(spots.score) > 0]
            excess[likely], flanks[likely], agreement[likely] = snr[likely], 0, 0
            of_scenery = np.square(snr[likely] / score[likely]) - 1
            lasting[likely] = persistence + np.minimum(of_scenery, _LARGEST_ERROR**2)
            # Whatever the frame's edge cuts off looks like a point.
            margin = np.minimum(spots.places, np.subtract(self.shape, 1) - spots.places)
            is_cut = ((margin < spots.width[:, None] / 2) & np.greater(self.shape, 1)).any(1)
            odds[np.flatnonzero(own)[is_cut & (spots.odds > 0) & self.judges]] = 0
        # Wings, a halo or a hole in the scenery travel with a much brighter object.
        between, light = scipy.spatial.distance.cdist(rows[:, 2:4], rows[:, 2:4]), sign * rows[:, 6]
        is_near = between < np.add.outer(spot_reach(width), spot_reach(width))
        is_beside = is_near & (snr > _OUTSHINES * np.maximum(snr, 2)[:, None])
        is_within = (between < _UNRESOLVED * sigma) & (light > _OUTSHINES * light[:, None])
        shared[(is_beside | is_within).any(1)] = 1
        return terms

    def _agreement(self, places: Places, unit: float) -> Float[np.ndarray, " rows"] | float:
        """Signs are compared, so that a bright neighbour counts for no more than its area."""
        if self.scores is None or self.earlier is None:
            return 0.0
        before, rings = places, unit * np.outer(_BEYOND, _TURNS).ravel()
        if self.camera is not None:
            before = np.linalg.solve(self.camera[:, :2], (places - self.camera[:, 2]).T).T
        now = _sampled(self.scores[2], places @ [1, 1j], rings)
        return (np.sign(now) * np.sign(_sampled(self.earlier, before @ [1, 1j], rings))).mean(1)


def _sampled(
    planes: Int8[np.ndarray, "*planes rows columns"],
    places: Complex[np.ndarray, " places"],
    offsets: Complex[np.ndarray, " offsets"],
) -> Int8[np.ndarray, "*planes places offsets"]:
    """The nearest pixels. A place is `y + ix`."""
    at = places[:, None] + offsets
    y, x = (
        part.round().astype(int).clip(0, length - 1)
        for part, length in zip((at.real, at.imag), planes.shape[-2:], strict=True)
    )
    return planes[..., y, x]


def _in_a_file(values: np.ndarray) -> np.ndarray:
    """Many frames wait, and only a few pixels of each are ever read. With no room, it stays put."""
    with suppress(OSError), TemporaryFile() as file:
        file.write(values.data)
        file.flush()
        return np.memmap(file, values.dtype, "r", shape=values.shape)
    return values


def _packed(scores: Image) -> Int8[np.ndarray, "rows columns"]:
    scores = zeroed(scores)
    return cv2.addWeighted(scores, 1 / _STEP, scores, 0, 0, dtype=cv2.CV_8S)
