"""The camera's motion, as the motion that most of the scenery's features agree on.

Features of a key frame are followed into each later frame. Objects disagree with one another and
are outvoted. Fixed pattern and burnt-in text agree, but only on standing still, so that vote
counts for less. Steps are summed only when the key frame changes, which keeps drift small.
"""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import cv2
import numpy as np
from jaxtyping import Bool, Float, UInt8

from tbd_torch.scenery.exposure import without_stripes
from tbd_torch.scenery.filters import Image, blur, deviation, filled

# Takes (x, y, 1) in the scenery to a frame's pixels, in OpenCV's order of axes.
Pose = Float[np.ndarray, "3 3"]
Poses = Float[np.ndarray, "time 3 3"]
Points = Float[np.ndarray, "features 2"]

KINDS = ("none", "shift", "similarity")
# Fewer places that move as one may as well be objects in formation.
_QUORUM = 7
_MOST_FEATURES = 120
_WINDOW = 15  # pixels around a feature that are matched
# Of the best feature's strength. It drops a detector's fine pattern where there is scenery.
_WEAKEST = 0.02
_AGREE = 0.6  # pixels
_STILL_VOTE = 0.5
# The share of the votes that settles a match, and the least that is believed.
_CLEAR, _CREDIBLE = 0.6, 0.25
# A scenery model absorbs less motion than this, in pixels, with each frame's blur.
_NEGLIGIBLE = 0.4
# The prior standard deviation of a step's rotation and change of scale.
_WARP = 0.01
_SEARCH_SIDE = 256  # jumps are sought in frames reduced to about this size


class View:
    """A frame as registration sees it: its detail, with hot pixels gone and contrast compressed."""

    def __init__(self, frame: Image) -> None:
        ring = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], np.uint8)
        image = filled(frame)
        image = np.clip(image, cv2.erode(image, ring), cv2.dilate(image, ring))
        detail = without_stripes(blur(image, 1.0) - cv2.blur(image, (11, 11)))
        unit = max(3 * deviation(detail, 4096), 1e-3 * float(np.abs(detail).max()), 1e-20)
        self.image: UInt8[np.ndarray, "rows columns"] = (
            (128.5 + 28 * np.arcsinh(detail / np.float32(unit))).clip(0, 255).astype(np.uint8)
        )
        self._invalid = np.isnan(frame)

    @cached_property
    def features(self) -> tuple[Points, Float[np.ndarray, " features"]]:
        """Corners, and the vote of each."""
        usable = cv2.erode((~self._invalid).astype(np.uint8), np.ones((9, 9), np.uint8))
        usable[:3] = usable[-3:] = usable[:, :3] = usable[:, -3:] = 0
        spacing = max(8.0, math.sqrt(self.image.size) / 32)
        corners = cv2.goodFeaturesToTrack(
            self.image, _MOST_FEATURES, _WEAKEST, spacing, mask=usable, blockSize=5
        )
        if corners is None:
            return np.zeros((0, 2), np.float32), np.zeros(0)
        points = corners.reshape(-1, 2)
        strength = cv2.cornerMinEigenVal(self.image, 5)[tuple(points.astype(int).T[::-1])]
        return points, np.minimum(strength, np.sort(strength)[-min(_QUORUM, len(points))])

    @cached_property
    def spectrum(self) -> np.ndarray:
        image: Image = self.image.astype(np.float32) - 128
        image = image * np.abs(image)  # noise and fine pattern count for little
        if self.reduction > 1:
            factor = 1 / self.reduction
            image = cv2.resize(image, None, fx=factor, fy=factor, interpolation=cv2.INTER_AREA)
        return np.fft.rfft2(image, self.padded)

    @property
    def reduction(self) -> int:
        return math.ceil(max(self.image.shape) / _SEARCH_SIDE)

    @property
    def padded(self) -> tuple[int, ...]:
        return tuple(cv2.getOptimalDFTSize(3 * n // (2 * self.reduction)) for n in self.image.shape)


class Match(NamedTuple):
    pose: Pose  # from the key frame's pixels
    support: float  # the share of the votes, of the features still in view, that agree
    in_view: float  # the share of the features
    scatter: float  # pixels by which the typical feature disagrees
    warp_gain: float  # pixels by which rotation and scale move the features


def register(frames: Iterable[Image], kind: str) -> Poses:
    """Each frame's pose. The scenery has the first frame's coordinates."""
    poses: list[Pose] = []
    key: tuple[View, Pose] | None = None
    last = key
    for frame in frames:
        pose = poses[-1] if poses else np.eye(3)
        if min(frame.shape) < _WINDOW or np.isnan(frame).all():
            poses.append(pose)
            continue
        view, found = View(frame), None
        if key is not None and last is not None:
            found = match(key[0], view, pose @ np.linalg.inv(key[1]), kind)
            if last is not key and (found is None or min(found.support, found.in_view) < _CLEAR):
                nearer = match(last[0], view, pose @ np.linalg.inv(last[1]), kind)
                if nearer and (not found or nearer.support > found.support * found.in_view):
                    key, found = last, nearer
            pose = pose if found is None else found.pose @ key[1]
        last = (view, pose)
        key = key or last
        poses.append(pose)
    return np.stack(poses)


def kind_of_motion(runs: Iterable[Iterable[Image]]) -> str:
    """The simplest of `KINDS` that explains how each run's frames differ from its first."""
    moves = []
    for frames in runs:
        views = [View(f) for f in frames if min(f.shape) >= _WINDOW and not np.isnan(f).all()]
        for view in views[1:]:
            found = match(views[0], view, np.eye(3), "similarity")
            if found is not None:
                shift = displacement(found.pose, view.image.shape)
                # A crowd that diffuses has a mean step too, but scatters by more.
                if shift > max(_NEGLIGIBLE, 3 * found.scatter):
                    moves.append(found)
    # Among so many trials, one doubtful match is chance.
    if sum(1 if move.support > _CLEAR else 0.4 for move in moves) < 1:
        return "none"
    return "similarity" if any(move.warp_gain > move.scatter for move in moves) else "shift"


def displacement(pose: Pose, shape: tuple[int, ...]) -> float:
    """How far the pose moves a typical pixel."""
    rows, columns = shape
    points = np.array([[1, 1, 3, 3], [1, 3, 1, 3], [4, 4, 4, 4]]) / 4 * [[columns], [rows], [1]]
    return float(np.linalg.norm(pose @ points - points, axis=0).mean())


def match(key: View, view: View, guess: Pose, kind: str) -> Match | None:
    """The motion from `key` to `view`, or None if their features agree on none."""
    if len(key.features[0]) < _QUORUM:
        return None
    found = _followed(key, view, guess, kind)
    if found is None or found.support < _CLEAR:
        other = _followed(key, view, _jump(key, view, guess), kind)
        if found is None or (other is not None and _votes(other, view) > _votes(found, view)):
            return other
    return found


def _votes(found: Match, view: View) -> float:
    is_still = displacement(found.pose, view.image.shape) < _AGREE
    return found.support * (_STILL_VOTE if is_still else 1)


def _jump(key: View, view: View, guess: Pose) -> Pose:
    """The guess, at the shift that best correlates the key frame with the change since.

    Whatever is fixed to the detector cancels in that change.
    """
    cross = (view.spectrum - key.spectrum) * key.spectrum.conj()
    size = np.array(view.padded)
    surface = np.fft.irfft2(cross / np.sqrt(np.abs(key.spectrum) + 1e-6), view.padded)
    peak = np.array(np.unravel_index(surface.argmax(), view.padded))
    shift = ((peak + size // 2) % size - size // 2)[::-1] * view.reduction
    centre, pose = np.array(view.image.shape[::-1]) / 2, guess.copy()
    pose[:2, 2] = centre + shift - guess[:2, :2] @ centre
    return pose


def _followed(key: View, view: View, guess: Pose, kind: str) -> Match | None:
    points, votes = key.features
    expected = (points @ guess[:2, :2].T + guess[:2, 2]).astype(np.float32)
    inside = ((expected > 3) & (expected < np.array(view.image.shape[::-1]) - 4)).all(1)
    if inside.sum() < _QUORUM:
        return None
    points, votes, expected = points[inside], votes[inside], expected[inside]
    seen, status, _ = cv2.calcOpticalFlowPyrLK(
        key.image,
        view.image,
        points,
        expected.copy(),
        winSize=(_WINDOW, _WINDOW),
        maxLevel=1,
        criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.01),
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
    )
    steps = np.where(status.reshape(-1, 1), seen - expected, np.inf).astype(float)
    stands = np.linalg.norm(seen - points, axis=1) < _AGREE / 2
    with np.errstate(invalid="ignore"):
        plane = steps.view(complex)
        together = np.abs(plane - plane.T) < _AGREE
    agree = together[(together @ (votes * np.where(stands, _STILL_VOTE, 1))).argmax()]
    if agree.sum() < _QUORUM / 2:
        return None
    correction, errors = _fitted(expected, steps, agree, kind)
    agree = errors < _AGREE
    # Once the scenery has clearly moved, what stands is the detector's, and has no say.
    voting = ~stands | agree
    support = votes[agree].sum() / votes[voting].sum()
    if not _is_widespread(points[agree], view.image.size) or support < _CREDIBLE:
        return None
    pose = correction @ guess
    spread = points[agree] - points[agree].mean(0)
    warp = np.linalg.norm(spread @ (pose[:2, :2] - np.eye(2)).T, axis=1).mean()
    scatter = np.quantile(errors[voting], 0.5, weights=votes[voting], method="inverted_cdf")
    return Match(pose, float(support), float(inside.mean()), float(scatter), float(warp))


def _is_widespread(points: Points, pixels: int) -> bool:
    """Whether a quorum of the features, strongest first, are too far apart to share a spot."""
    # A small frame has room for fewer.
    needed = np.clip(pixels // (2 * _WINDOW**2), 4, _QUORUM)
    near = np.abs(points[:, None] - points).max(2) < _WINDOW - 1
    kept = np.zeros(len(points), bool)
    for number in range(len(points)):
        kept[number] = not near[number, kept].any()
        if kept.sum() == needed:
            return True
    return False


def _fitted(
    points: Points, steps: Points, agree: Bool[np.ndarray, " features"], kind: str
) -> tuple[Pose, Float[np.ndarray, " features"]]:
    """The map that takes the points by their steps, and each one's error, by reweighted squares."""
    lost = ~np.isfinite(steps[:, 0])
    # As complex numbers, a rotation and a change of scale are one factor.
    place, step = points @ [1, 1j], np.nan_to_num(steps, posinf=0) @ [1, 1j]
    weights, scale = agree.astype(float), _AGREE / 2
    for _ in range(5):
        centre, shift = np.average(place, weights=weights), np.average(step, weights=weights)
        arm, turn = place - centre, 0j
        if kind == "similarity":
            turn = (
                (weights * arm.conj()) @ step / (weights @ np.abs(arm) ** 2 + (scale / _WARP) ** 2)
            )
        errors = np.where(lost, np.inf, np.abs(shift + turn * arm - step))
        scale = max(float(np.median(errors[agree])), 0.02)
        weights = np.square(np.maximum(1 - np.square(errors / (4 * scale)), 0))  # Tukey's
    a, t = 1 + turn, shift - turn * centre
    return np.array([[a.real, -a.imag, t.real], [a.imag, a.real, t.imag], [0, 0, 1]]), errors
