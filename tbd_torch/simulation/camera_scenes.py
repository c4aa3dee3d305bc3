"""Random camera recordings with their truth: stars, ground, sky and crowds, with faults.

They teach the clutter network what no thermal clip shows.
"""

from typing import NamedTuple

import cv2
import numpy as np
import pandas as pd
from jaxtyping import Float

from tbd_torch.simulation.planted_objects import Offsets, draw_blobs, log_uniform, random_objects
from tbd_torch.simulation.planting import Image, add_spot

Stack = Float[np.ndarray, "time rows columns"]

KINDS = ("stars", "ground", "sky", "crowd")


class CameraScene(NamedTuple):
    frames: Stack  # with about unit noise
    truth: pd.DataFrame  # frame, particle, y, x, sign, width and snr
    offsets: Offsets  # where one point of the scenery lies


def camera_scene(kind: str, seed: int, frames: int = 24, side: int = 96) -> CameraScene:
    draw, shape = np.random.default_rng([KINDS.index(kind), seed]), (side, side)
    offsets = np.zeros((frames, 2))
    if kind != "crowd" and draw.random() < 0.75:
        offsets += np.outer(np.arange(frames), draw.normal(0, log_uniform(draw, 0.1, 1.2), 2))
        offsets += draw.normal(0, log_uniform(draw, 0.1, 2), (frames, 2))
    light = {"stars": _stars, "ground": _ground, "sky": _sky, "crowd": _cell}[kind](
        draw, offsets, side
    )
    count = int(log_uniform(draw, 4, side**2 / 150)) if kind == "crowd" else side**2 // 1500
    planted = random_objects(draw, count, shape, offsets, alike=kind == "crowd")
    light += np.stack([planted.light(k, shape) for k in range(frames)])
    photons = log_uniform(draw, 3, 3000) if kind == "stars" else 1e4  # of the even background
    spread = np.sqrt(1 + np.maximum(light, 0) / photons**0.5)
    light += spread * draw.standard_normal(light.shape, np.float32)
    _add_faults(light, draw, kind)
    return CameraScene(
        light if kind == "stars" else _processed(light, draw), planted.truth, offsets
    )


def _texture(draw: np.random.Generator, side: int, widths: tuple[float, ...]) -> Image:
    slope = draw.uniform(0.8, 1.8)
    layers = (
        w**slope * cv2.GaussianBlur(draw.standard_normal((side, side), np.float32), (0, 0), w)
        for w in widths
    )
    total = np.sum(list(layers), 0)
    return total / total.std()


def _filmed(scene: Image, offset: np.ndarray, bend: np.ndarray | float, side: int) -> Image:
    y, x = (np.mgrid[:side, :side] + side / 2 - offset[:, None, None] + bend).astype(np.float32)
    return cv2.remap(scene, x, y, cv2.INTER_CUBIC, None, cv2.BORDER_REFLECT)


def _stars(draw: np.random.Generator, offsets: Offsets, side: int) -> Stack:
    """Each exposure has its own seeing, trailing and cloud. Bright stars saturate."""
    count, sigma = int(log_uniform(draw, 15, 150)), log_uniform(draw, 0.65, 2.4)
    places = draw.uniform(-20, side + 20, (count, 2))
    peaks = np.minimum(draw.random(count) ** -1.5, 5e3)
    weather, halo, full = draw.uniform(0, 0.2), draw.uniform(0, 0.1), log_uniform(draw, 200, 5e3)
    scatter, frames = log_uniform(draw, 0.01, 0.15), []
    for offset in offsets:
        seeing, trail = draw.lognormal(0, weather), draw.normal(0, 2 * weather * sigma, 2)
        gain = draw.lognormal(0, weather) * draw.lognormal(0, scatter / 3, count) / seeing**2
        at = places + offset + draw.normal(0, scatter, (count, 2))
        blobs = [
            np.column_stack(
                [at + shift, np.full(count, sigma * seeing * wide), peaks * gain * share]
            )
            for shift, wide, share in ((trail, 1, 0.5), (-trail, 1, 0.5), (0, 2.2, halo))
        ]
        frames.append(np.minimum(draw_blobs(np.concatenate(blobs), (side, side)), full))
    return np.stack(frames)


def _ground(draw: np.random.Generator, offsets: Offsets, side: int) -> Stack:
    """Texture, edges and glints, under parallax, shimmer and a focus that wanders."""
    ground = _texture(draw, 2 * side, (0.7, 2, 6))
    if draw.random() < 0.5:
        ground += cv2.GaussianBlur(np.round(2 * ground), (0, 0), 0.7)
    contrast, count = log_uniform(draw, 2, 40), int(log_uniform(draw, 5, 200))
    spots = [draw.uniform(0, 2 * side, (count, 2)), draw.uniform(0.5, 1.6, (count, 1))]
    spots.append(draw.exponential(15 + contrast, (count, 1)))
    ground = contrast * ground + draw_blobs(np.hstack(spots), ground.shape)
    parallax = (
        draw.normal(size=(2, 1, 1)) * _texture(draw, side, (8,)) * log_uniform(draw, 1e-3, 0.05)
    )
    shimmer, focus, frames = log_uniform(draw, 0.01, 0.25), draw.uniform(0, 0.6), []
    for time, offset in enumerate(offsets):
        bend = cv2.resize(draw.normal(0, shimmer, (side // 6, side // 6, 2)), (side, side)).T
        frame = _filmed(ground, offset, bend + (time - len(offsets) / 2) * parallax, side)
        frames.append(cv2.GaussianBlur(frame, (0, 0), 0.2 + focus * draw.random()))
    return np.stack(frames)


def _sky(draw: np.random.Generator, offsets: Offsets, side: int) -> Stack:
    """Clouds that drift and change, behind branches that sway."""
    first, second = (_texture(draw, 2 * side, (1.2, 3, 9)) for _ in range(2))
    contrast, cover, change = log_uniform(draw, 2, 60), draw.uniform(-1, 1), draw.uniform(0, 0.6)
    wind = draw.normal(0, log_uniform(draw, 0.1, 4), 2)
    trees = np.zeros((2 * side, 2 * side), np.float32)
    for _ in range(draw.choice([0, 10, 60])):
        root = draw.uniform((0, 1.2 * side), (2 * side, 1.5 * side))
        twig = root + np.cumsum(draw.normal((0, -4), 3, (draw.integers(2, 9), 2)), 0)
        cv2.polylines(trees, [twig.astype(np.int32)], False, (draw.random(),))
    trees = cv2.GaussianBlur(trees, (0, 0), 0.7) * draw.normal(0, 80)
    sway = np.stack([_texture(draw, side, (6,)) for _ in range(2)]) * log_uniform(draw, 0.1, 1.2)
    frames, rate = [], draw.uniform(0.1, 1)
    for time, offset in enumerate(offsets):
        late = time / len(offsets)
        clouds = np.tanh(np.maximum(first + change * late * second, cover))
        frames.append(contrast * _filmed(clouds, offset + late * wind, 0, side))
        frames[-1] += _filmed(trees, offset, sway * np.sin(rate * time), side)
    return np.stack(frames)


def _cell(draw: np.random.Generator, offsets: Offsets, side: int) -> Stack:
    """A glow that bleaches, or none."""
    glow = _texture(draw, side, (3, 12)) * draw.choice([0, 2, 10])
    return glow * np.geomspace(1, draw.uniform(0.3, 1), len(offsets), dtype="f4")[:, None, None]


def _add_faults(frames: Stack, draw: np.random.Generator, kind: str) -> None:
    """Fixed pattern, hot and flickering pixels, cosmic rays and a counter, each now and then."""
    side = frames.shape[1]
    frames += draw.normal(0, draw.exponential(0.4), (side, side))
    frames += draw.normal(0, draw.exponential(0.3), side)
    hot = tuple(draw.integers(side, size=(2, draw.choice([0, 3, 15]))))
    heat, is_steady = draw.exponential(20, len(hot[0])), draw.random() < 0.7
    rays = draw.choice([0, 1, 3] if kind == "stars" else [0, 0, 0, 0.5])
    corner, ink = draw.integers(10, side - 20, 2).tolist(), float(np.quantile(frames, 0.99) + 30)
    has_text, pace = draw.random() < 0.15, draw.choice([1, 4, 1000])
    for time, frame in enumerate(frames):
        frame[hot] += heat * (is_steady | (draw.random(len(heat)) < 0.5))
        for _ in range(draw.poisson(rays)):
            sigma = (draw.uniform(0.25, 0.45), log_uniform(draw, 0.3, 3))
            place, angle = draw.uniform(0, side, 2), draw.uniform(0, np.pi)
            add_spot(frame, place, sigma, log_uniform(draw, 8, 300), angle)
        if has_text:
            text, words = np.zeros((side, side), np.uint8), f"{17 * (time // pace) + 4300}"
            cv2.putText(text, words, corner, cv2.FONT_HERSHEY_PLAIN, 0.8, (255,))
            frame += (ink - frame) * (text / np.float32(255))


def _processed(frames: Stack, draw: np.random.Generator) -> Stack:
    """As a video camera may store them: sharpened, clipped to eight bits, and compressed."""
    if draw.random() < 0.3:
        frames += draw.uniform(0.3, 1.2) * (frames - [cv2.blur(frame, (3, 3)) for frame in frames])
    if draw.random() < 0.3:
        gain, quality = log_uniform(draw, 0.5, 2), int(draw.integers(50, 98))
        for frame in frames:
            counts = (110 + gain * frame).clip(0, 255).astype(np.uint8)
            stored = cv2.imencode(".jpg", counts, [cv2.IMWRITE_JPEG_QUALITY, quality])[1]
            frame[:] = np.asarray(cv2.imdecode(stored, cv2.IMREAD_GRAYSCALE)) / gain
    return frames
