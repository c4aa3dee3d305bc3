"""Message passing for the coherent sensor, whose objects reach every cell through their sidelobes.

As in the letter, an object's message is the covariance that it expects to add, and each object
weighs its particles against the noise plus the others' messages. Here that covariance is not
diagonal. It is that of five echoes at the sigma points of the cloud, so it has rank five.

A strong echo makes every hypothesis on its sidelobes look real. So the objects that disturb each
other speak in turns, the surest first, and the rest listen again before they speak.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor
from torch.nn.functional import softplus

from tbd_torch.inference.beliefs import (
    Beliefs,
    Index,
    Rows,
    join,
    normalised,
    select,
    weights_of,
)
from tbd_torch.inference.options import Options
from tbd_torch.inference.scene import Echoes, Scene
from tbd_torch.models.birth import Image
from tbd_torch.models.sensors.coherent import CoherentSensor, Filtered, Heard, Points, power_of
from tbd_torch.models.state import INTENSITY, POSITION, PerObject, PerParticle

Snrs = Float[np.ndarray, " objects"]

# In standard deviations along y and x, and their shares: they match a Gaussian's first moments.
_SIGMA_POINTS = ((0, 1, -1, 0, 0), (0, 0, 0, 1, -1))
_SHARES = (1 / 3, 1 / 6, 1 / 6, 1 / 6, 1 / 6)
# A message that changes the noise by less than this share is neither sent nor heard.
_AUDIBLE = 0.1
# An object hears at most this many others, the loudest, which keeps the cost linear.
_MOST_HEARD = 8
_FEW_HEARD, _MANY_LISTENERS = 2, 24
_MOST_CANCELLED = 64  # before the search for births
_TURNS_AN_ITERATION = 3
# Any cloud resolves a likelihood whose peak is this many nats high. A higher one is widened so
# that about twice _EFFECTIVE_PARTICLES keep their weight.
_ALWAYS_RESOLVED = 12.0
_EFFECTIVE_PARTICLES = 16
# In nats: the cost of an intensity that jumps to what a far stronger echo shows.
_JUMP = 8.0
_FAR_NOISIER = 3.0


class Posterior(NamedTuple):
    logit: PerObject
    log_weights: PerParticle
    growth: PerObject  # the factor by which the intensity has jumped


def pass_echoes(
    beliefs: Beliefs, scene: Scene, sensor: CoherentSensor, options: Options, evidence: bool
) -> tuple[Beliefs, Scene, Callable[[], Float[Tensor, " batch"]] | None]:
    """The updated beliefs, the scene with their messages, and the evidence beyond the noise's."""
    frame = _Frame(beliefs, scene, sensor)
    posterior, told, snr = _take_turns(frame, _TURNS_AN_ITERATION * options.iterations)

    def gain() -> Float[Tensor, " batch"]:
        """The chain rule: each object's ratio against the messages of the surer ones alone."""
        order = posterior.logit.numpy(force=True)
        logit = frame.update(np.arange(len(snr)), told, snr, order).logit
        each = (softplus(logit) - softplus(beliefs.logit)).double()
        return each.new_zeros(len(scene.valid)).index_add(0, beliefs.sequence, each)

    rows = torch.arange(beliefs.particles.shape[1], device=beliefs.logit.device)
    is_intensity = rows == INTENSITY
    particles = beliefs.particles * posterior.growth[:, None, None] ** is_intensity[:, None]
    updated = beliefs._replace(
        particles=particles, log_weights=posterior.log_weights, logit=posterior.logit
    )
    sent = frame.with_earlier(select(told, frame.index(np.flatnonzero(snr))))
    return updated, scene._replace(echoes=sent), gain if evidence else None


def _take_turns(frame: "_Frame", turns: int) -> tuple[Posterior, Echoes, Snrs]:
    """Each object speaks once. Those with nothing to say listen only when the rest are done.

    Who speaks next depends on what was said, so the host reads the device once in each turn.
    """
    told, posterior = frame.messages(frame.prior()), frame.by_themselves()
    told_snr, new_snr = torch.stack([told.snr, frame.messages(posterior).snr]).numpy(force=True)
    snr = np.maximum(new_snr, told_snr)
    has_spoken, is_behind = np.zeros(len(snr), bool), np.ones(len(snr), bool)
    for remaining in reversed(range(turns)):
        listening = np.flatnonzero(is_behind & (snr > 0) & ~has_spoken)
        if not len(listening):
            break
        heard = frame.update(listening, told, told_snr)
        posterior = _with_rows(posterior, frame.index(listening), heard)
        is_behind[listening], new = False, frame.messages(posterior)
        new_snr, logit = torch.stack([new.snr, posterior.logit]).numpy(force=True)
        snr = np.maximum(new_snr, told_snr)
        waiting = np.flatnonzero((snr > 0) & ~has_spoken)
        disturbs = frame.loudness(slice(None), waiting, snr[waiting]) > _AUDIBLE
        disturbs[waiting, np.arange(len(waiting))] = False
        speaks = np.ones(len(waiting), bool)
        if remaining:
            rank = np.argsort(np.argsort(-logit[waiting]))
            clash = disturbs[waiting] | disturbs[waiting].T
            speaks &= ~(clash & (rank < rank[:, None])).any(1)
        speakers = waiting[speaks]
        has_spoken[speakers], told_snr[speakers] = True, new_snr[speakers]
        told = _with_rows(told, frame.index(speakers), select(new, frame.index(speakers)))
        is_behind |= disturbs[:, speaks].any(1)
        # One that gave way to another that gave way itself has heard nothing new, yet must speak.
        is_behind[waiting[~speaks]] = True
    if len(rest := np.flatnonzero(is_behind)):
        posterior = _with_rows(posterior, frame.index(rest), frame.update(rest, told, told_snr))
    return posterior, told, told_snr


def expecting(beliefs: Beliefs, scene: Scene, sensor: CoherentSensor) -> Scene:
    """The scene with the messages of the predicted `beliefs`."""
    if not len(beliefs.logit):
        return scene
    positions = beliefs.particles[:, POSITION]
    rows, columns = (
        table.energy(*table.locate(positions[:, axis]))
        for axis, table in enumerate(sensor.tables(scene.shape))
    )
    energy = rows * columns / _noise_at(scene, positions, beliefs.sequence)
    return scene._replace(echoes=_messages(beliefs, beliefs.particles[:, INTENSITY], energy, scene))


def echo_scores(scene: Scene, sensor: CoherentSensor) -> Image:
    """The strongest echo in each cell that the messages leave over, in noise deviations."""
    white, echoes = sensor.whitened(scene.cells), scene.echoes
    if echoes is not None and len(echoes.snr):
        snr, sequence = torch.stack([echoes.snr, echoes.sequence]).numpy(force=True)
        if len(sent := np.flatnonzero(snr)):
            loudness = snr[sent] * (sequence[sent] == np.arange(len(white))[:, None])
            echoes = select(echoes, echoes.sequence.new_tensor(sent))
            white = sensor.residual(white, _loudest(echoes, loudness, _MOST_CANCELLED))
    power = sensor.matched_power(white, (-0.25, 0.25)) / scene.field[0].to(white.real.dtype)
    return (2 * power + 1e-12).sqrt()


class _Frame:
    """One frame, filtered once for the particles of all the objects."""

    def __init__(self, beliefs: Beliefs, scene: Scene, sensor: CoherentSensor) -> None:
        self.beliefs, self.scene, self.sensor = beliefs, scene, sensor
        self.white = sensor.whitened(scene.cells)
        self.positions = beliefs.particles[:, POSITION]
        self.alone = sensor.filtered(self.white, self.positions, beliefs.sequence)
        self.noise = _noise_at(scene, self.positions, beliefs.sequence)
        self.energy = self.alone.energy / self.noise

        spread = self.positions.detach().var(2, correction=0)
        sigma = sensor.psf.sigma().detach()
        self.axes = [axis for axis, cells in enumerate(scene.shape) if cells > 1] or [0]
        blur = (spread / sigma.square())[:, self.axes].log().mean(1).exp()
        resolved = self.positions.shape[2] / _EFFECTIVE_PARTICLES / blur.clamp_min(1e-12)
        self.resolved = resolved.clamp_min(_ALWAYS_RESOLVED)[:, None]

        boxes = [_boxes(self.positions, beliefs.sequence, torch.zeros_like(beliefs.logit))]
        if (earlier := scene.echoes) is not None:
            boxes.append(_boxes(earlier.points, earlier.sequence, earlier.snr))
        table = torch.cat(boxes).numpy(force=True)
        low, high, self.sequence = table[:, :2], table[:, 2:4], table[:, 4]
        self.centre, self.reach = (low + high) / 2, (high - low) / 2
        self.earlier_snr = table[len(beliefs.logit) :, 5]
        self.sigma = np.array(sensor.psf.sigma_on_host())

    def index(self, objects: Int[np.ndarray, " objects"]) -> Index:
        return self.beliefs.sequence.new_tensor(objects)

    def prior(self) -> Posterior:
        logit = self.beliefs.logit
        return Posterior(logit, self.beliefs.log_weights, torch.ones_like(logit))

    def by_themselves(self) -> Posterior:
        """The beliefs as if each object were the only one."""
        return self._posterior(self.beliefs, self.alone, self.noise, self.resolved)

    def with_earlier(self, told: Echoes) -> Echoes:
        return told if self.scene.echoes is None else join(told, self.scene.echoes)

    def messages(self, posterior: Posterior) -> Echoes:
        beliefs = self.beliefs._replace(logit=posterior.logit, log_weights=posterior.log_weights)
        intensity = beliefs.particles[:, INTENSITY] * posterior.growth[:, None]
        return _messages(beliefs, intensity, self.energy, self.scene)

    def loudness(
        self,
        listeners: Int[np.ndarray, " listeners"] | slice,
        speakers: Int[np.ndarray, " speakers"],
        snr: Float[np.ndarray, " speakers"],
    ) -> Float[np.ndarray, "listeners speakers"]:
        """A bound on the power, over the noise's, that each speaker brings to each listener."""
        lobes = self._sidelobes(listeners, speakers)
        return snr * (lobes.prod(2) + self.sensor.response_error * lobes.sum(2))

    def update(
        self,
        own: Int[np.ndarray, " members"],
        told: Echoes,
        snr: Snrs,
        order: Float[np.ndarray, " objects"] | None = None,
    ) -> Posterior:
        """The beliefs of some objects. With an `order`, each hears only those above it.

        `snr` is the host's copy of the messages' own.
        """
        members = self.index(own)
        beliefs, alone = select(self.beliefs, members), select(self.alone, members)
        noise, told = self.noise[members], self.with_earlier(told)
        snr = np.concatenate([snr, self.earlier_snr])
        speakers = np.flatnonzero(snr)
        ignored = own[:, None] == speakers
        if order is not None:
            order = np.pad(order, (0, len(snr) - len(order)), constant_values=np.inf)
            rank = np.argsort(np.argsort(order))
            ignored = rank[own, None] >= rank[speakers]
        loudness = self.loudness(own, speakers, snr[speakers]) * ~ignored
        loudness *= loudness > _AUDIBLE
        counts = (loudness > 0).sum(1)
        others = select(told, members.new_tensor(speakers))
        # A call pads its listeners to the one that hears most, so many of them are split in two.
        few = _FEW_HEARD if len(own) > _MANY_LISTENERS else 0
        for hearing in map(np.flatnonzero, ((counts > 0) & (counts <= few), counts > few)):
            if len(hearing):
                rows = members.new_tensor(hearing)
                heard = _loudest(others, loudness[hearing], _MOST_HEARD)
                positions = beliefs.particles[rows, POSITION]
                beside = self.sensor.beside(self.white, positions, select(alone, rows), heard)
                alone = _with_rows(alone, rows, beside)
        if counts.any():
            in_line = self._sidelobes(own, speakers).sum(2) * ~ignored
            error = self.sensor.response_error * in_line @ snr[speakers]
            noise = noise * noise.new_tensor(1 + error)[:, None]
        return self._posterior(beliefs, alone, noise, self.resolved[members])

    def _posterior(
        self, beliefs: Beliefs, filtered: Filtered, noise: PerParticle, resolved: Tensor
    ) -> Posterior:
        log_ratio, intensity = self.sensor.log_ratio, beliefs.particles[:, INTENSITY]
        power = power_of(filtered.output) / (filtered.energy * noise + 1e-30)
        energy = filtered.energy / noise
        peak, best = power.max(1, keepdim=True)
        peak_energy = energy.gather(1, best)
        with torch.no_grad():
            usual = intensity.mean(1, keepdim=True) * peak_energy
            growth = (peak / (1 + usual)).clamp_min(1)
            plain, grown = log_ratio(peak, usual), log_ratio(peak, usual * growth)
            jumps = grown > plain + _JUMP
            growth = torch.where(jumps, growth, 1)
            sharpness = resolved / torch.where(jumps, grown, plain).maximum(resolved)
        intensity = intensity * growth
        # No particle lies close enough to a strong echo, so one would get all the weight. The
        # peak is widened to what the cloud resolves, and lowered to keep its volume.
        at_peak = log_ratio(peak, intensity * peak_energy)
        ratios = at_peak.lerp(log_ratio(power, intensity * energy), sharpness)
        ratios = ratios + (sharpness.log() * len(self.axes) / 2 - _JUMP * jumps)
        log_weights, total = normalised(beliefs.log_weights + ratios)
        if self.scene.clutter is not None:
            odds = _nearest(self.scene.clutter, beliefs.particles[:, POSITION], beliefs.sequence)
            total = -torch.logaddexp(-total, (log_weights - odds).logsumexp(1))
        return Posterior(beliefs.logit + total, log_weights, growth[:, 0])

    def _sidelobes(
        self,
        listeners: Int[np.ndarray, " listeners"] | slice,
        speakers: Int[np.ndarray, " speakers"],
    ) -> Float[np.ndarray, "listeners speakers 2"]:
        """The envelope of the whitened response's power on each axis, between the nearest edges."""
        count, shape = len(self.beliefs.logit), np.array(self.scene.shape)
        centre, reach, sequence = (
            part[:count][listeners, None] for part in (self.centre, self.reach, self.sequence)
        )
        # An FFT's sidelobes wrap around.
        distance = np.abs((centre - self.centre[speakers] + shape / 2) % shape - shape / 2)
        gap = np.maximum(distance - reach - self.reach[speakers], 0) / self.sigma
        return (sequence == self.sequence[speakers])[..., None] / (1 + gap**2)


def _boxes(points: Points, sequence: Index, snr: PerObject) -> Float[Tensor, "objects 6"]:
    return torch.cat([points.amin(2), points.amax(2), sequence[:, None], snr[:, None]], 1)


def _messages(
    beliefs: Beliefs, intensity: PerParticle, energy: PerParticle, scene: Scene
) -> Echoes:
    weights, positions = weights_of(beliefs.log_weights), beliefs.particles[:, POSITION]
    centre = positions @ weights[..., None]
    spread = (3 * (positions - centre).square() @ weights[..., None] + 1e-10).sqrt()
    expected = beliefs.logit.sigmoid()[:, None] * weights * intensity
    snr = (expected * energy).sum(1).detach()
    variance = expected.sum(1) / _noise_at(scene, centre, beliefs.sequence)[:, 0]
    points = centre + spread * spread.new_tensor(_SIGMA_POINTS)
    return Echoes(points, variance, snr * (snr > _AUDIBLE), beliefs.sequence)


def _loudest(echoes: Echoes, loudness: Float[np.ndarray, "listeners speakers"], most: int) -> Heard:
    count = min(most, (loudness > 0).sum(1).max())
    chosen = np.argsort(-loudness, 1)[:, :count]
    audible = echoes.variance.new_tensor(np.take_along_axis(loudness, chosen, 1) > 0)
    index, points = echoes.sequence.new_tensor(chosen), len(_SHARES)
    variance = (echoes.variance[index] * audible)[..., None] * audible.new_tensor(_SHARES)
    return Heard(
        echoes.points.transpose(0, 1).flatten(1),
        echoes.sequence[:, None].expand(-1, points).flatten(),
        (index[..., None] * points + torch.arange(points, device=index.device)).flatten(1),
        variance.flatten(1),
    )


def _noise_at(scene: Scene, positions: Points, sequence: Index) -> PerParticle:
    """The noise variance where each particle is.

    A cloud shares one value, but for cells far above it: any step in the noise between two
    particles would outweigh all that a strong echo says about its place.
    """
    noise = _nearest(scene.field[0].to(positions.dtype), positions, sequence)
    return torch.maximum(noise / _FAR_NOISIER, noise[:, ::8].median(1, keepdim=True).values)


def _nearest(image: Image, positions: Points, sequence: Index) -> PerParticle:
    _, rows, columns = image.shape
    row, column = positions.detach().round().long().unbind(1)
    return image.take((sequence[:, None] * rows + row % rows) * columns + column % columns)


def _with_rows(rows: Rows, index: Index, new: Rows) -> Rows:
    return type(rows)(
        *(old.index_copy(0, index, part) for old, part in zip(rows, new, strict=True))
    )
