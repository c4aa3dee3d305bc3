"""What calibration found, written as the overrides that would set it."""

from collections.abc import Sequence

from tbd_torch.configuration.compose import flatten, overridden_keys
from tbd_torch.pipeline import Model

# Of the frames themselves, so they are known even where no object showed.
_OF_THE_SCENERY = (
    "sensor.name",
    "sensor.noise_variance",
    "sensor.looks",
    "sensor.shared_cells",
    "sensor.clutter_shape",
    "recording.registration",
    "recording.background",
    "recording.noise_map",
    "recording.clutter",
)
_OF_THE_OBJECTS = (
    "sensor.polarity",
    "sensor.psf_sigma",
    "birth.search",
    "birth.intensity",
    "birth.intensity_spread",
    "birth.velocity_sigma",
    "motion.name",
    "motion.noise",
    "motion.blinking",
    "motion.stopping",
    "motion.width_spread",
    "smoothing.lag",
    "smoothing.whole",
)
_OF_POWER_MAPS = ("sensor.looks", "sensor.shared_cells")


def calibrated_text(model: Model, overrides: Sequence[str]) -> str:
    given, values = overridden_keys(overrides), dict(flatten(model.config))
    found = model.calibration is not None and model.calibration.found
    lines = ["Calibrated:" if found else "No objects showed, so only the scenery is calibrated:"]
    for key in _OF_THE_SCENERY + _OF_THE_OBJECTS * found:
        value, name = values[key], key.removesuffix(".name")
        is_used = values["sensor.name"] == "rayleigh" if key in _OF_POWER_MAPS else bool(value)
        if name in given or is_used:
            lines.append(f"  {name}={_as_typed(value)}{'  (given)' if name in given else ''}")
    return "\n".join(lines)


def _as_typed(value: object) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_as_typed, value))}]"
    if value is None or isinstance(value, bool):
        return "null" if value is None else str(value).lower()
    return f"{value:.3g}" if isinstance(value, float) else str(value)
