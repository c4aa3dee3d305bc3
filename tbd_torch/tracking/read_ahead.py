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
from tbd_torch.scenery.source import LARGE_FRAME

_LEAST = 2**16  # pixels: smaller frames gain nothing
_BLOCK = 8  # frames, as far as they hold no more pixels than a large one


def observations_ahead(prepared: Prepared) -> Generator[Observation, None, None]:
    """All the frames in order. One thread alone makes them, so they do not depend on timing."""
    length, *shape = prepared.scenery.recording.shape
    observations, pixels = prepared.observations(0, length), math.prod(shape)
    if not (_LEAST <= pixels <= LARGE_FRAME and has_spare_core()):
        yield from observations
        return

    def block() -> list[Observation]:
        return list(islice(observations, min(LARGE_FRAME // pixels, _BLOCK)))

    with ThreadPoolExecutor(1) as worker:
        coming = worker.submit(block)
        while made := coming.result():
            coming = worker.submit(block)
            yield from made
