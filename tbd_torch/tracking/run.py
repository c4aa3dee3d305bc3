"""The stages that each frame passes: the tracker, the linker, and the test of their tracks."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
import torch
from torch import Tensor

from tbd_torch.configuration.units import in_noise_units
from tbd_torch.inference.beliefs import Estimates
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.inference.stream import Stream, settled_frames
from tbd_torch.scenery.observation import Observation
from tbd_torch.scenery.preparation import Input, Prepared
from tbd_torch.tables.bundles import without_bundles
from tbd_torch.tables.estimates import RowBuffer, Rows, renumbered
from tbd_torch.tables.table import COLUMNS
from tbd_torch.tracking.confidence import PART, judged, with_scene_places
from tbd_torch.tracking.linking import DELAY, Linker
from tbd_torch.tracking.localisation import localised
from tbd_torch.tracking.merging import Merger, spot_reach
from tbd_torch.tracking.support import TERMS, Support

_SURE = 2.0  # the log odds of a spot that some track should explain
_MOSTLY = 0.5  # a track that is on an older one's spot for a greater share of its life is a part
_BEYOND_DOUBT, _LASTING_FRAMES = 0.9, 6
_BATCH, _BATCH_PIXELS = 32, 2**22  # of the frames whose rows are finished together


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

    With no `tracker`, the linker works alone.
    """

    def __init__(self, prepared: Prepared, tracker: SequentialTracker | None, seed: int) -> None:
        self._prepared, objects = prepared, prepared.objects
        self.stream, self._own = None, RowBuffer(tracker.declare_threshold if tracker else 0.5)
        if tracker is not None:
            tracker, self._gain = in_noise_units(tracker)
            self.stream = Stream(tracker, seed, whole=True)
        self._linker = None
        if objects.broad_share:
            self._linker = Linker(
                objects.broad_share, objects.broad_polarity, float(prepared.scale)
            )
        self._sees_spots = bool(objects.broad_share) or objects.min_confidence is not None
        self._merger, self._supports = Merger(), dict[int, Support]()
        self._waiting = np.zeros((0, len(COLUMNS)))
        self._rows = [np.zeros((0, len(COLUMNS) + 1 + len(TERMS)))]
        self._cameras, self._gains = list[np.ndarray](), list[float]()
        self._has_scenery, self._blank = False, list[int]()
        self._tally: Counter[str] = Counter()

    def push(self, observation: Observation) -> None:
        residual, given = observation.residual, None
        if self.stream is not None:
            given = self._prepared.input(observation)
            frame, keywords = step_arguments(self._prepared, observation, self._gain, given)
            self._add(self.stream.push(frame, **keywords))
        number = self._tally["frames"]
        self._blank += [number] * bool(np.isnan(residual.image).all())
        self._tally["frames"], self._tally["blank"] = number + 1, len(self._blank)
        self._tally["pixels"] += residual.image.size
        self._gains.append(float(residual.gain))
        self._has_scenery |= residual.context is not None
        if observation.camera is not None:
            self._cameras.append(observation.camera)
        if self._linker is not None:
            self._linker.push(observation)
        if self._sees_spots:
            self._supports[number] = Support.of(self._prepared, observation, given)
            if (
                number % max(min(_BATCH, _BATCH_PIXELS // residual.image.size), 1) == 0
                and self.stream is not None
            ):
                self._settle(min(settled_frames(self.stream), number - DELAY))

    def finish(self) -> Result:
        if self.stream is not None:
            self._add(self.stream.finish())
        if self._sees_spots:
            self._settle(self._tally["frames"])
            rows = pd.DataFrame(np.concatenate(self._rows), columns=[*COLUMNS, "is_linked", *TERMS])
        else:
            rows = pd.DataFrame(self._taken(), columns=COLUMNS)
        rows = rows.astype({"frame": np.int64, "particle": np.int64})
        rows["intensity"] *= np.take(self._gains, rows["frame"])
        rows = with_scene_places(rows, self._cameras)

        objects, left_out = self._prepared.objects, rows[:0]
        if objects.min_confidence is not None:
            # A track passes through blank frames, but neither starts nor ends in them.
            seen = rows["frame"].where(~rows["frame"].isin(self._blank)).groupby(rows["particle"])
            rows = rows[rows["frame"].between(seen.transform("min"), seen.transform("max"))].copy()
            verdicts = judged(rows, self._tally["frames"], self._has_scenery)
            rows["confidence"] = rows["particle"].map(verdicts["confidence"]).astype(float)
            is_kept = rows["confidence"] >= objects.min_confidence
            rows, left_out = rows[is_kept], rows[~is_kept].join(verdicts["rival"], on="particle")
        if widths := objects.bundle_sigmas:
            wider = rows.get("width", 0) * rows.get("shared", 0) / max(objects.sigma)
            rows = rows.assign(size=np.maximum(wider, 1))
            rows = without_bundles(rows, (widths * objects.sigma[0], widths * objects.sigma[1]))
        if objects.min_confidence:
            is_part = rows.groupby("particle")["shared"].transform("mean") > _MOSTLY
            parts = rows[is_part].assign(
                particle=lambda part: -1 - part["particle"], confidence=0.0
            )
            rows, left_out = rows[~is_part], pd.concat([left_out, parts.assign(rival=PART)])
        return Result(renumbered(rows), renumbered(left_out), self._tally)

    def _add(self, estimates: Estimates) -> None:
        self._own.add(estimates)
        self._tally["updates"] += len(estimates.existence)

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
            rows, is_linked = self._merger.merged(now, chains)
            support = self._supports.pop(frame)
            if len(rows):
                terms = support.terms(rows, sigma, is_linked)
                rows = localised(rows, support.centres, terms[:, TERMS.index("width")])
                self._rows.append(np.column_stack([rows, is_linked, terms]))
            sure = support.spots.where(support.spots.odds > _SURE)
            is_on = scipy.spatial.distance.cdist(rows[:, 2:4], sure.places) < spot_reach(sure.width)
            self._tally.update(spots=len(sure.odds), unexplained=int((~is_on.any(0)).sum()))
        self._waiting = own


def run_on(
    observations: Iterable[Observation],
    prepared: Prepared,
    tracker: SequentialTracker | None,
    seed: int,
) -> Result:
    run = Tracking(prepared, tracker, seed)
    for observation in observations:
        run.push(observation)
    return run.finish()


def linked(observations: Iterable[Observation], prepared: Prepared) -> Result:
    """The chains of spots alone, which need no model of the objects."""
    objects = prepared.objects
    objects = replace(objects, broad_share=objects.broad_share or 0.05, min_confidence=0.5)
    return run_on(observations, Prepared(prepared.scenery, objects), None, 0)


def step_arguments(
    prepared: Prepared, observation: Observation, gain: float, given: Input | None = None
) -> tuple[Tensor, dict[str, Any]]:
    """The frame and the keywords of a step, for a tracker whose frames are multiplied by `gain`."""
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
