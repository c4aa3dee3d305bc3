"""The scenery of live frames, which is made of the past alone and renewed as more frames come."""

import math
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from tbd_torch.scenery.camera import WINDOW, CameraScenery, Detector, Template
from tbd_torch.scenery.camera_path import BLOCK, STILL
from tbd_torch.scenery.echoes import Maps, RadarScenery

Value = TypeVar("Value")

_RADAR_FRAMES = 100  # that share their maps
_AFTER_A_CUT = 8  # frames between attempts at a better template, which bounds their cost


class Renewed(Generic[Value]):
    """A value made from frames, and made anew when those have doubled or moved on by `period`."""

    def __init__(self, make: Callable[[range], Value], period: float = math.inf) -> None:
        self._make, self._period, self._due = make, period, 0.0

    def __call__(self, frames: range) -> Value:
        if frames.stop >= self._due:
            self._value = self._make(frames)
            self._due = frames.stop + min(frames.stop, self._period)
        return self._value


class LiveCamera(CameraScenery):
    """`at_hand` gives the frames that can be read now. The rest is as for `CameraScenery`."""

    def __init__(self, at_hand: Callable[[], range], *rest: Any) -> None:
        self._frames, self.has_started_moving = at_hand, False
        self.may_register = False  # once a camera that stood still starts to move
        super().__init__(*rest)
        self._latest_detector = Renewed(self._estimate_detector, WINDOW)
        self._made: dict[tuple[int, int], tuple[int, Template]] = {}

    def _at_hand(self) -> range:
        return self._frames()

    def _usual_template(self, number: int) -> Template:
        return self._made_within(number, math.inf)

    def _nearer_template(self, number: int) -> Template:
        return self._made_within(number, _AFTER_A_CUT)

    def _detector(self, block: range) -> Detector:
        return self._latest_detector(self._at_hand())

    def _made_within(self, number: int, age: float) -> Template:
        """The block's template, unless it is older than `age` frames or no longer suits."""
        (key, block), frames = self.path.block(number), self._at_hand()
        made, template = self._made.get((key, block.start), (0, None))
        is_fresh = template is not None and frames.stop < made + min(made, age)
        if template and is_fresh and (template.margin or self.path.flow(number).reach() <= STILL):
            return template
        is_watched = self.path.kind == "none" and number == frames[-1] >= BLOCK
        if is_watched and self.path.moves(frames[-BLOCK:], times=1):
            self.has_started_moving = not self.may_register
            if self.may_register:
                self.path.start_at(frames[-BLOCK])
                key, block = self.path.block(number)
        self._made = {name: each for name, each in self._made.items() if each[0] == frames.stop}
        self._made[key, block.start] = frames.stop, self._estimate(key, block, block[-1])
        return self._made[key, block.start][1]


class LiveRadar(RadarScenery):
    """`at_hand` gives the frames that can be read now. The rest is as for `RadarScenery`."""

    def __init__(self, at_hand: Callable[[], range], *rest: Any) -> None:
        super().__init__(*rest)
        self._frames, self._latest = at_hand, Renewed(self._estimate, _RADAR_FRAMES)

    def _at_hand(self) -> range:
        return self._frames()

    def _maps(self, number: int) -> Maps:
        frames = self._at_hand()
        for numbers in (self._disturbed, self._rainy, self._blank):
            numbers.discard(frames.start - 1)
        return self._latest(frames)
