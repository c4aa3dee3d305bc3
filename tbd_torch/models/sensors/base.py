"""What the message passing asks of a sensor.

In the letter's model a cell is Gaussian, and the noise and each object add their own mean and
covariance to it. A sensor packs these *moments* along a leading axis in any way that keeps them
additive. The inference only adds and subtracts moments; the sensor alone interprets them.
"""

from typing import ClassVar

import torch
from jaxtyping import Bool, Float
from torch import Tensor, nn

from tbd_torch.models.fusion import Fuse
from tbd_torch.models.matched_filter import shares_around
from tbd_torch.models.parameters import Positive, Scalar
from tbd_torch.models.psf import PSF, Footprint, GaussianPSF, expand
from tbd_torch.models.state import PerParticle

Cells = Float[Tensor, "values *cells"]
Moments = Float[Tensor, "moments *cells"]
PerCell = Float[Tensor, "*cells"]
WindowCells = Float[Tensor, "values objects rows columns"]
WindowMoments = Float[Tensor, "moments objects rows columns"]


class Sensor(nn.Module):
    """The base of the letter's measurement models (1), in which cell j is

        z_j = sum_n r_n h_jn + noise_j,    h_jn ~ N(mu_j(x_n), C_j(x_n))

    The methods down to `to_sigmas` define a sensor, and those below follow from them.

    Args:
        psf: A `PSF`, or the width of a Gaussian one in pixels.
        noise_variance: Of each real component of a cell, with no object in it.
    """

    # Intensity scales as this power of the frames' unit: 1 for a mean, 2 for a variance.
    intensity_power: ClassVar[int | None] = None
    # The axes that one cell's value takes up at the end of a frame.
    cell_axes: ClassVar[int] = 0

    def __init__(self, psf: PSF | float, noise_variance: float) -> None:
        super().__init__()
        self.psf = psf if isinstance(psf, PSF) else GaussianPSF(psf)
        self.noise_variance = Positive("sensor.noise_variance", noise_variance)

    @property
    def sums_by_factors(self) -> bool:
        """Whether `log_likelihood` and `message` cost a window's rows plus its columns."""
        return False

    def cells(self, frame: Tensor) -> Cells:
        """What the likelihood needs of each cell's value, as real numbers."""
        raise NotImplementedError

    def noise(self, variance: PerCell) -> Moments:
        """The moments of noise with this variance."""
        raise NotImplementedError

    def added(self, spread: PerCell) -> Moments:
        """The moments that an object adds to a cell which gets `spread` of its intensity."""
        raise NotImplementedError

    def log_density(self, cells: Cells, moments: Moments) -> PerCell:
        """The log of f(z_j | y), for each cell whose summed moments are these: the letter's (1)."""
        raise NotImplementedError

    def score_terms(self, cells: Cells, moments: Moments) -> tuple[PerCell, PerCell]:
        """Each cell's vote for one more object, and the scale of that vote's variance."""
        raise NotImplementedError

    def to_sigmas(self, vote: PerCell) -> PerCell:
        """A standardised vote, as the deviation that one cell alone would need to cast it."""
        raise NotImplementedError

    def adjusted(
        self, cells: Cells, noise: Moments, valid: Bool[Tensor, "*cells"]
    ) -> tuple[Cells, Moments]:
        """Whole frames and their noise, after whatever depends on more than one cell."""
        return cells, noise

    def mean_square(self, moments: Moments) -> Moments | float:
        """Mean times mean, in the covariance's place: raw moments less central ones."""
        return 0.0

    def log_ratios(
        self, cells: WindowCells, others: WindowMoments, added: Moments
    ) -> Float[Tensor, "objects rows columns particles"]:
        """For each cell and particle, the log ratio of the letter's (5) for r = 1 and r = 0.

        kappa_j(x, r) = N(z_j; others' mean + r mu_j(x), others' covariance + r C_j(x))
        """
        cells, others = cells[..., None], others[..., None]
        return self.log_density(cells, others + added) - self.log_density(cells, others)

    def log_likelihood(
        self, cells: WindowCells, others: WindowMoments, footprint: Footprint, fuse: Fuse
    ) -> PerParticle:
        """The log ratios summed over each window: the product over cells in the letter's (6)."""
        return self.log_ratios(cells, others, self.added(expand(footprint))).sum((1, 2))

    def log_ratio_image(self, cells: Cells, field: Moments, intensity: Scalar) -> PerCell:
        """The log likelihood ratio of whole frames, for one more object centred on each pixel."""
        absent, shape = self.log_density(cells, field), cells.shape[-2:]
        total = torch.zeros_like(absent)
        for (dy, dx), share in shares_around(self.psf):
            if abs(dy) < shape[0] and abs(dx) < shape[1]:
                added = self.added((intensity * share).view([1] * absent.ndim))
                ratio = self.log_density(cells, field + added) - absent
                total = total + nn.functional.pad(ratio, (-dx, dx, -dy, dy))
        return total

    def message(self, footprint: Footprint, mass: PerParticle) -> WindowMoments:
        """The terms of the letter's (7) and (8), for particles with the probabilities `mass`.

        mean = E[r mu_j(x)],    covariance = E[r (C_j(x) + mu_j(x) mu_j(x)^T)] - mean mean^T
        """
        return self._match(self.added(expand(footprint)), mass[:, None, None])

    def extrinsic_message(
        self,
        cells: WindowCells,
        others: WindowMoments,
        footprint: Footprint,
        log_odds: PerParticle,
        fuse: Fuse,
    ) -> WindowMoments:
        """The same under the letter's (4): the belief `log_odds` without each cell's own kappa."""
        added = self.added(expand(footprint))
        without_cell = log_odds[:, None, None] - self.log_ratios(cells, others, added)
        with_absence = nn.functional.pad(without_cell, (0, 1))
        return self._match(added, with_absence.softmax(-1)[..., :-1])

    def _mean_added(self, footprint: Footprint, mass: PerParticle) -> WindowMoments:
        """The mean of what objects add: their `message`, less the spread of their uncertainty."""
        return torch.sum(mass[:, None, None] * self.added(expand(footprint)), -1)

    def _match(self, added: Moments, mass: PerCell) -> WindowMoments:
        raw = torch.sum(mass * (added + self.mean_square(added)), -1)
        return raw - self.mean_square(raw)
