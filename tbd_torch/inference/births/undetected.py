"""The objects that are not yet tracked, as a Poisson density on a grid of place and velocity.

Each velocity has a plane of cells as wide as the PSF. A plane moves by whole cells when its path
crosses one, since interpolating would blur it. The grid is laid out for rounded
parameters, so the gradient passes through the density alone.
"""

import math
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy
import torch
from jaxtyping import Float, Int
from torch import Tensor

from tbd_torch.errors import TbdWarning
from tbd_torch.inference._batching.shifts import MOST_VALUES, Planes, linear_map, shifted
from tbd_torch.inference.camera import Camera, inverse, mapped
from tbd_torch.inference.scene import Scene
from tbd_torch.models.birth import Image, PathBirth
from tbd_torch.models.motion import Motion
from tbd_torch.models.psf import PSF

PerPlane = Float[np.ndarray, " planes"]
PerAxis = Float[np.ndarray, "2"]

# Paths of neighbouring velocities part by this many cells over the depth of the search.
_FAN = 2.5
# Noise is applied once its variance has grown to this many squared cells, which saves passes.
_WORTH_A_BLUR = 0.2
# An object between two planes' velocities must be able to alternate between them. Over the depth,
# the velocity spreads by this variance at least, in squared spacings.
_ALTERNATION = 0.25


class Grid(NamedTuple):
    cell: PerAxis  # in pixels
    speeds: tuple[PerPlane, PerPlane]  # of the planes along y and x, in pixels a frame
    spacing: PerAxis  # of those speeds
    variance: PerAxis  # of the velocities that one plane stands for
    depth: float
    prior: Float[Tensor, "vy vx 1 1 1"]  # the share of a moving object's velocities in each plane


class Undetected(NamedTuple):
    grid: Grid
    density: Planes  # (vy, vx, batch, rows, columns): the expected number of objects
    centres: Float[Tensor, "batch 2 rows columns"]  # of the cells, in the frame's pixels
    ahead: tuple[PerPlane, PerPlane]  # how far each plane's objects are from those, in cells
    # The variances of velocity and position that have not been applied yet, in squared cells.
    owed: Float[np.ndarray, "2 2"]

    def sampled(self, image: Image) -> Image:
        """The image at the pixel nearest to each cell."""
        rows, columns = self.centres.round().long().unbind(1)
        sequence = torch.arange(len(image), device=image.device)[:, None, None]
        height, width = image.shape[1:]
        return image[sequence, rows.clamp(0, height - 1), columns.clamp(0, width - 1)]


def first_undetected(scene: Scene, psf: PSF, motion: Motion, birth: PathBirth) -> Undetected:
    """The density before the first frame."""
    like, cell = scene.cells, np.maximum([_rounded(sigma) for sigma in psf.sigma_on_host()], 1.0)
    counts = np.ceil(scene.shape / cell).astype(int)
    grid = _grid(cell, counts, len(scene.valid), motion, birth, like)
    axes = [like.new_tensor(np.arange(n) * size) for n, size in zip(counts, cell, strict=True)]
    centres = torch.stack(torch.meshgrid(*axes, indexing="ij")).expand(len(scene.valid), -1, -1, -1)
    density = like.new_zeros(*grid.prior.shape[:2], len(scene.valid), *counts)
    ahead = (0 * grid.speeds[0], 0 * grid.speeds[1])
    undetected = Undetected(grid, density, centres, ahead, np.zeros((2, 2)))
    return _with_births(undetected, scene, motion, birth, birth.initial)


def predicted_undetected(
    undetected: Undetected,
    scene: Scene,
    motion: Motion,
    birth: PathBirth,
    interval: float,
    camera: Camera | None,
) -> Undetected:
    """The density one `interval` later, in a tensor of its own."""
    grid, density, centres, ahead, owed = undetected
    if motion.stopping is not None:
        density = _switched(density, grid, *motion.switches(interval))
    owed = owed + interval * _noise(grid, motion)
    moved = []
    for axis in (0, 1):
        travelled = ahead[axis] + grid.speeds[axis] * interval / grid.cell[axis]
        moved.append(travelled - travelled.round())
        steps = travelled.round().astype(int)
        forth, back = (partial(shifted, axis=axis, steps=s.tolist()) for s in (steps, -steps))
        density = linear_map(density, forth, back)
    for (kind, axis), variance in np.ndenumerate(owed):
        if variance >= _WORTH_A_BLUR:
            blur = partial(_blurred, axis=axis - 2 * kind, variance=variance)
            density, owed[kind, axis] = linear_map(density, blur, blur), 0
    density *= motion.log_survival(interval).exp()
    if camera is not None:
        density, centres = _carried(density, centres, grid, camera)
    undetected = Undetected(grid, density, centres, (moved[0], moved[1]), owed)
    return _with_births(undetected, scene, motion, birth, 1.0)


def _grid(
    cell: PerAxis,
    counts: Int[np.ndarray, "2"],
    batch: int,
    motion: Motion,
    birth: PathBirth,
    like: Tensor,
) -> Grid:
    """Velocities as fine as the depth asks for, the motion keeps apart, and the memory allows."""
    sigma = _rounded(birth.velocity_sigma.value) if motion.has_velocity else 0.0
    speed = _rounded(birth.fastest()) if sigma else 0.0
    depth = wanted = max(1.0, min(birth.depth, _rounded(motion.straight_for(float(cell.min())))))

    def halves(depth: float) -> PerAxis:
        return np.round(speed * depth / (_FAN * cell)) * (counts > 1)

    while (
        halves(depth).any() and (2 * halves(depth) + 1).prod() * counts.prod() * batch > MOST_VALUES
    ):
        depth *= 0.9
    if depth < wanted:
        warnings.warn(
            f"The search for faint objects would not fit in memory, so its depth is {depth:.0f} "
            f"frames, not {wanted:.0f}. Lower birth.max_speed, or crop or bin the frames.",
            TbdWarning,
            stacklevel=2,
        )
    spacing, speeds, shares = speed / (halves(depth) + 0.5), [], []
    for half, step in zip(halves(depth), spacing, strict=True):
        speeds.append(np.arange(-half, half + 1) * step)
        # Faster objects count as the fastest that are searched for.
        slower = scipy.special.ndtr((speeds[-1][:-1] + step / 2) / (sigma or 1))
        shares.append(np.diff([0, *slower, 1]))
    prior = like.new_tensor(np.outer(*shares))[..., None, None, None]
    return Grid(
        cell, (speeds[0], speeds[1]), spacing, np.minimum(spacing**2 / 12, sigma**2), depth, prior
    )


def _noise(grid: Grid, motion: Motion) -> Float[np.ndarray, "2 2"]:
    """The variances that a frame adds to velocity and position on each axis, in squared cells."""
    noise, position_noise = _rounded(motion.noise.value), _rounded(motion.position_noise.value)
    if not motion.has_velocity:
        return np.array([[0, 0], noise / grid.cell**2])
    planes = np.array([len(speeds) > 1 for speeds in grid.speeds])
    turning = planes * (noise / grid.spacing.clip(1e-9) ** 2 + _ALTERNATION / grid.depth)
    # With one plane, all of the velocity shows as scatter.
    scatter = ~planes * grid.variance * grid.depth
    return np.array([turning, (position_noise + scatter) / grid.cell**2])


def _rounded(value: float) -> float:
    """To the nearest of sixteen values in each factor of two."""
    return value and 2 ** (round(16 * math.log2(value)) / 16)


def _with_births(
    undetected: Undetected, scene: Scene, motion: Motion, birth: PathBirth, frames: float
) -> Undetected:
    grid, area = undetected.grid, scene.valid.to(undetected.density.dtype)
    if (rate_map := birth.checked_rate_map(scene.shape)) is not None:
        area = area * rate_map
    births = undetected.sampled(area) * (birth.rate() * frames * float(grid.cell.prod()))
    if motion.stopping is not None:
        _resting(undetected.density).add_(births * (1 - motion.moving_share()))
        births = births * motion.moving_share()
    undetected.density.addcmul_(grid.prior, births)
    return undetected


def _resting(density: Planes) -> Image:
    """The plane of no velocity, which also stands for the objects that only diffuse."""
    return density[density.shape[0] // 2, density.shape[1] // 2]


def _switched(density: Planes, grid: Grid, starts: Tensor, stops: Tensor) -> Planes:
    resting = _resting(density)
    switched = (density * (1 - stops)).addcmul_(grid.prior, resting * starts)
    _resting(switched).add_(density.sum((0, 1)) * stops - resting * starts).clamp_min_(0)
    return switched


def _blurred(density: Planes, axis: int, variance: float) -> Planes:
    """Spread by the Gaussian's counterpart on whole numbers, or by three taps where they do."""
    taps = np.array([1 - variance, variance / 2])
    if variance > 0.5:
        taps = scipy.special.ive(np.arange(math.ceil(2.5 * math.sqrt(variance)) + 1), variance)
        taps /= 2 * taps.sum() - taps[0]
    length, blurred = density.shape[axis], density * (taps[0] if density.shape[axis] > 1 else 1)
    for step, tap in enumerate(taps[1:length], 1):
        for start, other in ((0, step), (step, 0)):
            part = blurred.narrow(axis, start, length - step)
            part.add_(density.narrow(axis, other, length - step), alpha=tap)
    return blurred


def _carried(density: Planes, centres: Tensor, grid: Grid, camera: Camera) -> tuple[Planes, Tensor]:
    """Each cell takes over the one that the camera brings nearest to it, with its exact centre.

    The planes keep their velocities, so a camera must turn little within the search's depth.
    """
    shape, size = centres.shape[2:], centres.new_tensor(grid.cell)[:, None]
    axes = (torch.arange(length, device=centres.device) for length in shape)
    regular = torch.cartesian_prod(*axes).T * size
    before = centres.flatten(2)
    wanted = mapped(inverse(camera), regular.expand_as(before), True) - (before - regular)
    nearest = (wanted / size).round().long()
    inside = ((nearest >= 0) & (nearest < nearest.new_tensor(shape)[:, None])).all(1)
    source = (nearest[:, 0] * shape[1] + nearest[:, 1]) * inside
    after = mapped(camera, before.gather(2, source[:, None].expand_as(before)), True)
    flat = density.flatten(3)
    flat = flat.gather(3, source.expand_as(flat)).mul_(inside)
    return flat.view_as(density), after.where(inside[:, None], regular).view(centres.shape)
