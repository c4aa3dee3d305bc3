"""Tracking one whole recording, a block of frames at a time."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from tqdm import tqdm

from tbd_torch.configuration.compose import Config
from tbd_torch.configuration.units import in_noise_units
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.inference.stream import Stream
from tbd_torch.recordings.preparation import Prepared
from tbd_torch.recordings.recording import Recording
from tbd_torch.recordings.scenery.filters import Image
from tbd_torch.recordings.units import in_recording_units
from tbd_torch.tables.estimates import RowBuffer


class Tracks(NamedTuple):
    table: pd.DataFrame
    partial: str  # a sentence for the user, if Ctrl-C ended the run
    peaks: Image | None  # the strongest signal that each pixel showed
    prepared: Prepared


def track_recording(
    recording: Recording,
    tracker: SequentialTracker,
    config: Config,
    progress: bool,
    *,
    peaks: bool = False,
) -> Tracks:
    """The tracks, prepared as `config` says. Ctrl-C stops early and keeps those found so far."""
    tracker, gain = in_noise_units(tracker)
    prepared = Prepared(recording, config, gain)
    prepared.warn_if_unlike_model()
    stream, rows = Stream(tracker, config["seed"]), RowBuffer(tracker.declare_threshold)
    strongest = np.full(recording.shape[1:], np.nan, np.float32) if peaks else None
    bar = tqdm(total=len(recording), desc="Tracking", unit="frame", disable=not progress)
    done = 0
    with bar, _deferred_interrupt() as interrupted:
        for frame, noise_map, interval in prepared.frames():
            noise = None if noise_map is None else torch.from_numpy(noise_map)
            rows.add(stream.push(torch.from_numpy(frame), noise, interval))
            if strongest is not None:
                np.fmax(strongest, prepared.signal(frame), out=strongest)
            done += 1
            bar.update()
            if interrupted.is_set():
                break
        rows.add(stream.finish())

    table = rows.table()
    table["intensity"] /= gain ** (tracker.sensor.intensity_power or 1)
    table = in_recording_units(table, recording)
    partial = f"The tracks are partial: they cover {done} of {len(recording)} frames."
    return Tracks(table, partial if done < len(recording) else "", strongest, prepared)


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
