"""The pixels around each object, and what its particles would put there."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from tbd_torch.inference.beliefs import Beliefs, Index
from tbd_torch.inference.options import Options
from tbd_torch.inference.outline import Outline
from tbd_torch.inference.plan import CPU_CHUNK, GPU_CHUNK, Group, Kernel, plan_groups
from tbd_torch.inference.scene import Scene
from tbd_torch.models.psf import PSF, Footprint
from tbd_torch.models.sensors.base import Sensor, WindowCells
from tbd_torch.models.state import DARK, INTENSITY, POSITION, WIDTH, PerObject, PerParticle

Pixels = Int[Tensor, " channels*objects*rows*columns"]
FlatImages = Float[Tensor, " channels*batch*height*width"]


class Darkness(NamedTuple):
    """The probability that each particle adds nothing to this frame."""

    share: PerParticle
    log_dark: PerParticle
    log_lit: PerParticle


class Windows(NamedTuple):
    """A group of objects with windows of one size, and their prediction."""

    members: Index | None  # None for all the objects, in their order
    turn: int
    interacts: bool
    is_heard: bool  # whether any of the windows may share a pixel with another object's
    pixels: Pixels  # into the flattened field
    cells: WindowCells
    footprint: Footprint
    logit: PerObject
    log_weights: PerParticle
    clutter: PerParticle | None  # the scene's, at each particle's nearest pixel
    darkness: Darkness | None

    def gather(self, field: FlatImages) -> Float[Tensor, "channels objects rows columns"]:
        return field.index_select(0, self.pixels).view(-1, *self.cells.shape[1:])


def open_windows(
    beliefs: Beliefs, outline: Outline, scene: Scene, sensor: Sensor, options: Options
) -> list[Windows]:
    chunk = CPU_CHUNK if beliefs.logit.is_cpu else GPU_CHUNK
    is_factored = sensor.sums_by_factors and options.messages == "posterior"
    kernel, psf = Kernel(options.particles, is_factored, chunk), sensor.psf
    groups = plan_groups(outline, psf.sigma_on_host(), scene.shape, scene.wraps, options, kernel)
    clutter = None if scene.clutter is None else _clutter_at(beliefs, scene)
    return [_open(group, outline, beliefs, clutter, scene, psf) for group in groups]


def safe_log(probability: PerParticle) -> PerParticle:
    """The logarithm, with a finite gradient at zero."""
    return probability.clamp_min(1e-30).log() + (probability.detach().sign() - 1) * 1e30


def _open(
    group: Group,
    outline: Outline,
    beliefs: Beliefs,
    clutter: PerParticle | None,
    scene: Scene,
    psf: PSF,
) -> Windows:
    particles, log_weights, logit = beliefs[:3]
    members, sequence, device = None, outline.sequence, logit.device
    if group.members is not None:
        members, sequence = _on(device, group.members), sequence[group.members]
        particles, log_weights, logit = (
            part.index_select(0, members) for part in (particles, log_weights, logit)
        )
        clutter = None if clutter is None else clutter.index_select(0, members)
    values, moments = scene.cells.shape[0], scene.field.shape[0]
    flat = _pixels(group, sequence, scene).reshape(1, -1)
    if (channels := max(values, moments)) > 1:
        flat = flat + scene.valid.numel() * np.arange(channels)[:, None]
    pixels = _on(device, flat[:moments].ravel())
    cells = scene.cells.take(pixels if values == moments else _on(device, flat[:values]))
    footprint = psf.over_windows(
        particles[:, POSITION] - _on(device, group.origin.astype(np.float32)[:, :, None]),
        particles.select(1, INTENSITY),
        None if outline.widest is None else particles.select(1, WIDTH),
        group.size,
    )
    darkness = None
    if outline.may_be_dark:
        dark = particles.select(1, DARK)
        darkness = Darkness(dark, safe_log(dark), safe_log(1 - dark))
    return Windows(
        members,
        group.turn,
        group.interacts,
        group.is_heard,
        pixels,
        cells.view(values, -1, *group.size),
        footprint,
        logit,
        log_weights,
        clutter,
        darkness,
    )


def _on(device: torch.device, array: np.ndarray) -> Tensor:
    tensor = torch.from_numpy(array)
    return tensor if device.type == "cpu" else tensor.to(device, non_blocking=True)


def _pixels(group: Group, sequence: Int[np.ndarray, " objects"], scene: Scene) -> np.ndarray:
    height, width = scene.shape
    if not any(scene.wraps):
        corner = (sequence * height + group.origin[:, 0]) * width + group.origin[:, 1]
        return corner[:, None] + _offsets(group.size, width)
    down = (group.origin[:, :1] + np.arange(group.size[0])) % height
    across = (group.origin[:, 1:] + np.arange(group.size[1])) % width
    return ((sequence[:, None] * height + down) * width)[:, :, None] + across[:, None]


def _clutter_at(beliefs: Beliefs, scene: Scene) -> PerParticle:
    assert scene.clutter is not None
    nearest = beliefs.particles.detach()[:, POSITION].round().long().unbind(1)
    row, column = (
        index % length if wraps else index.clamp(0, length - 1)
        for index, length, wraps in zip(nearest, scene.shape, scene.wraps, strict=True)
    )
    if scene.clutter.shape[0] > 1:
        row.add_(beliefs.sequence.unsqueeze(1), alpha=scene.shape[0])
    return scene.clutter.take(column.add_(row, alpha=scene.shape[1]))


@lru_cache(maxsize=256)
def _offsets(size: tuple[int, int], width: int) -> Int[np.ndarray, " pixels"]:
    """A window's pixels, from its corner in an image of this `width`."""
    return np.add.outer(np.arange(size[0]) * width, np.arange(size[1])).ravel()
