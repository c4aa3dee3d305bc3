"""Comparing models by their evidence on short clips around the objects, within a budget."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from tbd_torch.calibration.clips import Clips, Places
from tbd_torch.calibration.model import Model
from tbd_torch.calibration.sample import Sample
from tbd_torch.calibration.shape import WIDTHS
from tbd_torch.configuration.units import in_noise_units
from tbd_torch.scenery.clutter import uncapped

# The name, noise, position noise, speed and stopping, in PSF widths and frames, cheapest first.
# The last motion switches between diffusion and runs.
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
FRAMES = 14
_WHOLE_CELLS, _WHOLE_FRAMES = 2**17, (8, 32)
# In nats: the prior odds against a model that is not the simplest, and against a further trait.
_PRIOR, _TRAIT_PRIOR = 3.0, 10.0
_TRAITS = ({"blinking": 0.1}, {"width_spread": 0.3})
_MOTION_NOISES = ("motion.noise", "motion.position_noise", "motion.intensity_drift")
# The peaks of speckle make an echo seem narrow. These steps reach up to five times that width.
_WIDTH_FACTOR, _WIDTH_STEPS = 1.3, 4
_MOST_HYPOTHESES = 400
# An SNR. The particles miss a share of an echo's power, which for a stronger one outweighs all that
# the frames say of its motion. So models are compared as if there were more noise.
_RESOLVED_ECHO = 200.0
# Particles times the pixels along their windows: about twenty seconds of one core.
_BUDGET = 6e8


class OutOfBudgetError(Exception):
    """Ends the search, which keeps its best model so far."""


class Budget:
    """Work is counted and not timed, so that every machine finds the same model."""

    def __init__(self) -> None:
        self.left = _BUDGET

    def spend(self, model: Model, updates: int) -> None:
        self.left -= updates * _cost(model)

    def check(self) -> None:
        if self.left < 0:
            raise OutOfBudgetError


class ModelComparison:
    """A few short clips, on which every model is tried with one seed."""

    def __init__(self, clips: Clips, budget: Budget) -> None:
        odds = None if clips.clutter is None else uncapped(clips.clutter)
        self._clips, self._budget = clips._replace(clutter=odds), budget
        self._known: dict[str, float] = {}

    @staticmethod
    def around(
        model: Model, sample: Sample, rows: pd.DataFrame, budget: Budget, frames: int = FRAMES
    ) -> "ModelComparison":
        places = rows.sample(frac=1, random_state=0)[["frame", "y", "x"]].round().to_numpy(int)
        side = round(max(24, 12 * model.width) + 8 * max(model.speed, model.step_variance**0.5))
        chosen = _apart(places)[: int(np.clip(40_000 / _cost(model), 3, 6))]
        if np.ptp(np.round([each.interval for each in sample.observations], 4)):
            chosen[:, 0] = chosen[0, 0]  # clips of one time can share a batch
        if model.setup.scenery.is_whole:
            clips = whole_clip(model, sample, int(chosen[0, 0]))
        else:
            # An echo fluctuates, so a frame of it says far less than a frame of a camera's spot.
            frames *= model.setup.scenery.power**2
            clips = sample.clips(model.prepared(), chosen, (frames, side, side))
        if (measured := model.setup.measured) is not None:
            louder = np.float32(max(1, measured.brightest / _RESOLVED_ECHO))
            clips = clips._replace(noise_map=clips.noise_map * louder)
        return ModelComparison(clips, budget)

    def evidence(self, model: Model) -> float:
        self._try([model])
        return self._known[str(model.values)]

    def _try(self, models: Iterable[Model]) -> None:
        """Those that differ only in their motion's noise share one run."""
        batches = defaultdict[str, dict[str, Model]](dict)
        for model in models:
            if (name := str(model.values)) not in self._known:
                batches[str(model.values | dict.fromkeys(_MOTION_NOISES))][name] = model
        for batch in batches.values():
            self._budget.check()
            first = next(iter(batch.values()))
            limit, seed = room(first, self._clips.frames.shape), first.setup.given["seed"]
            trackers = [in_noise_units(model.tracker(limit))[0] for model in batch.values()]
            totals, updates = self._clips.evidence(trackers, seed)
            self._known.update(zip(batch, totals.tolist(), strict=True))
            self._budget.spend(first, updates)

    def likeliest(self, first: Model, *others: Model) -> Model:
        """The `first` is the simplest, which another must clearly beat."""
        return max((first, *others), key=lambda m: self.evidence(m) - _PRIOR * (m is not first))

    def with_motion(self, model: Model) -> Model:
        """Motions with wide steps are costly, and are not tried if calm ones explain the frames.

        They do if a calm motion leads, and is clearly better than a walk of middling steps.
        For a radar, which tries no walk, that is the most agile of the calm motions.
        """
        best, *others = motions(model)
        top, walk = self.evidence(best) + _PRIOR, math.inf
        for other in others:
            if best.is_calm and not other.is_calm and top > walk + _TRAIT_PRIOR:
                continue
            evidence = self.evidence(other)
            walk = evidence if other.motion == "random_walk" or model.setup.measured else walk
            # A wide step also fits noise, and would rule out a search along straight paths.
            if evidence > top + _TRAIT_PRIOR * (best.is_calm and not other.is_calm):
                best, top = other, evidence
        return best

    def with_traits(self, model: Model) -> Model:
        for trait in _TRAITS * (not model.setup.scenery.is_radar):
            if self.evidence(model.but(**trait)) > self.evidence(model) + _TRAIT_PRIOR:
                model = model.but(**trait)
        return model

    def with_width(self, model: Model) -> Model:
        """From a poor start, so it steps on until a wider PSF is no likelier."""
        tried = []
        for _ in range(_WIDTH_STEPS):
            wider = model.but(**_times(model, "sigma", _WIDTH_FACTOR))
            tried += [model, wider]
            before, model = model, self.stepped(model, sigma=_WIDTH_FACTOR)
            if self.evidence(wider) <= self.evidence(before):
                break
        # A run whose particles miss an object falls far short, so the others tried count too.
        return self.likeliest(model, *tried)

    def stepped(self, model: Model, **factors: float) -> Model:
        """Each field at the top of a parabola through the evidence for three of its values."""
        changes: dict[str, Any] = {}
        pairs = {
            field: [model.but(**_times(model, field, f)) for f in (1 / factor, factor)]
            for field, factor in factors.items()
        }
        self._try(chain([model], *pairs.values()))
        for field, factor in factors.items():
            low, high = (self.evidence(other) - self.evidence(model) for other in pairs[field])
            # The prior, which adds to the curvature, keeps a value of which the frames say little.
            # A dip between two better values is the particles' noise, which shortens the step too.
            step = (high - low) / 2 / (max(-low - high, 2 * min(low, high), 0) + _PRIOR)
            changes |= _times(model, field, factor ** np.clip(step, -1.5, 1.5))
        return model.but(**changes)


def whole_clip(model: Model, sample: Sample, middle: int) -> Clips:
    """Whole frames around the `middle` one."""
    shape = sample.shape[1:]
    length = int(np.clip(_WHOLE_CELLS // math.prod(shape), *_WHOLE_FRAMES))
    return sample.clips(model.prepared(), np.array([[middle, 0, 0]]), (length, *shape))


def motions(model: Model) -> Iterator[Model]:
    """The model with each motion that the user's overrides allow."""
    unit, given = model.unit, model.setup.given
    only = given["motion.name"] if given.fixed & {"motion", "motion.position_noise"} else None
    kind = "random_walk" if only == "random_walk" else only and "constant_velocity"
    for name, noise, position_noise, speed, stopping in _MOTIONS:
        is_erratic = stopping or (name == "random_walk" and only != name)
        if kind in (None, name) and not (is_erratic and model.setup.measured):
            steps = {"noise": noise * unit**2, "position_noise": position_noise * unit**2}
            yield model.but(motion=only or name, speed=speed * unit, stopping=stopping, **steps)


def room(model: Model, shape: tuple[int, ...]) -> int:
    """About as many hypotheses as a frame can show apart."""
    side = max(7.0, 5 * model.width)
    return min(3 + round(math.prod(max(1, n / side) for n in shape[-2:])), _MOST_HYPOTHESES)


def _cost(model: Model) -> float:
    """Of one hypothesis in one frame. A camera's likelihood is separable, and a radar's is not."""
    side = 5 * model.width + 2 + 6 * math.sqrt(model.step_variance)
    cost = model.values["tracker.particles"] * side
    return cost * (side / 4) ** (model.setup.scenery.power - 1)


def _times(model: Model, field: str, factor: float) -> dict[str, Any]:
    if field != "sigma":
        return {field: getattr(model, field) * factor}
    wider = model.but(sigma=tuple(np.clip(np.multiply(model.sigma, factor), *WIDTHS)))
    return {"sigma": wider.sigma}


def _apart(places: Places) -> Places:
    """The places that show different objects or times, in their order."""
    _, first = np.unique(places // (16, 32, 32), axis=0, return_index=True)
    return places[np.sort(first)]
