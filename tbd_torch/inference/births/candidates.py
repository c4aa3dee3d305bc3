"""The birth message: a new potential object wherever the frame suggests one."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

from tbd_torch.errors import TbdWarning
from tbd_torch.inference._batching.bounds import Bounds, boxes
from tbd_torch.inference._batching.places import (
    HostImage,
    HostPlaces,
    highest_around,
    places_above,
    read_together,
    values_at,
)
from tbd_torch.inference.beliefs import Beliefs, Index
from tbd_torch.inference.options import Options
from tbd_torch.inference.sampling import Draw
from tbd_torch.inference.scene import Scene
from tbd_torch.models.birth import Birth, Image, PeakBirth, Places
from tbd_torch.models.caching import cached_for_run
from tbd_torch.models.parameters import Scalar
from tbd_torch.models.psf import PSF
from tbd_torch.models.sensors.base import Sensor
from tbd_torch.models.state import INTENSITY, POSITION, STATE_SIZE, VELOCITY, PerObject

# In PSF widths: how far a score sees, past an end that wraps or the edge of a strip.
_REACH_SIGMAS = 2.5
_STRIP_VALUES = 2**17  # of a large frame that are scored at once, in a processor's cache


class _OnHost(NamedTuple):
    threshold: float
    log_births: float
    half_extent: Float[np.ndarray, "2"]
    rate_map: Any


class Candidates(NamedTuple):
    places: Places
    on_host: HostPlaces
    scores: Image
    logit: PerObject  # the log of the expected number of births that each stands for


def find_candidates(
    scene: Scene,
    birth: Birth,
    sensor: Sensor,
    alive: Index,
    limit: int,
    *,
    scores: Image | None = None,
    least_logit: float = -math.inf,
    factor: float = 1.0,
) -> Candidates:
    """The pixels whose `scores` pass the threshold: the letter's Section IV.

    They are as many as fit beside the objects `alive`. Those whose odds the scene's clutter would
    keep below `least_logit` are left out. `factor` scales the birth rate.
    """
    scores, psf = _scores(scene, birth, sensor) if scores is None else scores, sensor.psf
    rate_map, odds = birth.checked_rate_map(scene.shape), None
    if scene.clutter is None:
        image = scores.numpy(force=True)
    else:
        image, odds = read_together(scores, scene.clutter)
    found = places_above(image, _on_host(birth, psf).threshold)
    if len(found) and (reach := birth.peak_reach(psf)) is not None:
        found = found[values_at(found, image) >= highest_around(found, image, reach, scene.wraps)]
    if len(found) and rate_map is not None:
        found = found[_on_host(birth, psf).rate_map[found[:, 1], found[:, 2]] > 0]
    if len(found) and odds is not None:
        best = _best_logit(found, odds, scene.wraps, birth, psf) + math.log(factor)
        found = found[best >= least_logit]
    places = torch.from_numpy(found).to(scores.device)
    if birth._filters_places:
        places = birth.eligible(places, scores.detach(), psf)
        found = places.numpy(force=True)
    if len(found) + alive.shape[0] > limit:
        places = strongest(places, scores.detach(), alive, limit)
        found = places.numpy(force=True)
    return Candidates(places, found, scores, _prior_logit(places, birth, psf, factor))


def bounds_at(candidates: Candidates, birth: Birth, psf: PSF) -> Bounds:
    """Of the clouds that `newborn` draws at these places, if they are of the PSF's width."""
    host, places = _on_host(birth, psf), candidates.on_host
    return boxes(places[:, 1:], host.half_extent, host.log_births, places[:, 0])


def newborn(
    candidates: Candidates,
    birth: Birth,
    sensor: Sensor,
    first_id: int,
    options: Options,
    shares: Draw,
) -> Beliefs:
    """Beliefs drawn from the birth density of the letter's Section II-B, by uniform `shares`.

        p_B = mu_B / (1 + mu_B)

    So the logit is the log of mu_B, the expected number of births that a candidate stands for. With
    `integrate_velocity` the velocity is not drawn, but kept in closed form.
    """
    places, count = candidates.places, candidates.places.shape[0]
    cloud, log_weights, covariance = _cloud(birth, sensor.psf, shares, options.integrate_velocity)
    return Beliefs(
        cloud + pad(places[:, 1:], (0, STATE_SIZE - 2)).unsqueeze(2),
        log_weights.expand(count, -1),
        candidates.logit,
        covariance.expand(count, 2, 2),
        places.select(1, 0),
        torch.arange(first_id, first_id + count, device=shares.device),
    )


@cached_for_run
def _cloud(
    birth: Birth, psf: PSF, shares: Draw, integrate_velocity: bool
) -> tuple[Float[Tensor, "state particles"], Float[Tensor, " particles"], Float[Tensor, "2 2"]]:
    """The birth density around the origin: particles, log weights and the velocity's covariance."""
    speed, count = birth.velocity_sigma(), shares.shape[1]
    if integrate_velocity:
        velocity, covariance = shares.new_zeros(2, count), speed.square().expand(2).diag()
    else:
        velocity, covariance = speed * torch.special.ndtri(shares[VELOCITY]), shares.new_zeros(2, 2)
    offset = birth.extent(psf.sigma())[:, None] * (shares[POSITION] - 0.5)
    particles = torch.cat([offset, birth.intensity_quantile(shares[INTENSITY])[None], velocity])
    return particles, shares.new_full((count,), -math.log(count)), covariance


def _scores(scene: Scene, birth: Birth, sensor: Sensor) -> Image:
    reach = [math.ceil(_REACH_SIGMAS * sigma) for sigma in sensor.psf.sigma_on_host()]
    margin = [cells * wraps for cells, wraps in zip(reach, scene.wraps, strict=True)]
    cells, field = _continued(scene.cells, margin), _continued(scene.field, margin)
    rows, height = cells.shape[-2], max(_STRIP_VALUES // cells[0, :, 0].numel(), 16 * reach[0])
    # A subclass's score may see further.
    if rows > 1.5 * height and cells.is_cpu and type(birth).score is PeakBirth.score:
        strips = []
        for start in range(0, rows, height):
            seen = slice(max(start - reach[0], 0), start + height + reach[0])
            strip = birth.score(sensor, cells[..., seen, :], field[..., seen, :].to(cells.dtype))
            strips.append(strip[:, start - seen.start :][:, :height])
        scores = torch.cat(strips, 1)
    else:
        scores = birth.score(sensor, cells, field.to(cells.dtype))
    if not any(margin):
        return scores
    return scores[:, margin[0] : -margin[0] or None, margin[1] : -margin[1] or None]


def _best_logit(
    places: HostPlaces,
    clutter: HostImage,
    wraps: tuple[bool, bool],
    birth: Birth,
    psf: PSF,
) -> Float[np.ndarray, " places"]:
    """The highest log odds that the clutter allows a birth at each place."""
    host = _on_host(birth, psf)
    reach = [int(half + 0.5) for half in host.half_extent]
    logit = highest_around(places, clutter, reach, wraps) + host.log_births
    if host.rate_map is None:
        return logit
    return logit + np.log(host.rate_map[places[:, 1], places[:, 2]])


@cached_for_run
def _on_host(birth: Birth, psf: PSF) -> _OnHost:
    parts = [birth.threshold()[None], _log_births(birth, psf)[None], birth.extent(psf.sigma()) / 2]
    threshold, log_births, *half_extent = torch.cat(parts).tolist()
    rate_map = None if birth.rate_map is None else birth.rate_map.numpy(force=True)
    return _OnHost(threshold, log_births, np.array(half_extent), rate_map)


def _prior_logit(places: Places, birth: Birth, psf: PSF, factor: float) -> PerObject:
    logit = _log_births(birth, psf)
    logit = (logit if factor == 1 else logit + math.log(factor)).expand(places.shape[0])
    if birth.rate_map is None:
        return logit
    return logit + birth.rate_map[places[:, 1], places[:, 2]].log()


@cached_for_run
def _log_births(birth: Birth, psf: PSF) -> Scalar:
    return (birth.rate() * birth.extent(psf.sigma()).prod()).log()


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
