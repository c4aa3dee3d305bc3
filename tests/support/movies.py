"""Small camera movies, drawn apart from the product's simulator."""

import numpy as np
import pandas as pd


def straight_paths(frames=30, starts=((8, 6), (22, 25)), steps=((0.2, 0.5), (-0.4, -0.3))):
    rows = [
        (frame, label, y + frame * down, x + frame * across)
        for frame in range(frames)
        for label, ((y, x), (down, across)) in enumerate(zip(starts, steps, strict=True))
    ]
    return pd.DataFrame(rows, columns=["frame", "particle", "y", "x"])


def spots(truth, shape=(30, 32, 40), sigma=1.1, peak=6.0):
    frames = np.zeros(shape)
    rows, columns = np.ogrid[: shape[1], : shape[2]]
    for frame, y, x in truth[["frame", "y", "x"]].itertuples(index=False):
        frames[frame] += peak * np.exp(-((rows - y) ** 2 + (columns - x) ** 2) / (2 * sigma**2))
    return frames


def noise(shape=(30, 32, 40), seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def movie(peak=6.0):
    """Two spots of width 1.1 in unit noise, and their truth."""
    truth = straight_paths()
    return spots(truth, peak=peak) + noise(), truth


# What a user who knows `movie` would say of it.
KNOWN = (
    "sensor=gaussian",
    "sensor.psf_sigma=1.1",
    "birth.intensity=46",
    "birth.velocity_sigma=0.4",
)
