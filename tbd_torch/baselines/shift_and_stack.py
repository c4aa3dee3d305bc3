"""Shift-and-stack: matched-filter scores, summed along every straight path."""

from collections.abc import Iterator

import torch

from tbd_torch.baselines.whole_stack import Offsets, Path, Stack, Times, WholeStack
from tbd_torch.inference.births.straight_paths import straight_paths
from tbd_torch.inference.scene import Scene
from tbd_torch.models.birth import Image
from tbd_torch.models.matched_filter import matched_filter


class ShiftAndStack(WholeStack):
    """It knows the PSF and the largest speed, and nothing else of the objects."""

    def image(self, scene: Scene) -> Image:
        psf, (vote, variance) = self.sensor.psf, self.sensor.score_terms(scene.cells, scene.field)
        return (
            matched_filter(vote, psf, 1) * matched_filter(variance, psf, 2).clamp_min(1e-20).rsqrt()
        )

    def paths(self, stack: Stack, times: Times, offsets: Offsets) -> Iterator[Path]:
        found = straight_paths(
            stack,
            times,
            self.sensor.psf.sigma_on_host(),
            self.birth.fastest(),
            depth=round(self.birth.depth),
            count=self.options.max_hypotheses,
            offsets=offsets,
        )
        clock, shifts = stack.new_tensor(times - times[0]), stack.new_tensor(offsets)
        for start, velocity, first, last, score in zip(*found, strict=True):
            frames = torch.arange(int(first), int(last) + 1, device=stack.device)
            position = start + velocity * (clock[frames, None] - clock[first]) + shifts[frames]
            yield Path(frames, position, velocity[None], float(score))
