"""Where a training on a recording starts, and its clips: all that it asks of calibration."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tbd_torch.calibration.calibrate import calibrate_config
from tbd_torch.calibration.noise import correlations
from tbd_torch.calibration.sample import Sample, samples
from tbd_torch.calibration.search import Calibration
from tbd_torch.configuration.build import build_tracker
from tbd_torch.configuration.compose import (
    Config,
    Values,
    flatten,
    load_config,
    overridden_keys,
    with_values,
)
from tbd_torch.configuration.learned import learnables
from tbd_torch.configuration.preparation import objects_of, prepare
from tbd_torch.configuration.units import in_noise_units
from tbd_torch.errors import RecordingError, TbdWarning, warn
from tbd_torch.learning.recorded_clips import RecordedClips
from tbd_torch.learning.settings import Settings
from tbd_torch.recordings.recording import Recording
from tbd_torch.scenery.preparation import Prepared
from tbd_torch.scenery.source import Scenery

# How much more noise a matched filter may see than independent pixels would give it.
_CORRELATED = 1.3
# The share of the noise that stays from frame to frame, above what sampling error gives.
_LASTING = 0.03
_WHAT_COUNTS_AS_AN_OBJECT = (
    "birth.threshold",
    "birth.handover",
    "birth.rate",
    "birth.intensity",
    "birth.intensity_spread",
)
# The first guess is of a Gaussian PSF, from which a learned one then starts.
_PSF_KEYS = {"sensor.psf", "sensor.psf_radius", "sensor.psf_shares"}
_NEED_A_VELOCITY = {"motion.position_noise", "motion.stopping"}
# Fewer tracks do not tell a spread of widths from one wrong width, which that spread would hide.
_FOR_A_SPREAD, _WIDTH_KEYS = 3, {"motion.width_spread", "motion.width_drift"}
# Less noise also has real objects declared a little sooner.
_TOLERANCE = 1.1


def clips_of(
    recording: Recording, truth: pd.DataFrame | None, config: Config, preparation: Values
) -> RecordedClips:
    tracker, gain = in_noise_units(build_tracker(config))
    prepared = prepare(recording, with_values(config, preparation))
    return RecordedClips(
        prepared, truth, tracker, gain, Settings(**config["train"]), config["seed"]
    )


def first_config(
    recording: Recording, overrides: Sequence[str], model: Values | None
) -> tuple[Config, Values]:
    """The start, and the values by which a recording is prepared: a start may be far off."""
    asked = load_config(overrides, model)
    learnable = {*learnables(build_tracker(load_config())), *learnables(build_tracker(asked))}
    # A value of zero is no start: it turns something off, and stays.
    starts = {key for key, value in flatten(asked) if value != 0} & overridden_keys(overrides)
    starts &= learnable | _PSF_KEYS
    if model:
        guess, prepared = asked, prepare(recording, asked)
        scenery, sample, is_even = prepared.scenery, next(samples(prepared.scenery)), False
    else:
        guess, scenery, sample, objects, *_ = _guessed(recording, overrides, starts)
        is_few = objects.empty or objects["particle"].nunique() < _FOR_A_SPREAD
        if is_few and not _WIDTH_KEYS & overridden_keys(overrides):
            guess = with_values(guess, dict.fromkeys(_WIDTH_KEYS, 0.0))
        if "recording.mismatch" not in overridden_keys(overrides):
            guess = without_needless_mismatch(scenery, sample, guess)
        is_even = _has_even_noise(scenery, sample, guess)
        # Slow objects would pass for noise that lasts.
        sample = sample.without(objects) if "width" in objects else sample
    config = with_values(guess, {key: value for key, value in flatten(asked) if key in starts})
    preparation = {f"sensor.{key}": guess["sensor"][key] for key in ("psf_sigma", "noise_variance")}
    frozen = config["train"]["freeze"]
    if held := [key for key in _beyond_the_evidence(scenery, sample, guess) if key not in frozen]:
        warn(
            f"The noise is correlated between pixels or frames, and would be learned as objects. "
            f"So these keep their starting values: {', '.join(held)}."
        )
    if not (held or "recording.noise_map" in overridden_keys(overrides)) and is_even:
        config = with_values(config, {"recording.noise_map": "none"})
    return with_values(config, {"train.freeze": [*frozen, *held]}), preparation


def _beyond_the_evidence(scenery: Scenery, sample: Sample, config: Config) -> list[str]:
    """The keys that the evidence gets wrong on this recording, since it takes noise to be white."""
    if config["recording"]["noise_map"] != "measured":
        return []
    objects = objects_of(config)
    clips = sample.clips(Prepared(scenery, replace(objects, mismatch=0.0)))
    clips = clips._replace(frames=objects.sign * clips.frames)
    excess, persistence = correlations(clips, objects.sigma, scenery)
    births = [key for key in _WHAT_COUNTS_AS_AN_OBJECT if key in learnables(build_tracker(config))]
    if excess > _CORRELATED:
        return ["sensor.noise_variance", *births]
    return births if persistence > _LASTING else []


def _guessed(recording: Recording, overrides: Sequence[str], starts: set[str]) -> Calibration:
    """The calibration, made without the starting values `starts`.

    Only if it finds nothing does it get them as hints, and never the noise variance: too low, that
    makes all noise objects.
    """

    def guess_without(keys: set[str]) -> Calibration:
        kept = [override for override in overrides if override.partition("=")[0] not in keys]
        if starts & _NEED_A_VELOCITY and "motion" not in overridden_keys(kept):
            kept.insert(0, "motion=constant_velocity")
        return calibrate_config(recording, kept)

    guess = guess_without(starts)
    if guess.found:
        return guess
    if "birth.intensity" not in starts:
        raise RecordingError(
            "Nothing but noise was found, so there is nothing to learn from. If there are "
            "objects, give their birth.intensity and sensor.psf_sigma."
        )
    return guess_without({"sensor.noise_variance"})


def without_needless_mismatch(scenery: Scenery, sample: Sample, config: Config) -> Config:
    """The config with no allowance, if a sample of the recording then shows no more objects.

    The allowance, `recording.mismatch`, adds noise around each object, so that a PSF's errors start
    no further tracks. Where the PSF has none, the learned variance would come out low.
    """
    exact = with_values(config, {"recording.mismatch": 0.0})
    is_needless = (
        0 < _declared(scenery, sample, exact) <= _TOLERANCE * _declared(scenery, sample, config)
    )
    return exact if is_needless else config


def _has_even_noise(scenery: Scenery, sample: Sample, config: Config) -> bool:
    """Whether the evidence prefers no noise map, whose errors would raise the learned variance."""
    clips = sample.clips(Prepared(scenery, objects_of(config)))
    if config["recording"]["mismatch"] or np.isnan(clips.frames).any():
        return False
    tracker = in_noise_units(build_tracker(config))[0]
    with warnings.catch_warnings(action="ignore", category=TbdWarning):
        mapped, even = (
            clips._replace(noise_map=each).evidence([tracker], config["seed"])[0].item()
            for each in (clips.noise_map, np.ones_like(clips.noise_map))
        )
    return even > mapped


def _declared(scenery: Scenery, sample: Sample, config: Config) -> int:
    causal = with_values(config, {"smoothing.whole": False, "smoothing.lag": 0})
    tracker = in_noise_units(build_tracker(causal))[0]
    clips = sample.clips(Prepared(scenery, objects_of(config)))
    with warnings.catch_warnings(action="ignore", category=TbdWarning):
        return len(clips.tracks(tracker, config["seed"]))
