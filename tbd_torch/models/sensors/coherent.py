"""Complex cells that share one amplitude and phase for each object.

A frame is z = sum_j a_j h(p_j) + noise. The response h and the noise's covariance are products of
one factor for each axis. With B the covariance of the noise and of the other objects, all that the
frame says about an echo at p is in two numbers:

    output = h* B^-1 z        energy = h* B^-1 h

Where there is no echo, |output|^2 / energy is exponential with mean one.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from jaxtyping import Bool, Complex, Float, Int
from torch import Tensor, nn

from tbd_torch.errors import ConfigError, RecordingError
from tbd_torch.models.parameters import Learnable, checked
from tbd_torch.models.psf import GaussianPSF
from tbd_torch.models.sensors.base import Cells, Moments, PerCell, Sensor
from tbd_torch.models.sensors.clutter import gamma_quadrature
from tbd_torch.models.sensors.response import AxisResponse, Table
from tbd_torch.models.state import PerParticle

Frames = Complex[Tensor, "batch rows columns"]
Points = Float[Tensor, "objects 2 points"]
Outputs = Complex[Tensor, "objects particles"]

NEEDS_COMPLEX = (
    "sensor=coherent needs complex frames, and these are real. Give the I/Q values, or use "
    "sensor=rayleigh with recording.values=magnitude, power or db."
)
_FILL_STEPS = 100


class Filtered(NamedTuple):
    """What the frame says about an echo at each particle."""

    output: Outputs
    energy: PerParticle


class Interferers(NamedTuple):
    """Echoes of random amplitudes, and those of them that each receiver adds to the noise."""

    points: Float[Tensor, "2 echoes"]
    sequence: Int[Tensor, " echoes"]
    chosen: Int[Tensor, "receivers chosen"]
    variance: Float[Tensor, "receivers chosen"]  # of the amplitude, over the noise's


class CoherentSensor(Sensor):
    """For complex maps. An echo is Gaussian anew in each frame if `fading`, else only its phase.

    An echo of SNR s is taken to add noise of `response_error` times s along its row and column.
    With a `clutter_shape`, the noise where an object is has a Gamma-distributed variance.
    """

    intensity_power = 2

    def __init__(
        self,
        axes: Sequence[AxisResponse],
        noise_variance: float,
        *,
        fading: bool = True,
        response_error: float = 1e-6,
        clutter_shape: float | None = None,
    ) -> None:
        super().__init__(GaussianPSF([axis.sigma for axis in axes]), noise_variance)
        self.psf.requires_grad_(False)  # it only sizes the search for births
        if not isinstance(fading, bool):
            raise ConfigError(f"sensor.fading is {fading!r}. Give true or false.")
        self.axes, self.fading = nn.ModuleList(axes), fading
        self.response_error = checked("sensor.response_error", response_error, 0, 1, closed=True)
        self.textures = None
        if clutter_shape is not None:
            shape = checked("sensor.clutter_shape", clutter_shape, 0.1, 1000, closed=True)
            self.textures = gamma_quadrature(shape)

    def _along(self, shape: Sequence[int]) -> list[tuple[AxisResponse, int]]:
        axes = [axis for axis in self.axes if isinstance(axis, AxisResponse)]
        return list(zip(axes, shape[-2:], strict=True))

    def tables(self, shape: Sequence[int]) -> list[Table]:
        return [axis.table(cells) for axis, cells in self._along(shape)]

    def taper(self) -> list[Learnable]:
        """The numbers of `sensor.taper`."""
        return [term for term in self.axes.modules() if isinstance(term, Learnable)]

    def cell_levels(self, shape: Sequence[int]) -> Float[Tensor, "rows columns"]:
        """The variance that the sensor expects in each cell, over `noise_variance`."""
        pairs = self._along(shape)
        return torch.outer(*(axis.covariance(cells).diagonal().real for axis, cells in pairs))

    def gain(self, shape: Sequence[int]) -> float:
        """A typical echo's SNR after the matched filter, over intensity / noise_variance."""
        return math.prod(table.energies.median().item() for table in self.tables(shape))

    def cells(self, frame: Tensor) -> Cells:
        """The real and the imaginary part."""
        if not frame.is_complex():
            raise RecordingError(NEEDS_COMPLEX)
        return torch.stack([frame.real, frame.imag])

    def noise(self, variance: PerCell) -> Moments:
        return variance[None]

    def log_density(self, cells: Cells, moments: Moments) -> PerCell:
        """Of whole frames of noise alone, shared out among the whitened cells."""
        white, (rows, columns) = self.whitened(cells), self.tables(cells.shape)
        volume = rows.log_determinant / cells.shape[-2] + columns.log_determinant / cells.shape[-1]
        return -power_of(white) / moments[0] - (2 * math.pi * moments[0]).log() - volume

    def adjusted(
        self, cells: Cells, noise: Moments, valid: Bool[Tensor, "*cells"]
    ) -> tuple[Cells, Moments]:
        """Each missing cell gets its most likely value, since whitening would amplify a hole."""
        if valid.all():
            return cells, noise
        rows, columns = (t.whitener.mH @ t.whitener for t in self.tables(cells.shape))
        frames = _most_likely(torch.complex(*cells), ~valid, rows, columns)
        return self.cells(frames).to(cells.dtype), noise

    def whitened(self, cells: Cells) -> Frames:
        """The frames with independent noise, of the power `noise_variance`."""
        rows, columns = self.tables(cells.shape)
        frames = torch.complex(*cells).to(rows.whitener.dtype)
        return rows.whitener @ frames @ columns.whitener.mT / math.sqrt(2)

    def matched(self, white: Frames) -> Complex[Tensor, "batch entries entries"]:
        """The output at each of the tables' positions."""
        rows, columns = self.tables(white.shape)
        return rows.responses.conj() @ white @ columns.responses.mH

    def matched_power(
        self, white: Frames, offsets: Sequence[float] = (0.0,)
    ) -> Float[Tensor, "batch rows columns"]:
        """|output|^2 / energy: the highest at these offsets, along both axes, from each cell."""
        filters = []
        for table in self.tables(white.shape):
            cells = torch.arange(len(table.whitener), device=white.device)
            responses = table.at(cells[:, None] + table.frequencies.new_tensor(offsets))
            filters.append(nn.functional.normalize(responses.flatten(0, 1), dim=1, eps=1e-20))
        power = power_of(filters[0].conj() @ white @ filters[1].mH)
        return power.view(len(white), -1, len(offsets), white.shape[2], len(offsets)).amax((2, 4))

    def filtered(
        self, white: Frames, positions: Points, sequence: Int[Tensor, " objects"]
    ) -> Filtered:
        """Against the noise alone."""
        matched, (rows, columns) = self.matched(white), self.tables(white.shape)
        (row, down), (column, across) = (
            rows.locate(positions[:, 0]),
            columns.locate(positions[:, 1]),
        )
        _, height, width = matched.shape
        corner = (sequence[:, None] * height + row) * width + column
        upper, lower = (_between(matched.flatten(), corner + k, across) for k in (0, width))
        energy = rows.energy(row, down) * columns.energy(column, across)
        return Filtered(upper + (lower - upper) * down, energy)

    def beside(
        self, white: Frames, positions: Points, alone: Filtered, interferers: Interferers
    ) -> Filtered:
        """Against the noise and each object's `interferers`, by Woodbury's identity."""
        responses, root, amplitudes = self._fit(white, interferers)
        overlaps = []
        for axis, (table, others) in enumerate(
            zip(self.tables(white.shape), responses, strict=True)
        ):
            below, share = table.locate(positions[:, axis, None])
            on_grid = others.conj() @ table.responses.mT
            overlaps.append(
                _between(on_grid, interferers.chosen[..., None] * on_grid.shape[1] + below, share)
            )
        shared = root.to(white.dtype) @ (overlaps[0] * overlaps[1])
        output = alone.output - (amplitudes.to(white.dtype)[:, None] @ shared.conj())[:, 0]
        # Rounding leaves nothing of an energy that is smaller than this.
        least = alone.energy * math.sqrt(torch.finfo(alone.energy.dtype).eps)
        return Filtered(output, (alone.energy - power_of(shared).sum(1)).maximum(least))

    def residual(self, white: Frames, interferers: Interferers) -> Frames:
        """B^-1 z: each frame, as a receiver, less the expected echoes."""
        (rows, columns), root, amplitudes = self._fit(white, interferers)
        echoes = (root.mH @ amplitudes[..., None]).to(white.dtype)
        return white - (rows[interferers.chosen] * echoes).mT @ columns[interferers.chosen]

    def log_ratio(self, power: PerParticle, snr: PerParticle) -> PerParticle:
        """Of an echo of mean `snr` against none, given |output|^2 / energy."""
        if self.textures is None:
            return self._gaussian_log_ratio(power, snr)
        texture, share = (power.new_tensor(part) for part in self.textures)
        power, snr = power[..., None] / texture, snr[..., None] / texture
        given_none = (share.log() - texture.log() - power).log_softmax(-1)
        return (given_none + self._gaussian_log_ratio(power, snr)).logsumexp(-1)

    def _gaussian_log_ratio(self, power: Tensor, snr: Tensor) -> Tensor:
        if self.fading:
            return power * (snr / (1 + snr)) - snr.log1p()
        agreement = 2 * (power * snr + 1e-12).sqrt()
        return agreement - snr + torch.special.i0e(agreement).log()

    def _fit(self, white: Frames, interferers: Interferers) -> tuple[list[Tensor], Tensor, Tensor]:
        """The responses H on each axis, R with B^-1 = 1 - H R* R H*, and R H* z."""
        rows, columns = (
            t.at(interferers.points[k]) for k, t in enumerate(self.tables(white.shape))
        )
        down, across = (
            rows.to(torch.cdouble)[interferers.chosen],
            columns.to(torch.cdouble)[interferers.chosen],
        )
        scale = (interferers.variance.double() + 1e-30).sqrt()
        gram = (down.conj() @ down.mT) * (across.conj() @ across.mT)
        identity = torch.eye(gram.shape[1], dtype=gram.dtype, device=gram.device)
        # In proportion to the diagonal, so that no echo is too strong for the factorisation.
        inner = scale[:, :, None] * gram * scale[:, None] * (1 + 1e-12 * identity) + identity
        root = torch.linalg.solve_triangular(
            torch.linalg.cholesky_ex(inner).L, identity * scale[:, None], upper=False
        )
        lines = (rows.conj() @ white)[
            interferers.sequence, torch.arange(len(rows), device=rows.device)
        ]
        outputs = (lines * columns.conj()).sum(1).to(torch.cdouble)[interferers.chosen]
        return [rows, columns], root, (root @ outputs[..., None])[..., 0]


def power_of(values: Complex[Tensor, "*shape"]) -> Float[Tensor, "*shape"]:
    return values.real.square() + values.imag.square()


def _between(
    values: Tensor, below: Int[Tensor, "*places"], share: Tensor
) -> Complex[Tensor, "*places"]:
    low = values.take(below)
    return low + (values.take(below + 1) - low) * share


def _most_likely(frames: Frames, missing: Tensor, rows: Tensor, columns: Tensor) -> Frames:
    """Minimise z* (rows x columns) z over the `missing` cells, by conjugate gradients."""
    frames, rows, columns = (
        frames.to(torch.cdouble),
        rows.to(torch.cdouble),
        columns.to(torch.cdouble),
    )

    def slope(values: Frames) -> Frames:
        return (rows @ values @ columns.mT) * missing

    def dot(first: Frames, second: Frames) -> Tensor:
        return (first.conj() * second).real.sum((1, 2), keepdim=True) + 1e-300

    filled = frames
    direction = downhill = -slope(frames)
    size = start = dot(downhill, downhill)
    for _ in range(_FILL_STEPS):
        if (size <= 1e-14 * start + 1e-200).all():
            break
        change = slope(direction)
        step = size / dot(direction, change)
        filled, downhill = filled + step * direction, downhill - step * change
        size, before = dot(downhill, downhill), size
        direction = downhill + size / before * direction
    return filled
