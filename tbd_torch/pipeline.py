"""A recording's way to its tracks, which Python and the command line share.

It is read, registered and cleared of its scenery; a model is calibrated and checked, unless one is
given; and the frames are tracked and smoothed.
"""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import NamedTuple

import pandas as pd

from tbd_torch.calibration.calibrate import calibrate_config
from tbd_torch.calibration.clips import Clips, first_sample
from tbd_torch.calibration.faint_paths import Reach
from tbd_torch.calibration.radar_check import needs_whole_frames, radar_self_check
from tbd_torch.calibration.self_check import SelfCheck, self_check, warn_if_blind
from tbd_torch.configuration.build import build_tracker
from tbd_torch.configuration.compose import Config, Values, load_config, with_values
from tbd_torch.configuration.preparation import objects_of, prepare
from tbd_torch.configuration.units import in_noise_units
from tbd_torch.errors import ConfigError, warn
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.recordings.recording import Recording
from tbd_torch.runtime import own_torch_modes
from tbd_torch.scenery.preparation import Moment, Prepared
from tbd_torch.tracking import Tracks, track_recording

_HINT = "If you expect objects, give their sensor.psf_sigma and birth.intensity."


class Model(NamedTuple):
    """All that is needed to track one recording."""

    config: Config
    tracker: SequentialTracker
    prepared: Prepared
    check: SelfCheck | None = None  # of a calibrated model
    found: bool = True  # False if calibration saw nothing but noise
    reach: Reach | None = None  # of calibration's search for faint objects

    def findings(self) -> list[str]:
        """What the run could see."""
        return [str(part) for part in (self.check, self.reach) if part is not None]

    def why_empty(self) -> str:
        """What to say if there are no tracks."""
        if self.check is None:
            return "Nothing was found. tbd_torch.self_check says what this model could have seen."
        return f"Nothing was found. {self.check.sensitivity()} {self.reach or _HINT}"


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
    config = calibration.config
    prepared = Prepared(calibration.scenery, objects_of(config))
    model = Model(
        config, build_tracker(config), prepared, None, calibration.found, calibration.reach
    )
    return model._replace(check=checked(model, calibration.sample, calibration.objects))


@own_torch_modes()
def checked(
    model: Model, sample: Clips | None = None, found: pd.DataFrame | None = None
) -> SelfCheck:
    tracker, seed = in_noise_units(model.tracker)[0], model.config["seed"]
    if needs_whole_frames(tracker):
        check = radar_self_check(model.prepared, tracker, seed)
    else:
        sample = first_sample(model.prepared) if sample is None else sample
        check = self_check(sample, model.prepared, tracker, seed, found)
    if check.fault:
        warn(check.fault)
    return check


@own_torch_modes()
def run_model(
    model: Model, progress: bool = False, watch: Callable[[Moment], None] | None = None
) -> Tracks:
    tracks = track_recording(model.prepared, model.tracker, model.config["seed"], progress, watch)
    if model.check is not None:
        tracks.table.attrs["self_check"] = asdict(model.check)
    return tracks
