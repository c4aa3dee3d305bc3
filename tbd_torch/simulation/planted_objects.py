"""Random objects of every brightness, size, shape and motion, to plant in any frames.

Each is a sum of round Gaussians, so that a frame's objects are one matrix product.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from tbd_torch.simulation.planting import Image

Offsets = Float[np.ndarray, "time 2"]
Blobs = Float[np.ndarray, "*time blobs 4"]  # y, x, width and peak

_SHAPES = {"round": 0.42, "halo": 0.14, "long": 0.14, "winged": 0.2, "ring": 0.05, "hollow": 0.05}


class Planted(NamedTuple):
    blobs: Blobs
    truth: pd.DataFrame  # frame, particle, y, x, sign, width and snr

    def light(self, frame: int, shape: tuple[int, ...]) -> Image:
        return draw_blobs(self.blobs[frame], shape)


def draw_blobs(blobs: Blobs, shape: tuple[int, ...]) -> Image:
    y, x, width, peak = blobs.astype(np.float32).T[..., None]
    rows, columns = (
        np.exp(-np.minimum(np.square((np.arange(n, dtype=np.float32) - at) / width), 40) / 2)
        for n, at in zip(shape, (y, x), strict=True)
    )
    return (rows * peak).T @ columns


def log_uniform(draw: np.random.Generator, low: float, high: float) -> float:
    return math.exp(draw.uniform(math.log(low), math.log(high)))


def random_objects(
    draw: np.random.Generator,
    count: int,
    shape: tuple[int, ...],
    offsets: Offsets,
    *,
    alike: bool = False,
    noise: float = 1.0,
) -> Planted:
    """`offsets` say where one point of the scenery lies. `alike` objects are of one kind."""
    parts, rows, kind_seed = [], [], draw.integers(2**32)
    for particle in range(count):
        kind = np.random.default_rng(kind_seed) if alike else draw
        name = str(kind.choice(list(_SHAPES), p=list(_SHAPES.values())))
        width = log_uniform(kind, 0.35, 5 if kind.random() < 0.3 else 2) * draw.lognormal(0, 0.15)
        snr = log_uniform(kind, 3, 400 if kind.random() < 0.4 else 30) * draw.lognormal(0, 0.4)
        sign, flicker = kind.choice([-1, 1], p=[0.3, 0.7]), kind.uniform(0, 0.25)
        blobs, width = _shape(name, max(width, 0.35), len(offsets), draw)
        side = 2 * math.ceil(5 * width) + 1
        norm = np.linalg.norm(draw_blobs(blobs[0] + [side // 2, side // 2, 0, 0], (side, side)))
        blobs[..., 3] *= sign * snr * noise / norm * draw.lognormal(0, flicker, (len(offsets), 1))
        path = _path(kind, draw, width, offsets)
        path += draw.uniform(0, shape) - path[draw.integers(len(path))]
        blobs[..., :2] += path[:, None]
        parts.append(blobs)
        rows += [(k, particle, y, x, sign, width, snr) for k, (y, x) in enumerate(path)]
    truth = pd.DataFrame(rows, columns=["frame", "particle", "y", "x", "sign", "width", "snr"])
    inside = truth["y"].between(-2, shape[0] + 1) & truth["x"].between(-2, shape[1] + 1)
    return Planted(np.concatenate([np.zeros((len(offsets), 0, 4)), *parts], 1), truth[inside])


def _shape(name: str, width: float, length: int, draw: np.random.Generator) -> tuple[Blobs, float]:
    """The blobs around the centre in each frame, and the width of the whole."""
    places, widths, peaks = np.zeros(1, complex), np.array([width]), np.ones(1)
    circle, wobble = np.exp(2j * np.pi * np.arange(16) / 16), 0.0
    if name == "halo":  # of glare, or of a camera's sharpening
        places, widths = np.zeros(2, complex), width * np.array([1, draw.uniform(1.6, 2.6)])
        peaks = np.array([1, draw.uniform(-0.3, 0.2)])
    elif name == "long":
        places = np.linspace(-1, 1, 7) * width * draw.uniform(0.8, 3) + 0j
        widths, peaks = np.full(7, max(0.7 * width, 0.45)), np.hanning(9)[1:-1] ** draw.random()
    elif name == "winged":
        size = draw.integers(1, 4)
        half = max(width, 1) * (draw.uniform(0.5, 2, size) + 0.7j * draw.normal(size=size))
        places, wobble = np.r_[0, half / 2, half, -half.conj() / 2, -half.conj()], draw.random()
        widths = np.maximum(width * draw.uniform(0.25, 0.6, len(places)), 0.5)
        peaks = draw.uniform(0.3, 1, len(places))
    elif name == "ring":  # around a core of the other sign, as in bright field
        width = float(np.clip(width, 1, 2.5))
        places, widths = np.r_[0, width * draw.uniform(2.2, 3.2) * circle], np.full(17, 0.7 * width)
        widths[0], peaks = width, np.r_[1, np.full(16, -draw.uniform(0.15, 0.6))]
    elif name == "hollow":
        radius = float(np.clip(1.4 * width, 1.5, 5))
        places, peaks = radius * circle, np.ones(16)
        widths = np.full(16, max(0.6, radius * draw.uniform(0.25, 0.55)))
    mass = np.maximum(peaks, 0) * widths**2 * (name != "halo" or np.array([1, 0]))
    places = places - mass @ places / mass.sum()
    whole = math.sqrt(mass @ (np.abs(places) ** 2 / 2 + widths**2) / mass.sum())
    flap = 1 + 0.6 * wobble * np.sin(draw.uniform(0, 2) * np.arange(length))[:, None]
    places = (places.real + 1j * flap * places.imag) * np.exp(2j * np.pi * draw.random())
    return np.stack(np.broadcast_arrays(places.real, places.imag, widths, peaks), -1), whole


def _path(
    kind: np.random.Generator, draw: np.random.Generator, width: float, offsets: Offsets
) -> Offsets:
    """A run, a walk, a hover with a dash, or a place on the detector. None is mere scenery."""
    length, style = len(offsets), kind.random()
    least = max(3 * width, 2.5) / length
    speed = log_uniform(kind, least, max(8, 2 * least)) * draw.lognormal(0, 0.2)
    heading = draw.uniform(0, 2 * np.pi) + np.cumsum(draw.normal(0, draw.uniform(0, 0.1), length))
    steps = speed * np.column_stack([np.sin(heading), np.cos(heading)])
    if style < 0.2:
        steps = draw.normal(0, np.clip(speed, least * math.sqrt(length), None), (length, 2))
    elif style < 0.3:
        is_moving = np.roll(np.arange(length) < 0.5 * length, draw.integers(length))
        steps *= 2 * is_moving[:, None]
    elif style < 0.5 and np.ptp(offsets, axis=0).max() > 4 * least * length:
        return np.cumsum(draw.normal(0, log_uniform(draw, 0.02, 0.6), (length, 2)), 0)
    return np.cumsum(steps, 0) + offsets
