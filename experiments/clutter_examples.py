"""The clutter network's examples, from real clips and from simulated scenes."""

import cv2
import numpy as np
import pandas as pd

from tbd_torch.learning.clutter.examples import Examples, labelled
from tbd_torch.scenery.camera import CameraScenery
from tbd_torch.scenery.spots import share_shown
from tbd_torch.simulation.camera_scenes import KINDS, camera_scene
from tbd_torch.simulation.planted_objects import log_uniform, random_objects

SIDE = 128  # of the parts of a clip in which objects are planted
PLANTED = 10


def from_frames(
    frames: np.ndarray,
    truth: pd.DataFrame,
    numbers: np.ndarray,
    draw: np.random.Generator,
    offsets: np.ndarray | None = None,
    background: str = "temporal",
) -> Examples:
    """Those of the frames `numbers`. With the true `offsets`, misregistered frames are left out."""
    scenery = CameraScenery(lambda a, b: frames[a:b].astype("f4"), frames.shape, background, None)
    middle, parts = np.array([*np.divide(frames.shape[:0:-1], 2), 1]), []
    for k in np.unique(numbers).tolist():
        # A star that registration has lost moves just as an object does, and is no fair example.
        moved = (scenery.path.pose(k) @ middle - middle)[1::-1]
        if offsets is not None and np.abs(moved - offsets[k] + offsets[0]).max() > 2:
            continue
        examples = labelled(next(scenery.residuals(k, k + 1)), truth[truth["frame"] == k])
        rank = np.cumsum(~examples.is_object)
        is_drawn = draw.random(len(rank)) < share_shown(rank)
        parts.append(examples.where(examples.is_object | is_drawn))
    return Examples.joined(parts)


def from_clip(frames: np.ndarray, labels: pd.DataFrame, count: int, seed: int) -> Examples:
    """`count` frames of the clip as it was recorded, in two runs."""
    draw = np.random.default_rng(seed)
    runs = draw.integers(max(1, len(frames) - count), size=(2, 1)) + np.arange(0, count, 2)
    return from_frames(frames, labels.assign(sign=1), runs.ravel() % len(frames), draw)


def from_changed_clip(frames: np.ndarray, labels: pd.DataFrame, count: int, seed: int) -> Examples:
    """A part of the clip, perhaps quicker, binned, shaken or noisier, with planted objects."""
    draw = np.random.default_rng(seed)
    pace, scale = draw.choice([1, 1, 2, 4]), draw.choice([1, 1, 1.5])
    length = min(int(log_uniform(draw, 20, 120)), len(frames) // pace)
    numbers = draw.integers(len(frames) - (length - 1) * pace) + pace * np.arange(length)
    truth = labels[labels["frame"].isin(numbers)]
    truth = truth.assign(frame=numbers.searchsorted(truth["frame"]), sign=1)
    offsets = np.cumsum(draw.normal(draw.normal(0, 0.3, 2), 0.5, (length, 2)), 0)
    offsets = (offsets - offsets.mean(0)) * (draw.random() < 0.3)
    room = np.maximum(np.divide(frames.shape[1:], scale) - SIDE, 0)
    corner = draw.uniform(0, room)
    if len(truth) and draw.random() < 0.5:
        corner = np.clip(truth[["y", "x"]].median().to_numpy() / scale - SIDE / 2, 0, room)
    shifts = offsets - corner.round()
    part = np.stack(
        [
            cv2.warpAffine(
                cv2.resize(frames[k], None, None, 1 / scale, 1 / scale, cv2.INTER_AREA),
                np.column_stack([np.eye(2), shift[::-1]]),
                (SIDE, SIDE),
                flags=cv2.INTER_CUBIC,
                borderMode=cv2.BORDER_REFLECT,
            )
            for k, shift in zip(numbers, shifts, strict=True)
        ]
    )
    truth[["y", "x"]] = (truth[["y", "x"]] + 0.5) / scale - 0.5 + shifts[truth["frame"]]
    added = log_uniform(draw, 1, 30) * (draw.random() < 0.35)
    noise = np.hypot(added, 2 * (part[-1] - part[0]).clip(-3, 3).std() + 1)
    planted = random_objects(draw, PLANTED, part.shape[1:], offsets, noise=noise)
    part += added * draw.standard_normal(part.shape, np.float32)
    part += np.stack([planted.light(k, part.shape[1:]) for k in range(length)])
    truth = pd.concat([truth, planted.truth])
    return from_frames(part, truth, draw.integers(length, size=count), draw)


def from_simulation(count: int, seed: int) -> Examples:
    draw, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    length = int(log_uniform(draw, 4, 50))
    scene = camera_scene(kind, seed, length)
    background = "spatial" if kind == "crowd" and draw.random() < 0.2 else "temporal"
    numbers = draw.integers(length, size=count // 2 if kind == "crowd" else count)
    offsets = None if kind == "sky" else scene.offsets
    return from_frames(scene.frames, scene.truth, numbers, draw, offsets, background)
