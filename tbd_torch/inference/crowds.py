"""What the objects that are there, tracked or not, say about births and deaths."""

import math

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from tbd_torch.inference.beliefs import Beliefs
from tbd_torch.inference.outline import Outline
from tbd_torch.inference.plan import overlaps
from tbd_torch.models.birth import Birth, PeakBirth
from tbd_torch.models.motion import Motion
from tbd_torch.models.parameters import Scalar
from tbd_torch.models.psf import PSF
from tbd_torch.models.sensors.base import Sensor
from tbd_torch.models.sensors.gaussian import GaussianSensor
from tbd_torch.models.sensors.rayleigh import RayleighSensor
from tbd_torch.models.state import PerObject
from tbd_torch.models.steady import steady

# Of the rate's Gamma prior. It is vague: one object outweighs it.
_SHAPE = 0.3
# Spots run into each other within this many PSF widths.
_HIDING_SIGMAS = 4.0
# Of the usual chance of dying. It is not zero, so that a bundle on one object still thins out.
_HIDDEN_HAZARD = 0.02


def rate_factor(
    known: Beliefs, shape: tuple[int, ...], frame: int, motion: Motion, birth: Birth
) -> Float[Tensor, " batch"]:
    """The posterior mean of each sequence's birth rate, over `birth.rate`, after frame 0.

    The rate has a Gamma prior, and the number of objects that are there is Poisson. An empty scene
    does not lower it, or the first faint object in a large frame could never start.
    """
    at_first, ever_after, log_survival = _expected(shape[1] * shape[2], motion, birth)
    expected = torch.addcmul(at_first, ever_after, (log_survival * frame).expm1())
    there = known.logit.new_full(shape[:1], _SHAPE).index_add_(
        0, known.sequence, known.logit.sigmoid()
    )
    return (there / expected).clamp_min(1)


@steady
def _expected(pixels: int, motion: Motion, birth: Birth) -> tuple[Scalar, Scalar, Scalar]:
    """a, b and log s, where a + b (s^frame - 1) is _SHAPE plus the earlier births that live on."""
    births = birth.rate() * (pixels if birth.rate_map is None else birth.rate_map.sum())
    log_survival = motion.log_survival(1.0)
    life = -1 / log_survival.expm1().clamp_max(-1e-12)
    return births * (birth.initial - 1) + _SHAPE, births * (birth.initial - life), log_survival


def backlog(frame: int, sensor: Sensor, motion: Motion, birth: Birth) -> float:
    """The frames' worth of births that have no hypothesis yet, with this frame's own.

    An object that stays below the threshold is still there to be found in the next frame.
    """
    stays = _overlooked(sensor, motion, birth)
    return birth.initial * stays**frame + (1 - stays**frame) / (1 - stays)


@steady
def _overlooked(sensor: Sensor, motion: Motion, birth: Birth) -> float:
    """The chance that a typical object starts no hypothesis in a frame, and survives it.

    Its score is about normal, with unit variance. For other sensors that is not known.
    It has no gradient, or training would learn fainter objects for the higher odds that they get.
    """
    if not (isinstance(birth, PeakBirth) and isinstance(sensor, GaussianSensor | RayleighSensor)):
        return 0.0
    noise = sensor.noise_variance() ** (sensor.intensity_power / 2)
    snr = birth.intensity() / (noise * (4 * math.pi * sensor.psf.sigma().prod()).sqrt())
    below = torch.special.ndtr(birth.threshold() - sensor.to_sigmas(snr))
    return min((below * motion.log_survival(1.0).exp()).item(), 1 - 1e-6)


def spared(log_survival: Scalar, outline: Outline, psf: PSF) -> Scalar | PerObject:
    """An object that shares a spot with two others or more hardly dies until they part.

    The frames can tell one object from two, but cannot count more. So such objects would fade, and
    return under new ids.
    """
    likely = (outline.logit > 0).nonzero()[0]
    if len(likely) < 3:
        return log_survival
    centre, radius = outline.centre[likely], np.full(len(likely), _HIDING_SIGMAS / 2)
    pairs = overlaps(centre / psf.sigma_on_host(), radius, outline.sequence[likely])
    if len(pairs) < 2:
        return log_survival
    # A pair may be listed twice, so look for a neighbour other than some one that is noted.
    one, other, noted = pairs.ravel(), pairs[:, ::-1].ravel(), np.empty_like(likely)
    noted[one] = other
    hidden = one[noted[one] != other]
    if not len(hidden):
        return log_survival
    hazard = np.ones(len(outline.logit))
    hazard[likely[hidden]] = _HIDDEN_HAZARD
    return log_survival * log_survival.new_tensor(hazard)
