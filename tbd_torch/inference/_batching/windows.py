"""The pixels around each object, and what its particles would put there."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from tbd_torch.inference._batching.bounds import Bounded, Bounds, bounds_of
from tbd_torch.inference._batching.plan import CPU_CHUNK, GPU_CHUNK, Kernel, Placement, plan_groups
from tbd_torch.inference.beliefs import Beliefs, Index
from tbd_torch.inference.messages import Darkness, Posterior, Prior
from tbd_torch.inference.options import Options
from tbd_torch.inference.scene import Scene
from tbd_torch.models.psf import PSF, Footprint
from tbd_torch.models.sensors.base import Sensor, WindowCells, WindowMoments
from tbd_torch.models.state import DARK, INTENSITY, POSITION, WIDTH, Particles, PerParticle

Pixels = Int[Tensor, " channels*objects*rows*columns"]
FlatImages = Float[Tensor, " channels*batch*height*width"]

# The rows and columns, times particles, whose footprints an update keeps. Those of further objects
# are made again at each use, or the noise peaks of a large frame would take hundreds of megabytes.
_KEPT_VALUES = 2**23


@dataclass(eq=False, slots=True)
class Windows:
    """A group of objects with windows of one size, and their prediction."""

    members: Index | None  # None for all the objects, in their order
    turn: int
    interacts: bool
    sends_prior: bool  # whether the message of its prediction would matter to any other object
    pixels: Pixels  # into the flattened field
    cells: WindowCells
    prior: Prior
    make_footprint: Callable[[], Footprint]
    kept_footprint: Footprint | None = None

    @property
    def footprint(self) -> Footprint:
        return self.make_footprint() if self.kept_footprint is None else self.kept_footprint

    def gather(self, field: FlatImages) -> Float[Tensor, "channels objects rows columns"]:
        return field.index_select(0, self.pixels).view(-1, *self.cells.shape[1:])


class FieldSum:
    """A scene's field, which is copied only when a message would change one that others hold."""

    def __init__(self, scene: Scene) -> None:
        self.flat, self._scene = scene.field.flatten(), scene
        self._is_shared = not scene.is_scratch

    def add(self, group: Windows, message: WindowMoments) -> None:
        if self._is_shared:
            self.flat, self._is_shared = self.flat.clone(), False
        self.flat.index_add_(0, group.pixels, message.flatten())

    def scene(self) -> Scene:
        if not self._is_shared and not self._scene.is_scratch:
            field = self.flat.view(self._scene.field.shape)
            self._scene, self._is_shared = self._scene._replace(field=field), True
        return self._scene


def open_windows(
    predicted: Bounded, scene: Scene, sensor: Sensor, options: Options
) -> list[Windows]:
    beliefs = predicted.beliefs
    if not beliefs.logit.shape[0]:
        return []
    bounds = predicted.bounds or bounds_of(beliefs)
    sends = not predicted.are_unlikely and options.schedule != "independent"
    chunk = CPU_CHUNK if beliefs.logit.is_cpu else GPU_CHUNK
    is_factored = sensor.sums_by_factors and options.messages == "posterior"
    kernel, psf = Kernel(options.particles, is_factored, chunk), sensor.psf
    groups = plan_groups(bounds, psf.sigma_on_host(), scene.shape, scene.wraps, options, kernel)
    opened = [_open(group, sends, bounds, beliefs, scene, psf) for group in groups]
    room = _KEPT_VALUES
    for group, windows in zip(groups, opened, strict=True):
        room -= len(group.origin) * sum(group.size) * options.particles
        # Autograd would keep every copy.
        if room >= 0 or beliefs.particles.requires_grad:
            windows.kept_footprint = windows.make_footprint()
    return opened


def stages(groups: list[Windows], options: Options) -> list[list[Windows]]:
    """The groups that receive the same field, in order, over all iterations.

    An object that overlaps no other would only repeat itself, so it is updated once.
    """
    if len(groups) < 2:
        return [groups] * (options.iterations if groups and groups[0].interacts else 1)
    every = (
        [group for group in groups if group.turn == turn and (group.interacts or remaining == 0)]
        for remaining in reversed(range(options.iterations))
        for turn in range(max(group.turn for group in groups) + 1)
    )
    return [stage for stage in every if stage]


def in_order(groups: list[Windows], posteriors: Mapping[Windows, Posterior], fields: int) -> Any:
    """The first `fields` of the groups' posteriors, joined in the order of the beliefs."""
    results = [posteriors[group][:fields] for group in groups]
    members = [group.members for group in groups if group.members is not None]
    if not members:
        return results[0]
    order, columns = torch.cat(members).argsort(), list[Any](zip(*results, strict=True))
    return [None if each[0] is None else torch.cat(each).index_select(0, order) for each in columns]


def safe_log(probability: PerParticle) -> PerParticle:
    """The logarithm, with a finite gradient at zero."""
    return probability.clamp_min(1e-30).log() + (probability.detach().sign() - 1) * 1e30


def _open(
    group: Placement,
    sends: bool,
    bounds: Bounds,
    beliefs: Beliefs,
    scene: Scene,
    psf: PSF,
) -> Windows:
    particles, log_weights, logit = beliefs[:3]
    members, sequence, device = None, bounds.sequence, logit.device
    if group.members is not None:
        members, sequence = _on(device, group.members), sequence[group.members]
        particles, log_weights, logit = (
            part.index_select(0, members) for part in (particles, log_weights, logit)
        )
    values, moments = scene.cells.shape[0], scene.field.shape[0]
    flat = _pixels(group, sequence, scene).reshape(1, -1)
    if (channels := max(values, moments)) > 1:
        flat = flat + scene.valid.numel() * np.arange(channels)[:, None]
    pixels = _on(device, flat[:moments].ravel())
    cells = scene.cells.take(pixels if values == moments else _on(device, flat[:values]))
    footprint = partial(
        psf.over_windows,
        particles[:, POSITION] - _on(device, group.origin.astype(np.float32)[:, :, None]),
        particles.select(1, INTENSITY),
        None if bounds.widest is None else particles.select(1, WIDTH),
        group.size,
    )
    darkness = None
    if bounds.may_be_dark:
        dark = particles.select(1, DARK)
        darkness = Darkness(dark, safe_log(dark), safe_log(1 - dark))
    return Windows(
        members,
        group.turn,
        group.interacts,
        sends and group.interacts,
        pixels,
        cells.view(values, -1, *group.size),
        Prior(logit, log_weights, _clutter_at(particles, sequence, scene), darkness),
        footprint,
    )


def _on(device: torch.device, array: np.ndarray) -> Tensor:
    tensor = torch.from_numpy(array)
    return tensor if device.type == "cpu" else tensor.to(device, non_blocking=True)


def _pixels(group: Placement, sequence: Int[np.ndarray, " objects"], scene: Scene) -> np.ndarray:
    height, width = scene.shape
    if not any(scene.wraps):
        corner = (sequence * height + group.origin[:, 0]) * width + group.origin[:, 1]
        return corner[:, None] + _offsets(group.size, width)
    down = (group.origin[:, :1] + np.arange(group.size[0])) % height
    across = (group.origin[:, 1:] + np.arange(group.size[1])) % width
    return ((sequence[:, None] * height + down) * width)[:, :, None] + across[:, None]


def _clutter_at(
    particles: Particles, sequence: Int[np.ndarray, " objects"], scene: Scene
) -> PerParticle | None:
    if scene.clutter is None:
        return None
    nearest = particles.detach()[:, POSITION].round().long().unbind(1)
    row, column = (
        index % length if wraps else index.clamp(0, length - 1)
        for index, length, wraps in zip(nearest, scene.shape, scene.wraps, strict=True)
    )
    if scene.clutter.shape[0] > 1:
        row.add_(_on(row.device, sequence[:, None]), alpha=scene.shape[0])
    return scene.clutter.take(column.add_(row, alpha=scene.shape[1]))


@lru_cache(maxsize=256)
def _offsets(size: tuple[int, int], width: int) -> Int[np.ndarray, " pixels"]:
    """A window's pixels, from its corner in an image of this `width`."""
    return np.add.outer(np.arange(size[0]) * width, np.arange(size[1])).ravel()
