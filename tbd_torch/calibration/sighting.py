"""Finding a sample's objects, with priors that are open to any brightness and motion."""

import itertools
import math
from typing import NamedTuple

import pandas as pd

from tbd_torch.calibration import close_ups, faint_paths, survey
from tbd_torch.calibration.clips import Clips
from tbd_torch.calibration.close_ups import CloseUps
from tbd_torch.calibration.faint_paths import Reach
from tbd_torch.calibration.noise import correlations, fit_clutter, tail_variance
from tbd_torch.calibration.spots import Spots, width_at
from tbd_torch.configuration.draft import Draft
from tbd_torch.scenery.filters import Sigma

_POLARITIES = {1: "bright", -1: "dark"}
_FAINTEST_SNR = 1.8  # in one frame, where a trial run starts
_PLAIN_SNR = 30.0  # up to which a model is open, if no object was seen
# Such objects show every flicker, and their particles' weights collapse.
_BRIGHT_SNR, _FOR_THE_BRIGHT = 35.0, {"motion.intensity_drift": 0.15, "tracker.refinements": 2}
_OTHER_WIDTH = 0.25  # in its logarithm
# The peaks of lasting noise, in its standard deviations. Compression makes its tails heavy.
_LASTING_PEAK = 8.0
# A track on something fainter than the floor keeps within this factor of it.
_PINNED = 1.25
_BY_CHANCE = 0.15  # the share of white noise that objects and sampling make seem to last
DEEP_SNR = 4.0  # in one frame: fainter objects need births from many frames
_MANY = 12  # tracks
STRAIGHT = {"motion.noise": 1e-4, "motion.position_noise": 0.0, "motion.intensity_drift": 0.01}


class Seen(NamedTuple):
    draft: Draft
    clips: Clips  # prepared for the draft
    rows: pd.DataFrame  # of the objects
    clutter: float = 0.0  # the intensity of false tracks
    reach: Reach | None = None  # of the search for faint objects, if there was one


def in_single_frames(start: Draft, sample: Clips, sign: int, spots: Spots) -> Seen:
    """The tracks that start from spots, and then any faint objects beside them."""
    is_radar, places = start.scenery.is_radar, spots.places
    draft, mimicked = _open_minded(start, sample, sign, spots.sigma, spots.snr)
    # Again, if the tracks show that many of the spots were something else.
    for is_last in (is_radar, True):
        clips = sample.prepared(draft.prepared())
        around = CloseUps.around(draft, clips, places, 2 * draft.sigma)
        draft = around.best_motion(draft)
        rows = lasting_tracks(draft, clips)
        if rows.empty:
            return Seen(draft, clips, rows)
        places = survey.places_of(rows)
        sigma = draft.widths if is_last else width_at(clips, places, draft.sigma)
        if abs(math.log(math.prod(sigma) / math.prod(draft.widths))) < 2 * _OTHER_WIDTH:
            break
        draft, mimicked = _open_minded(start, sample, sign, sigma, spots.snr)

    control = survey.control(sample, rows, draft.sigma, not is_radar).prepared(draft.prepared())
    false = lasting_tracks(draft, control)
    clutter = max(survey.clutter_level(rows, false), mimicked)
    seen = Seen(draft, clips, rows[rows["level"] > max(clutter, _PINNED * mimicked)], clutter)
    if clutter or len(false) or draft.value("motion.name") == "random_walk":
        return seen  # fainter objects could not be told from clutter, or keep to no path
    if are_many_faint(draft, rows):
        return seen  # some were lost, and their pieces would pass for fainter objects
    reach, rest = _reach(draft, clips), survey.without(clips, rows, draft.sigma)
    faint = faint_paths.sight(rest, draft.widths, reach, is_radar)
    if len(faint) and len(mirrored := faint_paths.sight(control, draft.widths, reach, is_radar)):
        faint = faint[faint["score"] > survey.MARGIN * mirrored["score"].max()]
    return seen._replace(rows=pd.concat([seen.rows, _in_intensity(faint, draft)]), reach=reach)


def in_many_frames(start: Draft, samples: dict[int, Clips], *, is_first: bool) -> Seen:
    """The polarity and width under which sums along straight paths show the most."""
    widths = [(width, width) for width in faint_paths.WIDTHS]
    if "sensor.psf_sigma" in start.fixed or not is_first:  # later samples get a shorter look
        widths = [start.widths]
    likelier = next(iter(samples))
    usual, mimicked = _open_minded(start, samples[likelier], likelier, start.widths, _PLAIN_SNR)
    if mimicked:
        return Seen(usual, samples[likelier], pd.DataFrame(), mimicked)
    tried = []
    for sigma, (sign, sample) in itertools.product(widths, samples.items()):
        draft = _open_minded(start, sample, sign, sigma)[0]
        clips = sample.first().prepared(draft.prepared())
        reach = _reach(draft, clips)
        faint = faint_paths.sight(clips, draft.widths, reach, start.scenery.is_radar)
        tried.append(Seen(draft.set(STRAIGHT), clips, _in_intensity(faint, draft), 0.0, reach))
    best = max(tried, key=lambda seen: faint_paths.evidence(seen.rows))
    # Clutter that lasts makes paths of both signs.
    opposed = (faint_paths.evidence(s.rows) for s in tried if s.draft.sign != best.draft.sign)
    if faint_paths.evidence(best.rows) > 3 * max(opposed, default=0.0):
        return best
    return Seen(usual, best.clips, pd.DataFrame(), 0.0, tried[0].reach)


def _open_minded(
    draft: Draft, sample: Clips, sign: int, sigma: Sigma, snr: float = 0.0
) -> tuple[Draft, float]:
    """The draft with the sample's noise, and a prior from the faintest objects to this SNR.

    With it comes the intensity up to which noise that lasts from frame to frame mimics objects.
    """
    widths, is_radar = close_ups.one_or_two(sigma), draft.scenery.is_radar
    draft = draft.set({"sensor.polarity": _POLARITIES[sign], "sensor.psf_sigma": widths})
    level = draft.scenery.level(sign)
    if is_radar:
        variance, shape = fit_clutter(sample._replace(noise_map=sample.noise_map * level))
        draft = draft.set({"sensor.clutter_shape": shape}).with_noise(variance * level)
    else:
        draft = draft.with_noise(max(tail_variance(sample, draft.widths), 0.8 * level))
    persistence = correlations(sample, draft.widths, is_radar)[1]
    mimicked = draft.intensity_at_snr(_LASTING_PEAK * math.sqrt(max(persistence - _BY_CHANCE, 0)))
    least = max(draft.intensity_at_snr(_FAINTEST_SNR), mimicked)
    faint, bright = 1.4 * least, max(draft.intensity_at_snr(snr), 3 * least)
    prior = {
        "birth.intensity": math.sqrt(faint * bright),
        "birth.intensity_spread": max(0.4, math.log(bright / faint) / 3),
    }
    prior |= _FOR_THE_BRIGHT if snr > _BRIGHT_SNR else {}
    # Of the motions that are allowed, the second is neither the calmest nor costly.
    return list(close_ups.motions(draft.set(prior)))[1].with_floor(least), mimicked


def lasting_tracks(draft: Draft, clips: Clips) -> pd.DataFrame:
    rows = survey.tracks_in(clips, draft.tracker(close_ups.room(draft, clips)), draft.seed)
    return survey.without_ghosts(survey.lasting(rows, clips.frames.shape[1]), draft.sigma)


def are_many_faint(draft: Draft, rows: pd.DataFrame) -> bool:
    """Whether the trial run tracked many objects at the limit of what it can."""
    faint = rows[(rows["track"] >= 0) & (rows["level"] < draft.intensity_at_snr(DEEP_SNR))]
    return faint.groupby(survey.TRACK).ngroups >= _MANY


def _reach(draft: Draft, clips: Clips) -> Reach:
    depth = draft.value("birth.depth") if "birth.depth" in draft.fixed else faint_paths.DEPTH
    speed = draft.value("birth.max_speed")
    return faint_paths.affordable(clips.frames.shape, draft.sigma, speed, round(depth))


def _in_intensity(faint: pd.DataFrame, draft: Draft) -> pd.DataFrame:
    if faint.empty:
        return faint
    intensity = faint["snr"] * draft.intensity_at_snr(1.0)
    return faint.assign(intensity=intensity, level=intensity)
