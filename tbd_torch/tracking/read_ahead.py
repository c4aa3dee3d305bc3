"""The front end, which works on a block of frames ahead of the tracker.

Each stage takes a whole block in its turn. Its code then stays in the processor's cache, which
saves about a sixth of the time.
"""

from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

from tbd_torch.runtime import has_spare_core
from tbd_torch.scenery.observation import Observation
from tbd_torch.scenery.preparation import Input, Prepared
from tbd_torch.scenery.source import LARGE_FRAME

Block = deque[tuple[Observation, Input]]

_BLOCK, _BLOCK_PIXELS = 16, 2**20  # frames, as far as they hold no more pixels
_LEAST = 2**16  # pixels: smaller frames gain nothing from a thread


def with_inputs(
    observations: Iterable[Observation], prepared: Prepared, *, may_use_thread: bool = False
) -> Generator[tuple[Observation, Input], None, None]:
    """Each frame with the tracker's input. One thread makes them all, so timing changes nothing.

    A frame that has been given out is not kept here.
    """
    _, rows, columns = prepared.scenery.recording.shape
    pixels, source = rows * columns, iter(observations)
    length = min(max(_BLOCK_PIXELS // pixels, 1), _BLOCK)

    def block() -> Block:
        some = list(islice(source, length))
        for each in some * prepared.objects.needs_spots:
            _ = each.spots  # which the observation keeps
        return deque((each, prepared.input(each)) for each in some)

    if not (may_use_thread and _LEAST <= pixels <= LARGE_FRAME and has_spare_core()):
        while made := block():
            yield from _emptied(made)
        return
    with ThreadPoolExecutor(1) as worker:
        coming = worker.submit(block)
        while made := coming.result():
            coming = worker.submit(block)
            yield from _emptied(made)


def _emptied(block: Block) -> Iterator[tuple[Observation, Input]]:
    while block:
        yield block.popleft()
