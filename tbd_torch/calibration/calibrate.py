"""Self-calibration, from a rough look at the frames to a fitted model.

1. Remove the scenery, and look for spots of either polarity.
2. On close-ups of the strongest, choose the kind of motion by the tracker's evidence.
3. Survey the sample with broad priors: is there anything, and how bright and fast is it?
4. Refine the PSF, the noise and the motion by gradient.

All values but the noise variance are held in noise units, so a change of gain changes nothing.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch

from tbd_torch.calibration.clips import Clips, Places, read_clips, sample_plans
from tbd_torch.calibration.clutter import fit_clutter
from tbd_torch.calibration.draft import Draft
from tbd_torch.calibration.refine import refine
from tbd_torch.calibration.spots import Spots, find_spots
from tbd_torch.calibration.survey import Survey, survey
from tbd_torch.configuration.compose import Config, Values
from tbd_torch.errors import RecordingError
from tbd_torch.recordings.recording import Recording

# Name, motion.noise, motion.position_noise and birth.velocity_sigma, in PSF widths and frames.
_MOTIONS = (
    ("constant_velocity", 2e-3, 1e-3, 0.2),
    ("constant_velocity", 2e-2, 1e-2, 0.8),
    ("constant_velocity", 0.1, 5e-2, 3.5),
    ("random_walk", 0.08, 0.0, 0.0),
    ("random_walk", 0.7, 0.0, 0.0),
    ("random_walk", 6.0, 0.0, 0.0),
)
_CLOSE_UPS = 6
_CLOSE_UP_FRAMES = 20
_LAG = 15

NOTHING_FOUND = (
    "Nothing was found: the frames look like noise alone. If you expect objects, give their "
    "sensor.psf_sigma and birth.intensity."
)


class Calibration(NamedTuple):
    config: Config
    found: bool  # whether there was anything but noise


class _Guess(NamedTuple):
    draft: Draft
    clips: Clips
    survey: Survey | None


def calibrate_config(
    recording: Recording, overrides: Sequence[str], inputs: Values | None = None
) -> Calibration:
    """The config for a recording. `inputs` are values, such as arrays, that no override can hold."""
    draft, clips, found = _guess(Draft.start(recording, overrides, inputs or {}))
    if found is not None:
        draft = _refined(draft, clips, found)
    return Calibration(draft.config(), found is not None)


def first_guess(recording: Recording, overrides: Sequence[str]) -> Config:
    """The config from which training on a recording starts. The overrides are only its start."""
    draft, _, found = _guess(Draft.start(recording, overrides, {}))
    if found is None and "birth.intensity" not in draft.fixed:
        raise RecordingError(
            "Nothing but noise was found, so there is nothing to learn from. If there are "
            "objects, give their birth.intensity and sensor.psf_sigma."
        )
    return draft.config()


def _guess(start: Draft) -> _Guess:
    polarities = ["bright", "dark"]
    if start.is_radar or "sensor.polarity" in start.fixed:
        polarities = [start.config()["sensor"]["polarity"]]
    guesses = []
    for plan in sample_plans(start.recording.shape):
        looks = [_look(start.set({"sensor.polarity": side}), plan) for side in polarities]
        for draft, spots in sorted(looks, key=lambda look: -look[1].strength):
            guesses.append(_surveyed(draft.set({"sensor.psf_sigma": spots.sigma}), spots, plan))
            if guesses[-1].survey is not None:
                return guesses[-1]
    return guesses[0]


def _measured(draft: Draft, plan: Any) -> tuple[Draft, Clips]:
    """The draft with the noise that the frames show at its PSF width, and clips in that unit."""
    draft, prepared = draft.with_measured_noise()
    clips = read_clips(prepared, *plan)
    if draft.is_radar:
        variance, shape = fit_clutter(clips)
        draft = draft.set({"sensor.clutter_shape": shape})
        if "sensor.noise_variance" not in draft.fixed:
            draft = draft.in_unit(draft.noise_variance * variance)
            clips = clips._replace(frames=clips.frames / np.float32(math.sqrt(variance)))
    return draft, clips


def _look(draft: Draft, plan: Any) -> tuple[Draft, Spots]:
    draft, prepared = draft.with_measured_noise()
    sign = -1 if draft.config()["sensor"]["polarity"] == "dark" else 1
    spots = find_spots(read_clips(prepared, *plan), draft.is_radar, sign)
    power = draft.intensity_power / 2
    return draft, spots._replace(brightest=spots.brightest * draft.noise_variance**power)


def _surveyed(draft: Draft, spots: Spots, plan: Any) -> _Guess:
    draft, clips = _measured(draft, plan)
    faint = draft.intensity_at_snr(2.5)
    bright = max(spots.brightest / draft.noise_variance ** (draft.intensity_power / 2), 2 * faint)
    typical = math.sqrt(faint * bright)
    draft = draft.set(
        {
            "birth.intensity": typical,
            "birth.intensity_spread": max(0.4, math.log(bright / faint) / 3),
            "birth.faintest": draft.intensity_at_snr(1.5) / typical,
        }
    )
    close_ups = clips.around(_apart(spots.places), _close_up_size(draft))
    draft = _with_best_motion(draft, close_ups)
    found = survey(draft.tracker(), clips, draft.generator())
    if found is None:
        return _Guess(draft, clips, None)
    draft = draft.set(found.values)
    least = max(0.6 * found.faintest, draft.intensity_at_snr(1.0))
    draft = draft.set({"birth.faintest": min(0.5, least / draft.value("birth.intensity"))})
    return _Guess(draft, clips, found)


@torch.no_grad()
def _with_best_motion(draft: Draft, close_ups: Clips) -> Draft:
    sigma, tried = draft.sigma, []
    for name, noise, position_noise, speed in _MOTIONS:
        if "motion" in draft.fixed and name != draft.config()["motion"]["name"]:
            continue
        if (
            name == "random_walk"
            and "motion.position_noise" in draft.fixed
            and "motion" not in draft.fixed
        ):
            continue
        candidate = draft.set(
            {
                "motion.name": name,
                "motion.noise": noise * sigma**2,
                "motion.position_noise": position_noise * sigma**2,
                "birth.velocity_sigma": speed * sigma,
            }
        )
        candidate = _with_enough_particles(candidate)
        evidence = close_ups.run(candidate.tracker(), draft.generator()).evidence
        assert evidence is not None
        tried.append((float(evidence.sum()), candidate))
    return max(tried, key=lambda entry: entry[0])[1]


def _refined(draft: Draft, clips: Clips, found: Survey) -> Draft:
    choose = np.random.default_rng(draft.value("seed"))
    size = _close_up_size(draft)

    def draw_clips() -> Clips:
        return clips.around(choose.choice(found.places, _CLOSE_UPS), size)

    # The evidence would put the noise back to a single pixel's, and forget its correlation.
    frozen = draft.fixed | ({"sensor.noise_variance"} if draft.excess > 1.3 else set())
    draft = _with_enough_particles(draft).set({"sensor.psf_sigma": [draft.sigma] * 2})
    fitted = refine(draft.tracker(), draw_clips, frozen, draft.generator())
    variance = fitted.pop("sensor.noise_variance", 1.0)
    if "sensor.psf_sigma" in fitted:
        widths = np.clip(fitted["sensor.psf_sigma"], 0.3, 20)
        is_round = widths.max() < 1.2 * widths.min()
        fitted["sensor.psf_sigma"] = math.sqrt(widths.prod()) if is_round else widths.tolist()
    draft = draft.set(fitted).in_unit(draft.noise_variance * variance)
    return _with_enough_particles(draft).set({"smoothing.lag": _LAG})


def _with_enough_particles(draft: Draft) -> Draft:
    """More particles where a prediction is much wider than the PSF."""
    step = draft.value("motion.noise") + draft.value("motion.position_noise")
    width = max(draft.value("birth.velocity_sigma") ** 2 / 2, step) / draft.sigma**2
    return draft.set({"tracker.particles": 512 if width < 1 else 1024 if width < 4 else 2048})


def _close_up_size(draft: Draft) -> tuple[int, int, int]:
    side = max(40, round(16 * draft.sigma))
    return _CLOSE_UP_FRAMES, side, side


def _apart(places: Places) -> Places:
    """The first few places, preferring those that show different objects or times."""
    cells = places // (1, 16, 32, 32)
    _, first = np.unique(cells, axis=0, return_index=True)
    return places[np.sort(first)[:_CLOSE_UPS]]
