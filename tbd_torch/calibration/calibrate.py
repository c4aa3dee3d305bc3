"""Self-calibration, from a rough look at the frames to a fitted model.

1. Remove the scenery, and look for spots of either polarity.
2. On close-ups of the strongest, choose the kind of motion by the tracker's evidence.
3. Survey the sample with broad priors: is there anything, and how bright and fast is it?
4. Refine the PSF, the noise and the motion by gradient.

All values but the noise variance are held in noise units, so a change of gain changes nothing.
"""

import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from tbd_torch.calibration.clips import Clips, Places, Plan, read_clips, sample_plans
from tbd_torch.calibration.clutter import fit_clutter
from tbd_torch.calibration.draft import Draft
from tbd_torch.calibration.refine import refine
from tbd_torch.calibration.spots import WIDTHS, Spots, find_spots
from tbd_torch.calibration.survey import Survey, survey
from tbd_torch.configuration.compose import Config, Values, load_config
from tbd_torch.configuration.model_file import model_values
from tbd_torch.errors import RecordingError, TbdWarning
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
# Where neighbouring cells share their speckle, an echo fades and swells as a whole. Without these
# allowances, each swell would pass for more objects.
_OVERSAMPLED_RADAR = {"recording.mismatch": 0.7, "motion.intensity_drift": 0.5}
_CLOSE_UP_FRAMES = 14
_MOST_HYPOTHESES = 400
_WIDEST_UNIT = 1.6  # pixels: a wider spot is no reason to expect a faster one
# In nats: what another motion must gain over the first, the calmest and cheapest.
_CLEARLY_BETTER = 3.0
_LAG = 15
_OF_A_BASELINE = ("tracker=", "tracker.merge_distance=")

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
    """The config for a recording. `inputs` are values that no override can hold: arrays."""
    # A baseline gets the model that our own tracker finds.
    own = [override for override in overrides if not override.startswith(_OF_A_BASELINE)]
    is_baseline = load_config(overrides)["tracker"]["name"] != "default"
    with _without_warnings():
        draft, clips, found = _guess(
            Draft.start(recording, own if is_baseline else overrides, inputs or {})
        )
        config = (draft if found is None else _refined(draft, clips, found)).config()
    if is_baseline:
        config = load_config(overrides, model_values(config) | {"smoothing.lag": 0})
    return Calibration(config, found is not None)


def first_guess(recording: Recording, overrides: Sequence[str]) -> Config:
    """The config from which training on a recording starts. The overrides are only its start."""
    with _without_warnings():
        draft, _, found = _guess(Draft.start(recording, overrides, {}))
    if found is None and "birth.intensity" not in draft.fixed:
        raise RecordingError(
            "Nothing but noise was found, so there is nothing to learn from. If there are "
            "objects, give their birth.intensity and sensor.psf_sigma."
        )
    return draft.config()


def _without_warnings() -> warnings.catch_warnings:
    """Trial runs reach limits that the final one will not."""
    return warnings.catch_warnings(action="ignore", category=TbdWarning)


def _guess(start: Draft) -> _Guess:
    polarities = ["bright", "dark"]
    if start.is_radar or "sensor.polarity" in start.fixed:
        polarities = [start.config()["sensor"]["polarity"]]
    guesses = []
    for plan in sample_plans(start.recording.shape):
        looks = [_look(start.set({"sensor.polarity": side}), plan) for side in polarities]
        for draft, spots in sorted(looks, key=lambda look: -look[1].strength):
            guesses.append(
                _surveyed(draft.set({"sensor.psf_sigma": _widths(spots.sigma)}), spots, plan)
            )
            if guesses[-1].survey is not None:
                return guesses[-1]
    return guesses[0]


def _measured(draft: Draft, plan: Plan) -> tuple[Draft, Clips]:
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


def _look(draft: Draft, plan: Plan) -> tuple[Draft, Spots]:
    draft, prepared = draft.with_measured_noise()
    if draft.is_radar and draft.persistence:
        draft = draft.set(_OVERSAMPLED_RADAR)
    sign = -1 if draft.config()["sensor"]["polarity"] == "dark" else 1
    spots = find_spots(read_clips(prepared, *plan), draft.is_radar, sign)
    power = draft.intensity_power / 2
    return draft, spots._replace(brightest=spots.brightest * draft.noise_variance**power)


def _surveyed(draft: Draft, spots: Spots, plan: Plan) -> _Guess:
    draft, clips = _measured(draft, plan)
    bright = spots.brightest / draft.noise_variance ** (draft.intensity_power / 2)
    # Lasting noise that is half as bright as an object counts as evidence for it in every frame.
    clutter = math.sqrt(draft.persistence) * min(
        max(draft.intensity_at_snr(8), 0.15 * bright), draft.intensity_at_snr(14)
    )
    least = max(draft.intensity_at_snr(1.5), clutter)
    faint, bright = 1.6 * least, max(bright, 3 * least)
    draft = draft.set(
        {
            "birth.intensity": math.sqrt(faint * bright),
            "birth.intensity_spread": max(0.4, math.log(bright / faint) / 3),
        }
    )
    draft = _with_faintest(draft, least, clutter)
    close_ups = clips.around(
        _apart(spots.places)[: max(3, _close_ups(draft))], _close_up_size(draft, 2 * draft.sigma)
    )
    draft = _with_best_motion(draft, close_ups)
    tracker = draft.tracker(_room(draft, clips))
    found = survey(tracker, clips, draft.generator(), clutter, draft.persistence)
    if found is None:
        # The whole recording is still searched, but only for what noise could never mimic.
        strict = {} if "birth.intensity" in draft.fixed else {"birth.rate": 1e-11}
        return _Guess(draft.set(strict), clips, None)
    least = max(0.6 * found.faintest, draft.intensity_at_snr(1.0), clutter)
    draft = draft.set(found.values)
    if _has_measured_steps(draft, found):
        draft = draft.set({"motion.noise": found.step_variance})
    if draft.value("motion.name") == "random_walk" and draft.persistence > 0.3:
        # Lasting noise hardly disturbs a step from one frame to the next. Counted in full, it
        # would smooth the paths, and lower the diffusion that users measure on them.
        noisier, draft = draft, draft.in_unit(draft.noise_variance / draft.excess)
        gain = math.sqrt(noisier.noise_variance / draft.noise_variance)
        clips = clips._replace(frames=clips.frames * np.float32(gain))
        least *= gain**draft.intensity_power
        draft = draft.set({"motion.noise": 2 * draft.value("motion.noise")})
    return _Guess(_with_faintest(draft, least, clutter and least), clips, found)


def _has_measured_steps(draft: Draft, found: Survey) -> bool:
    return draft.value("motion.name") == "random_walk" and found.step_variance is not None


def _with_faintest(draft: Draft, least: float, clutter: float) -> Draft:
    """The draft with a floor on the intensity, and no births where `clutter` could cause them."""
    snr = 0.7 * clutter / draft.intensity_at_snr(1.0) * min(1.0, 2 * draft.persistence)
    # No object scores much over 1 / mismatch, so the threshold must stay well below that.
    score = snr / math.hypot(1, 1.5 * snr * draft.value("recording.mismatch"))
    if draft.is_radar:
        score = math.sqrt(2 * snr + 2)
    return draft.set(
        {
            "birth.faintest": min(0.6, least / draft.value("birth.intensity")),
            "birth.threshold": max(draft.base["birth"]["threshold"] or 0.0, score),
        }
    )


@torch.no_grad()
def _with_best_motion(draft: Draft, close_ups: Clips) -> Draft:
    sigma = min(draft.sigma, _WIDEST_UNIT)
    tried: list[tuple[float, Draft]] = []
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
        evidence = close_ups.run(
            candidate.tracker(_room(draft, close_ups)), draft.generator()
        ).evidence
        assert evidence is not None
        tried.append((float(evidence.sum()) - _CLEARLY_BETTER * bool(tried), candidate))
    return max(tried, key=lambda entry: entry[0])[1]


def _refined(draft: Draft, clips: Clips, found: Survey) -> Draft:
    choose = np.random.default_rng(draft.value("seed"))
    size = _close_up_size(draft, draft.value("birth.velocity_sigma"))

    def draw_clips() -> Clips:
        return clips.around(choose.choice(found.places, _close_ups(draft)), size)

    # The evidence would put the noise back to a single pixel's, and forget its correlation.
    frozen = draft.fixed | ({"sensor.noise_variance"} if draft.excess > 1.3 else set())
    frozen |= {"motion.noise"} if _has_measured_steps(draft, found) else set()
    widths = np.broadcast_to(draft.value("sensor.psf_sigma"), 2).tolist()
    draft = _with_enough_particles(draft).set({"sensor.psf_sigma": widths})
    fitted = refine(
        draft.tracker(_room(draft, draw_clips())), draw_clips, frozen, draft.generator()
    )
    variance = fitted.pop("sensor.noise_variance", 1.0)
    if "sensor.psf_sigma" in fitted:
        fitted["sensor.psf_sigma"] = _widths(fitted["sensor.psf_sigma"])
    draft = draft.set(fitted).in_unit(draft.noise_variance * variance)
    return _with_enough_particles(draft).set({"smoothing.lag": _LAG})


def _widths(sigma: Sequence[float]) -> float | list[float]:
    """One width where the two hardly differ."""
    widths = np.clip(sigma, *WIDTHS)
    return math.sqrt(widths.prod()) if widths.max() < 1.2 * widths.min() else widths.tolist()


def _with_enough_particles(draft: Draft) -> Draft:
    """More particles where a prediction is much wider than the PSF."""
    width = _step_variance(draft) / draft.sigma**2
    particles = 256 if width < 0.5 else 512 if width < 2 else 1024
    schedule = "auto" if width < 0.5 else "serial"
    return draft.set({"tracker.particles": particles, "tracker.schedule": schedule})


def _room(draft: Draft, clips: Clips) -> int:
    """About as many hypotheses as a clip can show apart."""
    spots = math.prod(clips.frames.shape[2:]) / max(48, 24 * draft.sigma**2)
    return min(3 + round(spots), _MOST_HYPOTHESES)


def _close_ups(draft: Draft) -> int:
    """Fewer where each object costs more: for wide windows, many particles or heavy tails."""
    side = 5 * draft.sigma + 2 + 6 * math.sqrt(_step_variance(draft))
    cost = draft.value("tracker.particles") * side * (side if draft.is_radar else 4)
    cost *= 1 if draft.value("sensor.clutter_shape") is None else 8
    return int(np.clip(150_000 / cost, 1, 8))


def _step_variance(draft: Draft) -> float:
    """How uncertain a young track's next position is."""
    step = draft.value("motion.noise") + draft.value("motion.position_noise")
    return max(draft.value("birth.velocity_sigma") ** 2 / 2, step)


def _close_up_size(draft: Draft, speed: float) -> tuple[int, int, int]:
    side = round(max(24, 12 * draft.sigma) + 8 * speed)
    return _CLOSE_UP_FRAMES, side, side


def _apart(places: Places) -> Places:
    """The places that show different objects or times, in their order."""
    cells = places // (1, 16, 32, 32)
    _, first = np.unique(cells, axis=0, return_index=True)
    return places[np.sort(first)]
