"""A PSF of any shape: a mixture of narrow Gaussians on a grid, with learned shares."""

import math
from collections.abc import Sequence

import torch
from jaxtyping import Float
from torch import Tensor, nn

from tbd_torch.errors import ConfigError
from tbd_torch.models.caching import cached_for_run
from tbd_torch.models.parameters import Learnable, checked_count
from tbd_torch.models.psf import PSF, ColumnOffsets, GaussianPSF, RowOffsets, Spread
from tbd_torch.models.state import PerParticle

Grid = Float[Tensor, "nodes nodes"]

MAX_RADIUS = 12
# A node's width in grid steps: about the least at which equal shares add up flat, to 0.5%.
_NODE_WIDTH = 0.55
# The grid reaches at least this many starting widths.
_REACH_SIGMAS = 3
# A unit of shift changes a root by this much, so that the usual learning rate suits the shares.
_ROOT_STEP = 0.1
# A root of exactly zero has no gradient.
_LEAST_ROOT = 1e-4


class Shares(Learnable):
    """Numbers that sum to one, learned by their square roots.

    On a log scale a share that starts in the Gaussian's far tail could never grow into a ring.
    """

    roots: Grid

    def __init__(self, shares: Grid) -> None:
        super().__init__(1.0)
        self.shift = nn.Parameter(torch.zeros(shares.shape))
        self.register_buffer("roots", (shares / shares.sum()).sqrt().clamp(min=_LEAST_ROOT).float())

    @cached_for_run
    def __call__(self) -> Grid:
        squares = (self.roots + _ROOT_STEP * self.shift).square()
        return squares / squares.sum()

    @property
    def value(self) -> list[list[float]]:  # type: ignore[override]
        return [[float(f"{share:.6g}") for share in row] for row in self().tolist()]

    def extra_repr(self) -> str:
        return " x ".join(map(str, self.shift.shape))


class LearnedPSF(PSF):
    """With no `shares` it starts as the Gaussian of width `sigma`, which also sets the grid's step.

    The step is one pixel, unless `radius` steps would then hold too little of that Gaussian.
    """

    def __init__(
        self,
        sigma: float | Sequence[float],
        radius: int = 5,
        shares: Sequence[Sequence[float]] | None = None,
    ) -> None:
        super().__init__()
        widths = GaussianPSF(sigma).sigma().tolist()
        self.radius = checked_count("sensor.psf_radius", radius, 1, MAX_RADIUS)
        self.steps = [max(1.0, _REACH_SIGMAS * width / radius) for width in widths]
        if shares is None:
            rows, columns = map(self._gaussian, widths, self.steps)
            self.shares = Shares(rows[:, None] * columns)
        else:
            self.shares = Shares(_checked_shares(shares, 2 * radius + 1))

    @cached_for_run
    def sigma(self) -> Float[Tensor, "2"]:
        shares = self.shares()
        spread = torch.stack([shares.sum(1), shares.sum(0)]) @ self._nodes().square()
        return (spread + _NODE_WIDTH**2).sqrt() * shares.new_tensor(self.steps)

    def forward(
        self, dy: Float[Tensor, "*#shape"], dx: Float[Tensor, "*#shape"]
    ) -> Float[Tensor, "*shape"]:
        return ((self._basis(dy, 0) @ self.shares()) * self._basis(dx, 1)).sum(-1)

    def footprint(self, dy: RowOffsets, dx: ColumnOffsets, intensity: PerParticle) -> Spread:
        rows = (self._basis(dy.mT, 0) @ self.shares()) * intensity[..., None, None]
        return (rows @ self._basis(dx.mT, 1).mT).permute(0, 2, 3, 1)

    def get_extra_state(self) -> Float[Tensor, "2"]:
        return torch.tensor(self.steps, dtype=torch.float64, device="cpu")

    def set_extra_state(self, state: Float[Tensor, "2"]) -> None:
        self.steps = state.tolist()

    def _basis(self, offset: Float[Tensor, "*shape"], axis: int) -> Float[Tensor, "*shape nodes"]:
        step = self.steps[axis]
        distance = (offset / step)[..., None] - self._nodes()
        # The floor keeps products of these clear of subnormal numbers, which are slow.
        fall = (distance.square() * (-0.5 / math.log(2) / _NODE_WIDTH**2)).clamp_min(-24)
        return fall.exp2() / (math.sqrt(2 * math.pi) * _NODE_WIDTH * step)

    @cached_for_run
    def _nodes(self) -> Float[Tensor, " nodes"]:
        like = self.shares.shift
        return torch.arange(-self.radius, self.radius + 1, dtype=like.dtype, device=like.device)

    def _gaussian(self, width: float, step: float) -> Float[Tensor, " nodes"]:
        """Shares whose mixture has this width, or as near as one node comes."""
        nodes = torch.arange(-self.radius, self.radius + 1, dtype=torch.float64)
        tried = torch.logspace(-1, math.log10(self.radius), 512, dtype=torch.float64)
        shares = (-(nodes / tried[:, None]).square() / 2).softmax(1)
        variance = shares @ nodes.square() + _NODE_WIDTH**2
        return shares[(variance - (width / step) ** 2).abs().argmin()]


def _checked_shares(shares: object, side: int) -> Grid:
    try:
        grid = torch.tensor(shares, dtype=torch.float64)
        if grid.shape == (side, side) and (grid >= 0).all() and 0 < grid.sum() < math.inf:
            return grid
    except (TypeError, ValueError, RuntimeError):
        pass
    raise ConfigError(
        f"sensor.psf_shares does not suit sensor.psf_radius={side // 2}. Give {side} rows of "
        f"{side} numbers, none negative and not all zero, or null to start from a Gaussian."
    )
