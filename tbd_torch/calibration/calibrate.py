"""From a recording and the user's overrides to a calibrated config."""

import warnings
from collections.abc import Sequence

from tbd_torch.calibration.model import Setup
from tbd_torch.calibration.search import Calibration, search
from tbd_torch.configuration.compose import Config, Values, load_config, overridden_keys
from tbd_torch.configuration.model_file import model_values
from tbd_torch.errors import TbdWarning
from tbd_torch.recordings.recording import Recording

_OF_A_BASELINE = ("tracker=", "tracker.merge_distance=")
_FOR_A_BASELINE = {
    "smoothing.whole": False,
    "birth.search": "peaks",
    "birth.initial": 1.0,
    "recording.bundle_sigmas": 0.0,
    "recording.broad_share": 0.0,
    "recording.min_confidence": None,
    **{f"motion.{key}": 0.0 for key in ("blinking", "stopping", "width_spread", "width_drift")},
}


def calibrate_config(
    recording: Recording, overrides: Sequence[str], inputs: Values | None = None
) -> Calibration:
    """The config for a recording. `inputs` are values that no override can hold: arrays."""
    # A baseline gets the model that our own tracker finds.
    asked = load_config(overrides)
    name, is_baseline = asked["tracker"]["name"], asked["tracker"]["name"] != "default"
    own = [o for o in overrides if not (is_baseline and o.startswith(_OF_A_BASELINE))]
    if not recording.is_complex and _is_of_a_radar(asked) and "sensor" not in overridden_keys(own):
        own = ["sensor=rayleigh", *own]
    with warnings.catch_warnings(action="ignore", category=TbdWarning):  # of trial runs
        start = Setup.of(recording, own, inputs or {})
        result = search(start, measures_sensor=name in ("default", "cfar"))
    if is_baseline:
        model = model_values(result.config) | _FOR_A_BASELINE
        model["smoothing.lag"] = result.config["smoothing"]["lag"] if name == "cfar" else 0
        return result._replace(config=load_config(overrides, model))
    return result


def _is_of_a_radar(config: Config) -> bool:
    """Whether a key has been set that only a radar's frames call for."""
    has_geometry = config["motion"]["name"] in ("range_doppler", "polar")
    return has_geometry or config["sensor"]["looks"] != 1 or config["tracker"]["name"] == "cfar"
