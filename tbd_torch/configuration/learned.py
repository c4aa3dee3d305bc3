"""Reading a tracker's learnable values back, under their config keys."""

import numpy as np

from tbd_torch.configuration.compose import (
    Config,
    Values,
    with_values,
)
from tbd_torch.errors import ConfigError
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.models.learned_psf import LearnedPSF
from tbd_torch.models.parameters import Learnable
from tbd_torch.models.psf import GaussianPSF
from tbd_torch.models.sensors.coherent import CoherentSensor


def learnables(tracker: SequentialTracker) -> dict[str, list[Learnable]]:
    """The tracker's learnable numbers under their config keys. A PSF may have two widths."""
    found = {
        f"{section}.{name}": [child]
        for section in ("sensor", "motion", "birth")
        for name, child in getattr(tracker, section).named_children()
        if isinstance(child, Learnable)
    }
    if isinstance(tracker.sensor, CoherentSensor):
        return {"sensor.taper": tracker.sensor.taper(), **found}
    if isinstance(psf := tracker.sensor.psf, LearnedPSF):
        return {"sensor.psf_shares": [psf.shares], **found}
    if isinstance(psf, GaussianPSF):
        widths = [width for width in psf.widths if isinstance(width, Learnable)]
        return {"sensor.psf_sigma": widths, **found}
    return found


def current_values(tracker: SequentialTracker) -> Values:
    """The learnable numbers as they are now, in physical units."""
    return {
        key: parts[0].value if len(parts) == 1 else [part.value for part in parts]
        for key, parts in learnables(tracker).items()
    }


def current_config(tracker: SequentialTracker) -> Config:
    """The config that would build this tracker as it is now."""
    if tracker.config is None or not _has_its_configs_psf(tracker):
        raise ConfigError(
            "A model file cannot describe a tracker that was built from parts, or that has a PSF "
            "of your own. Save its state_dict() with torch.save."
        )
    return with_values(tracker.config, current_values(tracker) | {"smoothing.lag": tracker.lag})


def columns_of(values: Values) -> dict[str, float]:
    """One number for each name. A pair takes a column for y and one for x, and a grid none."""
    columns: dict[str, float] = {}
    for key, value in values.items():
        numbers = np.atleast_1d(value)
        if numbers.shape == (2,):
            columns |= {f"{key}_y": float(numbers[0]), f"{key}_x": float(numbers[1])}
        elif numbers.shape == (1,):
            columns[key] = float(numbers[0])
    return columns


def _has_its_configs_psf(tracker: SequentialTracker) -> bool:
    is_learned = (tracker.config or {})["sensor"].get("psf") == "learned"
    return isinstance(tracker.sensor.psf, LearnedPSF if is_learned else GaussianPSF)
