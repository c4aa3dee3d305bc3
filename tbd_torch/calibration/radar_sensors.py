"""The sensors that a radar's frames allow, as the noise and the strongest echoes show them."""

import math

import numpy as np

from tbd_torch.calibration.model import Measured, Setup
from tbd_torch.calibration.radar_peaks import measure_power_sensor, measure_tail, strongest_peaks
from tbd_torch.calibration.radar_response import measure_response
from tbd_torch.calibration.sample import Sample
from tbd_torch.configuration.compose import Values
from tbd_torch.models.sensors.response import MAX_CELLS
from tbd_torch.scenery.echoes import DISTURBED, power_of, survey
from tbd_torch.scenery.radar import count_looks

_MOST_CELLS = 2**21
# A response that leaves this share of an echo beside it would split the echo into several tracks.
_MOST_MISFIT = 0.02
_ENOUGH_FRAMES = 8


def possible_sensors(setup: Setup, sample: Sample) -> list[Setup]:
    """One for each sensor that the noise does not rule out, the simplest first.

    With white noise, only the evidence can tell the letter's sensor, whose cells fade each by
    itself, from an echo that fades as a whole, or from an FFT with no window.
    """
    scenery, given, values = setup[:3]
    some = sample.observations[: max(_ENOUGH_FRAMES, _MOST_CELLS // math.prod(sample.shape[1:]))]
    raw = np.stack([each.residual.raw for each in some])
    is_complex, looks = np.iscomplexobj(raw), 1.0
    is_static = (
        str(given.held("recording.background", values["recording.background"])) == "temporal"
    )
    found = survey(raw, is_static, looks)
    if not np.nan_to_num(found.frames - found.frames[:1] * (len(raw) > 1)).any():
        return [setup]  # frames that never change have no noise to measure a sensor on
    passing = found.passing(looks)
    if not is_complex:
        ratios = (power_of(found.frames) / found.level / found.factors)[passing == 1]
        looks = given.held("sensor.looks", float(f"{count_looks(ratios[ratios > 0]):.3g}"))
        if looks > 1:
            found = survey(raw, is_static, looks)
            passing = found.passing(looks)

    # Interference has a spectrum of its own, so it is left out where enough frames are free of it.
    is_clean = found.factors.mean((1, 2)) < DISTURBED
    is_clean |= is_clean.sum() < _ENOUGH_FRAMES
    frames = (found.frames / np.sqrt(found.factors * passing))[is_clean]
    power = power_of(frames) / found.level
    mean, shape = measure_tail(power, passing[is_clean] == 1) if looks == 1 else (1.0, None)
    factor = np.float32(mean if shape else 1)  # the map's level takes the noise to be Gaussian
    power, level = np.nan_to_num(power / factor, nan=1.0), found.level * factor
    peaks, typical = power[tuple(strongest_peaks(power, 1).T)], float(np.median(level))
    # One echo that lasts gives a peak in each frame, and the rest may be noise.
    brightest = (float(np.median(peaks[: len(power)])) - 1) * math.sqrt(looks) if len(peaks) else 0

    def with_sensor(keys: Values) -> Setup:
        # In `keys` a typical cell's noise has a power of one, and so a variance of a half.
        variance = 2 * keys.pop("sensor.noise_variance", 0.5) * typical
        keys |= {"sensor.fading": True, "sensor.clutter_shape": shape, "recording.mismatch": 0.0}
        keys["recording.background"] = (
            "temporal" if np.nan_to_num(found.background).any() else "none"
        )
        return setup.but(keys)._replace(measured=Measured(variance, brightest))

    powers = measure_power_sensor(power, looks) | {"sensor.looks": looks}
    name = given["sensor.name"] if "sensor" in given.fixed else None
    is_whole = sample.shape[1:] == scenery.recording.shape[1:]
    coherent = []
    if name == "coherent" or (
        not name and is_complex and is_whole and max(level.shape) <= MAX_CELLS
    ):
        unit = np.float32(math.sqrt(2 * typical))
        response = measure_response(np.nan_to_num(frames) / unit, level / typical)
        if name or response.misfit < _MOST_MISFIT:
            coherent = [with_sensor(response.values | {"sensor.name": "coherent"})]
            if name or not response.is_white:
                return coherent
    is_asked = {"sensor.looks", "sensor.fading", "sensor.shared_cells"} & given.fixed
    has_geometry = given["motion.name"] in ("range_doppler", "polar")
    if powers["sensor.shared_cells"] > 1 or looks > 1 or is_asked or has_geometry:
        return [with_sensor(powers), *coherent]
    letter = setup._replace(values=values | {"sensor.psf_sigma": powers["sensor.psf_sigma"]})
    return [letter, with_sensor(powers), *coherent]
