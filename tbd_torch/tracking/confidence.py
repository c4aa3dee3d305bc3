"""The test of each whole track against its rivals. See docs/recordings.md.

A tracker weighs an object against white noise, frame by frame. But a star, a faulty pixel or a
cloud repeats its error in every frame, so against those a track has only as many pieces of evidence
as it has visited places.
"""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np
import pandas as pd
import scipy

from tbd_torch.scenery.observation import Observation
from tbd_torch.scenery.preparation import Prepared
from tbd_torch.scenery.spots import (
    NOISE_PEAK,
    OPTICAL_WIDTH,
    SUREST,
    brightness_odds,
)
from tbd_torch.tables.table import COLUMNS
from tbd_torch.tracking.support import FLANKS, TERMS, Support

RIVALS = ("noise or a few flashes", "clutter", "fixed in the scene", "fixed to the detector")
PART = "part of another object"

_MOST_SCORE = 3.2  # of one frame, in standard deviations: five nats
_PRIOR, _PRIOR_A_FRAME = 9.0, 3.0  # nats against an object, and fewer in a very short recording
_A_PLACE = 5.0  # the nats against a coincidence, for each further place that lights up
_UNLIKE_THE_MODEL = 1.5  # further nats against what only the linker found
_DEGREES = 4  # of Student's t, which the lasting errors of the scenery follow
_MISREGISTRATION = 0.25  # pixels
_LAG = 3  # frames, over which a step exceeds its errors
_ALIKE = 0.7  # the least ratio of the SNRs of two tracks that are about as bright


def judged(rows: pd.DataFrame, length: int, has_scenery: bool) -> pd.DataFrame:
    """For each track, its `confidence` and its strongest `rival`.

    `rows` have a table's columns, `is_linked` and the `TERMS`. `length` is the recording's.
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
    is_optical = (mean["width"] > OPTICAL_WIDTH) & (tracks["intensity"].mean() > 0)
    on_detector = 1 + is_optical + _extent(rows, ["y", "x"]) / size

    # Stacked along its track, an object is a point. An edge or a ridge has flanks of half its
    # height or more.
    trust = 1 / (1 + rows["lasting"])
    trust /= trust.groupby(rows["particle"]).transform("sum")
    stack = rows[["excess", "lasting", *FLANKS]].mul(trust, axis=0).groupby(rows["particle"]).sum()
    flank = (stack[FLANKS].max(axis=1) - tracks.size() ** -0.5).clip(lower=0)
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
    against = against.sub(_UNLIKE_THE_MODEL * tracks["is_linked"].mean(), axis=0)
    rarity = _rarity(mean["snr"].to_numpy(), _probability(against).to_numpy())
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
    rows = with_scene_places(
        rows.assign(is_linked=0, **dict(zip(TERMS, terms.T, strict=True))), cameras
    )
    verdicts = judged(rows, len(observations), observations[0].residual.context is not None)
    return rows.join(verdicts["confidence"], on="particle")


def _rarity(levels: np.ndarray, real: np.ndarray) -> np.ndarray:
    """The log odds that another track of about each one's SNR is false.

    Brighter clutter counts too, since it has fainter kin. Brighter objects vouch for none.
    """
    order = np.argsort(-levels)
    first, last = (np.searchsorted(-levels[order], -f * levels) for f in (1 / _ALIKE, _ALIKE))
    true, false = (np.append(0, p[order].cumsum()) for p in (real, 1 - real))
    true, false = true[last] - true[first] - real, false[last] - (1 - real)
    return np.log((1 + false.clip(0)) / (1 + true.clip(0)))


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
