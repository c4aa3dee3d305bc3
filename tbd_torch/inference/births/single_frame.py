"""Births where one frame stands out: at its bright cells, as in the letter, or at its peaks."""

from torch.nn.functional import softplus

from tbd_torch.inference._batching.bounds import Bounded
from tbd_torch.inference.beliefs import Beliefs
from tbd_torch.inference.births.candidates import Candidates, bounds_at, find_candidates, newborn
from tbd_torch.inference.births.initiator import Initiator, Updated
from tbd_torch.inference.coherent.echoes import echo_scores
from tbd_torch.inference.messages import Messages
from tbd_torch.inference.sampling import uniforms
from tbd_torch.inference.scene import Scene
from tbd_torch.inference.traits import with_traits, with_widths
from tbd_torch.inference.update import Update
from tbd_torch.models.birth import Birth, Image
from tbd_torch.models.sensors.coherent import CoherentSensor
from tbd_torch.models.state import STATE_SIZE, PerObject, PerSequence


class CellInitiator(Initiator[Birth]):
    """The letter's way: new objects join the legacy ones, and all are updated together."""

    def update(self, legacy: Bounded, scene: Scene, update: Update) -> Updated:
        found, new = self._started(legacy.beliefs, scene)
        return self._updated([update(legacy.joined(new), scene)], found, scene)

    def _scores(self, legacy: Beliefs, scene: Scene) -> Image | None:
        """How far each pixel stands out, if the birth's own `score` does not say."""
        return None

    def _started(self, legacy: Beliefs, scene: Scene) -> tuple[Candidates, Bounded]:
        birth, sensor, motion, options = self.birth, self.sensor, self.motion, self.options
        found = find_candidates(
            scene,
            birth,
            sensor,
            legacy.sequence,
            options.max_hypotheses,
            scores=self._scores(legacy, scene),
            least_logit=options.prune_logit,
            factor=self._factor,
        )
        # Drawn even for no births, so that no track's random numbers depend on the others.
        shares = uniforms(
            STATE_SIZE + 1, options.particles, options.sampling, found.scores, self.generator
        )
        if not found.places.shape[0]:
            return found, Bounded(Beliefs.empty(options.particles, legacy.logit))
        new = newborn(found, birth, sensor, self.state.next_id, options, shares)
        new = with_traits(self._placed(new, scene), motion, shares[-1])
        return found, Bounded(new, with_widths(bounds_at(found, birth, sensor.psf), motion))

    def _updated(self, updates: list[Messages], found: Candidates, scene: Scene) -> Updated:
        birth = self.birth

        def margins() -> PerObject:
            return found.scores[found.places.unbind(1)] - birth.threshold()

        def evidence() -> PerSequence:
            """The log probability of no birth anywhere, less what the hypotheses counted of it."""
            area = scene.valid if birth.rate_map is None else scene.valid * birth.rate_map
            none = -birth.rate() * self._factor * area.sum((1, 2))
            return none.index_add(0, found.places[:, 0], softplus(found.logit))

        return Updated(self._gated(updates, margins), updates, found.places.shape[0], evidence)

    @property
    def _factor(self) -> float:
        """On the birth rate."""
        return 1.0 if self.state.frame else self.birth.initial


class PeakInitiator(CellInitiator):
    """New objects are sought in what the legacy ones leave over, once those are updated."""

    def update(self, legacy: Bounded, scene: Scene, update: Update) -> Updated:
        first = update(legacy, scene)
        residual = first.final_scene()
        found, new = self._started(legacy.beliefs, residual)
        second = update(new._replace(are_unlikely=True), residual)
        return self._updated([first, second], found, scene)


class EchoInitiator(CellInitiator):
    """New echoes are sought in what the predicted ones leave over, and all are updated together.

    A hypothesis on a new echo's sidelobes must receive that echo's message before it is updated.
    """

    sensor: CoherentSensor

    def _scores(self, legacy: Beliefs, scene: Scene) -> Image:
        return echo_scores(legacy, scene, self.sensor)
