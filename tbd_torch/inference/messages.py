"""Iterative message passing between the objects and the cells of one frame.

Each object tells each cell of its window which moments it expects to add there. Their sum, with
the noise, is the *field*. The field less an object's own message is all that the object needs of
the others: against it, the sensor gives the likelihood of each particle (the letter's kappa), and
from that follow the object's belief and its next message (the letter's beta).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import softplus

from tbd_torch.inference.beliefs import Beliefs, mass, normalised
from tbd_torch.inference.echoes import pass_echoes
from tbd_torch.inference.options import Options
from tbd_torch.inference.scene import Scene, log_likelihood
from tbd_torch.inference.windows import FlatImages, Windows, open_windows
from tbd_torch.models.fusion import Fuse
from tbd_torch.models.sensors.base import Sensor, WindowMoments
from tbd_torch.models.sensors.coherent import CoherentSensor
from tbd_torch.models.state import DARK, PerObject, PerParticle

# Beyond these log odds existence is certain in any dtype.
_CERTAIN = 1e4


class Update(NamedTuple):
    beliefs: Beliefs
    scene: Scene  # with the objects' last messages added to its field
    evidence: Float[Tensor, " batch"] | None  # beyond the log likelihood of that scene


class _Posterior(NamedTuple):
    logit: PerObject
    log_weights: PerParticle
    dark: PerParticle | None


def pass_messages(
    beliefs: Beliefs,
    scene: Scene,
    sensor: Sensor,
    options: Options,
    fuse: Fuse,
    *,
    settle: bool = False,
    evidence: bool = False,
) -> Update:
    """Update the predicted `beliefs` with a frame.

    With `settle`, objects also send a message after their last update, so that the scene returned
    holds all that is known of them.
    """
    if not beliefs.logit.shape[0]:
        return Update(beliefs, scene, None)
    if isinstance(sensor, CoherentSensor):
        return Update(*pass_echoes(beliefs, scene, sensor, options, evidence))
    groups = open_windows(beliefs, scene, sensor.psf, options)
    messages = _first_messages(groups, sensor, options)
    field = scene.field.flatten(1)
    if messages or settle:
        field = field.clone()
    for index, message in messages.items():
        field.index_add_(1, groups[index].pixels, message.flatten(1))

    posteriors: dict[int, _Posterior] = {}
    for stage, is_last in _stages(groups, options):
        if evidence and is_last:
            # The evidence needs the messages that the last likelihood ratios heard.
            heard, told = field.clone() if settle else field, dict(messages)
        changes = []
        for index in stage:
            group, own = groups[index], messages.get(index)
            others = group.gather(field)
            others = (others if own is None else others - own).to(group.cells.dtype)
            posteriors[index] = _update(group, others, sensor, fuse)
            if settle or not is_last:
                new = _message(group, others, posteriors[index], sensor, options, fuse).double()
                changes.append((group.pixels, new if own is None else new - own))
                messages[index] = new
        for pixels, change in changes:
            field.index_add_(1, pixels, change.flatten(1))

    kept = 3 if beliefs.has_traits else 2
    logit, log_weights, *dark = _in_order(
        groups, [posteriors[i][:kept] for i in range(len(groups))]
    )
    particles = beliefs.particles
    if dark:
        particles = torch.cat([particles[:, :DARK], dark[0][:, None]], 1)
    scene = scene._replace(field=field.view_as(scene.field))
    gain = None
    if evidence:
        counted = [(_counted(g, told.get(i), heard, sensor),) for i, g in enumerate(groups)]
        each = softplus(logit) - softplus(beliefs.logit) - _in_order(groups, counted)[0]
        gain = field.new_zeros(len(scene.valid)).index_add(0, beliefs.sequence, each)
        if settle:
            earlier = scene._replace(field=heard.view_as(scene.field))
            gain = gain + log_likelihood(sensor, earlier) - log_likelihood(sensor, scene)
    updated = Beliefs(particles, log_weights, logit.clamp(-_CERTAIN, _CERTAIN), *beliefs[3:])
    return Update(updated, scene, gain)


def _first_messages(
    groups: list[Windows], sensor: Sensor, options: Options
) -> dict[int, WindowMoments]:
    """The messages of the prediction, unless there is no one to hear them."""
    alone = len(groups) == 1 and groups[0].logit.shape[0] == 1
    if alone or options.schedule == "independent":
        return {}
    return {
        index: sensor.message(group.footprint, _lit_mass(group)).double()
        for index, group in enumerate(groups)
    }


def _in_order(groups: list[Windows], results: Sequence[tuple[Any, ...]]) -> Sequence[Tensor]:
    """Each group's results, joined and in the order of the beliefs."""
    members = [group.members for group in groups if group.members is not None]
    if not members:
        return results[0]
    order = torch.cat(members).argsort()
    return [torch.cat(parts).index_select(0, order) for parts in zip(*results, strict=True)]


def _stages(groups: list[Windows], options: Options) -> list[tuple[list[int], bool]]:
    """The groups that hear the same field, in order, and whether no one hears their answers.

    An object that overlaps no other would only repeat itself, so it is updated once.
    """
    if len(groups) == 1:
        return [([0], False)] * (options.iterations - 1) * groups[0].interacts + [([0], True)]
    turns = range(max(group.turn for group in groups) + 1)
    stages = [
        [
            index
            for index, group in enumerate(groups)
            if group.turn == turn and (group.interacts or remaining == 0)
        ]
        for remaining in reversed(range(options.iterations))
        for turn in turns
    ]
    return [(stage, stage is stages[-1]) for stage in stages if stage]


def _update(group: Windows, others: WindowMoments, sensor: Sensor, fuse: Fuse) -> _Posterior:
    """The belief: the prediction times the kappa of every cell."""
    likelihood, dark = sensor.log_likelihood(group.cells, others, group.footprint, fuse), group.dark
    if dark is not None:
        # A dark particle has a likelihood ratio of one.
        log_dark = _log(dark)
        likelihood = torch.logaddexp(likelihood + _log(1 - dark), log_dark)
        dark = (log_dark - likelihood).exp()
    log_weights, log_ratio = normalised(group.log_weights + likelihood)
    if group.clutter is not None:
        # Clutter would explain the spot as well as the object does, so the ratio L becomes
        # 1 / (1 / L + E[exp(-c)]).
        log_ratio = -torch.logaddexp(-log_ratio, (log_weights - group.clutter).logsumexp(1))
    return _Posterior(group.logit + log_ratio, log_weights, dark)


def _log(probability: PerParticle) -> PerParticle:
    """The logarithm, with a finite gradient at zero."""
    return probability.clamp_min(1e-30).log().masked_fill(probability <= 0, -1e30)


def _lit_mass(belief: Windows | _Posterior) -> PerParticle:
    present = mass(belief.logit, belief.log_weights)
    return present if belief.dark is None else present * (1 - belief.dark)


def _message(
    group: Windows,
    others: WindowMoments,
    posterior: _Posterior,
    sensor: Sensor,
    options: Options,
    fuse: Fuse,
) -> WindowMoments:
    if options.messages == "posterior":
        return sensor.message(group.footprint, _lit_mass(posterior))
    log_odds = posterior.logit[:, None] + posterior.log_weights
    if posterior.dark is not None:
        # To the cells, a dark object is an absent one.
        unseen = softplus((log_odds + _log(posterior.dark)).logsumexp(1, keepdim=True))
        log_odds = log_odds + _log(1 - posterior.dark) - unseen
    return sensor.extrinsic_message(group.cells, others, group.footprint, log_odds, fuse)


def _counted(
    group: Windows, message: WindowMoments | None, field: FlatImages, sensor: Sensor
) -> PerObject:
    """What each object's message adds to the field's log likelihood.

    The evidence takes that back and counts the object's own likelihood ratio instead. This is the
    Bethe approximation: exact for objects apart, and for overlapping ones whose states are known.
    """
    if message is None:
        return field.new_zeros(len(group.logit))
    cells, field = group.cells.double(), group.gather(field)
    gain = sensor.log_density(cells, field) - sensor.log_density(cells, field - message)
    return gain.sum((1, 2))
