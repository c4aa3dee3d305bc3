"""The stages that each frame passes: the tracker, the linker, and the test of their tracks."""

from collections import Counter
from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
import torch
from jaxtyping import Float
from torch import Tensor

from tbd_torch.configuration.units import in_noise_units
from tbd_torch.inference.beliefs import Estimates
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.inference.stream import Stream, settled_frames
from tbd_torch.runtime import release_free_memory
from tbd_torch.scenery.observation import Observation
from tbd_torch.scenery.preparation import Input, Objects, Prepared
from tbd_torch.scenery.source import LARGE_FRAME
from tbd_torch.scenery.spots import SURE
from tbd_torch.tables.bundles import without_bundles
from tbd_torch.tables.estimates import RowBuffer, Rows, renumbered
from tbd_torch.tables.table import COLUMNS
from tbd_torch.tracking.confidence import (
    PART,
    RIVALS,
    Columns,
    are_parts,
    judged,
    moved,
    scene_places,
)
from tbd_torch.tracking.linking import Linker
from tbd_torch.tracking.localisation import localised
from tbd_torch.tracking.merging import Merger, spot_reach
from tbd_torch.tracking.read_ahead import with_inputs
from tbd_torch.tracking.support import TERMS, Support

Arguments = tuple[Tensor, dict[str, Any]]  # the frame and the keywords of a step

_LINKER_DELAY = 14  # frames, for which a chain may wait to be confirmed
_REMEMBERED = 1000  # frames, for which a track with no rows keeps its name
_BEYOND_DOUBT, _LASTING_FRAMES = 0.9, 6
_BATCH, _BATCH_PIXELS = 32, 2**22  # of the frames whose rows are finished together


class _Frame(NamedTuple):
    gain: float
    pose: Float[np.ndarray, "3 3"]  # the map from the first frame's pixels
    is_blank: bool


_NO_FRAME = _Frame(1.0, np.eye(3), True)


class Result(NamedTuple):
    """Intensities are in noise units, and negative for dark objects.

    With a test of the tracks, rows also have `confidence`, `rival`, `is_linked` and the `TERMS`.
    """

    table: pd.DataFrame
    left_out: pd.DataFrame
    # The `frames`, their `pixels`, and those that were `blank`; the sure `spots`, and those
    # `unexplained` by any row; and the tracker's `updates` of hypotheses.
    tally: Counter[str]

    def sure(self) -> pd.DataFrame:
        """The rows that are beyond doubt, of the tracks that last."""
        chances = self.table[self.table.columns.intersection(["existence", "confidence"])]
        rows = self.table[chances.min(axis=1) > _BEYOND_DOUBT]
        least = min(_LASTING_FRAMES, (self.tally["frames"] + 1) // 2)
        return rows[rows.groupby("particle")["frame"].transform("size") >= least]


class Tracking:
    """`push` the frames in order, and then `finish`. Frames count from the first that is pushed.

    With no `tracker`, the linker works alone. With a `lag`, the rows of a frame are final once that
    many more have come, and can be had from `take`.
    """

    def __init__(
        self,
        prepared: Prepared,
        tracker: SequentialTracker | None,
        seed: int,
        lag: int | None = None,
    ) -> None:
        self._prepared, objects = prepared, prepared.objects
        self._delay = _LINKER_DELAY if lag is None else lag
        self.stream, self._own = None, RowBuffer(tracker.declare_threshold if tracker else 0.5)
        if tracker is not None:
            tracker, self._gain = in_noise_units(tracker)
            if lag is not None:
                tracker = copy(tracker)
                tracker.lag = lag
            self.stream = Stream(tracker, seed, whole=lag is None)
        self._linker = None
        if objects.broad_share:
            polarity, scale = objects.broad_polarity, float(prepared.scale)
            self._linker = Linker(objects.broad_share, polarity, scale, self._delay)
        self._merger, self._supports = Merger(), dict[int, Support]()
        self._last: Support | None = None
        self._waiting = np.zeros((0, len(COLUMNS)))
        self._names = [*COLUMNS, "is_linked", *TERMS] if objects.needs_spots else COLUMNS
        self._rows = [np.zeros((0, len(self._names)))]
        self._frames, self._pose = list[_Frame](), np.eye(3)  # those that have not been taken
        self.count, self.has_scenery, self._is_registered = 0, False, False
        self.tally: Counter[str] = Counter()

    def push(self, observation: Observation, given: Input | None) -> None:
        """The input is `given` unless the linker works alone."""
        self.step(self.noted(observation, given))

    def noted(self, observation: Observation, given: Input | None) -> Arguments | None:
        """The first half of `push`, after which the observation's memory can be freed."""
        prepared, residual = self._prepared, observation.residual
        self._pose, is_blank = moved(self._pose, observation.camera), np.isnan(residual.image).all()
        self._frames.append(_Frame(float(residual.gain), self._pose, bool(is_blank)))
        self._is_registered = observation.camera is not None
        self.tally.update(frames=1, blank=int(is_blank), pixels=residual.image.size)
        self.has_scenery |= residual.context is not None
        if self._linker is not None:
            self._linker.push(observation)
        if prepared.objects.needs_spots:
            self._last = Support.of(prepared, observation, given, self._last)
            self._supports[self.count] = self._last
        self.count += 1
        return given and step_arguments(prepared, observation, self._gain, given)

    def step(self, arguments: Arguments | None) -> None:
        """The second half."""
        if self.stream is None or arguments is None:
            return
        frame, keywords = arguments
        if frame.numel() > LARGE_FRAME:
            release_free_memory()
        self._add(self.stream.push(frame, **keywords))
        batch = max(min(_BATCH, _BATCH_PIXELS // frame.numel()), 1)
        if self._prepared.objects.needs_spots and (self.count - 1) % batch == 0:
            self._settle(min(settled_frames(self.stream), self.count - self._delay))

    def take(self, *, is_last: bool = False) -> Columns:
        """The rows that have become final, with `is_blank` for those in a blank frame."""
        if is_last and self.stream is not None:
            self._add(self.stream.finish())
        first, stop = self.count - len(self._frames), self.count - self._delay * (not is_last)
        if self._prepared.objects.needs_spots:
            self._settle(stop)
        else:
            self._rows.append(self._taken())
        rows = dict(zip(self._names, np.concatenate(self._rows).T, strict=True))
        rows |= {name: rows[name].astype(np.int64) for name in ("frame", "particle")}
        gains, poses, blank = map(np.array, zip(*self._frames or [_NO_FRAME], strict=True))
        own = rows["frame"] - first
        rows |= {"intensity": rows["intensity"] * gains[own], "is_blank": blank[own]}
        del self._rows[1:], self._frames[: max(stop - first, 0)]
        return rows | scene_places(rows, poses[own]) if self._is_registered else rows

    def finish(self) -> Result:
        objects, rows = self._prepared.objects, pd.DataFrame(self.take(is_last=True))
        is_blank = rows.pop("is_blank")
        left_out = rows[:0]
        if objects.min_confidence is not None:
            # A track passes through blank frames, but neither starts nor ends in them.
            seen = rows["frame"].where(~is_blank).groupby(rows["particle"])
            rows = rows[rows["frame"].between(seen.transform("min"), seen.transform("max"))]
            columns = {str(name): column.to_numpy() for name, column in rows.items()}
            confidence, rival = judged(columns, self.count, self.has_scenery)
            rows, is_kept = rows.assign(confidence=confidence), confidence >= objects.min_confidence
            left_out = rows[~is_kept].assign(rival=np.take(RIVALS, rival[~is_kept]))
            rows = rows[is_kept]
        rows = fused(rows, objects)
        if objects.min_confidence:
            is_part = are_parts(rows, self._prepared)
            parts = rows[is_part].assign(
                particle=lambda part: -1 - part["particle"], confidence=0.0
            )
            rows, left_out = rows[~is_part], pd.concat([left_out, parts.assign(rival=PART)])
        return Result(renumbered(rows), renumbered(left_out), self.tally)

    def _add(self, estimates: Estimates) -> None:
        self._own.add(estimates)
        self.tally["updates"] += len(estimates.existence)

    def _taken(self) -> Rows:
        rows = self._own.take()
        rows[:, COLUMNS.index("intensity")] *= self._prepared.objects.sign
        return rows

    def _settle(self, stop: int) -> None:
        """Merge the rows of the frames before `stop`, and note what those frames say of them."""
        own = np.concatenate([self._waiting, self._taken()])
        own, sigma = own[own[:, 0].argsort(kind="stable")], max(self._prepared.objects.sigma)
        for frame in [frame for frame in self._supports if frame < stop]:
            now, own = np.split(own, [own[:, 0].searchsorted(frame, "right")])
            chains = self._linker.rows.pop(frame, []) if self._linker else []
            if frame % _REMEMBERED == 0:
                self._merger.forget()
            rows, is_linked = self._merger.merged(now, chains)
            support = self._supports.pop(frame)
            if len(rows):
                terms = support.terms(rows, sigma, is_linked)
                rows = localised(rows, support.centres, terms[:, TERMS.index("width")])
                self._rows.append(np.column_stack([rows, is_linked, terms]))
            sure = support.spots.where(support.spots.odds > SURE)
            is_on = scipy.spatial.distance.cdist(rows[:, 2:4], sure.places) < spot_reach(sure.width)
            self.tally.update(spots=len(sure.odds), unexplained=int((~is_on.any(0)).sum()))
        self._waiting = own


def fused(rows: pd.DataFrame, objects: Objects) -> pd.DataFrame:
    """With one track for each bundle, as `recording.bundle_sigmas` says."""
    if not (widths := objects.bundle_sigmas):
        return rows
    wider = rows.get("width", 0) * rows.get("shared", 0) / max(objects.sigma)
    rows = rows.assign(size=np.maximum(wider, 1))
    return without_bundles(rows, (widths * objects.sigma[0], widths * objects.sigma[1]))


def run_on(
    observations: Iterable[Observation], prepared: Prepared, tracker: SequentialTracker, seed: int
) -> Result:
    run = Tracking(prepared, tracker, seed)
    for observation, given in with_inputs(observations, prepared):
        run.push(observation, given)
    return run.finish()


def linked(observations: Iterable[Observation], prepared: Prepared) -> Result:
    """The chains of spots alone, which need no model of the objects."""
    objects = prepared.objects
    objects = replace(objects, broad_share=objects.broad_share or 0.05, min_confidence=0.5)
    run = Tracking(Prepared(prepared.scenery, objects), None, 0)
    for observation in observations:
        run.push(observation, None)
    return run.finish()


def step_arguments(
    prepared: Prepared, observation: Observation, gain: float, given: Input | None = None
) -> Arguments:
    """For a tracker whose frames are multiplied by `gain`."""
    frame, noise_map, clutter, _ = given or prepared.input(observation)
    optional = {
        "noise_map": None if prepared.is_plain else noise_map,
        "clutter": clutter,
        "camera": observation.camera,
    }
    keywords = {name: torch.from_numpy(v) for name, v in optional.items() if v is not None}
    return torch.from_numpy(frame * prepared.factor(gain)), {
        **keywords,
        "interval": observation.interval,
    }
