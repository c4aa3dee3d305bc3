"""The speed baseline: the letter's tracker with no windows, each particle against each pixel."""

import math

import pandas as pd
import torch
from jaxtyping import Complex, Float
from torch import Tensor

from tbd_torch import Scenario

PARTICLES = 3000
ITERATIONS = 2

# Positions, velocities and the intensity: y, x, vy, vx, gamma.
Clouds = Float[Tensor, "objects particles 5"]
PerPixel = Float[Tensor, "objects particles pixels"]


@torch.no_grad()
def track_densely(frames: Complex[Tensor, "time rows columns"], scenario: Scenario) -> pd.DataFrame:
    """The positions of the declared objects, for unit noise and a round PSF."""
    assert isinstance(scenario.psf_sigma, float)
    variance, generator = scenario.psf_sigma**2, torch.Generator().manual_seed(0)
    grid = torch.ones(frames.shape[1:]).nonzero().float()
    threshold = 1.5 * math.sqrt(scenario.intensity / (2 * math.pi * variance) + 1)
    clouds, existence = torch.empty(0, PARTICLES, 5), torch.empty(0)
    found = []
    for time, magnitude in enumerate(frames.abs().flatten(1)):
        births = _births(grid[magnitude > threshold], scenario, generator)
        clouds = torch.cat([_moved(clouds, scenario, generator), births])
        existence = torch.cat([existence * 0.999, torch.full((len(births),), 1e-5)])
        distance = torch.cdist(clouds[..., :2], grid.expand(len(clouds), -1, -1))
        fall = (distance.square() / (-2 * variance)).clamp(min=-30).exp()
        added = fall * (clouds[..., 4, None] / (2 * math.pi * variance))
        log_odds = _log_odds(added, existence, magnitude.square() / 2)

        existence = log_odds.logsumexp(1).sigmoid()
        alive = existence >= 1e-3
        clouds, existence, weights = clouds[alive], existence[alive], log_odds[alive].softmax(1)
        centres = torch.einsum("np,npd->nd", weights, clouds[..., :2])
        found += [(time, y, x) for y, x in centres[existence > 0.5].tolist()]
        for cloud, shares in zip(clouds, weights, strict=True):
            cloud[:] = cloud[shares.multinomial(PARTICLES, replacement=True, generator=generator)]
    return pd.DataFrame(found, columns=["frame", "y", "x"])


def _log_odds(
    added: PerPixel, existence: Float[Tensor, " objects"], half_power: Float[Tensor, " pixels"]
) -> Float[Tensor, "objects particles"]:
    """Each particle's odds against absence, after the message passing."""
    predicted = (existence.logit() - math.log(PARTICLES)).unsqueeze(1)
    expected = existence.unsqueeze(1) * added.mean(1)
    for remaining in reversed(range(ITERATIONS)):
        rest = (expected.sum(0) - expected + 1).unsqueeze(1)
        kappa = half_power * (1 / rest - 1 / (rest + added)) - (added / rest).log1p()
        log_odds = predicted + kappa.sum(2)
        if remaining:
            beta = torch.nn.functional.pad(log_odds.unsqueeze(2) - kappa, (0, 0, 1, 0)).softmax(1)
            expected = (beta[:, 1:] * added).sum(1)
    return log_odds


def _births(
    cells: Float[Tensor, "births 2"], scenario: Scenario, generator: torch.Generator
) -> Clouds:
    clouds = torch.rand(len(cells), PARTICLES, 5, generator=generator)
    clouds[..., :2] += cells.unsqueeze(1) - 0.5
    clouds[..., 2:4].normal_(0, scenario.velocity_sigma, generator=generator)
    clouds[..., 4] *= 2 * scenario.intensity
    return clouds


def _moved(clouds: Clouds, scenario: Scenario, generator: torch.Generator) -> Clouds:
    noise = torch.randn(clouds.shape, generator=generator)
    bridge, push = (math.sqrt(scenario.motion_noise) * noise[..., :4]).split(2, -1)
    position = clouds[..., :2] + clouds[..., 2:4] + push / 2 + bridge / math.sqrt(12)
    intensity = clouds[..., 4:] + math.sqrt(scenario.intensity_noise) * noise[..., 4:]
    return torch.cat([position, clouds[..., 2:4] + push, intensity.abs()], -1)
