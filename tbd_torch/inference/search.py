"""Births from many frames: weighing the undetected objects, and handing the likely ones over.

A place is handed over with its density *before* the frame, which leaves the grid. The particles
then meet that frame themselves, so no frame counts twice.
"""

from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from tbd_torch.inference.beliefs import Beliefs, Index
from tbd_torch.inference.births import GATE_MARGIN, strongest
from tbd_torch.inference.options import Options
from tbd_torch.inference.outline import Outline, boxes
from tbd_torch.inference.places import highest_around, places_above, read_together, values_at
from tbd_torch.inference.resampling import systematic
from tbd_torch.inference.sampling import lattice
from tbd_torch.inference.scene import Scene
from tbd_torch.inference.traits import with_traits
from tbd_torch.inference.undetected import Grid, Undetected
from tbd_torch.models.birth import Image, PathBirth, Places
from tbd_torch.models.motion import Motion
from tbd_torch.models.sensors.base import Sensor
from tbd_torch.models.state import PerObject

# A hypothesis takes the cells within this many of its peak.
_REACH = 2
# Log ratios grow only slowly beyond this, which keeps their order and float32's range.
_STEEPEST = 20.0
# Cells that the frame refutes are still sampled, as if they had this share of the best ratio.
_DEFENCE = 0.05


class Found(NamedTuple):
    places: Places  # sequence, and the row and column of a cell
    margin: PerObject  # the log of their odds over those of `birth.handover`
    outline: Outline  # of the clouds that will be drawn there


def cell_ratios(
    undetected: Undetected, scene: Scene, sensor: Sensor, motion: Motion, birth: PathBirth
) -> Image:
    """The frame's likelihood ratio for one more object in each cell, given those in the field."""
    field = scene.field.to(scene.cells.dtype)
    log_ratio = undetected.sampled(sensor.log_ratio_image(scene.cells, field, birth.sought()))
    if motion.blinking is not None:
        dark = motion.dark_share()
        log_ratio = torch.logaddexp(log_ratio + (-dark).log1p(), dark.log())
    if scene.clutter is not None:
        log_ratio = -torch.logaddexp(-log_ratio, -undetected.sampled(scene.clutter))
    excess = (log_ratio - _STEEPEST).clamp_min(0)
    return (log_ratio.clamp(-_STEEPEST, _STEEPEST) + excess.log1p()).exp()


def likely_places(
    expected: Image, grid: Grid, birth: PathBirth, alive: Index, limit: int, *, soft: bool
) -> Found:
    """The peaks of the `expected` numbers of objects, whose surroundings hold enough of them."""
    margin = _around(expected.detach()).log() - birth.handover.logit()
    margins, numbers = read_together(margin, expected)
    found = places_above(margins, -GATE_MARGIN if soft else 0)
    if len(found):
        # The ramp breaks ties, since two hypotheses must not share a cell.
        numbers = numbers * np.linspace(1, 1 + 1e-8, numbers[0].size).reshape(numbers.shape[1:])
        highest = highest_around(found, numbers, (2 * _REACH,) * 2, (False, False))
        found = found[values_at(found, numbers) >= highest]
    places = torch.from_numpy(found).to(margin.device)
    if len(found) + alive.shape[0] > limit:
        places = strongest(places, margin.detach(), alive, limit)
        found = places.numpy(force=True)
    # A particle lies within a cell of its cell's centre. The likeliest place takes its turn first.
    centre, half_extent = found[:, 1:] * grid.cell, (_REACH + 1) * grid.cell
    outline = boxes(centre, half_extent, values_at(found, margins), found[:, 0])
    return Found(places, margin[places.unbind(1)], outline)


def handed_over(
    undetected: Undetected,
    places: Places,
    ratios: Image,
    motion: Motion,
    birth: PathBirth,
    first_id: int,
    options: Options,
    generator: torch.Generator,
) -> Beliefs:
    """Clouds drawn from the density around `places`, which is emptied in place."""
    grid, density, centres, ahead, _ = undetected
    like, size = ratios, places.new_tensor(ratios.shape[1:])
    steps = torch.arange(-_REACH, _REACH + 1, device=like.device)
    cells = places[:, None, 1:] + torch.cartesian_prod(steps, steps)
    inside = ((cells >= 0) & (cells < size)).all(2)
    rows, columns = cells.clamp_min(0).minimum(size - 1).unbind(2)
    index = (places[:, :1], rows, columns)
    prior = (density[:, :, *index] * inside).flatten(0, 1).transpose(0, 1)
    density[:, :, *index] = 0

    favour = ratios.detach()[index]
    favour = favour / favour.amax(1, keepdim=True) + _DEFENCE
    drawn = systematic((prior * favour[:, None]).flatten(1), generator, options.particles)
    plane, cell = drawn // len(steps) ** 2, drawn % len(steps) ** 2
    velocity, lead = (
        torch.cartesian_prod(*map(like.new_tensor, each))[plane].mT for each in (grid.speeds, ahead)
    )
    shares = lattice(3, options.particles).to(like)
    position = centres.movedim(1, 3)[index].mT.gather(2, cell[:, None].expand(-1, 2, -1))
    position = position + (lead + shares[:2] - 0.5) * like.new_tensor(grid.cell)[:, None]
    intensity = birth.intensity_quantile(shares[2]).expand(len(places), 1, -1)
    beliefs = Beliefs(
        torch.cat([position, intensity, velocity], 1),
        favour.gather(1, cell).log().neg().log_softmax(1),
        (prior.sum((1, 2)) * _rate_gradient(birth)).log(),
        like.new_tensor(grid.variance).diag().expand(len(places), 2, 2),
        places[:, 0],
        torch.arange(first_id, first_id + len(places), device=like.device),
    )
    moving = None if motion.stopping is None or prior.shape[1] == 1 else velocity.any(1)
    return with_traits(beliefs, motion, options, generator, moving)


def weighed(
    undetected: Undetected, prior: Image, ratios: Image, birth: PathBirth
) -> Float[Tensor, " batch"]:
    """Update the density, whose sum over velocities is `prior`, in place. Returns its evidence.

    What a new object's spot leaves over must not count as more objects for sure, so no place is
    left with more than even odds, or those of the handover.
    """
    most = birth.handover.logit().detach().clamp_min(0).exp()
    ratios = ratios * (most / _around(prior * ratios.detach())).clamp_max(1)
    undetected.density.mul_(ratios.detach())
    return (prior * (ratios - 1)).sum((1, 2), dtype=torch.float64) * _rate_gradient(birth)


def _around(image: Image) -> Image:
    """The sum over the cells within reach. Shifted copies are quicker than pooling."""
    for axis in (1, 2):
        source, image, length = image, image.clone(), image.shape[axis]
        for step in range(1, min(_REACH + 1, length)):
            for start, other in ((0, step), (step, 0)):
                part = image.narrow(axis, start, length - step)
                part.add_(source.narrow(axis, other, length - step))
    return image


def _rate_gradient(birth: PathBirth) -> Tensor:
    """One, with the gradient of the density, which is in proportion to the birth rate."""
    return birth.rate() / birth.rate().detach()
