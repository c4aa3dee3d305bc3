"""Iterative message passing between the objects and the cells of one frame.

Each object tells each cell of its window which moments it expects to add there. Their sum, with
the noise, is the *field*. The field less an object's own message is all that the object needs of
the others: against it, the sensor gives the likelihood of each particle (the letter's kappa), and
from that follow the object's belief and its next message (the letter's beta).
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import softplus

from tbd_torch.inference.beliefs import Beliefs, mass, normalised
from tbd_torch.inference.echoes import pass_echoes
from tbd_torch.inference.options import Options
from tbd_torch.inference.outline import Outline, outline_of
from tbd_torch.inference.scene import Scene, log_likelihood
from tbd_torch.inference.windows import Windows, open_windows, safe_log
from tbd_torch.models.fusion import Fuse
from tbd_torch.models.sensors.base import Sensor, WindowMoments
from tbd_torch.models.sensors.coherent import CoherentSensor
from tbd_torch.models.state import DARK, PerObject, PerParticle

# Beyond these log odds existence is certain in any dtype.
_CERTAIN = 1e4
# Objects that answer at once all claim, or all yield, the same light. Keeping this share of the
# last message stops them from overshooting, and leaves the fixed point where it was.
_DAMPING = 0.4


class Update(NamedTuple):
    beliefs: Beliefs
    scene: Scene  # with the objects' last messages added to its field
    # Beyond the log likelihood of `heard`. An update that is tried again never has to compute it.
    evidence: Callable[[], Float[Tensor, " batch"]] | None
    heard: Scene | None = None  # the scene that the last likelihood ratios saw, if not `scene`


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
    outline: Outline | None = None,
    unlikely: bool = False,
) -> Update:
    """Update the predicted `beliefs`, whose `outline` is read unless it is given, with a frame.

    With `settle`, objects also send a message after their last update, so that the scene returned
    holds all that is known of them. Objects that are `unlikely` before the frame send none until
    they have seen it.
    """
    if not beliefs.logit.shape[0]:
        return Update(beliefs, scene, None)
    if isinstance(sensor, CoherentSensor):
        return Update(*pass_echoes(beliefs, scene, sensor, options, evidence))
    outline = outline or outline_of(beliefs)
    groups = open_windows(beliefs, outline, scene, sensor, options)
    field = _Field(scene)
    messages: dict[int, WindowMoments] = {}
    if not unlikely and options.schedule != "independent":
        for index, group in enumerate(groups):
            if group.is_heard:
                dark = None if group.darkness is None else group.darkness.share
                lit = _lit_mass(_Posterior(group.logit, group.log_weights, dark))
                messages[index] = sensor.message(group.footprint, lit).double()
                field.add(group, messages[index])

    posteriors: dict[int, _Posterior] = {}
    is_damped = options.schedule == "parallel" and options.messages == "posterior"
    for stage, is_last in _stages(groups, options):
        if evidence and is_last:
            # The evidence needs the messages that the last likelihood ratios heard.
            heard, told = field.scene(), dict(messages)
        changes = []
        for index in stage:
            group, own = groups[index], messages.get(index)
            others = group.gather(field.flat)
            others = (others if own is None else others - own).to(group.cells.dtype)
            posteriors[index] = _update(group, others, sensor, fuse)
            if settle or not is_last:
                new = _message(group, others, posteriors[index], sensor, options, fuse).double()
                if own is not None and is_damped and not is_last:
                    new = new.lerp(own, _DAMPING)
                changes.append((group, new if own is None else new - own))
                messages[index] = new
        for group, change in changes:
            field.add(group, change)

    kept = 3 if outline.may_be_dark else 2
    logit, log_weights, *darks = _in_order(
        groups, [posteriors[i][:kept] for i in range(len(groups))]
    )
    particles = beliefs.particles
    if darks:
        particles = torch.cat([particles[:, :DARK], darks[0][:, None]], 1)
    updated = Beliefs(particles, log_weights, logit.clamp(-_CERTAIN, _CERTAIN), *beliefs[3:])
    if not evidence:
        return Update(updated, field.scene(), None)
    speakers = [(groups[index], message) for index, message in told.items()]
    gain = partial(_gain, beliefs, logit, speakers, heard, sensor)
    return Update(updated, field.scene(), gain, heard)


def total_evidence(updates: Sequence[Update], sensor: Sensor) -> Float[Tensor, " batch"]:
    """Of `updates`, each of which began with the scene that the one before returned.

    Each counts the log likelihood of the field that it heard, over that of the field it was given.
    """
    first, *rest = updates
    total = log_likelihood(sensor, first.heard or first.scene)
    for before, update in zip(updates, rest, strict=False):
        heard = update.heard or update.scene
        if heard.field is not before.scene.field:
            total = total + log_likelihood(sensor, heard) - log_likelihood(sensor, before.scene)
    for update in updates:
        total = total if update.evidence is None else total + update.evidence()
    return total


class _Field:
    """A scene's field, which is copied only when a message would change one that others hold."""

    def __init__(self, scene: Scene) -> None:
        self.flat, self._scene, self._is_shared = scene.field.flatten(), scene, True

    def add(self, group: Windows, message: WindowMoments) -> None:
        if self._is_shared:
            self.flat, self._is_shared = self.flat.clone(), False
        self.flat.index_add_(0, group.pixels, message.flatten())

    def scene(self) -> Scene:
        if not self._is_shared:
            field = self.flat.view(self._scene.field.shape)
            self._scene, self._is_shared = self._scene._replace(field=field), True
        return self._scene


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
    likelihood, dark = sensor.log_likelihood(group.cells, others, group.footprint, fuse), None
    if group.darkness is not None:
        # A dark particle has a likelihood ratio of one.
        _, log_dark, log_lit = group.darkness
        likelihood = torch.logaddexp(likelihood + log_lit, log_dark)
        dark = (log_dark - likelihood).exp()
    log_weights, log_ratio = normalised(group.log_weights + likelihood)
    if group.clutter is not None:
        # Clutter would explain the spot as well as the object does, so the ratio L becomes
        # 1 / (1 / L + E[exp(-c)]).
        log_ratio = -torch.logaddexp(-log_ratio, normalised(log_weights - group.clutter)[1])
    return _Posterior(group.logit + log_ratio, log_weights, dark)


def _lit_mass(belief: _Posterior) -> PerParticle:
    present = mass(belief.logit, belief.log_weights)
    return present if belief.dark is None else present.addcmul(present, belief.dark, value=-1)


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
        unseen = softplus((log_odds + safe_log(posterior.dark)).logsumexp(1, keepdim=True))
        log_odds = log_odds + safe_log(1 - posterior.dark) - unseen
    return sensor.extrinsic_message(group.cells, others, group.footprint, log_odds, fuse)


def _gain(
    predicted: Beliefs,
    logit: PerObject,
    told: list[tuple[Windows, WindowMoments]],
    heard: Scene,
    sensor: Sensor,
) -> Float[Tensor, " batch"]:
    """The objects' own likelihood ratios, less what their messages add to that of the field.

    This is the Bethe approximation: exact for objects apart, and for overlapping ones whose states
    are known.
    """
    each = (softplus(logit) - softplus(predicted.logit)).double()
    gain = each.new_zeros(heard.valid.shape[0]).index_add_(0, predicted.sequence, each)
    if not told:
        return gain
    parts = [(g.cells.flatten(1), g.pixels.view(len(m), -1), m.flatten(1)) for g, m in told]
    cells, pixels, messages = (torch.cat(column, 1) for column in zip(*parts, strict=True))
    cells, field = cells.double(), heard.field.take(pixels)
    counted = sensor.log_density(cells, field) - sensor.log_density(cells, field - messages)
    return gain.index_add_(0, pixels[0] // math.prod(heard.shape), counted, alpha=-1)
