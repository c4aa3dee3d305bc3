"""Whether a recording needs `recording.mismatch`, the allowance for a PSF that is not Gaussian.

The allowance adds noise around each object, so that errors there start no further tracks. Where
the PSF has no errors, that noise is not in the frames, and the learned variance would come out low.
"""

import warnings

import torch

from tbd_torch.calibration.clips import read_clips, sample_plans
from tbd_torch.configuration.build import build_tracker
from tbd_torch.configuration.compose import Config, with_values
from tbd_torch.configuration.units import in_noise_units
from tbd_torch.errors import TbdWarning
from tbd_torch.recordings.preparation import Prepared
from tbd_torch.recordings.recording import Recording

# Less noise also has real objects declared a little sooner.
_TOLERANCE = 1.1


def without_needless_mismatch(recording: Recording, config: Config) -> Config:
    """The config with no allowance, if a sample of the recording then shows no more objects."""
    exact = with_values(config, {"recording.mismatch": 0.0})
    is_needless = 0 < _declared(recording, exact) <= _TOLERANCE * _declared(recording, config)
    return exact if is_needless else config


@torch.no_grad()
def _declared(recording: Recording, config: Config) -> int:
    tracker, gain = in_noise_units(build_tracker(config))
    clips = read_clips(Prepared(recording, config, gain), *sample_plans(recording.shape)[0])
    generator = torch.Generator(tracker.like.device).manual_seed(config["seed"])
    with warnings.catch_warnings(action="ignore", category=TbdWarning):
        existence = clips.run(tracker, generator).estimates.existence
    return int((existence > tracker.declare_threshold).sum())
