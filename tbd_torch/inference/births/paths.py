"""Births from many frames: weighing the undetected objects, and handing the likely ones over.

A place is handed over with its density *before* the frame, which leaves the grid. The particles
then meet that frame themselves, so no frame counts twice.
"""

import numpy as np
import torch

from tbd_torch.inference._batching.bounds import Bounded, Bounds, boxes
from tbd_torch.inference._batching.places import (
    highest_around,
    places_above,
    read_together,
    values_at,
)
from tbd_torch.inference.beliefs import Beliefs, Index
from tbd_torch.inference.births.candidates import strongest
from tbd_torch.inference.births.initiator import Initiator, Updated
from tbd_torch.inference.births.undetected import (
    Grid,
    Undetected,
    first_undetected,
    predicted_undetected,
)
from tbd_torch.inference.resampling import systematic
from tbd_torch.inference.sampling import lattice
from tbd_torch.inference.scene import Scene
from tbd_torch.inference.traits import with_traits, with_widths
from tbd_torch.inference.update import Update
from tbd_torch.models.birth import Image, PathBirth, Places
from tbd_torch.models.state import PerSequence

# A hypothesis takes the cells within this many of its peak.
_REACH = 2
# Log ratios grow only slowly beyond this, which keeps their order and float32's range.
_STEEPEST = 20.0
# Cells that the frame refutes are still sampled, as if they had this share of the best ratio.
_DEFENCE = 0.05
# The proposal takes this many values for each factor of two, so that it has no gradient.
_LEVELS = 4


class PathInitiator(Initiator[PathBirth]):
    """A Poisson density of undetected objects beside the tracked ones, as in Williams (2015)."""

    def update(self, legacy: Bounded, scene: Scene, update: Update) -> Updated:
        updates, undetected = [update(legacy, scene)], self._predicted(scene)
        scene = updates[0].final_scene()
        prior, ratios = undetected.density.sum((0, 1)), self._ratios(undetected, scene)
        margins = _around(prior * ratios).clamp_min(1e-30).log() - self.birth.handover.logit()
        places, bounds = self._likely_places(
            margins, prior * ratios, undetected.grid, legacy.beliefs.sequence
        )
        if len(places):
            new = self._placed(self._hand_over(undetected, places, ratios), scene)
            updates.append(update(Bounded(new, with_widths(bounds, self.motion)), scene))
            prior = undetected.density.sum((0, 1))
            ratios = self._ratios(undetected, updates[1].final_scene())
        expected = _around(prior * ratios).clamp_min(1e-12)
        # What a new object's spot leaves over must not count as more objects for sure, so no place
        # is left with more than even odds, or those of the handover.
        most = self.birth.handover.logit().clamp_min(0).exp()
        undetected.density.mul_(ratios * (most / expected).clamp_max(1))

        def evidence() -> PerSequence:
            """Of at most one undetected object in each neighbourhood, since more would overlap."""
            before = _around(prior).clamp_min(1e-12)
            gain = prior * (ratios * expected.log1p() / expected - before.log1p() / before)
            return gain.sum((1, 2), dtype=torch.float64)

        beliefs = self._gated(updates, lambda: margins[places.unbind(1)])
        return Updated(beliefs, updates, len(places), evidence, undetected)

    def _predicted(self, scene: Scene) -> Undetected:
        motion, birth, (_, _, interval, camera, _) = self.motion, self.birth, self.exposure
        if self.state.undetected is None:
            return first_undetected(scene, self.sensor.psf, motion, birth)
        return predicted_undetected(self.state.undetected, scene, motion, birth, interval, camera)

    def _ratios(self, undetected: Undetected, scene: Scene) -> Image:
        """The frame's likelihood ratio for one more object in each cell, beside the field's."""
        field, sought = scene.field.to(scene.cells.dtype), self.birth.sought()
        log_ratio = undetected.sampled(self.sensor.log_ratio_image(scene.cells, field, sought))
        if self.motion.blinking is not None:
            dark = self.motion.dark_share()
            log_ratio = torch.logaddexp(log_ratio + (-dark).log1p(), dark.log())
        if scene.clutter is not None:
            log_ratio = -torch.logaddexp(-log_ratio, -undetected.sampled(scene.clutter))
        excess = (log_ratio - _STEEPEST).clamp_min(0)
        return (log_ratio.clamp(-_STEEPEST, _STEEPEST) + excess.log1p()).exp()

    def _likely_places(
        self, margins: Image, expected: Image, grid: Grid, alive: Index
    ) -> tuple[Places, Bounds]:
        """The peaks of the `expected` numbers of objects, where the `margins` are positive."""
        on_host, numbers = read_together(margins, expected)
        found, limit = places_above(on_host, 0), self.options.max_hypotheses
        if len(found):
            # The ramp breaks ties, since two hypotheses must not share a cell.
            ramp = np.linspace(1, 1 + 1e-8, numbers[0].size).reshape(numbers.shape[1:])
            highest = highest_around(found, numbers * ramp, (2 * _REACH,) * 2, (False, False))
            found = found[values_at(found, numbers) * ramp[found[:, 1], found[:, 2]] >= highest]
        places = torch.from_numpy(found).to(margins.device)
        if len(found) + alive.shape[0] > limit:
            places = strongest(places, margins.detach(), alive, limit)
            found = places.numpy(force=True)
        # A particle lies within a cell of its cell's centre. The likeliest place is updated first.
        centre, half_extent = found[:, 1:] * grid.cell, (_REACH + 1) * grid.cell
        return places, boxes(centre, half_extent, values_at(found, on_host), found[:, 0])

    def _hand_over(self, undetected: Undetected, places: Places, ratios: Image) -> Beliefs:
        """Clouds drawn from the density around `places`, which is emptied in place."""
        grid, density, centres, ahead, _ = undetected
        like, size, count = ratios, places.new_tensor(ratios.shape[1:]), self.options.particles
        steps = torch.arange(-_REACH, _REACH + 1, device=like.device)
        cells = places[:, None, 1:] + torch.cartesian_prod(steps, steps)
        inside = ((cells >= 0) & (cells < size)).all(2)
        rows, columns = cells.clamp_min(0).minimum(size - 1).unbind(2)
        index = (places[:, :1], rows, columns)
        prior = (density[:, :, *index] * inside).flatten(0, 1).transpose(0, 1)
        density[:, :, *index] = 0

        favour = ratios[index] / ratios[index].amax(1, keepdim=True) + _DEFENCE
        proposal = (prior * favour[:, None]).detach().flatten(1)
        proposal = proposal.log2().mul_(_LEVELS).round_().div_(_LEVELS).exp2_()
        drawn = systematic(proposal, self.generator, count)
        log_prior, log_proposal = (
            part.gather(1, drawn).clamp_min(1e-30).log() for part in (prior.flatten(1), proposal)
        )
        plane, cell = drawn // len(steps) ** 2, drawn % len(steps) ** 2
        velocity, lead = (
            torch.cartesian_prod(*map(like.new_tensor, each))[plane].mT
            for each in (grid.speeds, ahead)
        )
        shares, first_id = lattice(4, count, like.dtype, like.device), self.state.next_id
        position = centres.movedim(1, 3)[index].mT.gather(2, cell[:, None].expand(-1, 2, -1))
        position = position + (lead + shares[:2] - 0.5) * like.new_tensor(grid.cell)[:, None]
        intensity = self.birth.intensity_quantile(shares[2]).expand(len(places), 1, -1)
        beliefs = Beliefs(
            torch.cat([position, intensity, velocity], 1),
            (log_prior - log_proposal).log_softmax(1),
            prior.sum((1, 2)).log(),
            like.new_tensor(grid.variance).diag().expand(len(places), 2, 2),
            places[:, 0],
            torch.arange(first_id, first_id + len(places), device=like.device),
        )
        moving = None if self.motion.stopping is None or prior.shape[1] == 1 else velocity.any(1)
        return with_traits(beliefs, self.motion, shares[3], moving)


def _around(image: Image) -> Image:
    """The sum over the cells within reach. Shifted copies are quicker than pooling."""
    for axis in (1, 2):
        source, image, length = image, image.clone(), image.shape[axis]
        for step in range(1, min(_REACH + 1, length)):
            for start, other in ((0, step), (step, 0)):
                part = image.narrow(axis, start, length - step)
                part.add_(source.narrow(axis, other, length - step))
    return image
