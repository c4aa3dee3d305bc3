"""The pixels around each object, and what its particles would put there."""

from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from tbd_torch.inference.beliefs import Beliefs, Index
from tbd_torch.inference.options import Options
from tbd_torch.inference.plan import CPU_CHUNK, GPU_CHUNK, Group, plan_groups
from tbd_torch.inference.scene import Scene
from tbd_torch.models.psf import PSF, Footprint
from tbd_torch.models.sensors.base import WindowCells
from tbd_torch.models.state import POSITION, VISIBLE_SIZE, PerObject, PerParticle

Pixels = Int[Tensor, "objects rows columns"]


class Windows(NamedTuple):
    """A group of objects with windows of one size, and their prediction."""

    members: Index
    turn: int
    interacts: bool
    pixels: Pixels  # into the flattened batch of images
    cells: WindowCells
    footprint: Footprint
    logit: PerObject
    log_weights: PerParticle


def open_windows(beliefs: Beliefs, scene: Scene, psf: PSF, options: Options) -> list[Windows]:
    with torch.no_grad():
        position = beliefs.particles[:, POSITION]
        summary = torch.cat([position.amin(-1), position.amax(-1), beliefs.logit[:, None]], 1)
        host, sigma = summary.cpu().numpy(), psf.sigma().cpu().numpy()
    sequence = beliefs.sequence.cpu().numpy()
    chunk = CPU_CHUNK if summary.is_cpu else GPU_CHUNK
    groups = plan_groups(
        host[:, :2], host[:, 2:4], host[:, 4], sequence, sigma, scene.shape, options, chunk
    )
    return [_open(group, beliefs, scene, psf) for group in groups]


def gather(
    images: Float[Tensor, "channels batch height width"], pixels: Pixels
) -> Float[Tensor, "channels objects rows columns"]:
    return images.flatten(1).index_select(1, pixels.flatten()).unflatten(1, pixels.shape)


def scatter_add(
    images: Float[Tensor, "channels batch height width"],
    pixels: list[Pixels],
    values: list[Float[Tensor, "channels objects rows columns"]],
) -> Float[Tensor, "channels batch height width"]:
    """A copy of `images` with the values of several groups added, made once for them all."""
    if not pixels:
        return images
    index = torch.cat([part.flatten() for part in pixels])
    source = torch.cat([part.flatten(1) for part in values], 1).to(images.dtype)
    return images.flatten(1).index_add(1, index, source).view_as(images)


def _open(group: Group, beliefs: Beliefs, scene: Scene, psf: PSF) -> Windows:
    device = beliefs.logit.device
    members = torch.as_tensor(group.members, device=device)
    origin = torch.as_tensor(group.origin, device=device)
    rows = origin[:, :1] + torch.arange(group.size[0], device=device)
    columns = origin[:, 1:] + torch.arange(group.size[1], device=device)
    height, width = scene.shape
    first_row = beliefs.sequence.index_select(0, members)[:, None] * height
    pixels = ((first_row + rows) * width)[:, :, None] + columns[:, None]
    y, x, intensity = beliefs.particles.index_select(0, members)[:, :VISIBLE_SIZE].unbind(1)
    return Windows(
        members,
        group.turn,
        group.interacts,
        pixels,
        gather(scene.cells, pixels),
        psf.footprint(rows[..., None] - y[:, None], columns[..., None] - x[:, None], intensity),
        beliefs.logit.index_select(0, members),
        beliefs.log_weights.index_select(0, members),
    )
