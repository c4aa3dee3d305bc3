"""A camera's frames of planted spots, and what a Stream declares in them."""

import numpy as np
import torch

from tbd_torch import Stream
from tbd_torch.inference.beliefs import join, select, where

# The intensity of a spot of width 1 whose matched-filter SNR is 1 in noise of variance 1.
UNIT_SNR = 2 * np.sqrt(np.pi)


def line(start, velocity, times):
    return np.add(start, np.outer(times, velocity))


def rendered(path, intensity, shape, sigma=1.0):
    """Frames with no noise. The intensity and the width may differ from frame to frame."""
    y, x = np.ogrid[: shape[0], : shape[1]]
    intensity, sigma = (np.reshape(each, (-1, 1, 1)) for each in (intensity, sigma))
    distance = (y - path[:, 0, None, None]) ** 2 + (x - path[:, 1, None, None]) ** 2
    return torch.tensor(intensity / (2 * np.pi * sigma**2) * np.exp(-distance / (2 * sigma**2)))


def noisy(frames, seed=0):
    return frames + torch.tensor(np.random.default_rng(seed).normal(size=frames.shape))


def declared(tracker, frames, intervals=None, cameras=None, seed=0):
    """The rows above one half, in order of time."""
    stream = Stream(tracker, seed, whole=True)
    pushed = [
        stream.push(
            frame,
            interval=1.0 if intervals is None else intervals[time],
            camera=None if cameras is None else cameras[time],
        )
        for time, frame in enumerate(frames)
    ]
    rows = join(*pushed, stream.finish())
    rows = where(rows, rows.existence > 0.5)
    return select(rows, rows.frame.argsort(stable=True))


def errors(rows, path):
    return np.linalg.norm(rows.mean[:, :2].numpy() - path[rows.frame.numpy()], axis=1)
