"""Iterative message passing between the objects and the cells of one frame.

Each object tells each cell of its window which moments it expects to add there. Their sum, with
the noise, is the *field*. The field less an object's own message is all that the object needs of
the others: against it, the sensor gives the likelihood of each particle (the letter's kappa), and
from that follow the object's belief and its next message (the letter's beta).
"""

from typing import NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import softplus

from tbd_torch.inference.beliefs import Beliefs, mass
from tbd_torch.inference.options import Options
from tbd_torch.inference.scene import Scene
from tbd_torch.inference.windows import Windows, gather, open_windows, scatter_add
from tbd_torch.models.fusion import Fuse
from tbd_torch.models.sensors.base import Sensor, WindowMoments
from tbd_torch.models.state import PerObject, PerParticle

# Beyond these log odds existence is certain in any dtype.
_CERTAIN = 1e4


class Update(NamedTuple):
    beliefs: Beliefs
    scene: Scene  # with the objects' last messages added to its field
    evidence: Float[Tensor, " batch"] | None  # beyond the log likelihood of that scene


class _Posterior(NamedTuple):
    logit: PerObject
    log_weights: PerParticle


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
    groups = open_windows(beliefs, scene, sensor.psf, options)
    messages = _first_messages(groups, sensor, options)
    field = scatter_add(
        scene.field, [groups[index].pixels for index in messages], list(messages.values())
    )
    posteriors: dict[int, _Posterior] = {}
    for stage, is_last in _stages(groups, options):
        pixels, changes = [], []
        for index in stage:
            group = groups[index]
            own = messages[index].double() if index in messages else 0.0
            others = (gather(field, group.pixels) - own).to(group.cells.dtype)
            posteriors[index] = _update(group, others, sensor, fuse)
            if settle or not is_last:
                messages[index] = _message(group, others, posteriors[index], sensor, options, fuse)
                pixels.append(group.pixels)
                changes.append(messages[index].double() - own)
        field = scatter_add(field, pixels, changes)

    scene = scene._replace(field=field)
    order = torch.cat([group.members for group in groups]).argsort()
    logit, log_weights = (
        torch.cat([posteriors[index][part] for index in range(len(groups))]).index_select(0, order)
        for part in range(2)
    )
    gain = None
    if evidence:
        counted = [
            _counted_in_field(g, messages.get(i), scene, sensor) for i, g in enumerate(groups)
        ]
        each = softplus(logit) - softplus(beliefs.logit) - torch.cat(counted)[order]
        gain = field.new_zeros(field.shape[1]).index_add(0, beliefs.sequence, each)
    updated = beliefs._replace(logit=logit.clamp(-_CERTAIN, _CERTAIN), log_weights=log_weights)
    return Update(updated, scene, gain)


def _first_messages(
    groups: list[Windows], sensor: Sensor, options: Options
) -> dict[int, WindowMoments]:
    """The messages of the prediction, unless there is no one to hear them."""
    alone = len(groups) == 1 and len(groups[0].members) == 1
    if alone or options.schedule == "independent":
        return {}
    return {
        index: sensor.message(group.footprint, mass(group.logit, group.log_weights))
        for index, group in enumerate(groups)
    }


def _stages(groups: list[Windows], options: Options) -> list[tuple[list[int], bool]]:
    """The groups that hear the same field, in order, and whether no one hears their answers.

    An object that overlaps no other would only repeat itself, so it is updated once.
    """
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
    joint = group.log_weights + sensor.log_likelihood(group.cells, others, group.footprint, fuse)
    log_weights = joint.log_softmax(1)
    # The normaliser, read off the best particle: quicker than logsumexp.
    log_ratio = (
        joint.amax(1) - log_weights.amax(1) if not joint.requires_grad else joint.logsumexp(1)
    )
    return _Posterior(group.logit + log_ratio, log_weights)


def _message(
    group: Windows,
    others: WindowMoments,
    posterior: _Posterior,
    sensor: Sensor,
    options: Options,
    fuse: Fuse,
) -> WindowMoments:
    if options.messages == "posterior":
        return sensor.message(group.footprint, mass(*posterior))
    log_odds = posterior.logit[:, None] + posterior.log_weights
    return sensor.extrinsic_message(group.cells, others, group.footprint, log_odds, fuse)


def _counted_in_field(
    group: Windows, message: WindowMoments | None, scene: Scene, sensor: Sensor
) -> PerObject:
    """What each object's message adds to the field's log likelihood.

    The evidence takes that back and counts the object's own likelihood ratio instead. This is the
    Bethe approximation: exact for objects apart, and for overlapping ones whose states are known.
    """
    if message is None:
        return scene.field.new_zeros(len(group.members))
    cells, field = group.cells.double(), gather(scene.field, group.pixels)
    gain = sensor.log_density(cells, field) - sensor.log_density(cells, field - message)
    return gain.sum((1, 2))
