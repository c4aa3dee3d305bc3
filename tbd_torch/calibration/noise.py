"""The level and the tail of the noise, from the pixels that no object is near."""

import math

import numpy as np
import scipy

from tbd_torch.calibration.clips import Clips
from tbd_torch.calibration.model import Model
from tbd_torch.calibration.radar_peaks import measure_tail
from tbd_torch.calibration.sample import Sample
from tbd_torch.scenery.clutter import covered, reach_of
from tbd_torch.scenery.echoes import is_usual, power_of
from tbd_torch.scenery.filters import Sigma, Stack, matched, quantiles, typical, zeroed
from tbd_torch.scenery.observation import Observation
from tbd_torch.scenery.source import Scenery

_MEASURED_PIXELS = 2**20
_RARE = 3e-3
_RESTLESS = 3.0  # times the usual variance: such places have tails of their own
_QUIETEST = 0.8  # of the variance that the front end measured
_ALARM = 4.0  # the score, in standard deviations, at which the tails are matched


def with_noise(model: Model, sample: Sample) -> Model:
    """The model with the noise that the sample shows to its filter."""
    scenery = model.setup.scenery
    if model.setup.measured:
        return model
    if scenery.is_radar:
        frames = np.array([each.residual.image for each in sample.observations])
        noise_map = np.array([each.noise_map for each in sample.observations])
        ratios = power_of(frames) / (noise_map * scenery.level)
        variance, shape = measure_tail(ratios, is_usual(noise_map))
        return model.but(variance=variance * scenery.level, clutter_shape=shape)
    some = sample.observations[:: max(1, math.prod(sample.shape) // _MEASURED_PIXELS)]
    pixels = np.array([_noise_of(each) for each in some])
    signs = {"bright": [1], "dark": [-1], "both": [1, -1]}[model.polarity]
    variance = min(tail_variance(sign * pixels, model.sigma) for sign in signs)
    return model.but(variance=max(variance, _QUIETEST * scenery.level))


def _noise_of(observation: Observation) -> np.ndarray:
    image, spots = observation.residual.image, observation.spots
    spots = spots.where(spots.odds > 0)
    is_free = ~covered(image.shape, spots.places, reach_of(spots))
    is_free &= observation.noise_map < _RESTLESS * typical(observation.noise_map)
    return zeroed(image / np.sqrt(observation.noise_map)) * is_free


def tail_variance(pixels: Stack, sigma: Sigma) -> float:
    """The variance of the white, normal noise that would raise as many false alarms as this noise.

    Correlation shows in the matched filter's dark side. Few photons give the bright side a longer
    tail, by the Cornish-Fisher expansion in the skewness of single pixels. Zero is no value.
    """
    scores = np.stack([matched(frame, sigma) for frame in pixels])
    valid = pixels != 0
    if valid.sum() < 100:
        return 0.0
    dark = np.minimum(scores[valid], 0)
    shares = 0.1, min(max(_RARE, 20 / len(dark)), 0.1)
    spread = max(quantiles(dark, shares) / scipy.special.ndtri(shares))

    point = np.zeros(np.minimum(pixels.shape[1:], 2 * math.ceil(3 * max(sigma)) + 1), np.float32)
    point[tuple(np.array(point.shape) // 2)] = 1
    taps = matched(point, sigma)
    around = (scores - taps.max() * pixels)[valid]  # which is independent of the pixel itself
    quiet = pixels[valid][around < typical(around)].astype(float)
    quiet = quiet[np.abs(quiet) < 10 * quiet.std()] if quiet.any() else np.array([-1.0, 1.0])
    quiet -= quiet.mean()
    skewness = np.mean(np.square(quiet) * quiet) / max(quiet.std(), 1e-9) ** 3 * np.sum(taps**3)
    # A skewed noise has a short dark side, which understates its width.
    spread = max(spread, quiet.std()) if skewness > 0 else spread
    return float(spread * (1 + np.clip(skewness, 0, 1) * (_ALARM**2 - 1) / (6 * _ALARM))) ** 2


def correlations(clips: Clips, sigma: Sigma, scenery: Scenery) -> tuple[float, float]:
    """A matched filter's noise variance over a pixel's, and the share of it that lasts a frame.

    For white noise they are one and zero. Both come from the dark side, which objects do not reach.
    """
    length = max(2, _MEASURED_PIXELS // 2 // clips.frames[0, 0].size)
    pairs = zip(clips.frames[0, :length], clips.noise_map[0], strict=False)
    pixels = np.array([scenery.whitened(*pair) for pair in pairs])
    scores = np.stack([matched(frame, sigma) for frame in pixels])

    def dark(values: np.ndarray) -> float:
        return float(np.square(np.minimum(values - typical(values), 0)).mean()) + 1e-20

    sums = scores[1:] + scores[:-1] if len(scores) > 1 else math.sqrt(2) * scores
    return dark(scores) / dark(pixels), dark(sums) / dark(scores) / 2 - 1
