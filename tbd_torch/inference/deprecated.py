"""The tracker's methods as releases 9992b37 and ab3d336 had them, on top of today's stages."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

import torch
from torch import Tensor

from tbd_torch.inference._batching.bounds import Bounded
from tbd_torch.inference.beliefs import Beliefs
from tbd_torch.inference.camera import carried
from tbd_torch.inference.evidence import log_evidence
from tbd_torch.inference.options import Options
from tbd_torch.inference.scene import Scene, log_likelihood
from tbd_torch.inference.sequential import Exposure, SequentialTracker, State, Step
from tbd_torch.inference.update import Updater
from tbd_torch.models.fusion import Fuse

Advance = TypeVar("Advance", bound=Callable[..., Step])


class Update(NamedTuple):
    beliefs: Beliefs
    scene: Scene
    evidence: Callable[[], Tensor] | None  # beyond the log likelihood of that scene
    heard: None = None


def _of_9992b37(
    frame: Tensor,
    state: State,
    generator: torch.Generator,
    noise_map: Tensor | None,
    interval: float,
    evidence: bool,
) -> tuple[Exposure, State, torch.Generator, bool]:
    return Exposure(frame, noise_map, interval, None, None), state, generator, evidence


def takes_frames_too(advance: Advance) -> Advance:
    """Also take `(frame, state, generator, noise_map, interval, evidence)`."""

    @wraps(advance)
    def either(self: Any, *arguments: Any, **keywords: Any) -> Step:
        if "frame" in keywords or (arguments and isinstance(arguments[0], Tensor)):
            return advance(self, *_of_9992b37(*arguments, **keywords))
        return advance(self, *arguments, **keywords)

    return cast(Advance, either)


class ReleasedMethods(SequentialTracker):
    """Deprecated: use `step`. A subclass's overrides of 9992b37's methods are still called."""

    options: Options
    _predict: Callable[..., Bounded]

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        own: dict[str, Any] = dict(vars(cls))
        if "advance" in own and len(inspect.signature(own["advance"]).parameters) == 7:
            cls.advance = takes_frames_too(_given_frames(own["advance"]))  # type: ignore[method-assign]
        if "predict" in own and len(inspect.signature(own["predict"]).parameters) == 5:
            cls._predict = _through_predict

    def predict(
        self,
        beliefs: Beliefs,
        shape: tuple[int, int],
        interval: float,
        camera: Any = None,
        generator: torch.Generator | None = None,
    ) -> Beliefs:
        """The prediction. The `camera` may be left out, and the generator take its place."""
        if isinstance(camera, torch.Generator):
            camera, generator = None, camera
        stages = (vars(kind).get("_predict") for kind in type(self).__mro__)
        stage = next(each for each in stages if each not in (None, _through_predict))
        return cast(Callable[..., Bounded], stage)(
            self, beliefs, shape, interval, camera, generator
        )[0]

    def update(
        self,
        predicted: Beliefs,
        scene: Scene,
        fuse: Fuse,
        generator: torch.Generator,
        *,
        settle: bool = False,
        evidence: bool = False,
        outline: Any = None,
        unlikely: bool = False,
    ) -> Update:
        """The measurement update of the `predicted` objects, with no births."""
        sensor = self.sensor
        updater = Updater(sensor, self.motion, self.options, fuse)
        messages = updater(Bounded(predicted, None, unlikely), scene)
        after = messages.final_scene() if settle else messages.scene()

        def gain() -> Tensor:
            return log_evidence([messages], scene, sensor) - log_likelihood(sensor, after)

        return Update(messages.beliefs(), after, gain if evidence else None)


def _given_frames(advance: Callable[..., Step]) -> Callable[..., Step]:
    def adapted(
        self: Any, exposure: Exposure, state: State, generator: Any, evidence: bool
    ) -> Step:
        frame, noise_map, interval, *_ = exposure
        return advance(self, frame, state, generator, noise_map, interval, evidence)

    return adapted


def _through_predict(
    self: Any, beliefs: Any, shape: Any, interval: float, camera: Any, generator: Any, *_: Any
) -> Bounded:
    beliefs = beliefs or Beliefs.empty(self.options.particles, self.like)
    beliefs = self.predict(beliefs, shape, interval, generator)
    return Bounded(beliefs if camera is None else carried(beliefs, camera))
