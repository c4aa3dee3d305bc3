"""The messages of a coherent sensor, whose objects reach every cell through their sidelobes.

As in the letter, an object's message is the covariance that it expects to add, and each object
weighs its particles against the noise plus the others' messages. Here that covariance is not
diagonal, so the whole frame is one factor.

A strong echo makes every hypothesis on its sidelobes look real. So the objects that interfere send
in turns, the surest first, and the rest are updated again before they send.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import softplus

from tbd_torch.inference._batching.sidelobes import Sidelobes
from tbd_torch.inference.beliefs import Beliefs, Index, Rows, join, select
from tbd_torch.inference.coherent.echoes import (
    NEGLIGIBLE,
    echoes_of,
    nearest,
    noise_at,
    strongest_echoes,
)
from tbd_torch.inference.messages import Messages, Posterior, Prior, belief
from tbd_torch.inference.options import Options
from tbd_torch.inference.scene import Echoes, Scene
from tbd_torch.models.sensors.coherent import CoherentSensor, Filtered, power_of
from tbd_torch.models.state import INTENSITY, POSITION, PerObject, PerParticle

Members = Int[np.ndarray, " members"]

# An object receives at most this many messages, the strongest, which keeps the cost linear.
_MOST_RECEIVED = 8
_FEW_RECEIVED, _MANY_RECEIVERS = 2, 24
_TURNS_AN_ITERATION = 3
# Any cloud resolves a likelihood whose peak is this many nats high. A higher one is widened so
# that about twice _EFFECTIVE_PARTICLES keep their weight.
_ALWAYS_RESOLVED = 12.0
_EFFECTIVE_PARTICLES = 16
# In nats: the cost of an intensity that jumps to what a far stronger echo shows.
_JUMP = 8.0


class _Receivers(NamedTuple):
    members: Members
    rows: Index  # the same, on the device
    prior: Prior
    rank: Members | None = None  # of all senders, if each receives only from those above it


class EchoMessages(Messages[_Receivers]):
    """The frame is filtered once for all particles. A message then corrects that, by Woodbury."""

    def __init__(
        self, predicted: Beliefs, scene: Scene, sensor: CoherentSensor, options: Options
    ) -> None:
        self._predicted, self._scene, self._sensor = predicted, scene, sensor
        self._turns = _TURNS_AN_ITERATION * options.iterations
        positions, sequence = predicted.particles[:, POSITION], predicted.sequence
        self._white = sensor.whitened(scene.cells)
        self._alone = sensor.filtered(self._white, positions, sequence)
        self._noise = noise_at(scene, positions, sequence)
        self._clutter = None
        if scene.clutter is not None:
            self._clutter = nearest(scene.clutter, positions, sequence)
        self._sidelobes = Sidelobes(predicted, scene, sensor)

        self._axes = [axis for axis, cells in enumerate(scene.shape) if cells > 1] or [0]
        spread = positions.var(2, correction=0) / sensor.psf.sigma().square()
        blur = spread[:, self._axes].clamp_min(1e-12).log().mean(1).exp()
        resolved = positions.shape[2] / _EFFECTIVE_PARTICLES / blur
        self._resolved = resolved.clamp_min(_ALWAYS_RESOLVED)[:, None]

        self._beliefs, self._growth = predicted, torch.ones_like(predicted.logit)
        self._sent = self._echoes()
        self._sent_snr = np.zeros(len(sequence))

    def schedule(self) -> Iterator[_Receivers]:
        """Each object sends once. Those with nothing to send are updated when the rest are done.

        Who sends next depends on what was sent, so the host reads the device once in each turn.
        """
        count = len(self._sent_snr)
        yield self._receivers(np.arange(count))  # as if each were alone: nothing has been sent
        both = torch.stack([self._sent.snr, self._echoes().snr]).numpy(force=True)
        self._sent_snr, snr = both[0], both.max(0)
        has_sent, is_stale = np.zeros(count, bool), np.ones(count, bool)
        for remaining in reversed(range(self._turns)):
            if not len(receiving := np.flatnonzero(is_stale & (snr > 0) & ~has_sent)):
                break
            yield self._receivers(receiving)
            is_stale[receiving], new = False, self._echoes()
            new_snr, logit = torch.stack([new.snr, self._beliefs.logit]).numpy(force=True)
            snr = np.maximum(new_snr, self._sent_snr)
            waiting = np.flatnonzero((snr > 0) & ~has_sent)
            disturbs = self._sidelobes.power(slice(None), waiting, snr[waiting]) > NEGLIGIBLE
            disturbs[waiting, np.arange(len(waiting))] = False
            sends = np.ones(len(waiting), bool)
            if remaining:
                rank = np.argsort(np.argsort(-logit[waiting]))
                clash = disturbs[waiting] | disturbs[waiting].T
                sends &= ~(clash & (rank < rank[:, None])).any(1)
            senders = waiting[sends]
            has_sent[senders], self._sent_snr[senders] = True, new_snr[senders]
            index = self._index(senders)
            self._sent = _with_rows(self._sent, index, select(new, index))
            is_stale |= disturbs[:, sends].any(1)
            # One that gave way to another that gave way itself has no news, yet must send.
            is_stale[waiting[~sends]] = True
        if is_stale.any():
            yield self._receivers(np.flatnonzero(is_stale))

    def to_objects(self, group: _Receivers) -> PerParticle:
        """Kappa is the complex Gaussian whose covariance is the letter's (8), over all cells."""
        ratios, growth = self._log_ratios(group, *self._filtered(group))
        self._growth = self._growth.index_copy(0, group.rows, growth)
        return ratios

    def to_cells(self, group: _Receivers, posterior: Posterior) -> None:
        self._beliefs = self._beliefs._replace(
            logit=self._beliefs.logit.index_copy(0, group.rows, posterior.logit),
            log_weights=self._beliefs.log_weights.index_copy(0, group.rows, posterior.log_weights),
        )

    def beliefs(self) -> Beliefs:
        particles = self._beliefs.particles
        is_intensity = torch.arange(particles.shape[1], device=particles.device) == INTENSITY
        factors = torch.where(is_intensity[:, None], self._growth[:, None, None], 1)
        return self._beliefs._replace(particles=particles * factors)

    def scene(self) -> Scene:
        sent = select(self._sent, self._index(np.flatnonzero(self._sent_snr)))
        return self._scene._replace(echoes=self._with_earlier(sent))

    def evidence(self, scene: Scene) -> Float[Tensor, " batch"]:
        """The chain rule: each object's ratio against the messages of the surer ones alone."""
        order = self._beliefs.logit.numpy(force=True)
        order = np.pad(order, (0, len(self._sidelobes.earlier_snr)), constant_values=np.inf)
        group = self._receivers(np.arange(len(self._sent_snr)))
        group = group._replace(rank=np.argsort(np.argsort(order)))
        logit = belief(group.prior, self._log_ratios(group, *self._filtered(group))[0]).logit
        each = (softplus(logit) - softplus(group.prior.logit)).double()
        return each.new_zeros(len(scene.valid)).index_add(0, self._predicted.sequence, each)

    def _index(self, members: Members) -> Index:
        return self._predicted.sequence.new_tensor(members)

    def _receivers(self, members: Members) -> _Receivers:
        index, (_, log_weights, logit, *_) = self._index(members), self._predicted
        clutter = None if self._clutter is None else self._clutter[index]
        return _Receivers(members, index, Prior(logit[index], log_weights[index], clutter))

    def _echoes(self) -> Echoes:
        intensity = self._beliefs.particles[:, INTENSITY] * self._growth[:, None]
        return echoes_of(self._beliefs, intensity, self._alone.energy / self._noise, self._scene)

    def _with_earlier(self, sent: Echoes) -> Echoes:
        return sent if self._scene.echoes is None else join(sent, self._scene.echoes)

    def _filtered(self, group: _Receivers) -> tuple[Filtered, PerParticle]:
        """The matched filter against the others' messages, and the noise with their errors."""
        own, index, sensor = group.members, group.rows, self._sensor
        filtered, noise = select(self._alone, index), self._noise[index]
        snr = np.concatenate([self._sent_snr, self._sidelobes.earlier_snr])
        senders = np.flatnonzero(snr)
        ignored = own[:, None] == senders
        if group.rank is not None:
            ignored = group.rank[own, None] >= group.rank[senders]
        power = self._sidelobes.power(own, senders, snr[senders]) * ~ignored
        power *= power > NEGLIGIBLE
        counts = (power > 0).sum(1)
        if not counts.any():
            return filtered, noise
        others = select(self._with_earlier(self._sent), self._index(senders))
        # A call pads its receivers to the one with most messages, so many of them are split in two.
        few = _FEW_RECEIVED if len(own) > _MANY_RECEIVERS else 0
        for part in map(np.flatnonzero, ((counts > 0) & (counts <= few), counts > few)):
            if len(part):
                rows = self._index(part)
                received = strongest_echoes(others, power[part], _MOST_RECEIVED)
                positions = self._predicted.particles[index[rows], POSITION]
                beside = sensor.beside(self._white, positions, select(filtered, rows), received)
                filtered = _with_rows(filtered, rows, beside)
        in_line = noise.new_tensor(self._sidelobes.in_line(own, senders) * ~ignored)
        return filtered, noise * (1 + sensor.response_error * in_line @ others.snr)[:, None]

    def _log_ratios(
        self, group: _Receivers, filtered: Filtered, noise: PerParticle
    ) -> tuple[PerParticle, PerObject]:
        """Each particle's, and the factor by which the intensity has jumped."""
        log_ratio, resolved = self._sensor.log_ratio, self._resolved[group.rows]
        intensity = self._predicted.particles[group.rows, INTENSITY]
        power = power_of(filtered.output) / (filtered.energy * noise + 1e-30)
        energy = filtered.energy / noise
        peak, best = power.max(1, keepdim=True)
        peak_energy = energy.gather(1, best)
        usual = intensity.mean(1, keepdim=True) * peak_energy
        growth = (peak / (1 + usual)).clamp_min(1)
        plain, grown = log_ratio(peak, usual), log_ratio(peak, usual * growth)
        jumps = grown > plain + _JUMP
        growth = torch.where(jumps, growth, 1)
        intensity = intensity * growth
        # No particle lies close enough to a strong echo, so one would get all the weight. The
        # peak is widened to what the cloud resolves, and lowered to keep its volume.
        sharpness = resolved / torch.where(jumps, grown, plain).maximum(resolved)
        at_peak = log_ratio(peak, intensity * peak_energy)
        ratios = at_peak.lerp(log_ratio(power, intensity * energy), sharpness)
        return ratios + (sharpness.log() * len(self._axes) / 2 - _JUMP * jumps), growth[:, 0]


def _with_rows(rows: Rows, index: Index, new: Rows) -> Rows:
    return type(rows)(
        *(old.index_copy(0, index, part) for old, part in zip(rows, new, strict=True))
    )
