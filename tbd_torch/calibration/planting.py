"""Planting objects in clips of the user's own frames, as the model says that objects are."""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from tbd_torch.calibration.clips import Clips
from tbd_torch.inference.sequential import SequentialTracker
from tbd_torch.scenery.preparation import Prepared
from tbd_torch.simulation.planting import add_spot, spot_norm

Paths = Float[np.ndarray, "objects time 2"]


def likely_paths(
    clips: Clips, tracker: SequentialTracker, count: int, draw: np.random.Generator
) -> Iterator[Float[np.ndarray, "time 2"]]:
    """Paths that move through the scenery as the model says, a clip after the other in turn."""
    motion, (total, length, *shape) = tracker.motion, clips.frames.shape
    for number in range(count):
        clip, intervals = number % total, clips.intervals[number % total, :, None]
        kicks = draw.normal(size=(length, 2)) * np.sqrt(motion.noise.value * intervals)
        steps = kicks
        if motion.has_velocity:
            start = draw.normal(0, tracker.birth.velocity_sigma.value, 2)
            steps = (start + np.cumsum(kicks, 0)) * intervals
        path = np.zeros((length, 2))
        for time in range(1, length):
            before = path[time - 1]
            if clips.cameras is not None:
                before = clips.cameras[clip, time] @ [*(before + np.divide(shape, 2)), 1]
                before -= np.divide(shape, 2)
            path[time] = before + steps[time]
        # The objects of a clip pass through different quarters of it.
        quarter = np.array([(0, 0), (1, 1), (0, 1), (1, 0)][number // total % 4])
        middle = np.subtract(shape, 1) * (0.25 + 0.5 * quarter + draw.uniform(-0.05, 0.05, 2))
        yield (path - path[length // 2]) * np.greater(shape, 1) + middle


def plant(
    clips: Clips, paths: Paths, sizes: np.ndarray, prepared: Prepared, draw: np.random.Generator
) -> None:
    """Add a camera's spots, or a radar's fluctuating echoes, in place."""
    sigma, light = prepared.objects.sigma, np.zeros(clips.frames.shape, np.float32)
    peaks = sizes / spot_norm(sigma, light.shape[2:])
    for number, (path, peak) in enumerate(zip(paths, peaks, strict=True)):
        for frame, place in zip(light[number % len(light)], path, strict=True):
            add_spot(frame, place, sigma, peak)
    if not prepared.scenery.is_radar:
        clips.frames[:] += light
        return
    echoes = clips.frames + np.sqrt(light) * (draw.normal(size=(*light.shape, 2)) @ [1, 1j])
    clips.frames[:] = echoes if np.iscomplexobj(clips.frames) else np.abs(echoes)
