"""The measurement update: the kind of messages that suits a tracker, passed and refined."""

from collections.abc import Callable
from dataclasses import dataclass

from tbd_torch.inference._batching.bounds import Bounded
from tbd_torch.inference.coherent.messages import EchoMessages
from tbd_torch.inference.messages import Messages, propagate
from tbd_torch.inference.moment_matching import ExtrinsicMessages, PosteriorMessages
from tbd_torch.inference.options import Options
from tbd_torch.inference.refinement import refined
from tbd_torch.inference.scene import Scene
from tbd_torch.models.fusion import Fuse
from tbd_torch.models.motion import Motion
from tbd_torch.models.sensors.base import Sensor
from tbd_torch.models.sensors.coherent import CoherentSensor

_MESSAGES = {"posterior": PosteriorMessages, "extrinsic": ExtrinsicMessages}


def pass_messages(
    predicted: Bounded, scene: Scene, sensor: Sensor, options: Options, fuse: Fuse
) -> Messages:
    """The messages between the `predicted` objects and the scene, after their last iteration."""
    if isinstance(sensor, CoherentSensor) and len(predicted.beliefs.logit):
        return propagate(EchoMessages(predicted.beliefs, scene, sensor, options))
    return propagate(_MESSAGES[options.messages](predicted, scene, sensor, options, fuse))


Update = Callable[[Bounded, Scene], Messages]


@dataclass
class Updater:
    """An `Update` that draws collapsed clouds anew, up to `options.refinements` times."""

    sensor: Sensor
    motion: Motion
    options: Options
    fuse: Fuse

    def __call__(self, predicted: Bounded, scene: Scene) -> Messages:
        sensor, options, fuse = self.sensor, self.options, self.fuse
        tried = predicted.beliefs
        messages = pass_messages(predicted, scene, sensor, options, fuse)
        for _ in range(int(options.refinements) if len(tried.logit) else 0):
            found = messages.beliefs()
            better = refined(predicted.beliefs, tried, found, self.motion)
            if better is None:
                break
            tried, again = better, predicted._replace(beliefs=better, bounds=None)
            messages.withdraw()
            del messages, found  # before the next take as much memory
            messages = pass_messages(again, scene, sensor, options, fuse)
        return messages
