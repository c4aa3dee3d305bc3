"""The clutter network's examples, from real clips and from simulated scenes."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tbd_torch.learning.clutter.examples import Examples, labelled, planted, points_by_frame
from tbd_torch.scenery.camera import CameraScenery, camera_motion
from tbd_torch.scenery.layers import Residual
from tbd_torch.simulation.camera_scenes import KINDS, camera_scene

NOWHERE = np.zeros((0, 2))
# The labels are the centres of boxes of up to 16 pixels.
LABEL_REACH = 3.5


def scenery_of(frames: np.ndarray) -> CameraScenery:
    def read(start: int, stop: int) -> np.ndarray:
        return frames[start:stop].astype(np.float32)

    return CameraScenery(read, frames.shape, "temporal", camera_motion(read, len(frames)))


def residuals(scenery: CameraScenery, count: int) -> Iterator[tuple[int, Residual]]:
    """About `count` frames without their scenery, evenly spread."""
    for k in np.unique(np.linspace(0, len(scenery.poses) - 1, count).astype(int)).tolist():
        yield k, next(scenery.residuals(k, k + 1))


def from_clip(
    frames: np.ndarray, scenery: CameraScenery, labels: pd.DataFrame, count: int, seed: int
) -> dict[str, Examples]:
    """`count` frames give their objects, and every second its far more plentiful clutter."""
    draw, objects = np.random.default_rng(seed), points_by_frame(labels)
    found: dict[str, list[Examples]] = {"real": [], "opposite": [], "planted": [], "noisier": []}
    for turn, (k, residual) in enumerate(residuals(scenery, count)):
        sigma, look = (float(np.exp(draw.uniform(-0.4, 0.8))),) * 2, residual.look(1)
        real = labelled(look, objects.get(k, NOWHERE), sigma, LABEL_REACH)
        found["real"].append(Examples(*(c[(real.is_object > 0) | (turn % 2 == 0)] for c in real)))
        if turn % 16 == 0:
            opposite = residual.look(-1)
            found["opposite"].append(labelled(opposite, NOWHERE, sigma, 0))
            found["planted"] += [planted(side, sigma, 10, draw) for side in (look, opposite)]

    length = min(len(frames), count // 2)
    start = int(draw.integers(len(frames) - length + 1))
    part = frames[start : start + length]
    noisy = part + np.exp(draw.uniform(0.5, 3.3)) * draw.standard_normal(part.shape, np.float32)
    for k, residual in residuals(scenery_of(noisy), count // 6):
        sigma, look = (float(np.exp(draw.uniform(-0.4, 0.6))),) * 2, residual.look(1)
        here = objects.get(start + k, NOWHERE)
        found["noisier"].append(labelled(look, here, sigma, LABEL_REACH, white=True))
        found["planted"].append(planted(look, sigma, 3, draw))
    return {name: Examples.joined(parts) for name, parts in found.items()}


def from_simulation(seed: int) -> Examples:
    draw, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    scene = camera_scene(kind, seed, frames=int(draw.integers(10, 32)))
    middle = np.array([*np.divide(scene.frames.shape[1:], 2), 1])
    objects, parts = points_by_frame(scene.truth), []
    for k, residual in residuals(scenery_of(scene.frames), 6 if kind == "crowd" else 16):
        sigma = (scene.sigma * draw.lognormal(0, 0.15),) * 2
        # A star that registration has lost moves just as an object does, and is no fair example.
        if (
            np.abs(
                residual.pose[1::-1] @ middle - middle[:2] - scene.offsets[k] + scene.offsets[0]
            ).max()
            > 1.5
        ):
            return Examples.joined([])
        reach = 1 + (2 if kind == "crowd" else 1) * scene.sigma
        parts.append(labelled(residual.look(1), objects.get(k, NOWHERE), sigma, reach, white=True))
    return Examples.joined(parts)
