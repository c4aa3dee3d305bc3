"""Frames as a radar makes them: tones and white noise, through a window and a 2-D FFT."""

import math

import torch
from jaxtyping import Bool, Complex, Float
from torch import Tensor

from tbd_torch.models.sensors.response import window_samples
from tbd_torch.models.state import INTENSITY
from tbd_torch.simulation.scenario import Scenario

# A ridge is scatterers at these Dopplers, in unpadded cells, under a Gaussian of this width.
_RIDGE_LINES = (-0.9, -0.6, -0.3, 0.0, 0.3, 0.6, 0.9)
_RIDGE_WIDTH = 0.4
_BLOCK_VALUES = 2**21


def render_signals(
    scenario: Scenario,
    paths: Float[Tensor, "time objects state"],
    present: Bool[Tensor, "time objects"],
    generator: torch.Generator,
) -> Tensor:
    """Complex maps, or with several looks the root of their mean power."""
    size = scenario.looks * max(scenario.objects, scenario.rows) * scenario.columns
    block, frames = max(1, _BLOCK_VALUES // size), []
    for states, alive in zip(paths.split(block), present.split(block), strict=True):
        looks = _maps(scenario, states, alive, generator)
        frames.append(looks[0] if len(looks) == 1 else looks.abs().square().mean(0).sqrt())
    return torch.cat(frames)


def _maps(
    scenario: Scenario,
    states: Float[Tensor, "time objects state"],
    alive: Bool[Tensor, "time objects"],
    generator: torch.Generator,
) -> Complex[Tensor, "looks time rows columns"]:
    def gaussian(*shape: int) -> Tensor:
        shape = (scenario.looks, len(states), *shape)
        return torch.randn(shape, generator=generator, dtype=torch.cfloat)

    shape = (scenario.rows, scenario.columns)
    slow, fast = (_window(scenario, cells) for cells in shape)
    cube = gaussian(len(slow), len(fast)) * math.sqrt(2 * scenario.noise_variance)

    fades = gaussian(scenario.objects)
    fades = fades if scenario.fading else fades.sgn()
    # The FFT multiplies a tone's energy by the number of cells.
    amplitudes = fades * (2 * states[..., INTENSITY] * alive / math.prod(shape)).sqrt().float()
    down, across = _tones(states[..., 0], slow, shape[0]), _tones(states[..., 1], fast, shape[1])
    cube += (down * amplitudes[..., None]).mT @ across

    if scenario.ridge_db is not None:
        lines = torch.tensor(_RIDGE_LINES)
        tones = _tones(shape[0] // 2 + lines * scenario.padding, slow, shape[0])
        powers = (-((lines / _RIDGE_WIDTH) ** 2) / 2).exp()
        middle = (tones * _tones(torch.tensor(shape[0] // 2), slow, shape[0]).conj()) @ slow.to(
            torch.cfloat
        )
        powers *= 10 ** (scenario.ridge_db / 10) / (powers @ middle.abs().square())
        speckle = (
            gaussian(len(lines), len(fast)) * (2 * scenario.noise_variance * powers[:, None]).sqrt()
        )
        cube += tones.mT @ speckle
    return torch.fft.fft2(cube * torch.outer(slow, fast), shape)


def _window(scenario: Scenario, cells: int) -> Float[Tensor, " samples"]:
    """Of unit energy, so that a cell's noise is a sample's."""
    count = max(1, round(cells / scenario.padding))
    window = torch.from_numpy(window_samples(scenario.window, count))
    return (window / window.norm()).float()


def _tones(
    places: Float[Tensor, "*places"], window: Float[Tensor, " samples"], cells: int
) -> Complex[Tensor, "*places samples"]:
    turns = places.double()[..., None] * torch.arange(len(window)) / cells
    return torch.exp(2j * math.pi * turns).to(torch.cfloat)
