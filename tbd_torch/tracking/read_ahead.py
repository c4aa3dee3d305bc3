"""Reading frames and removing their scenery in a second thread, ahead of the tracker.

Finding the spots stays with the tracker. Both are many short operations, and two threads of those
lose more time in handing over Python's lock than they gain.
"""

import math
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

from tbd_torch.runtime import has_spare_core
from tbd_torch.scenery.observation import Observation
from tbd_torch.scenery.preparation import Prepared

# Pixels of a frame. Smaller ones gain nothing, and larger ones need the memory.
_LEAST, _MOST = 2**16, 2**21
_BLOCK = 8  # frames, as far as they hold no more than `_MOST` pixels


def observations_ahead(prepared: Prepared) -> Generator[Observation, None, None]:
    """All the frames in order. One thread alone makes them, so they do not depend on timing."""
    length, *shape = prepared.scenery.recording.shape
    observations, pixels = prepared.observations(0, length), math.prod(shape)
    if not (_LEAST <= pixels <= _MOST and has_spare_core()):
        yield from observations
        return

    def block() -> list[Observation]:
        return list(islice(observations, min(_MOST // pixels, _BLOCK)))

    with ThreadPoolExecutor(1) as worker:
        coming = worker.submit(block)
        while made := coming.result():
            coming = worker.submit(block)
            yield from made
