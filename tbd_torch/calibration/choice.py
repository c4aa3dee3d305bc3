"""Whether a recording gets a given model or a calibrated one."""

from collections.abc import Sequence
from typing import NamedTuple

from tbd_torch.calibration.calibrate import calibrate_config
from tbd_torch.configuration.compose import Config, Values, load_config
from tbd_torch.errors import ConfigError
from tbd_torch.recordings.recording import Recording


class Choice(NamedTuple):
    config: Config
    calibrated: bool
    found: bool  # False if calibration saw nothing but noise


def choose_config(
    recording: Recording,
    overrides: Sequence[str],
    model: Values | None = None,
    inputs: Values | None = None,
) -> Choice:
    """A model or tracker=paper is used as it is. Otherwise what no override sets is calibrated."""
    config = load_config(overrides, model)
    if config["tracker"]["name"] == "oracle":
        raise ConfigError("tracker=oracle needs the simulated truth. Run it with evaluate.")
    if model is not None or config["tracker"]["name"] == "paper":
        return Choice(config, False, True)
    config, found = calibrate_config(recording, overrides, inputs)
    return Choice(config, True, found)
