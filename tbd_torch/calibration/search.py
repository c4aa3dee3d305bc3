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

from tbd_torch.calibration import close_ups, survey
from tbd_torch.calibration.clips import Clips, read_clips, sample_plans
from tbd_torch.calibration.close_ups import CloseUps
from tbd_torch.calibration.draft import Draft
from tbd_torch.calibration.faint_paths import Reach
from tbd_torch.calibration.sighting import Seen, in_many_frames, in_single_frames
from tbd_torch.calibration.spots import find_spots
from tbd_torch.configuration.compose import Config
from tbd_torch.scenery.source import Scenery

# In nats: the evidence for spots that noise alone does not reach.
_CLEAR = 12.0
_DEEP_SNR = 4.0  # in one frame: fainter objects need births from many frames
_FADING = 0.35  # an object may fade to this share of the faintest that the sample showed
_BLIND_PART = (20, 96, 96)
_UNSEEN_STEPS = {"birth.rate": 2.5, "birth.intensity": 1.2, "sensor.psf_sigma": 1.2}
# For each pixel: about 400 frames wait to be smoothed, so that longer recordings need no more.
_WAITING_BYTES = 400 * 17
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
        # With nothing seen, the whole recording is still searched, for what noise cannot mimic.
        draft = _fitted(seen) if len(seen.rows) else seen.draft.set({"birth.rate": 1e-7})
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
    if seen.clutter:  # false tracks must not raise the rate of births
        return draft.set({"tracker.adapt_rate": False})
    snr = found.faintest / draft.intensity_at_snr(1.0)
    if snr > _DEEP_SNR:
        return draft
    # The search is for objects a little below the typical, which must be the faintest ones.
    spread = max(0.2, math.log(found.brightest / found.faintest) / 3)
    deep = {
        "birth.search": "paths",
        "birth.depth": float(np.clip(30 / snr**2, 4, 24)),
        "birth.max_speed": 1.2 * found.fastest + 0.2,
        "birth.intensity": found.faintest * math.exp(spread),
        "birth.intensity_spread": spread,
    }
    draft = draft.set(deep).with_floor(max(least, 0.5 * found.faintest))
    return _for_the_unseen(draft, seen.clips) if _is_erratic(draft) else draft


def _for_the_unseen(draft: Draft, clips: Clips) -> Draft:
    """Faint objects that keep to no path were mostly missed, and those seen were the lucky ones.

    So their rate, brightness, width and motion are fitted again, on a part chosen blindly.
    """
    middle = np.array([[0, *np.floor_divide(clips.frames.shape[1:], 2)]])
    part = CloseUps(clips.around(middle, _BLIND_PART))
    draft = draft.set({"birth.max_speed": None, "birth.depth": 4.0, "birth.faintest": 0.4})
    draft = draft.set({"birth.rate": max(draft.value("birth.rate"), 3e-5)})
    draft = part.stepped(draft, _UNSEEN_STEPS, part.evidence(draft))
    draft = part.most_probable([draft, *(d for d in close_ups.motions(draft) if _is_erratic(d))])
    return part.stepped(draft, _UNSEEN_STEPS, part.evidence(draft))


def _is_erratic(draft: Draft) -> bool:
    return draft.value("motion.name") == "random_walk" or draft.value("motion.stopping") > 0
