"""Making the frames ready in a second thread, while the tracker works on earlier ones."""

import math
from collections.abc import Generator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

from tbd_torch.runtime import has_spare_core
from tbd_torch.scenery.observation import Observation
from tbd_torch.scenery.preparation import Prepared

# A block holds about so many pixels. Each stage is quicker on several frames in a row, since its
# code then stays in the processor's cache.
_PIXELS, _MOST_FRAMES = 2**20, 8


def observations_ahead(prepared: Prepared) -> Generator[Observation, None, None]:
    """All the frames in order. One thread alone makes them, so they do not depend on timing."""
    length, *shape = prepared.scenery.recording.shape
    observations = prepared.observations(0, length)
    count = min(_PIXELS // math.prod(shape), _MOST_FRAMES)
    if not count or not prepared.objects.needs_spots:  # two frames are too large, or no work
        yield from observations
        return

    def block() -> list[Observation]:
        made = list(islice(observations, count))
        for each in made:
            _ = each.spots
        return made

    if not has_spare_core():
        while made := block():
            yield from made
        return
    with ThreadPoolExecutor(1) as worker:
        coming = worker.submit(block)
        while made := coming.result():
            coming = worker.submit(block)
            yield from made
