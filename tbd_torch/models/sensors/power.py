"""Maps of power as a radar or sonar makes them: with looks, shared noise, fading and sidelobes."""

import math
from collections.abc import Sequence

import scipy
import torch
from jaxtyping import Bool, Float
from torch import Tensor

from tbd_torch.errors import ConfigError
from tbd_torch.models.caching import cached_for_run
from tbd_torch.models.fusion import Fuse
from tbd_torch.models.parameters import checked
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

MAX_LOOKS = 1e6
# In PSF widths: where sidelobes start to outweigh the Gaussian main lobe.
MAIN_LOBE_SIGMAS = 3.5
# Over the noise's power. Weaker cells have no sidelobes to speak of.
_STRONG = 10.0
# A main lobe is not quite Gaussian, and a second object would fit the rest. So a strong, fading
# echo counts as noise over twice its width, by about 2.5 times this share along each axis.
_LOBE_ERROR = 0.015
_GOLDEN = (math.sqrt(5) - 1) / 2


class PowerSensor(Sensor):
    """The `cell` sensor, for cells that each hold the root of the mean power of several `looks`.

    Where `shared_cells` neighbours have their noise in common, each counts for that much less.
    A `fading` echo has one Gamma gain for all its cells, drawn anew in each frame. A cell of
    power P adds noise of `sidelobes` times P / d^2 to the cells d further along each axis.
    """

    intensity_power = 2

    def __init__(
        self,
        cell: Sensor,
        *,
        looks: float = 1.0,
        shared_cells: float = 1.0,
        fading: bool = True,
        sidelobes: Sequence[float] = (0.0, 0.0),
    ) -> None:
        super().__init__(cell.psf, cell.noise_variance.start)
        self.cell, self.noise_variance = cell, cell.noise_variance
        self.looks = checked("sensor.looks", looks, 1, MAX_LOOKS, closed=True)
        self.shared_cells = checked("sensor.shared_cells", shared_cells, 1, 1e4, closed=True)
        if not isinstance(fading, bool):
            raise ConfigError(f"sensor.fading is {fading!r}. Give true or false.")
        self.fading, self.weight = fading, self.looks / self.shared_cells
        self.sidelobes = [checked("sensor.sidelobes", s, 0, 1e4, closed=True) for s in sidelobes]

    @property
    def is_plain(self) -> bool:
        """Whether it is just the `cell` sensor."""
        return self.looks == self.shared_cells == 1 and not self.fading and not any(self.sidelobes)

    def cells(self, frame: Tensor) -> Cells:
        if frame.is_complex() and self.looks > 1:
            raise ConfigError("A complex cell is one look. Set sensor.looks=1, or give powers.")
        return self.cell.cells(frame)

    def noise(self, variance: PerCell) -> Moments:
        return self.cell.noise(variance)

    def added(self, spread: PerCell) -> Moments:
        return self.cell.added(spread)

    def log_density(self, cells: Cells, moments: Moments) -> PerCell:
        """Less a term of the cells alone."""
        return self.weight * self.cell.log_density(cells, moments)

    def score_terms(self, cells: Cells, moments: Moments) -> tuple[PerCell, PerCell]:
        vote, variance = self.cell.score_terms(cells, moments)
        return vote, variance / self.weight

    def to_sigmas(self, vote: PerCell) -> PerCell:
        """By the fall of a Gamma density from its mode, which for one look is the power itself."""
        mode = self.looks - 1
        total = (self.looks + math.sqrt(self.looks) * vote).clamp_min(mode + 1e-6)
        fall = total - mode * (1 + (total / mode).log()) if mode else total
        return (2 * fall).clamp_min(1e-6).sqrt()

    def adjusted(
        self, cells: Cells, noise: Moments, valid: Bool[Tensor, "*cells"]
    ) -> tuple[Cells, Moments]:
        """The sidelobes of strong cells count as noise."""
        if not self.fading and not any(self.sidelobes):
            return cells, noise
        strong = (cells[0] - _STRONG * noise[0]).clamp_min(0).to(cells.dtype)
        rows, columns = (self._leakage(axis, cells.shape[axis]) for axis in (-2, -1))
        down = rows @ strong
        leaked = down + (strong + down) @ columns
        return cells, torch.cat([noise[:1] + leaked, noise[1:]])

    def log_likelihood(
        self, cells: WindowCells, others: WindowMoments, footprint: Footprint, fuse: Fuse
    ) -> PerParticle:
        return self.weight * self.cell.log_likelihood(cells, others, self._faded(footprint), fuse)

    def message(self, footprint: Footprint, mass: PerParticle) -> WindowMoments:
        return self.cell.message(self._faded(footprint), mass)

    def extrinsic_message(
        self,
        cells: WindowCells,
        others: WindowMoments,
        footprint: Footprint,
        log_odds: PerParticle,
        fuse: Fuse,
    ) -> WindowMoments:
        return super().extrinsic_message(cells, others, self._faded(footprint), log_odds, fuse)

    def _mean_added(self, footprint: Footprint, mass: PerParticle) -> WindowMoments:
        return self.message(footprint, mass)

    def _faded(self, footprint: Footprint) -> Footprint:
        """Each particle tries one gain, so the sum over particles integrates the gain out too."""
        if not self.fading:
            return footprint
        if isinstance(footprint, Separable):
            return footprint._replace(rows=footprint.rows * self._gains(footprint.rows.shape[-1]))
        return footprint * self._gains(footprint.shape[-1])

    @cached_for_run
    def _gains(self, particles: int) -> Float[Tensor, " particles"]:
        """Equally likely gains, ordered so that the copies of one ancestor get unlike ones."""
        order = (torch.arange(particles, device="cpu").double() * _GOLDEN % 1).argsort().argsort()
        gains = scipy.special.gammaincinv(self.looks, (order.numpy() + 0.5) / particles)
        return self.noise_variance.shift.new_tensor(gains / gains.mean())

    @cached_for_run
    def _leakage(self, axis: int, cells: int) -> Float[Tensor, "cells cells"]:
        like = self.noise_variance.shift
        index = torch.arange(cells, dtype=like.dtype, device=like.device)
        distance = (index[:, None] - index).abs()
        distance = distance.minimum(cells - distance)  # an FFT's sidelobes wrap around
        sigma = self.psf.sigma()[axis]
        widths = distance / sigma
        sidelobes = self.sidelobes[axis] / distance.clamp_min(1).square()
        shoulders = _LOBE_ERROR * self.fading / sigma * (-widths.square() / 8).exp()
        return torch.where(widths > MAIN_LOBE_SIGMAS, sidelobes, shoulders)
