"""The pixels around each object, and what its particles would put there."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from tbd_torch.inference.beliefs import Beliefs, Index
from tbd_torch.inference.options import Options
from tbd_torch.inference.plan import CPU_CHUNK, GPU_CHUNK, Group, plan_groups
from tbd_torch.inference.scene import Scene
from tbd_torch.models.psf import PSF, Footprint
from tbd_torch.models.sensors.base import WindowCells
from tbd_torch.models.state import DARK, POSITION, VISIBLE_SIZE, WIDTH, PerObject, PerParticle

Pixels = Int[Tensor, " objects*rows*columns"]
FlatImages = Float[Tensor, "channels batch*height*width"]

# Windows make room for objects of up to this many times the PSF's width.
_WIDEST = 3.0


class Windows(NamedTuple):
    """A group of objects with windows of one size, and their prediction."""

    members: Index | None  # None for all the objects, in their order
    turn: int
    interacts: bool
    pixels: Pixels  # into the flattened batch of images
    cells: WindowCells
    footprint: Footprint
    logit: PerObject
    log_weights: PerParticle
    clutter: PerParticle | None  # the scene's, at each particle's nearest pixel
    dark: PerParticle | None  # the probability that each particle adds nothing to this frame

    def gather(self, images: FlatImages) -> Float[Tensor, "channels objects rows columns"]:
        return images.index_select(1, self.pixels).view(-1, *self.cells.shape[1:])


def open_windows(beliefs: Beliefs, scene: Scene, psf: PSF, options: Options) -> list[Windows]:
    position = beliefs.particles[:, POSITION]
    low, high, logit, sequence = (
        part.numpy(force=True)
        for part in (position.amin(-1), position.amax(-1), beliefs.logit, beliefs.sequence)
    )
    widest = None
    if beliefs.has_traits:
        widest = beliefs.particles[:, WIDTH].amax(1, keepdim=True).exp().numpy(force=True)
    chunk = CPU_CHUNK if position.is_cpu else GPU_CHUNK
    sigma = np.array(psf.sigma_on_host())
    if widest is not None:
        # A wide particle reaches as far as one of the usual width that lies further out.
        further = (widest.clip(max=_WIDEST) - 1) * options.window_sigmas * sigma
        low, high = low - further, high + further
    groups = plan_groups(
        low, high, logit, sequence, sigma, scene.shape, options, chunk, scene.wraps
    )
    return [_open(group, sequence, beliefs, scene, psf) for group in groups]


def _open(
    group: Group, sequence: Int[np.ndarray, " objects"], beliefs: Beliefs, scene: Scene, psf: PSF
) -> Windows:
    particles, log_weights, logit = beliefs[:3]
    members, device = None, logit.device
    if not beliefs.has_traits:
        particles = particles[:, :VISIBLE_SIZE]
    if group.members is not None:
        members, sequence = torch.as_tensor(group.members, device=device), sequence[group.members]
        particles, log_weights, logit = (
            part.index_select(0, members) for part in (particles, log_weights, logit)
        )
    height, width = scene.shape
    within, rows, columns = _grid(group.size, width, logit.dtype, device)
    corner = (sequence * height + group.origin[:, 0]) * width + group.origin[:, 1]
    flat = corner[:, None] + within
    if any(scene.wraps):
        down = (group.origin[:, :1] + np.arange(group.size[0])) % height
        across = (group.origin[:, 1:] + np.arange(group.size[1])) % width
        flat = ((sequence[:, None] * height + down) * width)[:, :, None] + across[:, None]
    pixels = torch.as_tensor(flat.ravel(), device=device)
    cells = scene.cells.flatten(1).index_select(1, pixels).view(-1, len(corner), *group.size)

    origin = np.zeros((len(corner), VISIBLE_SIZE, 1), np.float32)
    origin[:, POSITION, 0] = group.origin
    visible = particles[:, :VISIBLE_SIZE] if beliefs.has_traits else particles
    y, x, intensity = (visible - torch.as_tensor(origin, device=device)).split(1, 1)
    dy, dx, dark = rows - y, columns - x, None
    if beliefs.has_traits:
        shrink, dark = particles[:, WIDTH, None].neg().exp(), particles[:, DARK]
        dy, dx, intensity = dy * shrink, dx * shrink, intensity * shrink.square()
    footprint = psf.footprint(dy, dx, intensity.squeeze(1))
    clutter = None
    if scene.clutter is not None:
        row, column = particles.detach()[:, POSITION].round().long().unbind(1)
        row = row % height if scene.wraps[0] else row
        column = column % width if scene.wraps[1] else column
        own = torch.as_tensor(sequence, device=device)[:, None]
        clutter = scene.clutter[own, row.clamp(0, height - 1), column.clamp(0, width - 1)]
    return Windows(
        members,
        group.turn,
        group.interacts,
        pixels,
        cells,
        footprint,
        logit,
        log_weights,
        clutter,
        dark,
    )


@lru_cache(maxsize=256)
@torch.inference_mode(False)
def _grid(
    size: tuple[int, int], width: int, dtype: torch.dtype, device: torch.device
) -> tuple[Int[np.ndarray, " pixels"], Float[Tensor, "rows 1"], Float[Tensor, "columns 1"]]:
    """A window's pixels as offsets into an image of this `width`, and their coordinates."""
    rows, columns = (torch.arange(n, dtype=dtype, device=device)[:, None] for n in size)
    return np.add.outer(np.arange(size[0]) * width, np.arange(size[1])).ravel(), rows, columns
