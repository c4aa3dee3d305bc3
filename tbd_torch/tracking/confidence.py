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
from jaxtyping import Float

from tbd_torch.scenery.clutter import noise_allowance
from tbd_torch.scenery.filters import matched
from tbd_torch.scenery.observation import Observation
from tbd_torch.scenery.preparation import Input, Prepared
from tbd_torch.scenery.spots import (
    NOISE_PEAK,
    SCENERY_ERROR,
    SUREST,
    Spots,
    brightness_odds,
    discounted,
)
from tbd_torch.tables.estimates import Rows
from tbd_torch.tables.table import COLUMNS
from tbd_torch.tracking.merging import spot_reach

_FLANKS = [f"flank_{k}" for k in range(8)]  # the excess on both sides, in each direction
TERMS = ("score", "odds", "width", "snr", "excess", "lasting", "shared", *_FLANKS)
RIVALS = (
    "noise or a few flashes",
    "clutter",
    "fixed in the scene",
    "fixed to the detector",
)

_MOST_SCORE = 3.2  # of one frame, in standard deviations: five nats
PART = "part of another object"

_PRIOR, _PRIOR_A_FRAME = 9.0, 3.0  # nats against an object, and fewer in a very short recording
_A_PLACE = 5.0  # the nats against a coincidence, for each further place that lights up
_OPTICAL_WIDTH = 0.65  # pixels: a wider spot came through the lens
_REACH = 1e3  # pixels: a likely spot comes before any nearer one that is not
_OUTSHINES = 3.0
_LAG = 3  # frames, over which a step exceeds its errors
_ALIKE = 0.7  # of a track's SNR
_SURROUND = 3.0  # widths
_DEGREES = 4  # of Student's t, which the lasting errors of the scenery follow
_LEAST_PERSISTENCE = 0.03  # below what can be measured
_MISREGISTRATION = 0.25  # pixels


class Support(NamedTuple):
    """What a frame keeps until its rows are final."""

    spots: Spots
    judges: bool  # whether the network has said that each likely spot is one object
    persistence: float
    # The input's two planes, and the first one's excess over the same place at other times.
    scores: Float[np.ndarray, "3 rows columns"] | None

    @staticmethod
    def of(prepared: Prepared, observation: Observation, given: Input | None) -> "Support":
        residual, sigma, planes = observation.residual, prepared.objects.sigma, None
        if given is not None and given.scores is not None:
            excess = given.scores[0]
            if (context := residual.context) is not None:
                change = (residual.image - context.remnant) * prepared.scale
                change = prepared.whitened(change, observation.noise_map)
                excess = matched(change, sigma)
            planes = np.stack([*given.scores, excess]).clip(-99, 99).astype(np.float16)
        return Support(
            observation.spots, prepared.scenery.judges_spots, residual.persistence, planes
        )

    def terms(
        self, rows: Rows, sigma: float, is_linked: np.ndarray
    ) -> Float[np.ndarray, "rows terms"]:
        """Each row's `TERMS`, from the spot that it is on, or else from the pixels."""
        sign, terms = np.sign(rows[:, 6]), np.zeros((len(rows), len(TERMS)))
        score, odds, width, snr, excess, lasting, shared = terms.T[: -len(_FLANKS)]
        flanks = terms[:, -len(_FLANKS) :]
        width[:], persistence = sigma, max(self.persistence, _LEAST_PERSISTENCE)
        lasting[:] = persistence
        # The tracker has weighed its own rows against white noise, and the linker has not.
        is_white = ~is_linked & (self.scores is not None)
        if self.scores is not None:
            turns = np.exp(1j * np.pi * np.arange(2 * len(_FLANKS)) / len(_FLANKS))
            at = (rows[:, 2:4] @ [1, 1j])[:, None] + np.append(0, _SURROUND * max(sigma, 1) * turns)
            y, x = (
                part.round().astype(int).clip(0, length - 1)
                for part, length in zip((at.real, at.imag), self.scores.shape[1:], strict=True)
            )
            values = sign[:, None] * np.nan_to_num(self.scores[:, y, x].astype(float))
            values[2] = values[2].clip(-NOISE_PEAK, NOISE_PEAK)  # a cosmic ray is one frame's
            snr[:], behind, excess[:] = values[..., 0]
            # The variance holds the errors that were seen, so those that last are no larger.
            behind = np.minimum(np.abs(behind), 1 / SCENERY_ERROR)
            score[:] = discounted(snr, behind)
            lasting += np.square(SCENERY_ERROR * behind)
            if min(self.scores.shape[1:]) > 1:
                flanks[:] = np.add(*np.hsplit(values[2, :, 1:], 2)) / 2
            odds[:] = noise_allowance(score) * is_white
        if len(rows) and len((spots := self.spots).odds):
            apart = scipy.spatial.distance.cdist(rows[:, 2:4], spots.places)
            is_on = (apart < spot_reach(spots.width)) & (sign[:, None] * spots.flux > 0)
            own = is_on.any(1)
            nearest = np.where(is_on, apart - _REACH * (spots.odds > 0), np.inf)[own].argmin(1)
            spots = spots.where(nearest)
            shared[own] = pd.Index(nearest).duplicated() & (spots.odds > 0) & self.judges
            score[own], snr[own] = spots.score, spots.snr
            odds[own] = spots.odds + is_white[own] * noise_allowance(spots.snr)
            width[own] = spots.width
            # The network has seen the place at other times, and knows an object that hovers.
            likely = np.flatnonzero(own)[spots.odds + brightness_odds(spots.score) > 0]
            excess[likely], lasting[likely], flanks[likely] = score[likely], persistence, 0
        # Wings, a halo or a hole in the scenery travel with a much brighter object.
        is_near = scipy.spatial.distance.cdist(rows[:, 2:4], rows[:, 2:4]) < np.add.outer(
            spot_reach(width), spot_reach(width)
        )
        shared[(is_near & (snr > _OUTSHINES * np.maximum(snr, 2)[:, None])).any(1)] = 1
        return terms


def judged(rows: pd.DataFrame, length: int, has_scenery: bool) -> pd.DataFrame:
    """For each track, its `confidence` and its strongest `rival`.

    `rows` have a table's columns and the `TERMS`. `length` is the recording's.
    """
    in_scene = ["y_scene", "x_scene"] if "y_scene" in rows else ["y", "x"]
    on_path = brightness_odds(rows["score"]) * _straightness(rows, in_scene) ** 2
    odds = (rows["odds"] + on_path).clip(-SUREST, SUREST)
    score = np.minimum(rows["score"], np.sqrt(2 * odds.clip(lower=0))).clip(-1, _MOST_SCORE)
    rows = rows.assign(score=score, odds=odds, weight=score.clip(lower=0) ** 2 + 1e-3)
    tracks = rows.groupby("particle")
    mean, prior = tracks[list(TERMS)].mean(), min(_PRIOR, _PRIOR_A_FRAME * length)
    a_frame = mean["score"].clip(lower=0) ** 2 / 2
    whole = a_frame * tracks.size()
    # A frame that shows nothing is no sign that the others show an object.
    shown = rows["snr"].clip(0.1, NOISE_PEAK) ** 2
    mean["odds"] = (odds * shown).groupby(rows["particle"]).sum()
    mean["odds"] /= shown.groupby(rows["particle"]).sum()
    size = 1 + 2 * mean["width"].clip(lower=1)
    places = 1 + _extent(rows, in_scene) / size
    is_optical = (mean["width"] > _OPTICAL_WIDTH) & (tracks["intensity"].mean() > 0)
    on_detector = 1 + is_optical + _extent(rows, ["y", "x"]) / size

    # Stacked along its track, an object is a point. An edge or a ridge has flanks of half its
    # height or more.
    trust = 1 / (1 + rows["lasting"])
    trust /= trust.groupby(rows["particle"]).transform("sum")
    stack = rows[["excess", "lasting", *_FLANKS]].mul(trust, axis=0).groupby(rows["particle"]).sum()
    flank = (stack[_FLANKS].max(axis=1) - tracks.size() ** -0.5).clip(lower=0)
    excess = (stack["excess"] - 2 * flank).clip(lower=0)

    def against_fixed(count: pd.Series) -> pd.Series:
        count = np.minimum(count, tracks.size())
        variance = stack["lasting"] + count / tracks.size()
        surprise = (_DEGREES + 1) / 2 * np.log1p(excess**2 / variance / _DEGREES)
        return np.minimum(surprise * count - _A_PLACE, (_A_PLACE + a_frame) * count - prior)

    against = pd.concat(
        [
            np.minimum(whole - prior, scipy.special.logit(tracks["existence"].max())),
            mean["odds"] * np.sqrt(np.minimum(tracks.size(), places + 1)),
            against_fixed(places),
            against_fixed(on_detector),
        ],
        axis=1,
        keys=RIVALS,
    ).iloc[:, : 2 + has_scenery * (1 + ("y_scene" in rows))]
    # A track is the likelier to be false, the more of those about as bright are false.
    levels, real = mean["snr"].to_numpy(), _probability(against).to_numpy()
    order = np.argsort(-levels)
    first, last = (np.searchsorted(-levels[order], -f * levels) for f in (1 / _ALIKE, _ALIKE))
    true, false = (np.append(0, p[order].cumsum()) for p in (real, 1 - real))
    # Brighter clutter has fainter kin, but brighter objects vouch for none.
    true, false = true[last] - true[first] - real, false[last] - (1 - real)
    rarity = np.log((1 + false.clip(0)) / (1 + true.clip(0)))
    confidence = _probability(against.sub(rarity, axis=0))
    return pd.DataFrame({"confidence": confidence, "rival": against.idxmin(axis=1)})


def with_scene_places(rows: pd.DataFrame, cameras: Sequence[np.ndarray]) -> pd.DataFrame:
    """With each row's place in the first frame's pixels, if the frames have `cameras`."""
    if not cameras:
        return rows
    steps = (np.vstack([camera, [0, 0, 1]]) for camera in cameras)
    poses = np.array(list(accumulate(steps, lambda pose, step: step @ pose)))[rows["frame"]]
    pixels = np.column_stack([rows[["y", "x"]], np.ones(len(rows))])[..., None]
    y, x = np.linalg.solve(poses, pixels)[:, :2, 0].T
    return rows.assign(y_scene=y, x_scene=x)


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
    cameras = [each.camera for each in observations if each.camera is not None]
    rows = with_scene_places(rows.assign(**dict(zip(TERMS, terms.T, strict=True))), cameras)
    verdicts = judged(rows, len(observations), observations[0].residual.context is not None)
    return rows.join(verdicts["confidence"], on="particle")


def _probability(against: pd.DataFrame) -> pd.Series:
    return 1 / (1 + np.exp(-against.clip(-99, 99)).sum(axis=1))


def _straightness(rows: pd.DataFrame, axes: list[str]) -> pd.Series:
    """For each row, its track's span over the length of its path."""
    tracks = rows.groupby("particle")[axes]
    steps = (np.square(tracks.diff(_LAG)).sum(axis=1, skipna=False) ** 0.5).groupby(
        rows["particle"]
    )
    length = steps.transform("mean") / _LAG * (steps.transform("size") - 1)
    span = np.square(tracks.transform("max") - tracks.transform("min")).sum(axis=1) ** 0.5
    return (span / length).clip(upper=1).fillna(0)


def _extent(rows: pd.DataFrame, axes: list[str]) -> pd.Series:
    """The length of a straight path that spreads as each track does, beyond its errors."""
    names = rows["particle"]
    weight = rows["weight"] / rows["weight"].groupby(names).transform("sum")
    centres = rows[axes].mul(weight, axis=0).groupby(names).transform("sum")
    spread = np.square(rows[axes] - centres).sum(axis=1) - rows["y_std"] ** 2 - rows["x_std"] ** 2
    return np.sqrt(
        12 * ((weight * spread).groupby(names).sum() - _MISREGISTRATION**2).clip(lower=0)
    )
