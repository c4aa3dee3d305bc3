"""From frames that come one by one to a table for each, by the stages of a whole recording."""

import os
import re
import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from tbd_torch.calibration.doubts import doubts_about
from tbd_torch.calibration.sample import sample_size
from tbd_torch.calibration.search import LAG
from tbd_torch.configuration.build import build_tracker
from tbd_torch.configuration.compose import load_config
from tbd_torch.configuration.experiment import key_of
from tbd_torch.errors import ConfigError, RecordingError, warn
from tbd_torch.inference.tracker import MAX_LAG, Tracker
from tbd_torch.models.parameters import checked_count
from tbd_torch.recordings.live import LiveRecording
from tbd_torch.recordings.opening import stated_units
from tbd_torch.runtime import own_torch_modes
from tbd_torch.scenery.camera import LEAST_FRAMES
from tbd_torch.scenery.preparation import Prepared
from tbd_torch.tables.table import make_table
from tbd_torch.tracking.confidence import Columns
from tbd_torch.tracking.live import LiveTracking
from tbd_torch.workflows.track import Request, model_for

_MOST_TO_CALIBRATE = 100  # frames
_DOUBTED_FRAMES = 100  # on which the doubts are weighed at a time
_NOTHING_TO_FIT = (
    "The first frames showed no object, so the model is a broad one that misses the faintest. For "
    "those, give a tracker that was calibrated on frames with objects."
)


def live_tables(request: Request) -> Iterator[pd.DataFrame]:
    """A bad request is an error at once, before any frame is asked for."""
    if isinstance(request.source, str | os.PathLike) or not isinstance(request.source, Iterable):
        raise RecordingError(
            f"track_live takes an iterable of frames, not a {type(request.source).__name__}. For "
            f"a file, use tbd_torch.track."
        )
    run = _LiveRun(request)
    return _tables(run.frames(), run)


def _tables(frames: Iterator[Any], run: "_LiveRun") -> Iterator[pd.DataFrame]:
    while True:
        try:
            run.add(next(frames))
        except StopIteration:
            break
        except (Exception, KeyboardInterrupt):
            yield from run.tables(is_last=True)
            raise
        yield from run.tables()
    yield from run.tables(is_last=True)


class _LiveRun:
    """The recording starts at the first frame that is not blank. Earlier ones get empty tables."""

    def __init__(self, request: Request) -> None:
        # The delay is the run's own, so it may be set for a tracker that is already built.
        lags = [word for word in request.overrides if key_of(word) == "smoothing.lag"]
        if request.tracker is not None:
            request = replace(request, overrides=[w for w in request.overrides if w not in lags])
        tracker = request.tracker or build_tracker(request.config)
        keys = request.config["recording"]
        if not isinstance(tracker, Tracker):
            raise ConfigError("A baseline needs the whole recording. Use tbd_torch.track for it.")
        if keys["times"] not in (None, "none"):
            raise ConfigError(
                "Live frames are evenly spaced, so leave recording.times unset. Give "
                "recording.frame_interval, and a frame of NaN for each one that was lost."
            )
        self._request, self._keys = request, keys
        self._interval, self._pixel = stated_units(keys["frame_interval"], keys["pixel_size"])
        self._calibrates = request.tracker is None and request.config["tracker"]["name"] != "paper"
        self._lag = LAG if self._calibrates else tracker.lag
        if lags:
            lag = load_config(lags)["smoothing"]["lag"]
            self._lag = checked_count("smoothing.lag", lag, 0, MAX_LAG)
        self._no_rows = {name: v.to_numpy() for name, v in make_table(np.zeros(0)).items()}
        if self._calibrates or keys["min_confidence"] is not None:
            self._no_rows["confidence"] = np.zeros(0)
        self._recording: LiveRecording | None = None
        self._started: tuple[Prepared, LiveTracking] | None = None
        self._has_picture, self._blank, self._given, self._doubted = False, 0, 0, 0
        self._said: set[str] = set()

    def frames(self) -> Iterator[Any]:
        start, stop = self._keys["start"], self._keys["stop"]
        checked_count("recording.start", start, 0, sys.maxsize)
        if stop is not None:
            checked_count("recording.stop", stop, start + 1, sys.maxsize)
        return islice(self._request.source, start, stop)

    def add(self, frame: Any) -> None:
        if self._recording is not None:
            self._recording.append(frame)
        if not self._has_picture:
            self._recording = LiveRecording(frame, self._keys["axes"], self._keys["channel"])
            values = (values := self._recording.read(0, 1))[np.isfinite(values)]
            self._has_picture = len(values) == 1 or bool((values != values[:1]).any())
            self._blank += not self._has_picture

    @own_torch_modes()
    def tables(self, *, is_last: bool = False) -> list[pd.DataFrame]:
        """Those that have become due."""
        if (recording := self._recording) is None or not self._has_picture:
            return [self._table(self._no_rows) for _ in range(self._given, self._blank)]
        if self._started is None and not is_last and len(recording) < self._needed(recording):
            due = 0 if self._calibrates else self._blank + len(recording) - self._lag
            return [self._table(self._no_rows) for _ in range(self._given, due)]
        prepared, tracking = self._started = self._started or self._start(recording)
        tables = [self._table(rows) for rows in tracking.advance(is_last=is_last)]
        # A few frames at the end say too little, unless they are all that there was.
        if len(recording) >= self._doubted + _DOUBTED_FRAMES or (is_last and not self._doubted):
            self._doubted = len(recording)
            self._warn(prepared.scenery.discounted(), *doubts_about(tracking.recent(), prepared))
            if prepared.scenery.path is not None:
                prepared.scenery.path.lost = 0
        return tables

    def _needed(self, recording: LiveRecording) -> int:
        """The frames from which the scenery, and any model, are first made."""
        if self._calibrates:
            return min(sample_size(list(recording.shape[1:]), False, False)[1], _MOST_TO_CALIBRATE)
        is_temporal = str(self._keys["background"]) == "temporal"
        return max(min(self._lag, LAG) + 1, LEAST_FRAMES * is_temporal)

    def _start(self, recording: LiveRecording) -> tuple[Prepared, LiveTracking]:
        config, tracker, prepared, calibration = model_for(self._request, recording)
        self._warn(*recording.notes)
        if calibration is not None:
            self._warn(*calibration.doubts, "" if calibration.found else _NOTHING_TO_FIT)
            if "recording.registration" not in map(key_of, self._request.overrides):
                prepared.scenery.register_once_moving()
        given = self._given - self._blank
        return prepared, LiveTracking(prepared, tracker, config["seed"], self._lag, given)

    def _warn(self, *sentences: str) -> None:
        """Once for each kind, whatever its figures."""
        for sentence in filter(None, sentences):
            if (kind := re.sub(r"\d+", "", sentence)) not in self._said:
                self._said.add(kind)
                warn(sentence)

    def _table(self, rows: Columns) -> pd.DataFrame:
        number, self._given = self._given + self._keys["start"], self._given + 1
        rows = rows | {"frame": np.full(len(rows["frame"]), number, np.int64)}
        if self._interval is not None:
            rows["time"] = rows["frame"] * self._interval
        if self._pixel is not None:
            rows |= {"y_um": rows["y"] * self._pixel[0], "x_um": rows["x"] * self._pixel[1]}
        return pd.DataFrame(rows, copy=False)
