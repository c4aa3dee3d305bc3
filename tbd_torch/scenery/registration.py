"""The flow between two frames, as the one that most of the scenery's corners agree on.

Objects disagree with one another and are outvoted. Fixed pattern and burnt-in text agree, but only
on standing still, so that vote counts for less.
"""

import math
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np
from jaxtyping import Bool, Float

from tbd_torch.scenery.exposure import without_stripes
from tbd_torch.scenery.filters import Image, blur, compressed, deviation, filled
from tbd_torch.scenery.flow import Flow, Points, terms

KINDS = ("none", "shift", "similarity", "flow")
WINDOW = 15  # pixels around a corner that are matched
CLEAR = 0.6  # the share of the votes that settles a match

_CREDIBLE = 0.25  # and the least that is believed
QUORUM = 7  # fewer places that move as one may as well be objects in formation
LEAST_QUORUM = 4  # in a small frame, or a dim one of a camera that is known to move
_MOST_CORNERS = 100
_WEAKEST = 0.02  # of the best corner's strength: a detector's fine pattern lies below
_AGREE = 0.6  # pixels
_STILL_VOTE = 0.5
_HALVED_FROM = 2**18  # pixels: larger frames are matched at half their size
_SEARCH_SIDE = 256  # jumps are sought in frames reduced to about this size
# The prior standard deviation of each term of a correction, in pixels across the frame.
_PRIOR = np.array([100, 3, 3, 1.5, 1.5, 1.5])
# The corrections that each kind allows, simplest first, as columns over the 6 x 2 coefficients.
_EACH = np.eye(12)
_ORDERS = {"shift": slice(0, 1), "similarity": slice(1, 2), "flow": slice(0, 4)}


class Corners:
    """A frame as registration sees it: its detail, with hot pixels gone and contrast compressed."""

    def __init__(self, frame: Image) -> None:
        ring = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], np.uint8)
        image, self.shape = filled(frame), frame.shape
        image = cv2.min(cv2.max(image, cv2.erode(image, ring)), cv2.dilate(image, ring))
        self.scale = 1 + (frame.size > _HALVED_FROM)
        image = cv2.pyrDown(image) if self.scale > 1 else image
        detail = without_stripes(blur(image, 1.0) - cv2.blur(image, (11, 11)))
        unit = max(2 * deviation(detail, 4096), 1e-3 * float(np.abs(detail).max()), 1e-20)
        self.image = (128.5 + 32 * compressed(detail / unit)).clip(0, 255).astype(np.uint8)
        self._valid = (frame == frame)[:: self.scale, :: self.scale]

    @cached_property
    def found(self) -> tuple[Points, Float[np.ndarray, " points"]]:
        """The corners in the frame's pixels, and the vote of each."""
        usable = cv2.erode(self._valid.astype(np.uint8), np.ones((7, 7), np.uint8), borderValue=0)
        spacing = max(8.0, math.sqrt(self.image.size) / 24)
        corners = cv2.goodFeaturesToTrack(
            self.image, _MOST_CORNERS, _WEAKEST, spacing, mask=usable, blockSize=5
        )
        if corners is None:
            return np.zeros((0, 2)), np.zeros(0)
        points = corners.reshape(-1, 2).astype(float)
        strength = cv2.cornerMinEigenVal(self.image, 5)[tuple(points.astype(int).T[::-1])]
        votes = np.minimum(strength, np.sort(strength)[-min(QUORUM, len(points))])
        return (
            points * self.scale,
            votes**2,
        )  # or the many corners of mere noise would outvote a few stars

    def shift_to(self, other: "Corners") -> Float[np.ndarray, "2"]:
        """The shift that best correlates this frame with the change since.

        Whatever is fixed to the detector cancels in that change.
        """
        step = math.ceil(max(self.image.shape) / _SEARCH_SIDE)
        size = [cv2.getOptimalDFTSize(3 * n // (2 * step)) for n in self.image.shape]
        own, theirs = (
            np.fft.rfft2(cv2.blur(image * np.abs(image), (step, step))[::step, ::step], size)
            for image in (each.image - np.float32(128) for each in (self, other))
        )
        surface = np.fft.irfft2((theirs - own) * own.conj() / np.sqrt(np.abs(own) + 1e-6), size)
        peak, half = np.array(np.unravel_index(surface.argmax(), size)), np.floor_divide(size, 2)
        return ((peak + half) % size - half)[::-1] * step * self.scale


class Match(NamedTuple):
    flow: Flow
    support: float  # the share of the votes, of the corners still in view, that agree
    scatter: float  # pixels by which the typical corner disagrees


def match(
    key: Corners, other: Corners, guess: Flow, kind: str, jumps: bool = True, quorum: int = QUORUM
) -> Match | None:
    """The flow from `key` to `other`, or None if no `quorum` of their corners agrees on one."""
    tried = [_followed(key, other, guess, kind, quorum)]
    if jumps and len(key.found[0]) >= QUORUM and (not tried[0] or tried[0].support < CLEAR):
        jump = guess.coefficients.copy()
        jump[0] = key.shift_to(other)
        tried.append(_followed(key, other, Flow(jump, key.shape), kind, quorum))
    return max(
        filter(None, tried),
        key=lambda found: found.support * (_STILL_VOTE if found.flow.reach() < _AGREE else 1),
        default=None,
    )


def _followed(key: Corners, other: Corners, guess: Flow, kind: str, quorum: int) -> Match | None:
    points, votes = key.found
    expected = guess(points)
    inside = ((expected > 3) & (expected < np.subtract(key.shape[::-1], 4))).all(1)
    if inside.sum() < QUORUM:
        return None
    points, votes, expected = points[inside], votes[inside], expected[inside]
    seen, status, _ = cv2.calcOpticalFlowPyrLK(
        key.image,
        other.image,
        (points / key.scale).astype(np.float32),
        (expected / key.scale).astype(np.float32),
        winSize=(WINDOW, WINDOW),
        maxLevel=1,
        criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.01),
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
    )
    # A corner that was lost gets a place of its own, far from all others.
    seen = np.where(status, seen * key.scale, 1e3 * (1 + np.arange(len(seen)))[:, None])
    steps, near = seen - expected, _AGREE * key.scale
    stands = np.linalg.norm(seen - points, axis=1) < near / 2
    together = np.abs(steps.view(complex) - steps.view(complex).T) < near
    agree = together[(together @ (votes * np.where(stands, _STILL_VOTE, 1))).argmax()]
    if agree.sum() < QUORUM / 2:
        return None
    # Once the scenery has clearly moved, what stands is the detector's, and has no say.
    voting = ~stands | stands[agree].any()
    points, votes, steps, agree = points[voting], votes[voting], steps[voting], agree[voting]
    correction, errors = _fitted(terms(points, key.shape), steps, agree, kind, key.shape)
    agree = errors < near
    support = float(votes[agree].sum() / votes.sum())
    room = max(key.image.size // (2 * WINDOW**2), LEAST_QUORUM)
    if support < _CREDIBLE or not _is_widespread(points[agree] / key.scale, min(quorum, room)):
        return None
    scatter = float(np.quantile(errors, 0.5, weights=votes, method="inverted_cdf"))
    return Match(Flow(guess.coefficients + correction, key.shape), support, scatter)


def _is_widespread(points: Points, needed: int) -> bool:
    """Whether so many of the corners, strongest first, are too far apart to share a spot."""
    near = np.abs(points[:, None] - points).max(2) < WINDOW - 1
    kept = np.zeros(len(points), bool)
    for number in range(len(points)):
        kept[number] = not near[number, kept].any()
        if kept.sum() == needed:
            return True
    return False


def _fitted(
    design: Float[np.ndarray, "points 6"],
    steps: Points,
    agree: Bool[np.ndarray, " points"],
    kind: str,
    shape: tuple[int, ...],
) -> tuple[Float[np.ndarray, "6 2"], Float[np.ndarray, " points"]]:
    """The coefficients that take the corners by their steps, and each corner's error.

    The richest flow that `kind` allows finds the corners that agree, by Tukey's weights. Of the
    simpler ones, that with the most evidence is kept, since a few stars do not fix twelve numbers.
    """
    aspect = shape[0] / shape[1]
    turns = [_EACH[2] + aspect * _EACH[5], _EACH[3] - aspect * _EACH[4]]
    bases = [_EACH[:2], np.vstack([_EACH[:2], turns]), _EACH[:6], _EACH][_ORDERS[kind]]

    def solve(basis: np.ndarray, weights: np.ndarray, scale: float) -> tuple[np.ndarray, float]:
        weighted = design.T * (weights / scale**2)
        prior = np.diag(_PRIOR.repeat(2)[basis.argmax(1)] ** -2.0)
        precision = basis @ np.kron(weighted @ design, np.eye(2)) @ basis.T + prior
        pull = basis @ (weighted @ steps).ravel()
        shares = np.linalg.solve(precision, pull)
        occam = np.linalg.slogdet(precision)[1] - np.log(prior.diagonal()).sum()
        return (shares @ basis).reshape(6, 2), float(shares @ pull - occam)

    weights, scale = agree.astype(float), _AGREE / 2
    for least in (_AGREE / 2, _AGREE / 2, _AGREE / 4, 0.02):
        errors = np.linalg.norm(design @ solve(bases[-1], weights, scale)[0] - steps, axis=1)
        scale = max(float(np.median(errors[weights > 0])), least)
        weights = np.square(np.maximum(1 - np.square(errors / (4 * scale)), 0))
    best = max((solve(basis, weights, scale) for basis in bases), key=lambda fit: fit[1])[0]
    return best, np.linalg.norm(design @ best - steps, axis=1)
