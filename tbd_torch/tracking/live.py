"""A table for each frame of a run that goes on, from the tracks as far as they are known."""

from itertools import count

import numpy as np
import pandas as pd
import scipy

from tbd_torch.configuration.units import in_noise_units
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.scenery.preparation import Prepared
from tbd_torch.tables.table import COLUMNS
from tbd_torch.tracking.confidence import Columns, are_parts, judged
from tbd_torch.tracking.read_ahead import with_inputs
from tbd_torch.tracking.run import Result, Tracking, fused

# The past on which tracks are tested: so many frames, or fewer if they hold over so many rows.
_HISTORY, _HISTORY_ROWS = 300, 20_000
_BUNDLE_FRAMES = 32
_SURE, _TESTED_EVERY = 0.99, 8  # a confidence, and frames
# Where tracks are tested, this share of the delay goes to smoothing, and the rest to the test: a
# new track needs a few frames to show that it is no flash.
_FOR_SMOOTHING = 1 / 3


class LiveTracking:
    """`advance` to the frames that have come. A frame's table is due `lag` frames after it.

    The tables of the first `given` frames are not wanted.
    """

    def __init__(
        self, prepared: Prepared, tracker: SequentialTracker, seed: int, lag: int, given: int
    ) -> None:
        self._prepared, self._lag, self._given = prepared, lag, given
        self._is_tested = prepared.objects.min_confidence is not None
        smoothing = round(lag * _FOR_SMOOTHING) if self._is_tested else lag
        self._run = Tracking(prepared, tracker, seed, smoothing)
        self._unit = in_noise_units(tracker)[1] ** (tracker.sensor.intensity_power or 1)
        self._rows: Columns = {}
        self._numbers, self._fresh = dict[int, int](), count()  # of the tracks that were reported
        self._latest, self._earned = dict[int, float](), dict[int, float]()  # confidences

    def advance(self, *, is_last: bool = False) -> list[Columns]:
        """The rows of each frame that is due."""
        run, length = self._run, len(self._prepared.scenery.recording)
        observations = self._prepared.observations(run.count, length)
        for observation, given in with_inputs(observations, self._prepared):
            if not run.count:
                self._prepared.warn_if_unlike_model(observation)
            run.push(observation, given)
        new, stop = run.take(is_last=is_last), length - self._lag * (not is_last)
        if self._is_tested:
            new["confidence"] = np.zeros(len(new["frame"]))
        # Until a camera starts to move, the scene's places are the frame's.
        old = {f"{axis}_scene": self._rows[axis] for axis in "yx" if self._rows} | self._rows
        rows = {name: np.concatenate([old.get(name, v[:0]), v]) for name, v in new.items()}
        if self._is_tested:
            self._test(rows, range(self._given, stop))
        self._rows = rows
        tables = [self._table(frame) for frame in range(self._given, stop)]
        self._given = max(stop, self._given)
        self._forget()
        return tables

    def recent(self) -> Result:
        """What has been found since the last call, for the doubts."""
        rows, tally = pd.DataFrame(self._rows), self._run.tally.copy()
        self._run.tally.clear()
        rows = rows[rows["frame"] >= self._run.count - tally["frames"]]
        is_kept = np.ones(len(rows), bool)
        if least := self._prepared.objects.min_confidence:
            rows = rows.assign(confidence=rows["confidence"] * ~are_parts(rows, self._prepared))
            is_kept = rows["confidence"] >= least
        return Result(rows[is_kept], rows[~is_kept], tally)

    def _test(self, rows: Columns, due: range) -> None:
        """A track that is beyond doubt is tested only now and then, which saves time."""
        names = rows["particle"]
        last = [self._latest.get(name, 0.0) for name in names[rows["frame"] >= due.start].tolist()]
        if min(last, default=1) > _SURE and due.stop % _TESTED_EVERY:
            rows["confidence"][rows["frame"] >= due.start] = last
            return
        confidence = judged(rows, self._run.count, self._run.has_scenery).confidence
        rows["confidence"] = np.maximum(
            confidence, [self._earned.get(n, 0) for n in names.tolist()]
        )
        self._latest = dict(zip(names.tolist(), rows["confidence"].tolist(), strict=True))

    def _table(self, frame: int) -> Columns:
        objects, rows = self._prepared.objects, self._rows
        is_kept = np.ones(len(rows["frame"]), bool)
        if objects.min_confidence:
            is_kept = rows["confidence"] >= objects.min_confidence
            rows = rows | {"shared": are_parts(rows, self._prepared).astype(float)}
        now = _where(rows, is_kept & (rows["frame"] == frame))
        if len(near := self._near_others(now)):
            is_near = is_kept & np.isin(rows["particle"], near)
            is_near &= rows["frame"] > frame - _BUNDLE_FRAMES
            table = fused(pd.DataFrame(_where(rows, is_near)).astype({"is_blank": float}), objects)
            table, alone = table[table["frame"] == frame], ~np.isin(now["particle"], near)
            now = {name: np.concatenate([v[alone], table[name]]) for name, v in now.items()}
        if objects.min_confidence:
            now = _where(now, now["shared"] == 0)

        for name in now["particle"].tolist():
            if name not in self._numbers:
                self._numbers[name] = next(self._fresh)
        now["particle"] = np.array([self._numbers[n] for n in now["particle"].tolist()], np.int64)
        now = _where(now, now["particle"].argsort())
        signs = np.where(now["intensity"] < 0, -1, 1)
        now["intensity"] = now["intensity"] * signs / self._unit
        optional = [name for name in ("y_scene", "x_scene", "confidence") if name in now]
        now = {name: now[name] for name in (*COLUMNS, *optional)}
        polarities = {objects.polarity, objects.broad_polarity if objects.broad_share else "none"}
        has_both = "both" in polarities or polarities == {"bright", "dark"}
        return now | {"polarity": signs} if has_both else now

    def _near_others(self, now: Columns) -> np.ndarray:
        """The tracks that may be of a bundle."""
        objects = self._prepared.objects
        if len(now["frame"]) < 2 or not objects.bundle_sigmas:
            return now["particle"][:0]
        places = np.column_stack([now["y"], now["x"]])
        reach = objects.bundle_sigmas * np.max([*objects.sigma, *now.get("width", [])])
        pairs = scipy.spatial.KDTree(places).query_pairs(reach, output_type="ndarray")
        return now["particle"][np.unique(pairs)]

    def _forget(self) -> None:
        """A track that outlasts the history keeps the confidence that it has earned."""
        frames, names = self._rows["frame"], self._rows["particle"]
        oldest = self._given - _HISTORY
        if len(frames) > _HISTORY_ROWS:
            oldest = max(oldest, min(frames[-_HISTORY_ROWS], self._given - _BUNDLE_FRAMES))
        if not (is_old := frames < oldest).any():
            return
        if self._is_tested:
            confidence = self._rows["confidence"][is_old].tolist()
            self._earned |= dict(zip(names[is_old].tolist(), confidence, strict=True))
        self._rows = _where(self._rows, ~is_old)
        for gone in np.setdiff1d(names[is_old], self._rows["particle"]).tolist():
            self._numbers.pop(gone, None)
            self._earned.pop(gone, None)


def _where(rows: Columns, chosen: np.ndarray) -> Columns:
    return {name: column[chosen] for name, column in rows.items()}
