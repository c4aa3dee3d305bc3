"""Radar maps written out with NumPy's FFT, apart from the product's model and simulator."""

import numpy as np
import pandas as pd


def transform(window, period=None, cells=None):
    """The matrix from an axis's samples to its cells, which keeps the noise's power."""
    matrix = np.fft.fft(np.diag(window / np.linalg.norm(window)), period, axis=0)
    return matrix[:cells]


def response(window, place, period=None, cells=None):
    """To a tone at `place`, with unit energy over the whole period."""
    period = period or len(window)
    tone = np.exp(2j * np.pi * place * np.arange(len(window)) / period)
    return transform(window, period, cells) @ tone / np.sqrt(period)


def hann(count):
    return np.hanning(count + 1)[:-1]


def gaussian(random, *shape):
    return (random.normal(size=shape) + 1j * random.normal(size=shape)) / np.sqrt(2)


def maps(targets, windows, frames=24, periods=(None, None), seed=0):
    """Frames with unit noise, and their truth. A target is y, x, vy, vx and its energy in dB."""
    random, rows = np.random.default_rng(seed), []
    down, across = (transform(*axis) for axis in zip(windows, periods, strict=True))
    stack = down @ gaussian(random, frames, *map(len, windows)) @ across.T
    for particle, (y, x, vy, vx, level) in enumerate(targets):
        for frame in range(frames):
            place = (y + vy * frame, x + vx * frame)
            shape = np.outer(*map(response, windows, place, periods))
            stack[frame] += 10 ** (level / 20) * gaussian(random) * shape
            rows.append((frame, particle, *np.mod(np.add(place, 0.5), shape.shape) - 0.5))
    truth = pd.DataFrame(rows, columns=["frame", "particle", "y", "x"])
    return stack.astype(np.complex64), truth
