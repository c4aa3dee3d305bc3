"""The test of each whole track against its rivals. See docs/recordings.md.

A tracker weighs an object against white noise, frame by frame. But a star, a faulty pixel or a
cloud repeats its error in every frame, so against those a track has only as many pieces of evidence
as it has visited places.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Bool, Float, Int

from tbd_torch.scenery.observation import Observation
from tbd_torch.scenery.preparation import Prepared
from tbd_torch.scenery.spots import (
    NOISE_PEAK,
    OPTICAL_WIDTH,
    SUREST,
    brightness_odds,
)
from tbd_torch.tables.bundles import TOGETHER
from tbd_torch.tables.table import COLUMNS
from tbd_torch.tracking.merging import spot_reach
from tbd_torch.tracking.support import FLANKS, TERMS, Support

Column = Float[np.ndarray, " rows"]
Columns = dict[str, np.ndarray]  # a table, by the names of its columns
Places = Float[np.ndarray, "rows 2"]

RIVALS = ("noise or a few flashes", "clutter", "fixed in the scene", "fixed to the detector")
PART = "part of another object"

_MOST_SCORE = 3.2  # of one frame, in standard deviations: five nats
_PRIOR, _PRIOR_A_FRAME = 9.0, 3.0  # nats against an object, and fewer in a very short recording
_A_PLACE = 5.0  # the nats against a coincidence, for each further place that lights up
_UNLIKE_THE_MODEL = 1.5  # further nats against what only the linker found
_DEGREES = 4  # of Student's t, which the lasting errors of the scenery follow
_MISREGISTRATION = 0.25  # pixels
_MOSTLY = 0.5  # a track that is on an older one's spot for a greater share of its life is a part
_ON_A_PIXEL = 1.25  # places: a camera that follows an object seldom holds it so still
_AS_WIDE = 0.8  # the least ratio of two widths that the errors of one would explain
_LAG = 3  # frames, over which a step exceeds its errors
_ALIKE = 0.7  # the least ratio of the SNRs of two tracks that are about as bright


class Verdicts(NamedTuple):
    """For each row, what holds of its track."""

    confidence: Column
    rival: Int[np.ndarray, " rows"]  # the strongest of the `RIVALS`


class _Tracks:
    """Sums over each track's rows. Live frames ask for them too often to use pandas."""

    def __init__(self, names: Column) -> None:
        _, self.of_row, self.size = np.unique(names, return_inverse=True, return_counts=True)
        self.order = self.of_row.argsort(kind="stable")
        self._starts = self.size.cumsum() - self.size

    def sum(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values[self.order], self._starts, dtype=float)

    def max(self, values: np.ndarray) -> np.ndarray:
        return np.maximum.reduceat(values[self.order], self._starts)

    def mean(self, values: np.ndarray, weights: Column | None = None) -> np.ndarray:
        weights = np.ones(len(values)) if weights is None else weights
        return (self.sum((values.T * weights).T).T / self.sum(weights)).T


def judged(rows: Columns, length: int, has_scenery: bool) -> Verdicts:
    """`rows` have a table's columns, `is_linked` and the `TERMS`. `length` is the recording's."""
    tracks, on_detector = _Tracks(rows["particle"]), np.column_stack([rows["y"], rows["x"]])
    moves = "y_scene" in rows
    in_scene = np.column_stack([rows["y_scene"], rows["x_scene"]]) if moves else on_detector
    # A branch that sways is bright too, so brightness counts only on a path that leads somewhere.
    on_path = brightness_odds(rows["score"]) * _straightness(tracks, in_scene)[tracks.of_row] ** 2
    odds = (rows["odds"] + on_path).clip(-SUREST, SUREST)
    score = np.minimum(rows["score"], np.sqrt(2 * odds.clip(0))).clip(-1, _MOST_SCORE)
    height, prior = tracks.mean(score), min(_PRIOR, _PRIOR_A_FRAME * length)
    # A frame that shows nothing is no sign that the others show an object.
    odds = tracks.mean(odds, rows["snr"].clip(0.1, NOISE_PEAK) ** 2)
    width, errors = tracks.mean(rows["width"]), rows["y_std"] ** 2 + rows["x_std"] ** 2
    places, detector_places = (
        1 + _extent(tracks, at, errors, score.clip(0) ** 2 + 1e-3) / (1 + 2 * width.clip(1))
        for at in (in_scene, on_detector)
    )
    is_on_a_pixel = (detector_places < _ON_A_PIXEL) & (places > 2)
    detector_places += (width > OPTICAL_WIDTH) & (tracks.sum(rows["intensity"]) > 0)

    # Stacked along its track, an object is a point. An edge or a ridge has flanks of half its
    # height or more.
    stacked = np.column_stack([rows[name] for name in ("excess", "lasting", *FLANKS)])
    excess, lasting, *flanks = tracks.mean(stacked, 1 / (1 + rows["lasting"])).T
    # Errors last longer in some places, such as a drifting glare. By the arcsine law, the signs'
    # agreement gives the correlation from frame to frame around the track.
    correlation = np.sin(np.pi / 2 * tracks.mean(rows["agreement"])).clip(0)
    lasting = np.maximum(lasting, correlation)
    independent = tracks.size * (1 - correlation) / (1 + correlation)
    flank = (np.max(flanks, 0) - tracks.size**-0.5).clip(0)
    excess = (excess - 2 * flank).clip(0)
    if not has_scenery:  # then what a track shares with its flanks is an error of the level
        height = np.minimum(height, tracks.mean(rows["score"]) - flank)
    a_frame = height.clip(0) ** 2 / 2

    def against_fixed(count: np.ndarray) -> np.ndarray:
        count = np.minimum(count, tracks.size)
        variance = lasting + count / tracks.size
        surprise = (_DEGREES + 1) / 2 * np.log1p(excess**2 / variance / _DEGREES)
        return np.minimum(surprise * count - _A_PLACE, (_A_PLACE + a_frame) * count - prior)

    surest = scipy.special.logit(tracks.max(rows["existence"]).clip(max=1))
    against = np.stack(
        [
            np.minimum(a_frame * independent - prior, surest),
            odds * np.sqrt(np.minimum(tracks.size, places + 1)),
            against_fixed(places),
            against_fixed(detector_places),
        ]
    )[: 2 + has_scenery * (1 + moves)]
    against -= _UNLIKE_THE_MODEL * tracks.mean(rows["is_linked"])
    if has_scenery and moves:
        chances = _probability(against) * is_on_a_pixel
        against[-1] = np.minimum(against[-1], _followed(tracks, rows, chances))
    rarity = _rarity(tracks.mean(rows["snr"]), _probability(against))
    return Verdicts(_probability(against - rarity)[tracks.of_row], against.argmin(0)[tracks.of_row])


def are_parts(rows: Columns | pd.DataFrame, prepared: Prepared) -> Bool[np.ndarray, " rows"]:
    """Whether each row's track is mostly on the spot of another.

    A crowd has no clutter network to say that a spot is one object, and its neighbours pass often.
    """
    tracks, scenery = _Tracks(np.asarray(rows["particle"])), prepared.scenery
    least = _MOSTLY if scenery.judges_spots or scenery.is_radar else TOGETHER
    return (tracks.mean(np.asarray(rows["shared"])) > least)[tracks.of_row]


def scene_places(rows: Columns, poses: Float[np.ndarray, "rows 3 3"]) -> Columns:
    """Each row's place in the first frame's pixels, from which its pose leads to its own."""
    pixels = np.column_stack([rows["y"], rows["x"], np.ones(len(poses))])[..., None]
    y, x = np.linalg.solve(poses, pixels)[:, :2, 0].T
    return {"y_scene": y, "x_scene": x}


def moved(pose: Float[np.ndarray, "3 3"], camera: np.ndarray | None) -> Float[np.ndarray, "3 3"]:
    return pose if camera is None else np.vstack([camera @ pose, [0, 0, 1]])


def tested(
    rows: pd.DataFrame, observations: Sequence[Observation], prepared: Prepared
) -> pd.DataFrame:
    """The rows of tracks that were found otherwise than by a run, with their `confidence`."""
    terms, sigma = np.zeros((len(rows), len(TERMS))), max(prepared.objects.sigma)
    for frame, own in rows.groupby("frame").indices.items():
        each = observations[frame]
        support = Support.of(prepared, each, prepared.input(each))
        terms[own] = support.terms(
            rows[list(COLUMNS)].to_numpy(float)[own], sigma, np.zeros(len(own), bool)
        )
    columns = {name: rows[name].to_numpy() for name in COLUMNS}
    columns |= dict(zip(TERMS, terms.T, strict=True)) | {"is_linked": np.zeros(len(rows))}
    if observations[0].camera is not None:
        poses = accumulate((each.camera for each in observations), moved, initial=np.eye(3))
        columns |= scene_places(columns, np.array(list(poses))[1 + columns["frame"]])
    verdicts = judged(columns, len(observations), observations[0].residual.context is not None)
    return rows.assign(**columns, confidence=verdicts.confidence)


def _followed(
    tracks: _Tracks, rows: Columns, chances: Float[np.ndarray, " tracks"]
) -> Float[np.ndarray, " tracks"]:
    """The highest log odds of an object, for tracks with `chances` that keep still on the detector.

    A camera follows one object at most, and as likely none. So where others as wide keep still at
    the same time, they show that this detector's faults are that wide, as in a resized video.
    """
    own, odds = np.flatnonzero(chances), np.full(len(chances), np.inf)
    width, y, x = (tracks.mean(rows[name])[own] for name in ("width", "y", "x"))
    first, last = (sign * tracks.max(sign * rows["frame"])[own] for sign in (-1, 1))
    is_rival = np.hypot(y - y[:, None], x - x[:, None]) > 2 * spot_reach(width)
    is_rival &= (width > _AS_WIDE * width[:, None]) & (first <= last[:, None])
    is_rival &= last >= first[:, None]
    odds[own] = -np.log(2 * is_rival @ chances[own] + 1e-30)
    return odds


def _rarity(levels: np.ndarray, real: np.ndarray) -> np.ndarray:
    """The log odds that another track of about each one's SNR is false.

    Brighter clutter counts too, since it has fainter kin. Brighter objects vouch for none.
    """
    order = np.argsort(-levels)
    first, last = (np.searchsorted(-levels[order], -f * levels) for f in (1 / _ALIKE, _ALIKE))
    true, false = (np.append(0, p[order].cumsum()) for p in (real, 1 - real))
    true, false = true[last] - true[first] - real, false[last] - (1 - real)
    return np.log((1 + false.clip(0)) / (1 + true.clip(0)))


def _probability(against: Float[np.ndarray, "rivals tracks"]) -> Float[np.ndarray, " tracks"]:
    return 1 / (1 + np.exp(-against.clip(-99, 99)).sum(0))


def _straightness(tracks: _Tracks, places: Places) -> Float[np.ndarray, " tracks"]:
    """Each track's span over the length of its path."""
    names, ordered = tracks.of_row[tracks.order], places[tracks.order]
    steps = np.hypot(*(ordered[_LAG:] - ordered[:-_LAG]).T) * (names[_LAG:] == names[:-_LAG])
    total = np.bincount(names[_LAG:], steps, len(tracks.size))
    length = total / (tracks.size - _LAG).clip(1) / _LAG * (tracks.size - 1)
    span = np.hypot(*(tracks.max(places) + tracks.max(-places)).T)
    return (span / length.clip(1e-30)).clip(max=1) * (tracks.size > _LAG)


def _extent(
    tracks: _Tracks, places: Places, errors: Column, weights: Column
) -> Float[np.ndarray, " tracks"]:
    """The length of a straight path that spreads as each track does, beyond its errors."""
    spread = np.square(places - tracks.mean(places, weights)[tracks.of_row]).sum(1) - errors
    return np.sqrt(12 * (tracks.mean(spread, weights) - _MISREGISTRATION**2).clip(0))
