"""The letter's sensor: complex Gaussian cells, to which an object adds variance."""

import math
from functools import reduce
from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

from tbd_torch.models.caching import constant
from tbd_torch.models.fusion import Fuse
from tbd_torch.models.psf import Footprint, Separable
from tbd_torch.models.sensors.base import (
    Cells,
    Moments,
    PerCell,
    Sensor,
    WindowCells,
    WindowMoments,
)
from tbd_torch.models.state import PerParticle

Window = Float[Tensor, "objects rows columns"]
Profile = Float[Tensor, "objects pixels particles"]

# Logarithms are slow, so cells share them: eight multiply in float32, and eight such products in
# float64. Scaled by _SHRINK, each factor may grow to 2.5e8 times the noise before that overflows.
_FACTORS = 8
_SHRINK = 2.0**-12
_LOG2_E = 1 / math.log(2)


class RayleighSensor(Sensor):
    """For complex I/Q frames or their magnitudes: the sensor of the letter's Section IV.

    An object adds its intensity times the PSF to the variance of each real component, and that
    variance is the one moment.

    Args:
        psf: A `PSF`, or the width of a Gaussian one in pixels.
        noise_variance: Of each real component of a cell, with no object in it.
    """

    intensity_power = 2

    def cells(self, frame: Tensor) -> Cells:
        """Half the power, |z|^2 / 2."""
        if not frame.is_complex():
            return (frame * frame).mul_(0.5).unsqueeze(0)
        parts = torch.view_as_real(frame.resolve_conj().unsqueeze(0))
        real, imaginary = (parts * parts).unbind(-1)
        return real.lerp(imaginary, 0.5)

    def noise(self, variance: PerCell) -> Moments:
        return variance[None]

    def added(self, spread: PerCell) -> Moments:
        return spread[None]

    def log_density(self, cells: Cells, moments: Moments) -> PerCell:
        return -cells[0] / moments[0] - (2 * math.pi * moments[0]).log()

    def score_terms(self, cells: Cells, moments: Moments) -> tuple[PerCell, PerCell]:
        variance = moments.select(0, 0)
        weight = self.noise_variance() / variance
        return (cells.select(0, 0) - variance).div_(variance).mul_(weight), weight * weight

    def to_sigmas(self, vote: PerCell) -> PerCell:
        two = constant(2.0, vote)
        return torch.addcmul(two, two, vote).clamp_min_(1e-6).sqrt_()

    def log_likelihood(
        self, cells: WindowCells, others: WindowMoments, footprint: Footprint, fuse: Fuse
    ) -> PerParticle:
        if not isinstance(footprint, Separable):
            return super().log_likelihood(cells, others, footprint, fuse)
        return window_likelihood(cells.select(0, 0), others.select(0, 0), footprint, fuse)

    def message(self, footprint: Footprint, mass: PerParticle) -> WindowMoments:
        if not isinstance(footprint, Separable):
            return super().message(footprint, mass)
        return mean_spread(footprint, mass).unsqueeze(0)

    def extrinsic_message(
        self,
        cells: WindowCells,
        others: WindowMoments,
        footprint: Footprint,
        log_odds: PerParticle,
        fuse: Fuse,
    ) -> WindowMoments:
        if not isinstance(footprint, Separable):
            return super().extrinsic_message(cells, others, footprint, log_odds, fuse)
        # Absence is one more particle, which adds nothing and has odds of one.
        with_absence = (pad(part, (0, 1)) for part in (*footprint, log_odds))
        return fuse(_extrinsic_variance)(cells[0], others[0], *with_absence)[None]

    def _mean_added(self, footprint: Footprint, mass: PerParticle) -> WindowMoments:
        return self.message(footprint, mass)


def window_likelihood(
    power: Window, variance: Window, footprint: Separable, fuse: Fuse
) -> PerParticle:
    """The log ratio of each particle, for cells that have this `variance` without it."""
    parts = (power, variance, *footprint)
    if torch.is_grad_enabled() and any(part.requires_grad for part in parts):
        return _LogLikelihood.apply(*parts, fuse)
    return _log_likelihood(*parts, fuse)


def mean_spread(footprint: Separable, mass: PerParticle) -> Window:
    return torch.bmm(footprint.rows * mass.unsqueeze(1), footprint.columns.mT)


class _LogLikelihood(torch.autograd.Function):
    """Autograd would keep several values for each cell and particle. This keeps none."""

    @staticmethod
    def forward(context: Any, *inputs: Any) -> PerParticle:
        context.save_for_backward(*inputs[:-1])
        return _log_likelihood(*(part.detach() for part in inputs[:-1]), *inputs[-1:])

    @staticmethod
    def backward(context: Any, gradient: PerParticle) -> tuple[Tensor | None, ...]:
        """With v = b + c, the derivative by c is (power / v - 1) / v."""
        power, others, rows, columns = context.saved_tensors
        precision, total = _variance(others, rows, columns).reciprocal_(), gradient.sum(1)

        def over_particles(values: Tensor) -> Window:
            return torch.bmm(gradient[:, None], values.flatten(1, 2).mT).view_as(others)

        by_power, absent = None, total[:, None, None] / others
        if context.needs_input_grad[0]:
            by_power = absent - over_particles(precision)
        slope = (precision * power.unsqueeze(3)).sub_(1).mul_(precision)
        return (
            by_power,
            over_particles(slope) + absent * (1 - power / others),
            (slope * columns.unsqueeze(1)).sum(2) * gradient.unsqueeze(1),
            (slope * rows.unsqueeze(2)).sum(1) * gradient.unsqueeze(1),
            None,
        )


def _log_likelihood(
    power: Window, others: Window, rows: Profile, columns: Profile, fuse: Fuse
) -> PerParticle:
    if not power.is_cpu or rows.dtype != torch.float32:
        return fuse(_log_likelihood_by_cells)(power, others, rows, columns)
    kernel = fuse(_log_likelihood_by_product)
    if rows.shape[1] <= _FACTORS:
        return kernel(power, others, rows, columns)
    strips = zip(*(part.split(_FACTORS, 1) for part in (power, others, rows)), strict=True)
    return reduce(torch.add, (kernel(*strip, columns) for strip in strips))


def _variance(
    others: Window, rows: Profile, columns: Profile
) -> Float[Tensor, "objects rows columns particles"]:
    """b + c: the variance of each cell, given each particle."""
    return torch.addcmul(others.unsqueeze(3), rows.unsqueeze(2), columns.unsqueeze(1))


def _log_likelihood_by_cells(
    power: Window, others: Window, rows: Profile, columns: Profile
) -> PerParticle:
    growth = _variance(others, rows, columns) / others.unsqueeze(3)
    power = power / others
    return power.sum((1, 2))[:, None] - (power[..., None] / growth + growth.log()).sum((1, 2))


def _log_likelihood_by_product(
    power: Window, others: Window, rows: Profile, columns: Profile
) -> PerParticle:
    """The same for up to _FACTORS rows, which share their logarithms."""
    others = others.unsqueeze(3)
    precision, absent = constant(_SHRINK, rows) / others, power.unsqueeze(3) / others
    added = rows.unsqueeze(2) * columns.unsqueeze(1)
    spare = _spare(added, absent)
    # addcmul is vectorised only if at most one operand is constant along the particles.
    growth = torch.addcmul(rows.new_full(rows.shape[2:], _SHRINK), added, precision, out=spare)
    products = growth.prod(1).clamp_max(torch.finfo(torch.float32).max)
    if products.shape[1] <= _FACTORS:
        log_growth = products.prod(1, dtype=torch.float64).log().float()
    else:
        log_growth = products.log().sum(1)
    total = log_growth.add_(torch.div(absent, growth, out=spare).sum((1, 2)), alpha=_SHRINK)
    return (absent + constant(math.log(_SHRINK), rows)).sum((1, 2)) - total


def _extrinsic_variance(
    power: Window, others: Window, rows: Profile, columns: Profile, log_odds: PerParticle
) -> Window:
    """E[r c] under beta. Dividing by kappa multiplies by b + c, so no logarithm is needed."""
    variance = _variance(others, rows, columns)
    # A softmax whose sum cancels, in base 2, which is quicker.
    log_odds, power = log_odds[:, None, None] * _LOG2_E, power.unsqueeze(3) * _LOG2_E
    exponent = torch.addcdiv(log_odds, power, variance)
    odds = exponent.sub_(exponent.detach().amax(3, keepdim=True)).exp2_()
    odds = torch.mul(odds, variance, out=_spare(odds))
    total = odds.sum(3)
    return (odds.mul_(variance).sum(3) / total - others).clamp_min(0)


def _spare(large: Tensor, *inputs: Tensor) -> Tensor | None:
    """`large`, to be overwritten while it is in the cache, unless a gradient needs its values."""
    is_needed = torch.compiler.is_compiling() or any(t.requires_grad for t in (large, *inputs))
    return None if is_needed else large
