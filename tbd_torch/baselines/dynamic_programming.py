"""Dynamic-programming TBD: the Viterbi algorithm on the pixels, for one object at a time."""

import math
from collections.abc import Iterator

import numpy as np
import scipy
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

from tbd_torch.baselines.whole_stack import Offsets, Path, Stack, Times, WholeStack
from tbd_torch.inference.scene import Scene
from tbd_torch.models.birth import Image

# The spot of a path that was found is closed to later ones, out to this many PSF widths.
_TAKEN_SIGMAS = 2.5
_CLOSED = -1e9


class DynamicProgramming(WholeStack):
    """A path's merit is the sum of its log likelihood ratios and of its steps' log probabilities.

    It may begin and end in any frame. Its score is the root of twice its merit. The state is the
    pixel alone, so steps are independent, with the spread that the motion model gives them.
    """

    def image(self, scene: Scene) -> Image:
        return self.sensor.log_ratio_image(scene.cells, scene.field, self.birth.intensity())

    def paths(self, stack: Stack, times: Times, offsets: Offsets) -> Iterator[Path]:
        stack, shifts = stack.clone(), np.diff(offsets, axis=0)
        steps = [
            [
                self._steps(interval, shift, length)
                for shift, length in zip(pair, stack.shape[1:], strict=True)
            ]
            for interval, pair in zip(np.diff(times), shifts, strict=True)
        ]
        for _ in range(self.options.max_hypotheses):
            frames, pixels, merit = best_path(stack, steps)
            position = stack.new_tensor(pixels)
            travel = (
                position[-1]
                - position[0]
                - stack.new_tensor(offsets[frames[-1]] - offsets[frames[0]])
            )
            velocity = travel[None] / (times[frames[-1]] - times[frames[0]] or 1)
            index = torch.tensor(frames, device=stack.device)
            yield Path(index, position, velocity, math.sqrt(2 * max(merit, 0)))
            rows, columns = (math.ceil(_TAKEN_SIGMAS * s) for s in self.sensor.psf.sigma_on_host())
            for frame, (y, x) in zip(frames, pixels, strict=True):
                stack[
                    frame, max(y - rows, 0) : y + rows + 1, max(x - columns, 0) : x + columns + 1
                ] = _CLOSED

    def _steps(self, interval: float, shift: float, length: int) -> Float[Tensor, " steps"]:
        """The log probabilities of moving by -n to n pixels along an axis."""
        motion = self.motion
        variance = interval * motion.noise.value
        if motion.has_velocity:
            variance = interval * motion.position_noise.value
            variance += (interval * self.birth.velocity_sigma.value) ** 2
        sigma = max(math.sqrt(variance), 1e-3)
        reach = min(math.ceil(3 * sigma + abs(shift)), length)
        # The object lies anywhere in its pixel, so the Gaussian is integrated twice.
        z = (np.arange(-reach - 1, reach + 2) - shift) / sigma
        twice = sigma * (z * scipy.special.ndtr(z) + np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi))
        return self.like.new_tensor(np.log(np.diff(twice, 2).clip(1e-12)))


def best_path(
    stack: Stack, steps: list[list[Float[Tensor, " steps"]]]
) -> tuple[list[int], list[tuple[int, int]], float]:
    """The frames, pixels and merit of the best path. `steps` are for each interval and axis."""
    merits, sources = [stack[0]], []
    for image, along in zip(stack[1:], steps, strict=True):
        merit, moves = merits[-1], []
        for axis, log_steps in enumerate(along):
            reach = len(log_steps) // 2
            padded = pad(merit, (reach, reach) if axis else (0, 0, reach, reach), value=_CLOSED)
            merit, choice = (padded.unfold(axis, len(log_steps), 1) + log_steps.flip(0)).max(2)
            moves.append(choice - reach)
        sources.append((merit > 0, *moves))
        merits.append(image + merit.clamp_min(0))
    best = torch.stack(merits)
    frame, y, x = (int(each) for each in np.unravel_index(int(best.argmax()), best.shape))
    total, frames, pixels = float(best[frame, y, x]), [frame], [(y, x)]
    while frame and sources[frame - 1][0][y, x]:
        frame -= 1
        x += int(sources[frame][2][y, x])
        y += int(sources[frame][1][y, x])
        frames.append(frame)
        pixels.append((y, x))
    return frames[::-1], pixels[::-1], total
