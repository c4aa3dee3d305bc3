"""The front end, which works on a block of frames ahead of the tracker.

Each stage takes a whole block in its turn. Its code then stays in the processor's cache, which
saves about a sixth of the time.

A second thread may read the frames and remove their scenery. Finding the spots stays with the
tracker: both are many short operations, and two threads of those lose more time in handing over
Python's lock than they gain.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import islice

from tbd_torch.runtime import has_spare_core
from tbd_torch.scenery.observation import Observation
from tbd_torch.scenery.preparation import Input, Prepared
from tbd_torch.scenery.source import LARGE_FRAME

Block = deque[Observation]

_BLOCK, _BLOCK_PIXELS = 16, 2**20  # frames, as far as they hold no more pixels
_LEAST = 2**16  # pixels: smaller frames gain nothing from a thread


def with_inputs(
    observations: Iterable[Observation], prepared: Prepared, *, may_use_thread: bool = False
) -> Generator[tuple[Observation, Input], None, None]:
    """Each frame with the tracker's input. A frame that has been given out is not kept here."""
    _, rows, columns = prepared.scenery.recording.shape
    pixels, source = rows * columns, iter(observations)
    length = min(max(_BLOCK_PIXELS // pixels, 1), _BLOCK)
    has_thread = may_use_thread and _LEAST <= pixels <= LARGE_FRAME and has_spare_core()
    with closing(_blocks(lambda: deque(islice(source, length)), has_thread)) as blocks:
        for block in blocks:
            if prepared.objects.needs_spots:
                _ = [each.spots for each in block]  # which each observation keeps
            inputs = deque(map(prepared.input, block))
            while block:
                yield block.popleft(), inputs.popleft()


def _blocks(make: Callable[[], Block], has_thread: bool) -> Generator[Block, None, None]:
    """One thread alone makes them all, so they do not depend on timing."""
    if not has_thread:
        yield from iter(make, deque())
        return
    with ThreadPoolExecutor(1) as worker:
        coming = worker.submit(make)
        while made := coming.result():
            coming = worker.submit(make)
            yield made
