"""One axis of a map that a windowed FFT has made: the response to an echo, and the noise.

An echo at position y is a tone over the FFT's M input samples. Under the window w, cell k gets

    h_k(y) = sum_n w_n exp(-2 pi i (k - y) n / M)

Noise is a crowd of small echoes, so its covariance is the sum of h(y) h(y)* over all y, each
times the noise level there. A clutter ridge is a level that is high in a few cells.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Complex, Float, Int
from torch import Tensor, nn

from tbd_torch.errors import ConfigError, RecordingError
from tbd_torch.models.caching import cached_for_run
from tbd_torch.models.parameters import Positive, Scalar, checked, checked_choice, checked_count

Window = str | Sequence[float]
Positions = Float[Tensor, "*points"]
Responses = Complex[Tensor, "*points cells"]

# The coefficients of each window's cosine series.
WINDOWS = {
    "rect": (1.0,),
    "hann": (0.5, -0.5),
    "hamming": (0.54, -0.46),
    "blackman": (0.42, -0.5, 0.08),
}
TAPER_TERMS = 3
# White noise of this share is always assumed, so that whitening gains at most 40 dB.
LEAST_FLOOR = 1e-4
# Whitening an axis costs the cube of its length.
MAX_CELLS = 2048
# The standard deviation of the Gaussian that is as wide at half power as an unwindowed main lobe.
LOBE_SIGMA = 0.376
# Table entries for each main lobe. A response between two entries is then right to -36 dB.
_STEPS = 4
_MARGIN = 2  # cells of the table beyond each end of the axis


def window_samples(name: str, count: int) -> Float[np.ndarray, " count"]:
    phase = 2 * np.pi * np.arange(count) / count
    terms = WINDOWS[name] if count > 1 else WINDOWS["rect"]
    return np.sum([term * np.cos(order * phase) for order, term in enumerate(terms)], 0)


class Table(NamedTuple):
    """An axis of a given length, whitened: there its noise is independent and of unit variance."""

    whitener: Complex[Tensor, "cells cells"]
    log_determinant: Scalar  # of the noise's covariance
    tones: Complex[Tensor, "samples cells"]  # what each input sample gives the whitened cells
    frequencies: Float[Tensor, " samples"]
    responses: Complex[Tensor, "entries cells"]  # on a fine grid of positions
    energies: Float[Tensor, " entries"]
    overlaps: Float[Tensor, " entries-1"]  # of each entry with the next
    steps: int  # entries for each cell
    is_circular: bool

    def at(self, positions: Positions) -> Responses:
        """The exact whitened responses."""
        return _phasors(positions, self.frequencies).to(self.tones.dtype) @ self.tones

    def locate(self, positions: Positions) -> tuple[Int[Tensor, "*points"], Positions]:
        """The entry below each position, and the share of the way to the next."""
        if self.is_circular:
            positions = (positions + 0.5) % len(self.whitener) - 0.5
        place = ((positions + _MARGIN) * self.steps).clamp(0, len(self.overlaps) - 1e-3)
        below = place.detach().long()
        return below, place - below

    def energy(self, below: Int[Tensor, "*points"], share: Positions) -> Positions:
        """|h|^2 of the interpolated response itself, so that its likelihood ratio is exact."""
        rest = 1 - share
        return (
            rest * rest * self.energies[below]
            + share * share * self.energies[below + 1]
            + 2 * rest * share * self.overlaps[below]
        )


class AxisResponse(nn.Module):
    """The `sensor.*` keys of one axis, which docs/radar.md explains.

    A named `window` spans the whole axis, less the zero `padding`. A list holds all the FFT's
    inputs, and is longer than an axis that was cropped.
    """

    def __init__(
        self,
        window: Window = "hann",
        padding: float = 1.0,
        first_sample: int = 0,
        floor: float = 0.0,
        levels: Sequence[float] | None = None,
        taper: Sequence[float] = (1.0,) * TAPER_TERMS,
    ) -> None:
        super().__init__()
        self.padding = checked("sensor.padding", padding, 1, 64, closed=True)
        self.window: str | Float[np.ndarray, " samples"]
        if isinstance(window, str):
            self.window = checked_choice("sensor.window", window, tuple(WINDOWS))
        else:
            self.window = _profile("sensor.window", window)
        self.first_sample = checked_count("sensor.first_sample", first_sample, -(2**16), 2**16)
        self.floor = checked("sensor.noise_floor", floor, 0, 1e6, closed=True)
        self.levels = None if levels is None else _profile("sensor.noise_levels", levels)
        self.taper = nn.ModuleList(Positive("sensor.taper", term) for term in taper)

    @property
    def like(self) -> Scalar:
        """A tensor of the module's dtype, on its device."""
        return next(self.parameters())

    @property
    def band(self) -> float:
        """The share of the FFT's inputs that the window spans."""
        if isinstance(self.window, str):
            return 1 / self.padding
        return (np.ptp(np.flatnonzero(self.window)).item() + 1) / len(self.window)

    @property
    def sigma(self) -> float:
        """The width of the whitened response's main lobe, in cells."""
        return LOBE_SIGMA / self.band

    def covariance(self, cells: int) -> Complex[Tensor, "cells cells"]:
        """Of the noise, in float64. At a level of one its diagonal is one, but for the floor."""
        tones, frequencies = self.tones(cells)
        if self.levels is None:
            covariance = len(tones) * tones.mT @ tones.conj()
        else:
            if len(self.levels) != 2 * cells:
                raise RecordingError(
                    f"sensor.noise_levels suits an axis of {len(self.levels) // 2} cells, but the "
                    f"frames have {cells}. Calibrate on these frames, or set it to null."
                )
            places = half_cells(cells, len(tones))
            levels = frequencies.new_tensor(level_at(self.levels, places))
            crowd = _phasors(frequencies.new_tensor(places), frequencies) @ tones
            covariance = (crowd.mT * levels / 2) @ crowd.conj()
        floor = self.floor + LEAST_FLOOR * covariance.diagonal().real.clamp(max=self._highest())
        return covariance + torch.diag(floor)

    def tones(self, cells: int) -> tuple[Complex[Tensor, "samples cells"], Positions]:
        """What each input sample gives each cell, and its frequency from the window's middle.

        Counting from the middle keeps the phase of h(y) steady in y, so that it interpolates well.
        """
        window = self._samples(cells)
        used, device = np.flatnonzero(window), self.like.device
        index = torch.arange(len(window), dtype=torch.float64, device=device)
        centred = index - (used[0] + used[-1]) / 2
        phase = 2 * math.pi * centred / (used[-1] - used[0] + 1)
        gain = sum(term().log() * (order * phase).cos() for order, term in enumerate(self.taper, 1))
        weights = index.new_tensor(window) * torch.as_tensor(gain).exp()
        weights = weights / (len(window) * weights.square().sum()).sqrt()
        carriers = _phasors(-(index + self.first_sample) / len(window), index[:cells])
        return weights[:, None] * carriers, centred / len(window)

    @cached_for_run
    def table(self, cells: int) -> Table:
        real = self.like.dtype
        root = torch.linalg.cholesky(self.covariance(cells))
        whitener = torch.linalg.inv(root)
        tones, frequencies = self.tones(cells)
        tones = tones @ whitener.mT
        steps = math.ceil(_STEPS * self.band)
        grid = torch.arange((cells - 1 + 2 * _MARGIN) * steps + 1, device=tones.device)
        responses = _phasors(grid.double() / steps - _MARGIN, frequencies) @ tones
        return Table(
            whitener.to(real.to_complex()),
            2 * root.diagonal().real.log().sum(),
            tones.to(real.to_complex()),
            frequencies,
            responses.to(real.to_complex()),
            torch.linalg.vecdot(responses, responses).real.to(real),
            torch.linalg.vecdot(responses[:-1], responses[1:]).real.to(real),
            steps,
            len(tones) == cells,
        )

    def _highest(self) -> float:
        """A ridge raises the floor no further than this, or it would hide its own shape."""
        return math.inf if self.levels is None else 100 * float(np.median(self.levels))

    def _samples(self, cells: int) -> Float[np.ndarray, " samples"]:
        if cells > MAX_CELLS:
            raise RecordingError(
                f"sensor=coherent takes axes of up to {MAX_CELLS} cells, and one has {cells}. "
                f"Crop the frames, or use sensor=rayleigh."
            )
        if isinstance(self.window, str):
            count = max(1, round(cells / self.padding))
            return np.pad(window_samples(self.window, count), (0, cells - count))
        if len(self.window) < cells:
            raise RecordingError(
                f"sensor.window has {len(self.window)} samples, too few for an axis of {cells} "
                f"cells. Give one for each input of the FFT, zeros included, or calibrate."
            )
        return self.window


def half_cells(cells: int, period: int) -> Float[np.ndarray, " 2*period"]:
    """Every half cell of one period, with the axis in the middle of it."""
    return np.arange(2 * period) / 2 - (period - cells) // 2


def level_at(
    levels: Float[np.ndarray, " 2*cells"], places: Float[np.ndarray, " places"]
) -> Float[np.ndarray, " places"]:
    """Beyond the ends of a cropped axis the level stays what it is there."""
    return levels[np.clip(np.round(2 * places).astype(int), 0, len(levels) - 1)]


def _phasors(positions: Positions, frequencies: Float[Tensor, " samples"]) -> Responses:
    phase = 2 * math.pi * positions.double()[..., None] * frequencies
    return torch.complex(phase.cos(), phase.sin())


def _profile(key: str, values: object) -> Float[np.ndarray, " values"]:
    try:
        profile = np.array(values, float)
    except (TypeError, ValueError):
        profile = np.zeros(0)
    usable = profile.ndim == 1 and len(profile) <= 4 * MAX_CELLS and np.isfinite(profile).all()
    if not usable or not profile.any() or (key != "sensor.window" and (profile < 0).any()):
        raise ConfigError(f"{key} is invalid. Give each axis a list of finite weights, not all 0.")
    return profile
