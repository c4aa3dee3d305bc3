"""The radar engineer's chain: cell-averaging CFAR, nearest neighbours and Kalman filters."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import avg_pool2d, max_pool2d, pad

from tbd_torch.baselines.gaussians import Gaussians, born_at
from tbd_torch.errors import ConfigError
from tbd_torch.inference.beliefs import Estimates, Index, join, where
from tbd_torch.inference.options import Options
from tbd_torch.inference.prediction import predicted_moments
from tbd_torch.inference.sequential import Exposure, SequentialTracker, State, Step
from tbd_torch.models.birth import Birth, Image
from tbd_torch.models.motion import Motion
from tbd_torch.models.parameters import checked, checked_count
from tbd_torch.models.sensors.base import Sensor
from tbd_torch.models.state import POSITION, VELOCITY, Covariances, Means

# The variance, in squared main-lobe widths, that interpolating a peak adds however strong it is.
_INTERPOLATION = 0.01
_MOST_DETECTIONS = 1000  # in a frame of one sequence


@dataclass(frozen=True, kw_only=True)
class CfarSettings:
    """The `evaluate.cfar.*` keys, which docs/radar.md explains."""

    guard: int = 2
    training: int = 6
    gate: float = 3.5
    hits: int = 3
    patience: int = 2
    memory: int = 5

    def __post_init__(self) -> None:
        checked_count("evaluate.cfar.guard", self.guard, 0, 1000)
        checked_count("evaluate.cfar.training", self.training, 1, 1000)
        checked("evaluate.cfar.gate", self.gate, 0)
        checked_count("evaluate.cfar.hits", self.hits, 1, 1000)
        checked_count("evaluate.cfar.patience", self.patience, 0, 1000)
        checked_count("evaluate.cfar.memory", self.memory, 0, 1000)


class _Detections(NamedTuple):
    sequence: Index
    position: Float[Tensor, "objects 2"]
    variance: Float[Tensor, "objects 2"]


class _Tracks(NamedTuple):
    hits: Index
    misses: Index  # in a row
    unreported: Index  # the frames that wait for a detection to confirm them
    history: Float[Tensor, "objects lag+1 state"]  # the means, the newest first
    mean: Means
    covariance: Covariances
    sequence: Index
    track_id: Index


class Cfar(SequentialTracker):
    """With a lag, a frame is reported once a later detection has confirmed the track through it.

    Existence is always 1, and the intensity stays the prior's.
    """

    def __init__(self, sensor: Sensor, motion: Motion, birth: Birth, options: Options) -> None:
        super().__init__(sensor, motion, birth, options.declare_threshold)
        if sensor.intensity_power != 2:
            raise ConfigError("tracker=cfar is for radar frames. Use sensor=rayleigh.")
        self.options, self.settings = options, CfarSettings()

    @torch.no_grad()
    def advance(
        self, exposure: Exposure, state: State, generator: torch.Generator, evidence: bool
    ) -> Step:
        settings, shape = self.settings, exposure.shape
        found, parts = self._detect(exposure), []
        if state.beliefs is not None:
            old = state.beliefs
            mean, covariance, _ = predicted_moments(
                self.motion,
                old.mean,
                old.covariance,
                old.sequence,
                exposure.interval,
                exposure.camera,
                shape,
            )
            known, found = self._continued(
                old._replace(mean=mean, covariance=covariance), found, shape
            )
            parts.append(known)
        new = born_at(found.position, found.variance, found.sequence, self.birth, state.next_id)
        new = _placed(new, self.motion, shape)
        zero = torch.zeros_like(new.sequence)
        history = new.mean[:, None].expand(-1, self.lag + 1, -1)
        tracks = join(*parts, _Tracks(zero + 1, zero, zero, history, *new))

        allowed = torch.where(tracks.hits >= settings.hits, settings.memory, settings.patience)
        corner = self.motion.wrapped(tracks.mean, shape)[:, POSITION] + 0.5
        inside = ((corner >= 0) & (corner <= corner.new_tensor(shape))).all(1)
        tracks = where(tracks, (tracks.misses <= allowed) & inside)
        history = torch.cat([tracks.mean[:, None], tracks.history[:, :-1]], 1)
        shown = (tracks.hits >= settings.hits) & ((tracks.misses == 0) | (self.lag == 0))
        waiting = tracks.unreported + 1
        ages = torch.arange(self.lag + 1, device=waiting.device)
        row, age = (ages < (waiting * shown)[:, None]).nonzero().unbind(1)
        beliefs = (torch.ones_like(row), history[row, age], tracks.covariance[row])
        estimates = Estimates(
            state.frame - age,
            tracks.sequence[row],
            tracks.track_id[row],
            *(part.to(self.like.dtype) for part in beliefs),
        )
        tracks = tracks._replace(history=history, unreported=waiting * ~shown)
        next_id = state.next_id + len(new.mean)
        return Step(
            estimates, state._replace(beliefs=tracks, frame=state.frame + 1, next_id=next_id)
        )

    def _detect(self, exposure: Exposure) -> _Detections:
        """The peaks whose power, over their training cells' mean, passes `birth.threshold`."""
        power = exposure.frame.abs().double().square()
        if exposure.noise_map is not None:
            power = power / exposure.noise_map
        valid = power.isfinite()
        power = torch.where(valid, power, 0)
        snr = power / (self._ring(power) / self._ring(valid.double()).clamp_min(1)).clamp_min(1e-30)
        around = self._padded(power, 1)
        is_peak = power >= max_pool2d(around, 3, 1)
        scores = (snr * is_peak).flatten(1)
        least = scores.topk(min(_MOST_DETECTIONS, scores.shape[1])).values[:, -1, None, None]
        passed = is_peak & (2 * snr > self.birth.threshold() ** 2) & (snr >= least)
        sequence, row, column = passed.nonzero().unbind(1)

        # The vertex of a parabola through the log powers.
        level, offsets = (around + 1e-30).log(), []
        for down, across in ((1, 0), (0, 1)):
            before, at, after = (
                level[sequence, row + 1 + k * down, column + 1 + k * across] for k in (-1, 0, 1)
            )
            offsets.append((after - before) / (2 * (2 * at - before - after)).clamp_min(1e-12))
        position = torch.stack([row, column], 1) + torch.stack(offsets, 1).clamp(-0.5, 0.5)
        width = self.sensor.psf.sigma().double().square()
        variance = width * (1 / snr[sequence, row, column, None] + _INTERPOLATION)
        return _Detections(sequence, position, variance)

    def _ring(self, image: Image) -> Image:
        """The sum over each cell's training cells: a square, less the guard square inside it."""
        guard = self.settings.guard
        return self._box(image, guard + self.settings.training) - self._box(image, guard)

    def _box(self, image: Image, reach: int) -> Image:
        image, side = self._padded(image, reach), 2 * reach + 1
        for size in ((side, 1), (1, side)):
            image = avg_pool2d(image, size, 1, divisor_override=1)
        return image

    def _padded(self, image: Image, reach: int) -> Image:
        """With zeros beyond the ends, unless these meet."""
        for axis, wraps in zip((1, 2), self.motion.wraps, strict=True):
            if wraps:
                index = torch.arange(-reach, image.shape[axis] + reach, device=image.device)
                image = image.index_select(axis, index % image.shape[axis])
            else:
                image = pad(image, (reach, reach) if axis == 2 else (0, 0, reach, reach))
        return image

    def _continued(
        self, tracks: _Tracks, found: _Detections, shape: tuple[int, ...]
    ) -> tuple[_Tracks, _Detections]:
        """The tracks updated with their detections, and the detections left over."""
        residual = found.position - tracks.mean[:, None, POSITION]
        period = residual.new_tensor(shape)
        residual -= (residual / period).round() * period * period.new_tensor(self.motion.wraps)
        spread = tracks.covariance[:, None, POSITION, POSITION] + torch.diag_embed(found.variance)
        weighted = torch.linalg.solve(spread, residual[..., None])[..., 0]
        distance = (weighted * residual).sum(2)
        gated = (distance < self.settings.gate**2) & (tracks.sequence[:, None] == found.sequence)
        confirmed = tracks.hits >= self.settings.hits
        rows, columns = _assigned(distance + spread.logdet(), gated, confirmed)

        cross = tracks.covariance[rows][:, POSITION]
        gain = torch.linalg.solve(spread[rows, columns], cross).mT
        updated = tracks._replace(
            hits=tracks.hits.index_add(0, rows, torch.ones_like(rows)),
            misses=(tracks.misses + 1).index_fill(0, rows, 0),
            mean=tracks.mean.index_add(0, rows, (gain @ residual[rows, columns, :, None])[..., 0]),
            covariance=tracks.covariance.index_add(0, rows, -gain @ cross),
        )
        free = torch.ones_like(found.sequence, dtype=torch.bool).index_fill(0, columns, False)
        return updated, where(found, free)


def _placed(new: Gaussians, motion: Motion, shape: tuple[int, int]) -> Gaussians:
    """New objects, with what the motion says of the velocity at their places."""
    # Points one standard deviation from the mean carry the covariance through a linear map.
    steps = torch.diag_embed(new.covariance.diagonal(dim1=1, dim2=2).sqrt())
    points = new.mean[..., None] + torch.cat([steps, -steps], 2)
    points, _ = motion.at_birth(points, new.covariance[:, VELOCITY, VELOCITY], shape)
    mean = points.mean(2)
    centred = points - mean[..., None]
    return new._replace(mean=mean, covariance=centred @ centred.mT / 2)


def _assigned(cost: Tensor, gated: Tensor, confirmed: Tensor) -> tuple[Index, Index]:
    """The pairs of track and detection of least total cost. Confirmed tracks choose first."""
    allowed, costs = gated.numpy(force=True).copy(), cost.numpy(force=True)
    pairs = [np.zeros((2, 0), int)]
    for group in (confirmed.numpy(force=True), ~confirmed.numpy(force=True)):
        rows = np.flatnonzero(group & allowed.any(1))
        row, column = scipy.optimize.linear_sum_assignment(
            np.where(allowed[rows], costs[rows], 1e6)
        )
        pairs.append(np.stack([rows[row], column])[:, allowed[rows[row], column]])
        allowed[:, pairs[-1][1]] = False
    tracks, detections = torch.as_tensor(np.concatenate(pairs, 1), device=cost.device)
    return tracks, detections
