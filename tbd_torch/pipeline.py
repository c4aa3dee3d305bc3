"""A recording's way to its tracks, which Python and the command line share.

It is read, registered and cleared of its scenery; a model is calibrated, unless one is given; the
frames are tracked and smoothed; and a calibrated run checks itself.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from tbd_torch.calibration.calibrate import calibrate_config
from tbd_torch.calibration.doubts import about_control, doubts_about
from tbd_torch.calibration.sample import Sample, samples
from tbd_torch.calibration.search import Calibration
from tbd_torch.calibration.self_check import SelfCheck, probe_of, self_check, warn_if_blind
from tbd_torch.configuration.build import build_tracker
from tbd_torch.configuration.compose import Config, Values, load_config, with_values
from tbd_torch.configuration.preparation import objects_of, prepare
from tbd_torch.errors import ConfigError, warn
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.recordings.recording import Recording
from tbd_torch.runtime import own_torch_modes
from tbd_torch.scenery.observation import Observation
from tbd_torch.scenery.preparation import Prepared
from tbd_torch.scenery.spots import still_spots
from tbd_torch.tracking.recording import track_recording
from tbd_torch.tracking.run import Result, run_on

_HINT = "If you expect objects, give their sensor.psf_sigma and birth.intensity."


class Model(NamedTuple):
    """All that is needed to track one recording."""

    config: Config
    tracker: SequentialTracker
    prepared: Prepared
    calibration: Calibration | None = None


class Outcome(NamedTuple):
    table: pd.DataFrame
    partial: str  # a sentence for the user, if Ctrl-C ended the run
    left_out: pd.DataFrame  # the rows of tracks that failed their test, with their `rival`
    check: SelfCheck | None  # of a calibrated model that saw all the frames
    doubts: list[str]


def choose_model(
    recording: Recording,
    overrides: Sequence[str],
    stored: Values | None = None,
    inputs: Values | None = None,
) -> Model:
    """A stored model or tracker=paper is used as it is. Otherwise it is calibrated."""
    config = load_config(overrides, stored)
    if config["tracker"]["name"] == "oracle":
        raise ConfigError("tracker=oracle needs the simulated truth. Run it with evaluate.")
    if stored is None and config["tracker"]["name"] != "paper":
        return calibrated_model(recording, overrides, inputs)
    return given_model(recording, with_values(config, inputs or {}), build_tracker(config))


@own_torch_modes()
def given_model(recording: Recording, config: Config, tracker: SequentialTracker) -> Model:
    prepared = prepare(recording, config)
    warn_if_blind(prepared, tracker)
    return Model(config, tracker, prepared)


@own_torch_modes()
def calibrated_model(
    recording: Recording, overrides: Sequence[str], inputs: Values | None = None
) -> Model:
    calibration = calibrate_config(recording, overrides, inputs)
    config, probe = calibration.config, probe_of(calibration.sample, calibration.scenery)
    prepared = Prepared(calibration.scenery, objects_of(config))
    return Model(config, build_tracker(config), prepared, calibration._replace(sample=probe))


@own_torch_modes()
def run_model(
    model: Model, progress: bool = False, watch: Callable[[Observation], None] | None = None
) -> Outcome:
    """The tracks, with a warning for each doubt."""
    seed, check = model.config["seed"], None
    table, partial, result = track_recording(model.prepared, model.tracker, seed, progress, watch)
    if model.calibration is not None and not partial:
        check = _checked(model, model.calibration.sample, result)
        table.attrs["self_check"] = asdict(check)
    doubts = doubts_about(result, model.prepared) if check is None else check.doubts
    for sentence in filter(None, [model.prepared.scenery.discounted(), *doubts]):
        warn(sentence)
    return Outcome(table, partial, result.left_out, check, doubts)


@own_torch_modes()
def check_on_a_sample(model: Model) -> SelfCheck:
    """The self-check, with a run on a sample in place of the whole recording."""
    prepared = model.prepared
    sample = next(samples(prepared.scenery))._replace(origin=np.zeros(3, int))
    result = run_on(sample.observations, prepared, model.tracker, model.config["seed"])
    return _checked(model, probe_of(sample, prepared.scenery), result)


def findings(model: Model, check: SelfCheck | None) -> list[str]:
    """What the run could see."""
    reach = model.calibration and model.calibration.reach
    return [str(part) for part in (check, reach) if part is not None]


def why_empty(model: Model, check: SelfCheck | None) -> str:
    if check is None:
        return "Nothing was found. tbd_torch.self_check says what this model could have seen."
    advice = (model.calibration and model.calibration.reach) or _HINT
    return " ".join(["Nothing was found.", check.sensitivity(), str(advice), *check.omissions()])


def _checked(model: Model, probe: Sample, result: Result) -> SelfCheck:
    prepared, seed = model.prepared, model.config["seed"]
    check = self_check(probe, prepared, model.tracker, seed, result)
    middle = probe.observations[len(probe.observations) // 2].residual
    frames_area = np.prod(prepared.scenery.recording.shape[1:]) / middle.image.size
    still = round(still_spots(middle, prepared.scenery.find_spots) * frames_area)
    check = replace(check, left_out=result.left_out["particle"].nunique(), still_spots=still)
    check = replace(check, discounted=prepared.scenery.discounted())
    doubts = [why_empty(model, check)] * result.table.empty + [check.fault] * bool(check.fault)
    # A result may be of a sample alone, but the false tracks are those of the whole recording.
    share = result.tally["pixels"] / math.prod(prepared.scenery.recording.shape)
    doubts += about_control(check.false_tracks * share, result.table["particle"].nunique())
    doubts += model.calibration.doubts if model.calibration else ()
    limit = check.intensity / prepared.objects.noise_variance ** (prepared.scenery.power / 2)
    return replace(check, doubts=doubts + doubts_about(result, prepared, limit))
