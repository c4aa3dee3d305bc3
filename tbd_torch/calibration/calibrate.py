"""From a recording and the user's overrides to a calibrated config."""

import warnings
from collections.abc import Sequence

from tbd_torch.calibration.draft import Draft
from tbd_torch.calibration.search import Calibration, search
from tbd_torch.configuration.compose import Values, load_config
from tbd_torch.configuration.model_file import model_values
from tbd_torch.errors import TbdWarning
from tbd_torch.recordings.recording import Recording

_OF_A_BASELINE = ("tracker=", "tracker.merge_distance=")
_FOR_A_BASELINE = {
    "smoothing.whole": False,
    "smoothing.lag": 0,
    "birth.search": "peaks",
    "birth.initial": 1.0,
    **{f"motion.{key}": 0.0 for key in ("blinking", "stopping", "width_spread", "width_drift")},
}


def calibrate_config(
    recording: Recording, overrides: Sequence[str], inputs: Values | None = None
) -> Calibration:
    """The config for a recording. `inputs` are values that no override can hold: arrays."""
    # A baseline gets the model that our own tracker finds.
    is_baseline = load_config(overrides)["tracker"]["name"] != "default"
    own = [o for o in overrides if not (is_baseline and o.startswith(_OF_A_BASELINE))]
    with warnings.catch_warnings(action="ignore", category=TbdWarning):  # of trial runs
        result = search(Draft.start(recording, own, inputs or {}))
    if is_baseline:
        model = model_values(result.config) | _FOR_A_BASELINE
        return result._replace(config=load_config(overrides, model))
    return result
