"""Where the camera points in each frame, found only as far ahead as is asked for.

The frames form blocks. Each is matched straight to its block's key frame, so errors add up only
from one key to the next.
"""

import math
from bisect import bisect_right
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from tbd_torch.scenery.filters import Image
from tbd_torch.scenery.flow import Affine, Flow
from tbd_torch.scenery.registration import CLEAR, LEAST_QUORUM, WINDOW, Corners, Match, match

BLOCK = 32  # frames at most
STILL = 0.4  # pixels: each frame's kernel takes up this much motion, with no warp

_TRAVEL = 0.12  # of the frame's shorter side, within a block
_KEPT_PIXELS, _KEPT_FRAMES = 2**24, 400
_PROBE_LAGS = (1, 6, 36)


class CameraPath:
    """`frame` gives a frame by its number. `kind` is `recording.registration`."""

    def __init__(
        self,
        frame: Callable[[int], Image],
        at_hand: Callable[[], range],
        shape: tuple[int, ...],
        kind: str,
    ) -> None:
        self._at_hand, self._shape = at_hand, shape
        self.kind = kind if min(self._shape) >= WINDOW else "none"
        self.lost = 0  # frames that matched no other, and keep the pose of the one before
        self._still, self._matched = Flow.still(shape), 1
        self._keys, self._key_poses, self._flows = [0], [np.eye(3)], {0: self._still}
        room = int(np.clip(_KEPT_PIXELS // math.prod(shape), 4, _KEPT_FRAMES))
        self._corners = lru_cache(room)(lambda number: Corners(frame(number)))

    @property
    def _length(self) -> int:
        return self._at_hand().stop

    def block(self, number: int) -> tuple[int, range]:
        """A frame's key frame, and all the frames that share it."""
        if self.kind == "none":
            first = number - number % BLOCK
            return first, range(first, min(first + BLOCK, self._length))
        self._advance(number + BLOCK + 1)
        index = self._key_index(number)
        start = self._keys[index] + (self._keys[index] > 0)
        stop = self._keys[index + 1] + 1 if index + 1 < len(self._keys) else self._length
        return self._keys[index], range(start, stop)

    def flow(self, number: int) -> Flow:
        """To a frame from its key frame."""
        if self.kind == "none":
            return self._still
        self._advance(number + 1)
        return self._flows.get(number, self._still)

    def pose(self, number: int) -> Affine:
        """To a frame from the first."""
        return self.flow(number).affine() @ self._key_poses[self._key_index(number)]

    def between(self, key: int, number: int) -> Match:
        """From a key frame to any frame. The support is zero if the flow is only a guess."""
        own_key = self._keys[self._key_index(number)] if number < self._matched else None
        if self.kind == "none" or own_key == key:
            return Match(self.flow(number), 1.0, 0.0)
        guess = Flow.of_affine(self.pose(number) @ np.linalg.inv(self.pose(key)), self._shape)
        found = match(self._corners(key), self._corners(number), guess, self.kind, jumps=False)
        return found or Match(guess, 0.0, np.inf)

    def moves(self, frames: range, times: int = 4) -> bool:
        """Whether the scenery moves between a few of these frames, at any of several times."""
        votes, last = 0.0, frames[-1]
        starts = np.unique(np.linspace(frames[0], last, times + 1).astype(int)[:-1]).tolist()
        for start in starts * (min(self._shape) >= WINDOW):
            lags = (*_PROBE_LAGS, len(frames) // 4 + 1)
            for other in sorted({min(start + lag, last) for lag in lags}):
                found = match(self._corners(start), self._corners(other), self._still, "shift")
                # A crowd that diffuses has a mean step too, but scatters by more.
                if found and found.flow.reach() > max(STILL, 3 * found.scatter):
                    votes += 1 if found.support > CLEAR else 0.4  # one doubtful match is chance
                if votes >= 1:
                    return True
        return False

    def start_at(self, number: int) -> None:
        """Register from this frame on. The camera stood still until then."""
        self.kind, self._keys, self._flows = "flow", [number], {number: self._still}
        self._matched = number + 1

    def _key_index(self, number: int) -> int:
        return max(bisect_right(self._keys, number - 1) - 1, 0)

    def _advance(self, stop: int) -> None:
        """Match each frame to the key, or make the frame before it the key if that is better."""
        for number in range(self._matched, min(stop, self._length)):
            key, last, corners = self._keys[-1], self._flows[number - 1], self._corners(number)
            found = match(self._corners(key), corners, last, self.kind)
            is_due = number - key > BLOCK or last.reach() > _TRAVEL * min(self._shape)
            if number - 1 > key and (is_due or not found or found.support < CLEAR):
                nearer = match(self._corners(number - 1), corners, self._still, self.kind)
                if is_due or (nearer and (not found or nearer.support > 1.2 * found.support)):
                    self._key_poses.append(last.affine() @ self._key_poses[-1])
                    self._keys.append(number - 1)
                    found, last = nearer, self._still
            if found is None:
                reference = self._corners(self._keys[-1])
                found = match(reference, corners, last, "shift", jumps=False, quorum=LEAST_QUORUM)
            self.lost += found is None
            self._flows[number], self._matched = found.flow if found else last, number + 1
            self._forget(self._at_hand().start - 2 * BLOCK)

    def _forget(self, before: int) -> None:
        """Drop what belongs to live frames that are long gone."""
        while len(self._keys) > 1 and self._keys[1] < before:
            for number in range(self._keys[0], self._keys[1]):
                del self._flows[number]
            del self._keys[0], self._key_poses[0]
