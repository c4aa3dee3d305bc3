"""What the classical methods share: an image of each frame is kept, and searched at the end."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor

from tbd_torch.errors import ConfigError
from tbd_torch.inference.beliefs import Estimates, Index, join, select
from tbd_torch.inference.camera import mapped
from tbd_torch.inference.options import Options
from tbd_torch.inference.scene import Scene, observe
from tbd_torch.inference.sequential import Exposure, SequentialTracker, State, Step
from tbd_torch.models.birth import Birth, Image, PathBirth
from tbd_torch.models.motion import Motion
from tbd_torch.models.sensors.base import Sensor
from tbd_torch.models.state import STATE_SIZE

Stack = Float[Tensor, "time rows columns"]
Times = Float[np.ndarray, " time"]
Offsets = Float[np.ndarray, "time 2"]


class Path(NamedTuple):
    frames: Index
    position: Float[Tensor, "frames 2"]  # in each frame's own pixels
    velocity: Float[Tensor, "#frames 2"]
    score: float  # in noise standard deviations


class _History(NamedTuple):
    images: tuple[Image, ...]
    intervals: tuple[float, ...]
    shifts: tuple[Float[Tensor, "batch 2"], ...]  # of the scenery at the middle of the frame


class WholeStack(SequentialTracker):
    """Subclasses give `image` and `paths`. Only `Stream.finish` returns their estimates.

    A path whose score exceeds `birth.threshold` is declared. Its existence is the logistic function
    of that excess, which ranks the paths and is no probability. A camera only shifts the frames.
    """

    birth: PathBirth

    def __init__(self, sensor: Sensor, motion: Motion, birth: Birth, options: Options) -> None:
        super().__init__(sensor, motion, birth, options.declare_threshold)
        if not isinstance(birth, PathBirth):
            raise ConfigError("This tracker searches whole paths. Use birth.search=paths.")
        self.options = options

    def image(self, scene: Scene) -> Image:
        raise NotImplementedError

    def paths(self, stack: Stack, times: Times, offsets: Offsets) -> Iterator[Path]:
        """Strongest first."""
        raise NotImplementedError

    @torch.no_grad()
    def advance(
        self, exposure: Exposure, state: State, generator: torch.Generator, evidence: bool
    ) -> Step:
        scene = observe(self.sensor, exposure.frame, exposure.noise_map)
        image = self.image(scene._replace(field=scene.field.to(scene.cells.dtype)))
        middle = (image.new_tensor(scene.shape) / 2)[:, None].expand(len(image), 2, 1)
        moved = middle if exposure.camera is None else mapped(exposure.camera, middle, True)
        new = (image, exposure.interval, (moved - middle)[..., 0])
        seen = state.beliefs or _History((), (), ())
        seen = _History._make((*earlier, last) for earlier, last in zip(seen, new, strict=True))
        return Step(Estimates.empty(self.like), state._replace(beliefs=seen, frame=state.frame + 1))

    @torch.no_grad()
    def remaining(self, state: State) -> Estimates:
        images, intervals, shifts = state.beliefs
        offsets = torch.stack(shifts, 1).cumsum(1).numpy(force=True)
        parts = [Estimates.empty(self.like)]
        for sequence, stack in enumerate(torch.stack(images, 1)):
            for path in self.paths(stack, np.cumsum(intervals), offsets[sequence]):
                if path.score <= self.birth.threshold.value:
                    break
                parts.append(self._rows(path, sequence, len(parts) - 1))
        rows = join(*parts)
        return select(rows, rows.frame.argsort(stable=True))

    def _rows(self, path: Path, sequence: int, track_id: int) -> Estimates:
        like, count = self.like, len(path.frames)
        intensity = self.birth.intensity().expand(count, 1)
        mean = torch.cat([path.position, intensity, path.velocity.expand(count, 2)], 1)
        return Estimates(
            path.frames,
            torch.full_like(path.frames, sequence),
            torch.full_like(path.frames, track_id),
            (path.score - self.birth.threshold()).sigmoid().expand(count),
            mean.to(like.dtype),
            like.new_zeros(count, STATE_SIZE, STATE_SIZE),
        )
