"""TBD-IEMB (Davies and García-Fernández): Gaussian objects that exchange their predicted images.

The filter is made for objects that add a mean. On the letter's sensor, where they add variance,
its gain would be zero. There we observe each cell's magnitude, whose Rayleigh mean does depend on
the state. That adaptation is ours: the letter does not say what its authors did.
"""

import math
from typing import NamedTuple

import torch
from jaxtyping import Float, Int
from torch import Tensor

from tbd_torch.baselines.gaussians import Gaussians, born_at, in_view, moved, survived
from tbd_torch.baselines.linearisation import (
    Noise,
    Points,
    Values,
    iterated_update,
    log_normal,
    sigma_points,
    sigma_weights,
)
from tbd_torch.baselines.neighbours import close_pairs, duplicates
from tbd_torch.errors import ConfigError
from tbd_torch.inference.beliefs import Estimates, Index, join, select
from tbd_torch.inference.births.candidates import find_candidates
from tbd_torch.inference.options import Options
from tbd_torch.inference.scene import Scene, observe
from tbd_torch.inference.sequential import Exposure, SequentialTracker, State, Step
from tbd_torch.models.birth import Birth
from tbd_torch.models.motion import Motion
from tbd_torch.models.sensors.base import Sensor
from tbd_torch.models.sensors.gaussian import GaussianSensor
from tbd_torch.models.sensors.rayleigh import RayleighSensor
from tbd_torch.models.state import POSITION, VISIBLE_SIZE, Covariances, Means, PerObject

Pixels = Int[Tensor, "objects cells 2"]
Spread = Float[Tensor, "objects cells points"]

# Each object needs matrices of its window's cells squared. This bounds their number at one time.
_CHUNK_VALUES = 2**18
_MAX_CELLS = 2500


class _Objects(NamedTuple):
    logit: PerObject
    mean: Means
    covariance: Covariances
    sequence: Index
    track_id: Index


class InformationExchange(SequentialTracker):
    """`options.iterations` bounds the passes of the update. One pass is the unscented filter."""

    def __init__(self, sensor: Sensor, motion: Motion, birth: Birth, options: Options) -> None:
        super().__init__(sensor, motion, birth, options.declare_threshold)
        if type(sensor) not in (GaussianSensor, RayleighSensor):
            raise ConfigError(
                "tracker=iemb has no model of this sensor. Use sensor=gaussian, or "
                "sensor=rayleigh with sensor.clutter_shape=null."
            )
        self.options = options

    @torch.no_grad()
    def advance(
        self, exposure: Exposure, state: State, generator: torch.Generator, evidence: bool
    ) -> Step:
        scene = observe(self.sensor, exposure.frame, exposure.noise_map)
        objects, born = self._predicted(scene, state, exposure)
        if len(objects.logit):
            objects = self._updated(objects, scene)
        logit, mean, covariance, sequence, track_id = objects
        beliefs = (part.to(self.like.dtype) for part in (logit.sigmoid(), mean, covariance))
        estimates = Estimates(torch.full_like(sequence, state.frame), sequence, track_id, *beliefs)
        alive = (estimates.existence >= self.options.prune_threshold) & in_view(mean, scene.shape)
        kept = alive.nonzero()[:, 0]
        kept = kept[~duplicates(select(estimates, kept), self.options.merge_distance)]
        state = state._replace(
            beliefs=select(objects, kept), frame=state.frame + 1, next_id=state.next_id + born
        )
        return Step(select(estimates, kept), state)

    def _predicted(self, scene: Scene, state: State, exposure: Exposure) -> tuple[_Objects, int]:
        """The survivors and the births, and the number of the latter."""
        known, birth = state.beliefs, self.birth
        alive = self.like.new_zeros(0, dtype=torch.long) if known is None else known.sequence
        found = find_candidates(scene, birth, self.sensor, alive, self.options.max_hypotheses)
        variance = birth.extent(self.sensor.psf.sigma()).square() / 12
        new = born_at(found.places[:, 1:], variance, found.places[:, 0], birth, state.next_id)
        objects = _Objects(found.logit.double(), *new)
        if known is not None:
            gaussians = moved(Gaussians(*known[1:]), self.motion, exposure)
            logit = survived(known.logit, self.motion, exposure.interval)
            objects = join(_Objects(logit, *gaussians), objects)
        return objects, len(new.mean)

    def _updated(self, objects: _Objects, scene: Scene) -> _Objects:
        pixels, reach = self._windows(objects.mean, scene.shape)
        pairs = close_pairs(objects.mean[:, POSITION], objects.sequence, reach)
        pairs = torch.cat([pairs, pairs.flip(0)], 1)
        receiver, sender = pairs[:, pairs[0].argsort(stable=True)]
        points, existence = sigma_points(objects.mean, objects.covariance), objects.logit.sigmoid()
        rows = torch.arange(len(pixels), device=pixels.device)
        parts = []
        for chunk in rows.split(max(1, _CHUNK_VALUES // pixels.shape[1] ** 2)):
            is_own = (receiver >= chunk[0]) & (receiver <= chunk[-1])
            to, source = receiver[is_own], sender[is_own]
            spread = self._spread(pixels[to], points[source])
            others = _exchange(spread, existence[source], to - chunk[0], len(chunk))
            parts.append(self._update(select(objects, chunk), pixels[chunk], scene, *others))
        return join(*parts)

    def _update(
        self, objects: _Objects, pixels: Pixels, scene: Scene, others: Values, doubt: Noise
    ) -> _Objects:
        """Update each object, given the mean and covariance of what the others put on its cells."""
        place = objects.sequence[:, None], *pixels.unbind(-1)
        cells, noise = scene.cells[0][place].double(), scene.field[-1][place].double()
        adds_mean = isinstance(self.sensor, GaussianSensor)
        observed = cells if adds_mean else (2 * cells).sqrt()
        moments = _additive_moments if adds_mean else _magnitude_moments

        def measure(chosen: Index, points: Points) -> tuple[Spread, Noise]:
            spread = self._spread(pixels[chosen], points)
            return moments(spread, noise[chosen], others[chosen], doubt[chosen])

        mean, covariance, present = iterated_update(
            objects.mean, objects.covariance, observed, measure, self.options.iterations
        )
        level, scatter = moments(cells.new_zeros(*cells.shape, 3), noise, others, doubt)
        absent = log_normal(observed - level[..., 0], scatter)
        logit = objects.logit + present - absent
        return objects._replace(logit=logit, mean=mean, covariance=covariance)

    def _windows(self, mean: Means, shape: tuple[int, int]) -> tuple[Pixels, float]:
        """The cells around each object, and the distance within which another can light them."""
        sigmas = self.options.window_sigmas * self.sensor.psf.sigma()
        radius = sigmas.ceil().long() + 1
        size = torch.minimum(2 * radius + 1, radius.new_tensor(shape))
        if size.prod() > _MAX_CELLS:
            raise ConfigError(
                f"tracker=iemb would need windows of over {_MAX_CELLS} pixels. Bin the frames, "
                f"or lower tracker.window_sigmas."
            )
        origin = (mean[:, POSITION].round().long() - radius).clamp(min=0)
        origin = torch.minimum(origin, radius.new_tensor(shape) - size)
        offsets = torch.cartesian_prod(*(torch.arange(n, device=mean.device) for n in size))
        return origin[:, None] + offsets, float((radius + 1.5 * sigmas).norm())

    def _spread(self, pixels: Pixels, points: Points) -> Spread:
        y, x, intensity = points[:, None, :VISIBLE_SIZE].unbind(2)
        return intensity * self.sensor.psf(pixels[..., :1] - y, pixels[..., 1:] - x)


def _exchange(
    spread: Spread, existence: PerObject, receiver: Index, count: int
) -> tuple[Values, Noise]:
    """For each receiver, the sums over its senders of r E[h] and of r E[hh'] - r^2 E[h] E[h]'."""
    weights, existence = sigma_weights(spread), existence[:, None]
    mean = spread @ weights
    # That covariance is r Cov[h] + r (1 - r) E[h] E[h]'. With these factors of a receiver's
    # senders side by side, one product sums them, and no pair needs a matrix of its own.
    whereabouts = (spread - mean[..., None]) * (existence * weights).sqrt()[:, None]
    presence = mean * (existence * (1 - existence)).sqrt()
    factor = torch.cat([whereabouts, presence[..., None]], -1).mT
    seat = torch.arange(len(receiver), device=mean.device) - torch.searchsorted(receiver, receiver)
    factors = factor.new_zeros(count, int(receiver.bincount(minlength=1).max()), *factor.shape[1:])
    factors[receiver, seat] = factor
    factors = factors.flatten(1, 2)
    total = mean.new_zeros(count, mean.shape[1]).index_add_(0, receiver, existence * mean)
    return total, factors.mT @ factors


def _additive_moments(
    spread: Spread, noise: Values, others: Values, doubt: Noise
) -> tuple[Spread, Noise]:
    return spread + others[..., None], doubt + torch.diag_embed(noise)


def _magnitude_moments(
    spread: Spread, noise: Values, others: Values, doubt: Noise
) -> tuple[Spread, Noise]:
    """The Rayleigh mean and variance, and the others' doubt through the mean's derivative."""
    weights = sigma_weights(spread)
    # A sigma point's intensity may be negative, which a variance cannot be.
    variance = (noise + others.clamp(min=0))[..., None] + spread.clamp(min=0)
    slope = (math.pi / 8 / variance).sqrt() @ weights
    covariance = (slope[..., None] * doubt).mul_(slope[:, None])
    covariance.diagonal(dim1=1, dim2=2).add_(variance @ weights, alpha=2 - math.pi / 2)
    return (math.pi / 2 * variance).sqrt(), covariance
