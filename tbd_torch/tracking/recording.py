"""Tracking one whole recording, a frame at a time."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import NamedTuple

import pandas as pd
from tqdm import tqdm

from tbd_torch.configuration.units import in_noise_units
from tbd_torch.errors import warn
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.recordings.units import in_recording_units
from tbd_torch.scenery.observation import Observation
from tbd_torch.scenery.preparation import Prepared
from tbd_torch.tables.estimates import with_polarity
from tbd_torch.tables.table import COLUMNS
from tbd_torch.tracking.read_ahead import with_inputs
from tbd_torch.tracking.run import Result, Tracking


class Tracks(NamedTuple):
    table: pd.DataFrame
    partial: str  # a sentence for the user, if Ctrl-C ended the run
    result: Result


def track_recording(
    prepared: Prepared,
    tracker: SequentialTracker,
    seed: int,
    progress: bool = False,
    watch: Callable[[Observation], None] | None = None,
) -> Tracks:
    """The tracks. `watch` sees each frame. Ctrl-C stops early and keeps the tracks so far."""
    recording, run = prepared.scenery.recording, Tracking(prepared, tracker, seed)
    bar = tqdm(total=len(recording), desc="Tracking", unit="frame", disable=not progress)
    frames = with_inputs(prepared.observations(0, len(recording)), prepared, may_use_thread=True)
    with bar, _deferred_interrupt() as interrupted, closing(frames):
        for observation, given in frames:
            if not run.count:
                prepared.warn_if_unlike_model(observation)
            arguments = run.noted(observation, given)
            if watch is not None:
                watch(observation)
            # A large frame's images and its step's would not fit in memory together.
            del observation, given
            run.step(arguments)
            del arguments
            bar.update()
            if interrupted.is_set():
                break
        result = run.finish()
    done, blank = result.tally["frames"], result.tally["blank"]
    if blank:
        warn(
            f"{blank} of {done} frames are blank, saturated or masked throughout. They carry no "
            f"evidence, and tracks pass through them."
        )

    optional = [name for name in ("y_scene", "x_scene", "confidence") if name in result.table]
    table = with_polarity(result.table[[*COLUMNS, *optional]])
    table["intensity"] /= in_noise_units(tracker)[1] ** (tracker.sensor.intensity_power or 1)
    partial = f"The tracks are partial: they cover {done} of {len(recording)} frames."
    return Tracks(in_recording_units(table, recording), partial * (done < len(recording)), result)


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """A first Ctrl-C only sets the event, so that no step is left half done. A second raises."""
    event = threading.Event()
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield event
        return

    def note(*_: object) -> None:
        event.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, note)
    try:
        yield event
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
