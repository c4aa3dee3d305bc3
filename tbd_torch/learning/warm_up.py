"""The first steps of a training, which keep a far start from its false optima.

With too little noise the tracker fills the frames with objects. They then stand in for the noise,
and the PSF and the births learn to suit them. And under a PSF of the wrong width, an object of the
right intensity has the wrong peak, which the width would be bent to mend.
"""

import torch

from tbd_torch.inference.scene import log_likelihood, observe
from tbd_torch.learning.batches import Batch
from tbd_torch.models.birth import Birth, PeakBirth
from tbd_torch.models.parameters import Scalar
from tbd_torch.models.sensors.base import Sensor

# Of the steps. A dense crowd of real objects looks like too little noise, so the warm-up must end.
WARM_UP_SHARE = 0.2
# At the true variance, 32% of real cells ask for more and 37% of complex ones.
_TOO_MANY = 0.43
_WIDE_SPREAD = 1.0


def open_births(birth: Birth, given: Birth, is_warming: bool) -> None:
    """While warming, let `birth` have objects of any brightness. Else its prior is that `given`."""
    if isinstance(birth, PeakBirth) and isinstance(given, PeakBirth):
        birth.intensity_spread.start = max(given.intensity_spread.start, _WIDE_SPREAD * is_warming)
        birth.faintest = given.faintest * (not is_warming)


def noise_only_loss(sensor: Sensor, batch: Batch) -> Scalar | None:
    """The negative evidence with no objects, if too many cells ask for more noise. Else None."""
    noise_map = None if batch.noise_map is None else batch.noise_map.flatten(0, 1)
    scene = observe(sensor, batch.frames.flatten(0, 1), noise_map)
    with torch.no_grad():
        now, more = (sensor.log_density(scene.cells, scene.field * factor) for factor in (1, 1.01))
    if (more > now)[scene.valid].sum() <= _TOO_MANY * scene.valid.sum():
        return None
    evidence = log_likelihood(sensor, scene).view(batch.labelled.shape)
    return -(evidence.mean(1) * batch.weight.to(evidence.device)).sum()
