"""The birth message: a new potential object wherever the frame suggests one."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import logsigmoid, pad

from tbd_torch.errors import TbdWarning
from tbd_torch.inference.beliefs import Beliefs, Index
from tbd_torch.inference.echoes import echo_scores
from tbd_torch.inference.options import Options
from tbd_torch.inference.outline import Outline, boxes
from tbd_torch.inference.places import (
    HostImage,
    HostPlaces,
    highest_around,
    places_above,
    read_together,
    values_at,
)
from tbd_torch.inference.sampling import Draw, lattice, uniforms
from tbd_torch.inference.scene import Scene
from tbd_torch.models.birth import Birth, Image, Places
from tbd_torch.models.parameters import Scalar
from tbd_torch.models.psf import PSF
from tbd_torch.models.sensors.base import Sensor
from tbd_torch.models.sensors.coherent import CoherentSensor
from tbd_torch.models.state import STATE_SIZE, VISIBLE_SIZE, PerObject
from tbd_torch.models.steady import steady

# Particles, their log weights, and the covariance of the velocity around them.
_Cloud = tuple[Float[Tensor, "state particles"], Float[Tensor, " particles"], Float[Tensor, "2 2"]]
Factor = Float[Tensor, " batch"] | float

# The soft gate's width, and how far below the threshold it admits, in the threshold's unit.
_GATE_TEMPERATURE = 0.25
GATE_MARGIN = 3 * _GATE_TEMPERATURE
# In PSF widths: how far the search for births sees past an end that wraps.
_SEAM_SIGMAS = 2.5


class _OnHost(NamedTuple):
    threshold: float
    log_births: float
    half_extent: Float[np.ndarray, "2"]
    rate_map: Any


class Candidates(NamedTuple):
    places: Places
    scores: Image
    logit: PerObject  # the log of the expected number of births that each stands for
    on_host: HostPlaces | None = None


def find_candidates(
    scene: Scene,
    birth: Birth,
    sensor: Sensor,
    alive: Index,
    limit: int,
    *,
    soft: bool = False,
    least_logit: float = -math.inf,
    factor: Factor = 1.0,
) -> Candidates:
    """The pixels that pass the threshold, as many as fit beside the objects `alive`.

    Those whose odds the scene's clutter would keep below `least_logit` are left out. `factor`
    scales the birth rate.
    """
    scores, psf = _scores(scene, birth, sensor), sensor.psf
    rate_map, odds = birth.checked_rate_map(scene.shape), None
    if scene.clutter is None:
        image = scores.numpy(force=True)
    else:
        scale = factor if isinstance(factor, Tensor) else scores.new_full(scores.shape[:1], factor)
        image, *odds = read_together(scores, scene.clutter, scale)
    found = places_above(image, _on_host(birth, psf).threshold - soft * GATE_MARGIN)
    if len(found) and (reach := birth.peak_reach(psf)) is not None:
        found = found[values_at(found, image) >= highest_around(found, image, reach, scene.wraps)]
    if len(found) and rate_map is not None:
        found = found[_on_host(birth, psf).rate_map[found[:, 1], found[:, 2]] > 0]
    if len(found) and odds is not None:
        found = found[_best_logit(found, odds[0], odds[1], scene.wraps, birth, psf) >= least_logit]
    places = torch.from_numpy(found).to(scores.device)
    if len(found) + alive.shape[0] > limit:
        places = strongest(places, scores.detach(), alive, limit)
        found = places.numpy(force=True)
    return Candidates(places, scores, _prior_logit(places, birth, psf, factor), found)


def outline_at(places: HostPlaces, birth: Birth, psf: PSF) -> Outline:
    """Of the clouds that `newborn` draws at these places, if they are of the PSF's width."""
    host = _on_host(birth, psf)
    return boxes(places[:, 1:], host.half_extent, host.log_births, places[:, 0])


def newborn(
    candidates: Candidates,
    birth: Birth,
    sensor: Sensor,
    first_id: int,
    options: Options,
    generator: torch.Generator,
) -> Beliefs:
    """Beliefs drawn from the birth density. With p = mu / (1 + mu), the logit is log mu."""
    places, like, logit, _ = candidates
    count, drawn = places.shape[0], VISIBLE_SIZE if options.integrate_velocity else STATE_SIZE
    if options.sampling == "random":
        cloud = _cloud(birth, sensor.psf, uniforms(drawn, options.particles, like, generator))
    else:
        cloud = _lattice_cloud(birth, sensor.psf, drawn, options.particles)
    particles, log_weights, covariance = cloud
    return Beliefs(
        particles + pad(places[:, 1:], (0, STATE_SIZE - 2)).unsqueeze(2),
        log_weights.expand(count, -1),
        logit,
        covariance.expand(count, 2, 2),
        places.select(1, 0),
        torch.arange(first_id, first_id + count, device=like.device),
    )


def soften_gate(beliefs: Beliefs, margin: PerObject) -> Beliefs:
    """Scale the existence of the newborn, the last rows, by their `margin` over the threshold.

    This gives the threshold a gradient. It comes after the update, since a likelihood ratio would
    swamp such a factor on the prior.
    """
    old, new = beliefs.logit.tensor_split([len(beliefs.logit) - len(margin)])
    margin = margin / _GATE_TEMPERATURE
    # The odds of r g are the odds of r, times g / (1 + odds of r times (1 - g)).
    gated = logsigmoid(margin) - torch.logaddexp(-new, logsigmoid(-margin))
    return beliefs._replace(logit=torch.cat([old, gated]))


def unseen_births(
    scene: Scene, candidates: Candidates, birth: Birth, factor: Factor
) -> Float[Tensor, " batch"]:
    """The expected number of births away from the candidates, where the frame shows none."""
    area = scene.valid if birth.rate_map is None else scene.valid * birth.rate_map
    everywhere = birth.rate() * factor * area.sum((1, 2))
    if not candidates.places.shape[0]:
        return everywhere
    return everywhere.index_add(0, candidates.places[:, 0], candidates.logit.exp(), alpha=-1)


def _scores(scene: Scene, birth: Birth, sensor: Sensor) -> Image:
    if isinstance(sensor, CoherentSensor):
        return echo_scores(scene, sensor)
    cells, field = scene.cells, scene.field.to(scene.cells.dtype)
    if not any(scene.wraps):
        return birth.score(sensor, cells, field)
    widths = zip(sensor.psf.sigma_on_host(), scene.wraps, strict=True)
    margin = [math.ceil(_SEAM_SIGMAS * sigma) * wraps for sigma, wraps in widths]
    scores = birth.score(sensor, _continued(cells, margin), _continued(field, margin))
    return scores[:, margin[0] : -margin[0] or None, margin[1] : -margin[1] or None]


def _best_logit(
    places: HostPlaces,
    clutter: HostImage,
    factor: Float[np.ndarray, " batch"],
    wraps: tuple[bool, bool],
    birth: Birth,
    psf: PSF,
) -> Float[np.ndarray, " places"]:
    """The highest log odds that the clutter allows a birth at each place."""
    host = _on_host(birth, psf)
    reach = [int(half + 0.5) for half in host.half_extent]
    cap, scale = highest_around(places, clutter, reach, wraps), factor[places[:, 0]]
    if host.rate_map is not None:
        scale = scale * host.rate_map[places[:, 1], places[:, 2]]
    return cap + (host.log_births + np.log(scale))


@steady
def _on_host(birth: Birth, psf: PSF) -> _OnHost:
    parts = [birth.threshold()[None], _log_births(birth, psf)[None], birth.extent(psf.sigma()) / 2]
    threshold, log_births, *half_extent = torch.cat(parts).tolist()
    rate_map = None if birth.rate_map is None else birth.rate_map.numpy(force=True)
    return _OnHost(threshold, log_births, np.array(half_extent), rate_map)


def _prior_logit(places: Places, birth: Birth, psf: PSF, factor: Factor) -> PerObject:
    logit = _log_births(birth, psf)
    if isinstance(factor, Tensor) and places.shape[0]:
        logit = (logit + factor.log()).index_select(0, places.select(1, 0))
    elif isinstance(factor, Tensor) or factor == 1:
        logit = logit.expand(places.shape[0])
    else:
        logit = (logit + math.log(factor)).expand(places.shape[0])
    if birth.rate_map is None:
        return logit
    return logit + birth.rate_map[places[:, 1], places[:, 2]].log()


@steady
def _log_births(birth: Birth, psf: PSF) -> Scalar:
    return (birth.rate() * birth.extent(psf.sigma()).prod()).log()


def _cloud(birth: Birth, psf: PSF, shares: Draw) -> _Cloud:
    """The birth density around the origin. A velocity with no `shares` is kept in closed form."""
    speed, count = birth.velocity_sigma(), shares.shape[1]
    if len(shares) == VISIBLE_SIZE:
        velocity, covariance = shares.new_zeros(2, count), torch.diag(speed.square().expand(2))
    else:
        velocity = math.sqrt(2) * speed * (2 * shares[VISIBLE_SIZE:] - 1).erfinv()
        covariance = shares.new_zeros(2, 2)
    offset = birth.extent(psf.sigma())[:, None] * (shares[:2] - 0.5)
    particles = torch.cat([offset, birth.intensity_quantile(shares[2])[None], velocity])
    return particles, shares.new_full((count,), -math.log(count)), covariance


@steady
def _lattice_cloud(birth: Birth, psf: PSF, dimensions: int, particles: int) -> _Cloud:
    return _cloud(birth, psf, lattice(dimensions, particles).to(birth.rate.shift))


def _continued(images: Tensor, margin: list[int]) -> Tensor:
    """The images with a `margin` along y and x, which repeats their other end."""
    for axis, cells in zip((-2, -1), margin, strict=True):
        if cells:
            index = torch.arange(-cells, images.shape[axis] + cells, device=images.device)
            images = images.index_select(axis, index % images.shape[axis])
    return images


def strongest(places: Places, scores: Image, alive: Index, limit: int) -> Places:
    """In each sequence, the best places that there is room for."""
    room = (limit - alive.bincount(minlength=len(scores))).clamp(min=0)
    counts = places[:, 0].bincount(minlength=len(scores))
    if (counts <= room).all():
        return places
    warnings.warn(
        f"A frame asks for more than tracker.max_hypotheses={limit} hypotheses, so only the "
        f"strongest new ones were kept. Raise that limit, or birth.threshold.",
        TbdWarning,
        stacklevel=2,
    )
    kept = []
    for own, fitting in zip(places.split(counts.tolist()), room.tolist(), strict=True):
        best = scores[own.unbind(1)].topk(min(fitting, len(own))).indices
        kept.append(own[best.sort().values])
    return torch.cat(kept)
