"""Tracking one whole recording, a block of frames at a time."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from tqdm import tqdm

from tbd_torch.configuration.units import in_noise_units
from tbd_torch.errors import warn
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.inference.stream import Stream
from tbd_torch.recordings.units import in_recording_units
from tbd_torch.scenery.preparation import Moment, Prepared
from tbd_torch.tables.bundles import without_bundles
from tbd_torch.tables.estimates import RowBuffer


class Tracks(NamedTuple):
    table: pd.DataFrame
    partial: str  # a sentence for the user, if Ctrl-C ended the run


def track_recording(
    prepared: Prepared,
    tracker: SequentialTracker,
    seed: int,
    progress: bool = False,
    watch: Callable[[Moment], None] | None = None,
) -> Tracks:
    """The tracks. `watch` sees each frame. Ctrl-C stops early and keeps the tracks so far."""
    recording = prepared.scenery.recording
    tracker, gain = in_noise_units(tracker)
    prepared.warn_if_unlike_model()
    stream, rows = Stream(tracker, seed, whole=True), RowBuffer(tracker.declare_threshold)
    bar = tqdm(total=len(recording), desc="Tracking", unit="frame", disable=not progress)
    done = blank = 0
    with bar, _deferred_interrupt() as interrupted:
        for moment in prepared.moments(0, len(recording)):
            frame, keywords = step_arguments(prepared, moment, gain)
            rows.add(stream.push(frame, **keywords))
            if watch is not None:
                watch(moment)
            done, blank = done + 1, blank + bool(np.isnan(moment.look.residual).all())
            bar.update()
            if interrupted.is_set():
                break
        rows.add(stream.finish())
    if blank:
        warn(
            f"{blank} of {done} frames are blank, saturated or masked throughout. They carry no "
            f"evidence, and tracks pass through them."
        )

    table, (sigma_y, sigma_x) = rows.table(), prepared.objects.sigma
    if widths := prepared.objects.bundle_sigmas:
        table = without_bundles(table, (widths * sigma_y, widths * sigma_x))
    table["intensity"] /= gain ** (tracker.sensor.intensity_power or 1)
    if (poses := prepared.scenery.poses()) is not None:
        pixels = np.column_stack([table[["y", "x"]], np.ones(len(table))])[..., None]
        table[["y_scene", "x_scene"]] = np.linalg.solve(poses[table["frame"]], pixels)[:, :2, 0]
    partial = f"The tracks are partial: they cover {done} of {len(recording)} frames."
    return Tracks(in_recording_units(table, recording), partial if done < len(recording) else "")


def step_arguments(
    prepared: Prepared, moment: Moment, gain: float
) -> tuple[Tensor, dict[str, Any]]:
    """The frame and the keywords of a step, for a tracker whose frames are multiplied by `gain`."""
    frame, noise_map, clutter = prepared.input(moment.look)
    optional = {
        "noise_map": None if prepared.is_plain else noise_map,
        "clutter": clutter,
        "camera": moment.camera,
    }
    keywords = {name: torch.from_numpy(v) for name, v in optional.items() if v is not None}
    return torch.from_numpy(frame * prepared.factor(gain)), {
        **keywords,
        "interval": moment.interval,
    }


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
