"""Self-calibration: of the models tried, keep the one under which the frames are most probable.

1. Spots in single frames give the polarity and the width. If there are none, sums along paths do.
2. The tracker's evidence on close-ups of the spots chooses the motion.
3. A trial run gives the objects' brightness, speed and rates. The same run on a control, in which
   no object can be, gives the brightness below which tracks are clutter.
4. The evidence on close-ups of the tracks refines the width and the motion.

All values but the noise variance are held in noise units, so a change of gain changes nothing.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from tbd_torch.calibration import close_ups, faint_objects, network_use, survey
from tbd_torch.calibration.clips import Clips, read_clips, sample_plans
from tbd_torch.calibration.close_ups import CloseUps
from tbd_torch.calibration.faint_paths import Reach
from tbd_torch.calibration.misfit import are_no_gaussians
from tbd_torch.calibration.sighting import Seen, in_many_frames, in_single_frames, lasting_tracks
from tbd_torch.calibration.spots import find_spots
from tbd_torch.configuration.compose import Config
from tbd_torch.configuration.draft import Draft
from tbd_torch.scenery.source import Scenery

# In nats: the evidence for spots that noise alone does not reach.
_CLEAR = 12.0
_FADING = 0.35  # an object may fade to this share of the faintest that the sample showed
# For each pixel: about 400 frames wait to be smoothed, so that longer recordings need no more.
_WAITING_BYTES = 400 * 17
_BUNDLE_SIGMAS = 4.0  # within so many widths, spots run into each other
_LAG = 15  # for live frames. A recording's tracks are smoothed whole


class Calibration(NamedTuple):
    config: Config
    scenery: Scenery
    sample: Clips  # in the scenery's unit
    objects: pd.DataFrame  # the positions that were seen in the sample, if any
    reach: Reach | None  # of the search for faint objects, if the noise allowed one

    @property
    def found(self) -> bool:
        return not self.objects.empty


def search(start: Draft) -> Calibration:
    """The model of the first sample that shows objects, or else one that is open to many."""
    scenery, net = start.scenery, start.prepared().net
    signs = [start.sign] if scenery.is_radar or "sensor.polarity" in start.fixed else [1, -1]
    nothing: Calibration | None = None
    for plan in sample_plans(scenery.recording.shape):
        samples = read_clips(scenery, plan, signs)
        spots = {s: find_spots(samples[s], scenery.level(s), net, scenery.is_radar) for s in signs}
        samples = dict(sorted(samples.items(), key=lambda item: -spots[item[0]].evidence))
        clear = (sign for sign in samples if spots[sign].evidence > _CLEAR)
        looks = (in_single_frames(start, samples[sign], sign, spots[sign]) for sign in clear)
        seen = next((look for look in looks if len(look.rows)), None)
        seen = seen or in_many_frames(start, samples, is_first=nothing is None)
        if len(seen.rows):
            seen = _with_or_without_network(seen, samples[seen.draft.sign])
            draft = _fitted(seen)
        else:  # the whole recording is still searched, for what noise cannot mimic
            draft = seen.draft.set({"birth.rate": 1e-7})
        draft = _smoothing(draft)
        result = Calibration(draft.config(), scenery, samples[draft.sign], seen.rows, seen.reach)
        if result.found:
            return result
        nothing = nothing or result
    assert nothing is not None
    return nothing


def _smoothing(draft: Draft) -> Draft:
    megabytes = _WAITING_BYTES * math.prod(draft.scenery.recording.shape[1:]) / 2**20
    return draft.set(
        {
            "smoothing.whole": "smoothing.lag" not in draft.fixed,
            "smoothing.lag": _LAG,
            "smoothing.megabytes": int(np.clip(megabytes, 32, draft.value("smoothing.megabytes"))),
        }
    )


def _fitted(seen: Seen) -> Draft:
    """The draft with the values that make the objects seen the most probable."""
    found = survey.census(seen.rows, seen.clips.frames.shape)
    draft, frozen = seen.draft.set(found.values), set(seen.draft.fixed)
    if draft.value("motion.stopping"):
        draft = draft.set({"birth.velocity_sigma": draft.value("motion.run_speed")})
    if draft.value("motion.name") == "random_walk" and found.step_variance is not None:
        draft, frozen = draft.set({"motion.noise": found.step_variance}), frozen | {"motion.noise"}
    least = max(_FADING * found.faintest, draft.intensity_at_snr(0.6), seen.clutter)
    draft = close_ups.with_enough_particles(draft.with_floor(least))
    tracked = seen.rows[seen.rows["track"] >= 0]  # short close-ups say nothing of the faint paths
    if len(tracked):
        speed = draft.value("birth.velocity_sigma")
        # An echo fluctuates, so a frame of it says far less than a frame of a camera's spot.
        frames = close_ups.FRAMES * (4 if draft.scenery.is_radar else 1)
        around = CloseUps.around(draft, seen.clips, survey.places_of(tracked), speed, frames)
        draft = around.refined(draft, frozen)
        # Where errors last, they would pass for a faint object's companions too.
        if not draft.scenery.is_radar and (
            seen.clutter or are_no_gaussians(seen.clips, tracked, draft.widths)
        ):
            draft = draft.set({"recording.bundle_sigmas": _BUNDLE_SIGMAS})
    if seen.clutter:  # false tracks must not raise the rate of births
        return draft.set({"tracker.adapt_rate": False})
    if faint_objects.are_faint(draft, found):
        return faint_objects.for_faint_objects(draft, seen, found, least)
    return draft


def _with_or_without_network(seen: Seen, sample: Clips) -> Seen:
    """What is seen without the clutter network, unless that does more good than harm."""
    draft, clips = seen.draft, seen.clips
    lasts = sample.noise_lasts is not None and sample.noise_lasts.all()
    if clips.clutter is None or "recording.clutter" in draft.fixed or lasts or seen.clutter:
        return seen
    bare, draft = clips._replace(clutter=None), draft.set({"recording.clutter": "none"})
    rows = lasting_tracks(draft, bare)
    harm, good = network_use.harm_and_good(clips, rows, draft.sigma)
    if good > harm:
        return seen
    paths = seen.rows[seen.rows["track"] < 0]
    rows = pd.concat([rows, paths]) if len(rows) else seen.rows
    return seen._replace(draft=draft, clips=bare, rows=rows)
