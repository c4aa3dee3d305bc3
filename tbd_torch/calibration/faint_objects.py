"""The model for objects that a single frame hardly shows, which needs births from many frames."""

import math

import numpy as np

from tbd_torch.calibration import close_ups, survey
from tbd_torch.calibration.clips import Clips
from tbd_torch.calibration.close_ups import CloseUps
from tbd_torch.calibration.sighting import DEEP_SNR, STRAIGHT, Seen, are_many_faint
from tbd_torch.configuration.draft import Draft

# The faintest objects seen are seldom the faintest there. So the search is for this share of their
# intensity, but for no less than this SNR unless they are that faint themselves.
_FAINTER, _DEEPEST_SNR = 0.65, 1.3
_SPEED_MARGIN = 1.3  # nor is the fastest seen the fastest there
_LONG_FRAMES = 32  # over which straight paths differ from nearly straight ones
_BLIND_PART = (20, 96, 96)
_UNSEEN_STEPS = {"birth.rate": 2.5, "birth.intensity": 1.2, "sensor.psf_sigma": 1.2}


def are_faint(draft: Draft, found: survey.Census) -> bool:
    return found.faintest <= draft.intensity_at_snr(DEEP_SNR)


def for_faint_objects(draft: Draft, seen: Seen, found: survey.Census, least: float) -> Draft:
    """`least` is the intensity below which nothing may be sought."""
    if _is_erratic(draft) or are_many_faint(draft, seen.rows):
        return _for_the_unseen(_seeking(draft, found.faintest, found, least), seen.clips)
    deepest = min(found.faintest, draft.intensity_at_snr(_DEEPEST_SNR))
    draft = _seeking(draft, max(_FAINTER * found.faintest, deepest), found, least)
    tracked = seen.rows[seen.rows["track"] >= 0]
    if tracked.empty:
        return draft
    speed = 3 * draft.value("birth.velocity_sigma")
    long = CloseUps.around(draft, seen.clips, survey.places_of(tracked), speed, _LONG_FRAMES)
    quick = {"birth.search": "peaks"}
    straight = draft.set(STRAIGHT)
    return straight if long.prefers(straight.set(quick), draft.set(quick)) else draft


def _seeking(draft: Draft, sought: float, found: survey.Census, least: float) -> Draft:
    """The search is for objects a little below the typical intensity."""
    spread = max(0.2, math.log(found.brightest / sought) / 3)
    search = {
        "birth.search": "paths",
        "birth.depth": float(np.clip(30 / (sought / draft.intensity_at_snr(1.0)) ** 2, 4, 24)),
        "birth.max_speed": _SPEED_MARGIN * found.fastest + 0.2,
        "birth.intensity": sought * math.exp(spread),
        "birth.intensity_spread": spread,
    }
    return draft.set(search).with_floor(max(least, 0.5 * sought))


def _for_the_unseen(draft: Draft, clips: Clips) -> Draft:
    """Of many faint objects, or those that keep to no path, the trial run saw the lucky ones.

    So their rate, brightness, width and motion are fitted again, on a part chosen blindly.
    """
    middle = np.array([[0, *np.floor_divide(clips.frames.shape[1:], 2)]])
    part = CloseUps(clips.around(middle, _BLIND_PART))
    draft = draft.set({"birth.max_speed": None, "birth.depth": 4.0, "birth.faintest": 0.4})
    draft = draft.set({"birth.rate": max(draft.value("birth.rate"), 3e-5)})
    draft = part.stepped(draft, _UNSEEN_STEPS, part.evidence(draft))
    draft = part.most_probable([draft, *(d for d in close_ups.motions(draft) if _is_erratic(d))])
    return part.stepped(draft, _UNSEEN_STEPS | {"motion.noise": 4.0}, part.evidence(draft))


def _is_erratic(draft: Draft) -> bool:
    return draft.value("motion.name") == "random_walk" or draft.value("motion.stopping") > 0
