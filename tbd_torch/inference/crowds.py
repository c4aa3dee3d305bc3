"""What the objects that are there say about further births, and about each other's deaths."""

import numpy as np
from jaxtyping import Float
from torch import Tensor

from tbd_torch.inference.beliefs import Beliefs
from tbd_torch.inference.plan import overlaps
from tbd_torch.models.birth import Birth
from tbd_torch.models.motion import Motion
from tbd_torch.models.parameters import Scalar
from tbd_torch.models.psf import PSF
from tbd_torch.models.state import POSITION, PerObject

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
    survival = motion.survival()
    frames = birth.initial * survival**frame + (survival - survival**frame) / (1 - survival + 1e-12)
    area = shape[1] * shape[2] if birth.rate_map is None else birth.rate_map.sum()
    there = known.logit.new_full(shape[:1], _SHAPE).index_add(
        0, known.sequence, known.logit.sigmoid()
    )
    return (there / (birth.rate() * (area * frames) + _SHAPE)).clamp_min(1)


def spared(log_survival: Scalar, beliefs: Beliefs, psf: PSF) -> Scalar | PerObject:
    """Objects that share a spot hardly die until they part.

    The frames cannot count them meanwhile, so they would fade, and return under new ids.
    """
    sure = np.flatnonzero(beliefs.logit.numpy(force=True) > _ESTABLISHED)
    if len(sure) < 2:
        return log_survival
    centre = beliefs.particles.detach()[:, POSITION].mean(2).numpy(force=True)[sure]
    radius, sequence = np.full(len(sure), _HIDING_SIGMAS / 2), beliefs.sequence.numpy(force=True)
    pairs = overlaps(centre / np.array(psf.sigma_on_host()), radius, sequence[sure])
    if not len(pairs):
        return log_survival
    hazard = np.ones(len(sequence))
    hazard[sure[pairs]] = _HIDDEN_HAZARD
    return log_survival * beliefs.logit.new_tensor(hazard)
