"""The birth message: a new potential object wherever the frame suggests one."""

import warnings
from typing import NamedTuple

import torch
from jaxtyping import Bool, Float
from torch import Tensor
from torch.nn.functional import logsigmoid, pad

from tbd_torch.errors import RecordingError, TbdWarning
from tbd_torch.inference.beliefs import Beliefs, Index
from tbd_torch.inference.options import Options
from tbd_torch.inference.sampling import uniforms
from tbd_torch.inference.scene import Scene
from tbd_torch.models.birth import Birth, Image
from tbd_torch.models.sensors.base import Sensor
from tbd_torch.models.state import STATE_SIZE, VISIBLE_SIZE, PerObject

# The soft gate's width, and how many widths below the threshold it admits, in noise deviations.
_GATE_TEMPERATURE = 0.25
_GATE_MARGIN = 3


class Candidates(NamedTuple):
    sequence: Index
    pixel: Float[Tensor, "objects 2"]
    score: PerObject
    rate: PerObject  # of births, for one pixel there


def find_candidates(
    scene: Scene, birth: Birth, sensor: Sensor, alive: Index, limit: int, *, soft: bool = False
) -> Candidates:
    """The pixels that pass the threshold, as many as fit beside the objects `alive`."""
    score = birth.score(sensor, scene.cells, scene.field.to(scene.cells.dtype))
    with torch.no_grad():
        threshold = birth.threshold() - (_GATE_MARGIN * _GATE_TEMPERATURE if soft else 0)
        passed = (score > threshold) & birth.eligible(score, sensor.psf.sigma())
        if birth.rate_map is not None:
            if birth.rate_map.shape != scene.shape:
                raise RecordingError(
                    f"birth.rate_map has the shape {tuple(birth.rate_map.shape)}, but the frames "
                    f"have {scene.shape}. Give a map of the frames' shape."
                )
            passed &= birth.rate_map > 0
        places = passed.nonzero()
        if places.shape[0] + alive.shape[0] > limit:
            places = _strongest(passed, score, alive, limit).nonzero()
    sequence, row, column = places.unbind(1)
    rate = birth.rate().expand(places.shape[0])
    if birth.rate_map is not None:
        rate = rate * birth.rate_map[row, column]
    return Candidates(sequence, places[:, 1:].to(score.dtype), score[sequence, row, column], rate)


def newborn(
    candidates: Candidates,
    birth: Birth,
    sensor: Sensor,
    first_id: int,
    options: Options,
    generator: torch.Generator,
) -> Beliefs:
    """Beliefs drawn from the birth density. With p = mu / (1 + mu), the logit is log mu."""
    like, count = candidates.score, candidates.score.shape[0]
    drawn = VISIBLE_SIZE if options.integrate_velocity else STATE_SIZE
    shares = uniforms(drawn, options.particles, options.sampling, like, generator)
    if not count:
        return Beliefs.empty(options.particles, like)
    extent, speed = birth.extent(sensor.psf.sigma()), birth.velocity_sigma()
    covariance = like.new_zeros(2, 2)
    if options.integrate_velocity:
        velocity = like.new_zeros(2, options.particles)
        covariance = torch.diag(speed.square().expand(2))
    else:
        velocity = speed * torch.special.ndtri(shares[VISIBLE_SIZE:])
    offset = extent[:, None] * (shares[:2] - 0.5)
    cloud = torch.cat([offset, birth.intensity_quantile(shares[2])[None], velocity])
    return Beliefs(
        cloud + pad(candidates.pixel, (0, STATE_SIZE - 2))[..., None],
        like.new_zeros(count, options.particles).log_softmax(1),
        (candidates.rate * extent.prod()).log(),
        covariance.expand(count, 2, 2),
        candidates.sequence,
        torch.arange(first_id, first_id + count, device=like.device),
    )


def soften_gate(beliefs: Beliefs, candidates: Candidates, birth: Birth) -> Beliefs:
    """Scale the existence of the newborn, the last rows, by how clearly they passed the threshold.

    This gives the threshold a gradient. It comes after the update, since a likelihood ratio would
    swamp such a factor on the prior.
    """
    old, new = beliefs.logit.tensor_split([len(beliefs.logit) - len(candidates.score)])
    margin = (candidates.score - birth.threshold()) / _GATE_TEMPERATURE
    # The odds of r g are the odds of r, times g / (1 + odds of r times (1 - g)).
    gated = logsigmoid(margin) - torch.logaddexp(-new, logsigmoid(-margin))
    return beliefs._replace(logit=torch.cat([old, gated]))


def unseen_births(
    scene: Scene, candidates: Candidates, birth: Birth, sensor: Sensor
) -> Float[Tensor, " batch"]:
    """The expected number of births away from the candidates, where the frame shows none."""
    area = scene.valid if birth.rate_map is None else scene.valid * birth.rate_map
    covered = candidates.rate * birth.extent(sensor.psf.sigma()).prod()
    return (birth.rate() * area.sum((1, 2))).index_add(0, candidates.sequence, -covered)


def _strongest(
    passed: Bool[Tensor, "batch rows columns"], score: Image, alive: Index, limit: int
) -> Bool[Tensor, "batch rows columns"]:
    room = (limit - alive.bincount(minlength=len(score))).clamp(min=0)
    if (passed.sum((1, 2)) <= room).all():
        return passed
    warnings.warn(
        f"A frame asks for more than tracker.max_hypotheses={limit} hypotheses, so only the "
        f"strongest new ones were kept. Raise that limit, or birth.threshold.",
        TbdWarning,
        stacklevel=2,
    )
    ranked = score.masked_fill(~passed, -torch.inf).flatten(1)
    best = ranked.topk(min(limit, ranked.shape[1])).indices
    fits = torch.arange(best.shape[1], device=best.device) < room[:, None]
    return (
        torch.zeros_like(ranked, dtype=torch.bool).scatter(1, best, fits).view_as(passed) & passed
    )
