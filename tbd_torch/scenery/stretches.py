"""Dividing a recording into stretches, within each of which the scenery is taken to be steady."""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import cv2
import numpy as np
import scipy
from jaxtyping import Float

from tbd_torch.scenery.filters import Image, deviation, filled
from tbd_torch.scenery.registration import Poses, displacement

# Fewer frames do not show what is scenery.
LEAST_FRAMES = 8
MOST_FRAMES = 300
# Of a frame's shorter side. Further apart, one pose no longer aligns two frames everywhere.
_MOST_TRAVEL = 0.4
_SAMPLE_VALUES = 2**22
_THUMBNAIL = 32
_LASTING = 3  # frames on each side of a cut, so that a few bad frames are none
# A cut changes a tenth of the picture by this many times what is usual at the time.
_CUT = 6.0
# It also changes this share of the picture's contrast, which a video's key frames do not.
_CUT_CONTRAST = 0.1


class Stretch(NamedTuple):
    start: int
    stop: int
    # The frames from which its scenery is estimated. A moving camera needs some more on each side.
    sources: range


def find_cuts(frames: Iterable[Image]) -> list[int]:
    """The frames at which the picture changes for good, as at an edit or a recalibration."""
    recent: deque[Float[np.ndarray, " cells"]] = deque(maxlen=2 * _LASTING)
    changes, numbers = [], deque[int](maxlen=_LASTING)
    for number, frame in enumerate(frames):
        size = tuple(min(_THUMBNAIL, length) for length in frame.shape[::-1])
        cells = cv2.resize(frame, size, interpolation=cv2.INTER_AREA)
        if np.isnan(cells).all():
            continue
        recent.append(filled(cells).ravel())
        numbers.append(number)
        if len(recent) == recent.maxlen:
            grain = np.diff(frame[len(frame) // 4], append=np.nan)
            across = (_change(recent[_LASTING - 1 - k], recent[_LASTING + k]) for k in (0, 2))
            least = max(_CUT_CONTRAST * _change(0, recent[0]), 3 * deviation(grain[grain != 0]))
            changes.append((numbers[0], min(across), least))
    if not changes:
        return []
    at, change, least = np.array(changes).T
    usual = np.maximum(
        scipy.ndimage.median_filter(change, 9, mode="mirror"), np.quantile(change, 0.75)
    )
    return at[change > np.maximum(_CUT * usual, least)].astype(int).tolist()


def divide(poses: Poses, cuts: list[int], shape: tuple[int, ...]) -> Iterator[Stretch]:
    edges = [0]
    for cut in cuts:
        if cut - edges[-1] >= LEAST_FRAMES and len(poses) - cut >= LEAST_FRAMES:
            edges.append(cut)
    for first, last in pairwise([*edges, len(poses)]):
        longest = math.ceil((last - first) / max(1, round((last - first) / MOST_FRAMES)))
        start = first
        while start < last:
            back, stop = np.linalg.inv(poses[start]), min(start + 2 * LEAST_FRAMES, last)
            end = min(start + longest, last)
            while stop < end and displacement(poses[stop] @ back, shape) < _MOST_TRAVEL * min(
                shape
            ):
                stop += 1
            travels = stop < end or displacement(poses[stop - 1] @ back, shape) > 1
            stop = last if last - stop < 2 * LEAST_FRAMES else stop
            margin = min((stop - start) // 2, 2 * LEAST_FRAMES) * travels
            yield Stretch(start, stop, range(max(first, start - margin), min(last, stop + margin)))
            start = stop


def stretch_of(frame: int, stretches: list[Stretch]) -> int:
    return bisect_right(stretches, frame, key=lambda stretch: stretch.start) - 1


def sample_of(stretch: Stretch, shape: tuple[int, ...]) -> list[int]:
    """As many of the stretch's sources as a bounded sample holds, evenly spread."""
    sources, room = stretch.sources, max(2 * LEAST_FRAMES, _SAMPLE_VALUES // math.prod(shape))
    return (
        np.linspace(sources[0], sources[-1], min(room, len(sources))).round().astype(int).tolist()
    )


def _change(
    before: Float[np.ndarray, " cells"] | float, after: Float[np.ndarray, " cells"]
) -> float:
    """By how much a tenth of the cells differ, beyond a change of level."""
    change = np.sort(after - before)
    return float(change[-1 - len(change) // 20] - change[len(change) // 20])
