"""One set of tracks from the tracker's and the linker's, frame by frame."""

from collections import ChainMap
from itertools import count

import numpy as np
import scipy
from jaxtyping import Bool

from tbd_torch.tables.estimates import Rows
from tbd_torch.tracking.linking import Row


class Merger:
    """Where both have an object, the tracker's row stands. Tracks may pass between them."""

    def __init__(self) -> None:
        self._own, self._linked = ChainMap[float, int](), ChainMap[float, int]()
        self._fresh = count()

    def forget(self) -> None:
        """Drop the tracks that have had no row since the last call."""
        self._own, self._linked = (ChainMap({}, each.maps[0]) for each in (self._own, self._linked))

    def merged(self, own: Rows, chains: list[Row]) -> tuple[Rows, Bool[np.ndarray, " rows"]]:
        """One frame's rows under their final names, and which of them are the linker's."""
        linked = np.reshape(chains, (-1, own.shape[1] + 1))
        partners = _partners(own, linked)
        names: dict[int, None] = {}  # an ordered set

        def claim(name: int | None) -> int:
            name = next(self._fresh) if name is None or name in names else name
            names[name] = None
            return name

        # Older tracks come first, so that a newcomer cannot take their names.
        order = sorted(range(len(own)), key=lambda k: own[k, 1] not in self._own)
        for k in order:
            chain = linked[partners[k], 1] if k in partners else -1
            self._own[own[k, 1]] = claim(self._own.get(own[k, 1], self._linked.get(chain)))
            if k in partners:
                self._linked[chain] = self._own[own[k, 1]]
        alone = np.delete(linked, list(partners.values()), 0)[:, :-1]
        for chain in alone[:, 1]:
            self._linked[chain] = claim(self._linked.get(chain))
        rows = np.concatenate([own[order], alone])
        rows[:, 1] = list(names)
        return rows, np.arange(len(rows)) >= len(own)


def spot_reach(width: np.ndarray) -> np.ndarray:
    """The pixels within which a position counts as on a spot."""
    return 1.5 + 1.5 * width


def _partners(own: Rows, linked: np.ndarray) -> dict[int, int]:
    if not len(own) or not len(linked):
        return {}
    apart = scipy.spatial.distance.cdist(own[:, 2:4], linked[:, 2:4])
    closeness = np.maximum(1 - apart / spot_reach(linked[:, -1] + linked[:, 8]), 0)
    pairs = zip(*scipy.optimize.linear_sum_assignment(closeness, maximize=True), strict=True)
    return {int(k): int(chain) for k, chain in pairs if closeness[k, chain]}
