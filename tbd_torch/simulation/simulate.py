"""Drawing the objects' paths, and rendering them into frames."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor

from tbd_torch.errors import ConfigError
from tbd_torch.models.psf import GaussianPSF
from tbd_torch.models.state import INTENSITY, POSITION, STATE_SIZE, VELOCITY, Means
from tbd_torch.simulation.scenario import Scenario
from tbd_torch.simulation.signals import render_signals

States = Float[Tensor, "time objects state"]
Presence = Bool[Tensor, "time objects"]

# The letter's five lives, from the first frame to the one after the last, as shares of 50 frames.
_LETTER_LIVES = ((0, 30), (4, 35), (9, 40), (14, 45), (19, 50))


class Simulation(NamedTuple):
    frames: Tensor  # (time, row, column): complex64 for a radar of one look, else float32
    truth: pd.DataFrame  # frame, particle, y, x, vy, vx, intensity


@torch.no_grad()
def simulate(scenario: Scenario | None = None, seed: int = 0) -> Simulation:
    """Draw one scene of the `scenario`, on the CPU. The default is that of the letter's Section IV.

    Returns:
        The `frames`, of the shape (time, row, column), and the `truth`: a table of frame, particle,
        y, x, vy, vx and intensity. One `seed` gives one scene.
    """
    scenario = scenario or Scenario()
    with torch.device("cpu"):
        generator = torch.Generator().manual_seed(seed)
        paths, present = _paths(scenario, generator)
        render = render_signals if scenario.sensor == "coherent" else _render
        frames = render(scenario, paths, present, generator)
    frame, particle = present.nonzero().T.numpy()
    y, x, intensity, vy, vx = paths[present].T.numpy()
    columns = {"frame": frame, "particle": particle, "y": y, "x": x, "vy": vy, "vx": vx}
    return Simulation(frames, pd.DataFrame({**columns, "intensity": intensity}))


def _paths(scenario: Scenario, generator: torch.Generator) -> tuple[States, Presence]:
    count, frames = scenario.objects, scenario.frames
    size = torch.tensor([scenario.rows, scenario.columns], dtype=torch.float64)
    margin = (size / 4).clamp(max=8)
    start = torch.zeros(count, STATE_SIZE, dtype=torch.float64)
    place = torch.rand(count, 2, generator=generator, dtype=torch.float64)
    start[:, POSITION] = margin - 0.5 + place * (size - 2 * margin)
    start[:, VELOCITY] = scenario.velocity_sigma * torch.randn(count, 2, generator=generator)
    start[:, INTENSITY] = scenario.intensity

    lives = torch.tensor(_LETTER_LIVES)[torch.arange(count) % len(_LETTER_LIVES)]
    first, stop = (lives * frames // 50).T
    if scenario.layout != "letter":
        first, stop = torch.zeros_like(first), torch.full_like(stop, frames)
    # The frame in which each object has the state `start`.
    anchor = first
    if scenario.layout == "crossing":
        anchor = torch.full_like(first, frames // 2)
        turn = torch.rand((), generator=generator) + torch.arange(count) / max(count, 3)
        heading = torch.stack([(2 * math.pi * turn).sin(), (2 * math.pi * turn).cos()], 1)
        start[:, POSITION] = size / 2 - 1 + place
        start[:, VELOCITY] = heading * size.min() / 2 / frames

    paths = _wander(scenario, generator)
    time = torch.arange(frames)[:, None]
    offset = start - paths[anchor, torch.arange(count)]
    paths += offset
    if scenario.motion != "random_walk":
        paths[..., POSITION] += (time - anchor)[..., None] * offset[:, VELOCITY]
    else:
        paths[..., VELOCITY] = 0
    paths[..., INTENSITY].abs_()
    if scenario.motion == "range_doppler":
        _couple(paths, start, anchor, scenario)
    elif scenario.motion == "polar":
        _into_polar(paths, start, scenario.columns)
    for axis, wraps in enumerate(scenario.wraps):
        if size[axis] == 1:
            paths[..., axis], paths[..., VELOCITY.start + axis] = 0, 0
        elif wraps:
            paths[..., axis] = (paths[..., axis] + 0.5) % size[axis] - 0.5

    outside = ((paths[..., POSITION] < -0.5) | (paths[..., POSITION] > size - 0.5)).any(-1)
    has_left = (outside & (time >= anchor)).cumsum(0) > 0
    yet_to_come = (outside & (time < anchor)).flip(0).cumsum(0).flip(0) > 0
    return paths, (time >= first) & (time < stop) & ~has_left & ~yet_to_come


def _couple(
    paths: States, start: Means, anchor: Int[Tensor, " objects"], scenario: Scenario
) -> None:
    """Replace each range by the integral of the Doppler."""
    if scenario.coupling is None:
        raise ConfigError("A range-Doppler scene needs a coupling. Set motion.coupling.")
    rate = scenario.coupling * (paths[..., 0] - scenario.rows // 2)
    travelled = rate.cumsum(0) - rate / 2
    paths[..., 1] = start[:, 1] + travelled - travelled[anchor, torch.arange(len(anchor))]
    paths[..., 4] = rate


def _into_polar(paths: States, start: Means, columns: int) -> None:
    """Read each path as one in the plane, with y outward and x across at its start."""
    radian = columns / (2 * math.pi)
    place = torch.complex(paths[..., 0], paths[..., 1] - start[:, 1])
    change = torch.complex(paths[..., 3], paths[..., 4]) / place
    paths[..., 0], paths[..., 1] = place.abs(), start[:, 1] + radian * place.angle()
    paths[..., 3], paths[..., 4] = place.abs() * change.real, radian * change.imag


def _wander(scenario: Scenario, generator: torch.Generator) -> States:
    """States driven by the process noise alone. Motion is linear, so any start can be added."""
    shape = (scenario.frames, scenario.objects, STATE_SIZE)
    draws = torch.randn(shape, generator=generator, dtype=torch.float64)
    scale = math.sqrt(scenario.motion_noise)
    steps, acceleration = scale * draws[..., POSITION], scale * draws[..., VELOCITY]
    velocity = acceleration.cumsum(0)
    if scenario.motion != "random_walk":
        # The mean of the velocities at both ends of a frame, and the bridge between them.
        steps = velocity - acceleration / 2 + steps / math.sqrt(12)
    intensity = math.sqrt(scenario.intensity_noise) * draws[..., INTENSITY, None].cumsum(0)
    return torch.cat([steps.cumsum(0), intensity, velocity], -1)


def _render(
    scenario: Scenario, paths: States, present: Presence, generator: torch.Generator
) -> Tensor:
    is_complex = scenario.sensor == "rayleigh"
    shape = (scenario.frames, scenario.rows, scenario.columns)
    frames = torch.randn(
        shape, generator=generator, dtype=torch.cfloat if is_complex else torch.float
    )
    psf = GaussianPSF(scenario.psf_sigma)
    rows, columns = torch.arange(scenario.rows)[:, None], torch.arange(scenario.columns)[:, None]
    block = max(1, 2**20 // (max(shape[1:]) * max(scenario.objects, *shape[1:])))
    for noise, states, alive in zip(
        *(t.split(block) for t in (frames, paths, present)), strict=True
    ):
        # Frames take the place of a footprint's objects, and objects that of its particles.
        y, x, intensity = states.float().unbind(-1)[:3]
        dy, dx = (
            (offset + cells / 2) % cells - cells / 2 if wraps else offset
            for offset, cells, wraps in zip(
                (rows - y[:, None], columns - x[:, None]), shape[1:], scenario.wraps, strict=True
            )
        )
        down, across = psf.footprint(dy, dx, intensity * alive)
        spread = down @ across.mT
        variance = scenario.noise_variance * _texture(scenario.clutter_shape, spread, generator)
        if is_complex:
            # torch's complex normal has variance 1/2 in each component.
            noise *= (2 * (variance + spread)).sqrt()
        else:
            noise *= variance**0.5
            noise += spread if scenario.polarity == "bright" else -spread
    return frames


def _texture(shape: float | None, like: Tensor, generator: torch.Generator) -> Tensor | float:
    """A Gamma factor of mean one for each cell's noise variance."""
    if shape is None:
        return 1.0
    shares = torch.rand(like.shape, generator=generator, dtype=torch.float64).numpy()
    return torch.from_numpy((scipy.special.gammaincinv(shape, shares) / shape).astype(np.float32))
