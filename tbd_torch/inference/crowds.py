"""What the objects that are there say about further births, and about each other's deaths."""

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from tbd_torch.inference.beliefs import Beliefs
from tbd_torch.inference.outline import Outline
from tbd_torch.inference.plan import overlaps
from tbd_torch.models.birth import Birth
from tbd_torch.models.motion import Motion
from tbd_torch.models.parameters import Scalar
from tbd_torch.models.psf import PSF
from tbd_torch.models.state import PerObject
from tbd_torch.models.steady import steady

# Of the rate's Gamma prior. It is vague: one object outweighs it.
_SHAPE = 0.3
# Objects with these log odds, within this many PSF widths, hide each other.
_ESTABLISHED, _HIDING_SIGMAS = 5.0, 2.5
# Of the usual chance of dying. It is not zero, so that two tracks on one object still become one.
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


def spared(log_survival: Scalar, outline: Outline, psf: PSF) -> Scalar | PerObject:
    """Objects that share a spot hardly die until they part.

    The frames cannot count them meanwhile, so they would fade, and return under new ids.
    """
    sure = (outline.logit > _ESTABLISHED).nonzero()[0]
    if len(sure) < 2:
        return log_survival
    centre, radius = outline.centre[sure], np.full(len(sure), _HIDING_SIGMAS / 2)
    pairs = overlaps(centre / psf.sigma_on_host(), radius, outline.sequence[sure])
    if not len(pairs):
        return log_survival
    hazard = np.ones(len(outline.logit))
    hazard[sure[pairs]] = _HIDDEN_HAZARD
    return log_survival * log_survival.new_tensor(hazard)
