"""Calibration: from one broad model to a narrower one, where the frames bear that out.

1. Chains of spots, or else single ones, give the objects' polarity and width.
2. The tracker's evidence on short clips around them chooses the motion.
3. A trial run gives tracks, and sums along straight paths give fainter ones.
4. The earlier of these give the brightness, speed and rates, which the evidence refines.
5. The model must then beat the broad one on the later frames.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from tbd_torch.calibration import census
from tbd_torch.calibration.comparison import (
    Budget,
    ModelComparison,
    OutOfBudgetError,
    motions,
    room,
    whole_clip,
)
from tbd_torch.calibration.faint_paths import FASTEST, Reach, evidence, faint_paths
from tbd_torch.calibration.front_end import simplified
from tbd_torch.calibration.model import Model, Setup
from tbd_torch.calibration.noise import with_noise
from tbd_torch.calibration.radar_sensors import possible_sensors
from tbd_torch.calibration.sample import Sample, samples
from tbd_torch.calibration.shape import of_polarity, with_shape
from tbd_torch.configuration.compose import Config
from tbd_torch.scenery.clutter import noise_allowance
from tbd_torch.scenery.source import Scenery
from tbd_torch.tracking.run import linked, run_on

_BEYOND_NOISE = 4.3  # the SNR that noise reaches once in 100,000 spot areas
_SEEDS = 40
_OTHER_WIDTH = 0.25  # in its logarithm
_PATH_WIDTHS = (0.9, 1.5, 2.5)
_FITTED_SHARE = 2 / 3
_DEEP_SNR = 4.0  # fainter objects need births from many frames
_MANY = 12  # tracks
# The faintest objects seen are seldom the faintest there. So the search is for this share of their
# SNR, but for no less than this SNR unless they are that faint themselves.
_FAINTER, _DEEPEST_SNR = 0.65, 1.3
_SPEED_MARGIN = 1.3  # nor is the fastest seen the fastest there
_CELLS = 6e6  # of place and velocity, that a step of the search may hold
_LONG_FRAMES = 32  # over which straight paths differ from nearly straight ones
_STRAIGHT = {"noise": 1e-4, "position_noise": 0.0, "drift": 0.01}
_UNSTEADY = {"position_noise": 6.0, "drift": 2.5}
_BLIND_PART = (20, 96, 96)
# For each pixel: about 400 frames wait to be smoothed, so that longer recordings need no more.
_WAITING_BYTES = 400 * 13
_WAITING_MEGABYTES = (32, 250)
_OF_OBJECTS = ("snr", "spread", "floor", "rate", "speed", "noise", "position_noise")
LAG = 15  # for live frames. A recording's tracks are smoothed whole
_OUT_OF_BUDGET = (
    "Calibration used up its budget of work, so the model is only partly fitted. If you know them, "
    "give sensor.psf_sigma, motion and birth.velocity_sigma."
)


class Calibration(NamedTuple):
    config: Config
    scenery: Scenery
    sample: Sample
    objects: pd.DataFrame  # the tracks that were seen in the sample, if any
    reach: Reach | None = None  # of the search for faint objects, if the noise allowed one
    doubts: tuple[str, ...] = ()

    @property
    def found(self) -> bool:
        return not self.objects.empty


def search(setup: Setup, *, measures_sensor: bool = True) -> Calibration:
    """The model of the first sample that shows objects, or else the broad one.

    Without `measures_sensor`, a radar keeps the letter's sensor, the only one of some baselines.
    """
    budget, scenery = Budget(), setup.scenery
    doubts: tuple[str, ...] = ()
    for number, sample in enumerate(samples(scenery)):
        setup, sample = simplified(setup, sample) if not number else (setup, sample)
        if not number and measures_sensor and scenery.is_radar:
            setup, sample = _with_sensor(setup, sample, budget)
        stages = _Stages(setup, sample, budget)
        model = stages.broad
        try:
            for better in stages.models(is_first=not number):
                model = better
        except OutOfBudgetError:
            doubts = (_OUT_OF_BUDGET,)
        if len(stages.rows) or doubts or setup.scenery is not scenery:
            break
    if sample.shape[1:] == setup.scenery.recording.shape[1:]:
        setup.scenery.kept = dict(enumerate(sample.observations, sample.origin[0]))
    megabytes = _WAITING_BYTES * math.prod(setup.scenery.recording.shape[1:]) / 2**20
    smoothing = {
        "smoothing.whole": "smoothing.lag" not in setup.given.fixed,
        "smoothing.lag": LAG,
        "smoothing.megabytes": int(np.clip(megabytes, *_WAITING_MEGABYTES)),
    }
    config = setup.given.over(model.values | smoothing)
    return Calibration(config, setup.scenery, sample, stages.rows, stages.reach, doubts)


def _with_sensor(setup: Setup, sample: Sample, budget: Budget) -> tuple[Setup, Sample]:
    """The likeliest of the sensors that a radar's noise allows, and the sample through it."""
    first, *others = setups = possible_sensors(setup, sample)
    if others:
        models = [with_noise(Model.broad(each), sample) for each in setups]
        # All are tried on the same objects, so that only the sensor decides.
        objects = {name: getattr(models[1], name) for name in _OF_OBJECTS}
        comparison = ModelComparison(whole_clip(models[1], sample, sample.shape[0] // 2), budget)
        models = [comparison.with_width(model.but(**objects)) for model in models]
        best = comparison.likeliest(*models)
        first = best.setup._replace(values=best.setup.values | {"sensor.psf_sigma": [*best.sigma]})
    if first.measured is None:
        return setup, sample
    return first, next(samples(first.scenery))


class _Stages:
    """`models` gives ever better ones, so that the search can end at any time."""

    def __init__(self, setup: Setup, sample: Sample, budget: Budget) -> None:
        self._sample, self._budget = sample, budget
        self.broad = with_noise(Model.broad(setup), sample)
        self.rows, self._is_clean = pd.DataFrame(), True
        self.reach: Reach | None = None

    def models(self, *, is_first: bool) -> Iterator[Model]:
        model, sample = self._first_look(), self._sample
        if model.setup.measured:
            # Its particles already reach as faint an echo as a sum along paths would show.
            yield model
            yield from [self._narrowed(model, self.rows)] if len(self.rows) else []
            return
        if self.rows.empty:
            yield from self._from_paths(is_first)
            return
        yield model
        many = self._are_many_faint(model)
        # Among many faint objects, the pieces of lost ones would pass for fainter ones.
        if not sample.noise_lasts and not many and model.motion != "random_walk":
            self.reach = Reach.of(model, sample.shape)
            self.rows = pd.concat([self.rows, faint_paths(model, sample.without(self.rows))])
        rows = of_polarity(self.rows.reset_index(drop=True), model)
        if rows.empty:
            return
        model = _walking_if_diffusive(self._narrowed(model, rows), rows)
        if not self._is_clean and (rows["particle"] >= 0).all():
            yield model.but(floor=max(model.floor, self.broad.floor))
            return
        yield model
        if sample.noise_lasts or census.snr_range(model, rows)[0] > _DEEP_SNR:
            return
        if not many and not model.is_erratic:
            yield (model := self._with_long_motion(_deepened(model, rows), rows))
        if many or model.is_erratic:
            yield from self._for_the_unseen(model, rows)

    def _first_look(self) -> Model:
        """A model of the right shape and motion, open to any brightness. It sets the `rows`."""
        model, sample = self.broad, self._sample
        seeds = linked(sample.observations, model.prepared()).sure()
        if len(seeds) and not model.setup.scenery.judges_spots:
            seeds = _single_spots(
                sample
            )  # chains would favour the slow among objects that all spots show
        if seeds.empty:
            self.rows = self._trial(model)
            seeds = self.rows if len(self.rows) else _single_spots(sample)
        for _ in range(2 * bool(len(seeds))):  # again, if the seeds were something else
            shaped = with_noise(with_shape(self.broad, sample, seeds), sample)
            if len(own := of_polarity(seeds, shaped)):
                shaped = self._comparison(shaped.but(speed=2 * shaped.width), own).with_motion(
                    shaped
                )
            if (seeds := self._trial(shaped)).empty:
                break
            model, self.rows, other = shaped, seeds, with_shape(self.broad, sample, seeds)
            is_alike = abs(math.log(other.width / model.width)) < _OTHER_WIDTH
            if is_alike and other.polarity == model.polarity:
                break
        return model

    def _trial(self, model: Model) -> pd.DataFrame:
        self._budget.check()
        tracker, seed = model.tracker(room(model, self._sample.shape)), model.setup.given["seed"]
        prepared = model.prepared()
        # Only tested tracks may shape the model, whatever the user wants reported.
        prepared.objects = replace(prepared.objects, min_confidence=0.5)
        result = run_on(self._sample.observations, prepared, tracker, seed)
        self._budget.spend(model, result.tally["updates"])
        # Where the tracker mostly follows errors of the scenery, a deeper search would find more.
        errors = (result.left_out["is_linked"] == 0).sum()
        self._is_clean = errors <= max(len(result.table), self._sample.shape[0])
        return result.sure()

    def _narrowed(self, model: Model, rows: pd.DataFrame) -> Model:
        """The model that suits the tracks, or the broad one if later frames prefer that."""
        tracks, shape = rows[rows["particle"] >= 0], self._sample.shape
        if tracks.empty:
            return census.with_census(model, rows, shape)
        is_fitted = tracks["frame"] <= tracks["frame"].quantile(_FITTED_SHARE)
        fitted, later = tracks[is_fitted], tracks[~is_fitted]
        narrow = census.with_census(model, fitted, (fitted["frame"].max() + 1, *shape[1:]))
        around = self._comparison(narrow, fitted, slice(fitted["frame"].max() + 1))
        # An echo fades by far more than its mean drifts, and follows its velocity.
        steps = {"sigma": 1.15} | ({} if model.setup.measured else _UNSTEADY)
        if narrow.motion != "random_walk" or census.step_variance(rows) is None:
            steps["noise"] = 4.0
        narrow = around.stepped(around.with_traits(narrow), **steps)
        if len(later):
            around = self._comparison(narrow, later, slice(later["frame"].min(), None))
            # Only the priors are at stake. A lower floor would win by tiling any odd spot.
            priors = ("spread", "motion", "speed", "noise", "position_noise", "stopping")
            broad = narrow.but(**{field: getattr(self.broad, field) for field in priors})
            if around.likeliest(narrow, broad) is broad:
                return broad
        return census.with_census(narrow, rows, shape)

    def _from_paths(self, is_first: bool) -> Iterator[Model]:
        """The polarity and width under which sums along straight paths show the most."""
        if self._sample.noise_lasts:
            return
        widths = {self.broad.but(sigma=(width, width)).sigma for width in _PATH_WIDTHS}
        sigmas = sorted(widths) if is_first else [self.broad.sigma]  # later looks are shorter
        models = [with_noise(self.broad.but(sigma=sigma), self._sample) for sigma in sigmas]
        self.reach = Reach.of(models[0], self._sample.shape)
        tried = ((model, faint_paths(model, self._sample)) for model in models)
        model, paths = max(tried, key=lambda pair: evidence(pair[1]))
        bright, dark = (evidence(paths[sign * paths["intensity"] > 0]) for sign in (1, -1))
        # Errors of the scenery make paths of both signs.
        if max(bright, dark) > 3 * min(bright, dark):
            model = model.but(polarity="bright" if bright > dark else "dark", **_STRAIGHT)
            self.rows, self.reach = of_polarity(paths, model), Reach.of(model, self._sample.shape)
            model = census.with_census(
                with_noise(model, self._sample), self.rows, self._sample.shape
            )
            yield _deepened(model, self.rows)

    def _are_many_faint(self, model: Model) -> bool:
        levels = self.rows.groupby("particle")["intensity"].median().abs() / model.per_snr
        return (levels < _DEEP_SNR).sum() >= _MANY

    def _with_long_motion(self, model: Model, rows: pd.DataFrame) -> Model:
        """Only long clips show that a faint object's path is straight, or that it wanders."""
        if (tracks := rows[rows["particle"] >= 0]).empty:
            return model
        around = self._comparison(model.but(speed=3 * model.speed), tracks, frames=_LONG_FRAMES)
        quick = model.but(search="peaks")
        if around.likeliest(quick.but(**_STRAIGHT), quick) is not quick:
            return model.but(**_STRAIGHT)
        walks = [m for m in motions(quick) if m.motion == "random_walk" and m.is_calm]
        return around.likeliest(quick, *walks).but(search=model.search)

    def _for_the_unseen(self, model: Model, rows: pd.DataFrame) -> Iterator[Model]:
        """A trial run misses many faint or erratic objects, which biases the census.

        So their rate, brightness, width and motion are fitted again, on the middle of the sample.
        """
        model = _seeking(model, rows, census.snr_range(model, rows)[0])
        model = model.but(max_speed=None, depth=4.0, rate=max(model.rate, 3e-5))
        yield (model := model.but(floor=0.4 * model.snr))
        part = ModelComparison(
            self._sample.middle(_BLIND_PART).clips(model.prepared()), self._budget
        )
        steps = {"rate": 2.5, "snr": 1.2, "sigma": 1.2}
        model = part.stepped(model, **steps)
        yield (model := model.but(floor=0.4 * model.snr))
        yield (model := part.likeliest(model, *(m for m in motions(model) if m.is_erratic)))
        model = part.stepped(model, **steps, noise=4.0)
        yield model.but(floor=0.4 * model.snr)

    def _comparison(
        self, model: Model, rows: pd.DataFrame, within: slice = slice(None), **size: int
    ) -> ModelComparison:
        part = self._sample._replace(observations=self._sample.observations[within])
        rows = rows.assign(frame=rows["frame"] - (within.start or 0))
        return ModelComparison.around(model, part, rows, self._budget, **size)


def _single_spots(sample: Sample) -> pd.DataFrame:
    """Those that are neither clutter nor plainly noise, brightest first."""
    parts = []
    for frame, each in enumerate(sample.observations):
        spots = each.spots
        odds = spots.odds + (not each.residual.noise_lasts) * noise_allowance(spots.snr)
        spots = spots.where((odds > 0) & (spots.snr > _BEYOND_NOISE))
        frames = np.full(len(spots.odds), frame)
        parts.append(np.column_stack([frames, spots.places, spots.flux, spots.width, spots.snr]))
    columns = ["frame", "y", "x", "intensity", "width", "snr"]
    single = pd.DataFrame(np.concatenate(parts), columns=columns).astype({"frame": int})
    return single.nlargest(max(_SEEDS, len(single) // 4), "snr")


def _walking_if_diffusive(model: Model, rows: pd.DataFrame) -> Model:
    """Where bright spots overlap, the evidence of short clips favours too smooth a motion.

    The tracks of faint ones say nothing here, since their errors look like diffusion.
    """
    walk = next((m for m in motions(model) if m.motion == "random_walk"), None)
    if walk is None or model.is_erratic or model.snr < _DEEP_SNR or not census.is_diffusion(rows):
        return model
    return walk.but(noise=census.step_variance(rows))


def _deepened(model: Model, rows: pd.DataFrame) -> Model:
    faintest = census.snr_range(model, rows)[0]
    return _seeking(model, rows, max(_FAINTER * faintest, min(faintest, _DEEPEST_SNR)))


def _seeking(model: Model, rows: pd.DataFrame, snr: float) -> Model:
    """With births from many frames, for objects of this SNR and up to the brightest seen."""
    spread = max(0.2, math.log(census.snr_range(model, rows)[1] / snr) / 3)
    speed = min(_SPEED_MARGIN * census.fastest(rows) + 0.2, FASTEST)
    # The cost goes with the square of the widths that the fastest path covers in a sum.
    pixels = math.prod(model.setup.scenery.recording.shape[1:])
    travel = math.sqrt(_CELLS / pixels) * max(model.width, 1) ** 2
    return model.but(
        search="paths",
        depth=np.clip(min(30 / snr**2, travel / speed), 4, 24),
        max_speed=speed,
        snr=snr * math.exp(spread),
        spread=spread,
        floor=max(model.floor, snr / 2),
    )
