"""The baselines that `tracker=` can name. Any other name is a setting of our own tracker."""

from collections.abc import Callable

from tbd_torch.baselines.detect_then_track import DetectThenTrack
from tbd_torch.baselines.dynamic_programming import DynamicProgramming
from tbd_torch.baselines.information_exchange import InformationExchange
from tbd_torch.baselines.multi_bernoulli import MultiBernoulli
from tbd_torch.baselines.oracle import Oracle
from tbd_torch.baselines.shift_and_stack import ShiftAndStack
from tbd_torch.inference.options import Options
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.models.birth import Birth
from tbd_torch.models.motion import Motion
from tbd_torch.models.sensors.base import Sensor

BASELINES: dict[str, Callable[[Sensor, Motion, Birth, Options], SequentialTracker]] = {
    "mb": MultiBernoulli,
    "iemb": InformationExchange,
    "trackpy": DetectThenTrack,
    "dp": DynamicProgramming,
    "shift_and_stack": ShiftAndStack,
    "oracle": Oracle,
}
