"""Choosing and refining the model by its evidence, on short close-ups of the objects."""

import math
from collections.abc import Collection, Iterable, Iterator

import numpy as np

from tbd_torch.calibration.clips import Clips, Places
from tbd_torch.calibration.spots import WIDTHS
from tbd_torch.configuration.draft import Draft

# The name, motion.noise, motion.position_noise, birth.velocity_sigma and motion.stopping, in PSF
# widths and frames. The last motion switches between diffusion and runs.
_MOTIONS = (
    ("constant_velocity", 1e-3, 5e-4, 0.25, 0.0),
    ("constant_velocity", 5e-4, 5e-4, 1.0, 0.0),
    ("constant_velocity", 2e-2, 2e-2, 0.8, 0.0),
    ("constant_velocity", 1e-2, 2e-2, 2.2, 0.0),
    ("random_walk", 0.08, 0.0, 0.0, 0.0),
    ("random_walk", 0.5, 0.0, 0.0, 0.0),
    ("constant_velocity", 0.2, 0.1, 3.0, 0.0),
    ("random_walk", 2.5, 0.0, 0.0, 0.0),
    ("constant_velocity", 1e-2, 0.3, 2.0, 0.2),
)
# What objects may do beyond moving. Each is kept only if the evidence is clearly for it.
_TRAITS = (
    {"motion.blinking": 0.1},
    {"motion.width_spread": 0.3, "motion.width_drift": 0.08},
)
# The keys that are refined, and the factor by which each is varied.
_STEPS = {
    "sensor.psf_sigma": 1.15,
    "motion.noise": 4.0,
    "motion.position_noise": 6.0,
    "motion.intensity_drift": 2.5,
}
FRAMES = 14
_CALM = 0.6  # the variance of a step, in squared PSF widths
_MOST_HYPOTHESES = 400
_WIDEST_UNIT = 1.6  # pixels: a wider spot is no reason to expect a faster one
# In nats: the prior odds against each model but the first, which is the simplest.
_PRIOR = 3.0
_TRAIT_PRIOR = 10.0


class CloseUps:
    """A few short clips, on which every model is tried with one seed."""

    def __init__(self, clips: Clips) -> None:
        self._clips = clips.uncapped()

    @staticmethod
    def around(
        draft: Draft, clips: Clips, places: Places, speed: float, frames: int = FRAMES
    ) -> "CloseUps":
        side = round(max(24, 12 * draft.sigma) + 8 * speed)
        chosen = _apart(places)[: _affordable(draft)]
        if np.ptp(clips.intervals):
            chosen[:, 1] = chosen[0, 1]  # clips of one time can share a batch
        return CloseUps(clips.around(chosen, (frames, side, side)))

    def evidence(self, draft: Draft) -> float:
        return self._clips.evidence(draft.tracker(room(draft, self._clips)), draft.seed)

    def most_probable(self, drafts: Iterable[Draft]) -> Draft:
        """The first draft is the simplest, which another must clearly beat."""
        first, *others = drafts
        if not others:
            return first
        return max((first, *others), key=lambda d: self.evidence(d) - _PRIOR * (d is not first))

    def best_motion(self, draft: Draft) -> Draft:
        """Motions with wide steps are costly, and are not tried if calm ones explain the frames.

        They do if a calm motion leads, and is clearly better than a walk of middling steps.
        """
        (first, *others), unit = motions(draft), min(draft.sigma, _WIDEST_UNIT) ** 2
        best, top, walk = first, self.evidence(first) + _PRIOR, math.inf
        for other in others:
            is_calm = _step_variance(best) < _CALM * unit and top > walk + _TRAIT_PRIOR
            if is_calm and _step_variance(other) > _CALM * unit:
                continue
            evidence = self.evidence(other)
            walk = evidence if other.value("motion.name") == "random_walk" else walk
            if evidence > top:
                best, top = other, evidence
        return best

    def prefers(self, simpler: Draft, other: Draft) -> bool:
        return self.most_probable([simpler, other]) is simpler

    def refined(self, draft: Draft, frozen: Collection[str]) -> Draft:
        """The draft with the traits that the evidence is for, and better values."""
        middle = self.evidence(draft)
        for trait in _TRAITS:
            if not draft.fixed & set(trait):
                evidence = self.evidence(draft.set(trait))
                if evidence > middle + _TRAIT_PRIOR:
                    draft, middle = draft.set(trait), evidence
        return self.stepped(draft, {k: f for k, f in _STEPS.items() if k not in frozen}, middle)

    def stepped(self, draft: Draft, steps: dict[str, float], middle: float) -> Draft:
        """Each key at the top of a parabola through the evidence for three of its values.

        `middle` is the evidence for the draft itself.
        """
        values = {}
        for key, factor in steps.items():
            value = np.array(draft.value(key))
            if key in draft.fixed or not value.all():
                continue
            low, high = (
                self.evidence(draft.set({key: _bounded(key, value * f)})) - middle
                for f in (1 / factor, factor)
            )
            # The prior, which adds to the curvature, keeps a value of which the frames say little.
            step = (high - low) / 2 / (max(-low - high, 0) + _PRIOR)
            values[key] = _bounded(key, value * factor ** np.clip(step, -1.5, 1.5))
        return with_enough_particles(draft.set(values))


def motions(draft: Draft) -> Iterator[Draft]:
    """The draft with each motion that the user's overrides allow."""
    sigma, asked = min(draft.sigma, _WIDEST_UNIT), draft.value("motion.name")
    only = asked if draft.fixed & {"motion", "motion.position_noise"} else None
    kind = "random_walk" if only == "random_walk" else only and "constant_velocity"
    for name, noise, position_noise, speed, stopping in _MOTIONS:
        if kind in (None, name):
            values = {
                "motion.name": only or name,
                "motion.noise": noise * sigma**2,
                "motion.position_noise": position_noise * sigma**2,
                "birth.velocity_sigma": speed * sigma,
                "motion.stopping": stopping,
            }
            values |= {"motion.run_speed": speed * sigma} if stopping else {}
            yield with_enough_particles(draft.set(values))


def one_or_two(sigma: Iterable[float]) -> float | list[float]:
    """One width where the two hardly differ."""
    widths = np.clip(list(sigma), *WIDTHS)
    return math.sqrt(widths.prod()) if widths.max() < 1.2 * widths.min() else widths.tolist()


def with_enough_particles(draft: Draft) -> Draft:
    """More particles where a prediction is much wider than the PSF."""
    width = _step_variance(draft) / draft.sigma**2
    particles = 256 if width < 0.5 else 512
    schedule = "auto" if width < 0.5 else "serial"
    return draft.set({"tracker.particles": particles, "tracker.schedule": schedule})


def room(draft: Draft, clips: Clips) -> int:
    """About as many hypotheses as a clip can show apart."""
    side = max(7.0, 5 * draft.sigma)
    spots = math.prod(max(1, length / side) for length in clips.frames.shape[2:])
    return min(3 + round(spots), _MOST_HYPOTHESES)


def _affordable(draft: Draft) -> int:
    """Fewer close-ups where objects cost more: for wide windows, many particles, heavy tails."""
    side = 5 * draft.sigma + 2 + 6 * math.sqrt(_step_variance(draft))
    cost = draft.value("tracker.particles") * side * (side if draft.scenery.is_radar else 4)
    cost *= 1 if draft.value("sensor.clutter_shape") is None else 8
    return int(np.clip(150_000 / cost, 3, 6))


def _step_variance(draft: Draft) -> float:
    """How uncertain a young track's next position is."""
    step = draft.value("motion.noise") + draft.value("motion.position_noise")
    return max(draft.value("birth.velocity_sigma") ** 2 / 2, step)


def _bounded(key: str, value: np.ndarray) -> float | list[float]:
    return (np.clip(value, *WIDTHS) if key == "sensor.psf_sigma" else value).tolist()


def _apart(places: Places) -> Places:
    """The places that show different objects or times, in their order."""
    _, first = np.unique(places // (1, 16, 32, 32), axis=0, return_index=True)
    return places[np.sort(first)]
