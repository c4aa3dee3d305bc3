"""Random camera recordings with their truth: star fields, textured ground and crowds, with faults.

They teach the clutter network what no thermal clip shows.
"""

from typing import NamedTuple

import cv2
import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import ndimage

from tbd_torch.simulation.planting import Image, add_spot, spot_norm

KINDS = ("stars", "ground", "crowd")


class CameraScene(NamedTuple):
    frames: Float[np.ndarray, "time rows columns"]  # with about unit noise
    truth: pd.DataFrame  # frame, particle, y, x
    sigma: float
    offsets: Float[np.ndarray, "time 2"]  # where one point of the scenery lies


def camera_scene(kind: str, seed: int, frames: int = 24, side: int = 96) -> CameraScene:
    draw = np.random.default_rng([KINDS.index(kind), seed])
    sigma = _log_uniform(draw, 0.65, 2.4)
    offsets = np.zeros((frames, 2))
    if kind != "crowd" and draw.random() < 0.8:
        offsets += np.outer(np.arange(frames), draw.normal(0, _log_uniform(draw, 0.1, 2), 2))
        offsets += draw.normal(0, _log_uniform(draw, 0.1, 3), (frames, 2))
    seeing = draw.lognormal(0, draw.uniform(0, 0.2) * (kind == "stars"), frames)
    light = np.zeros((frames, side, side), np.float32)
    if kind == "stars":
        _add_stars(light, draw, sigma * seeing, offsets)
    elif kind == "ground":
        _add_ground(light, draw, offsets)
    truth = _add_objects(light, draw, kind, sigma * seeing, offsets)
    photons = _log_uniform(draw, 3, 3000)  # of the even background
    light = (draw.poisson(np.maximum(photons + light * photons**0.5, 0)) - photons) / photons**0.5
    return CameraScene(_with_faults(light.astype(np.float32), draw), truth, sigma, offsets)


def _log_uniform(draw: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(draw.uniform(np.log(low), np.log(high))))


def _add_stars(
    light: np.ndarray, draw: np.random.Generator, widths: np.ndarray, offsets: np.ndarray
) -> None:
    side, count = light.shape[1], int(_log_uniform(draw, 15, 120))
    places = draw.uniform(-20, side + 20, (count, 2))
    fluxes = np.minimum(10 * draw.random(count) ** -1.4, 3e4)
    halo, trailing = draw.uniform(0, 0.15), draw.uniform(0, 0.12)
    for frame, width, offset in zip(light, widths, offsets, strict=True):
        sigma, angle = width * draw.lognormal(0, trailing, 2), draw.uniform(0, np.pi)
        twinkle = draw.lognormal(0, 0.02, count) * draw.lognormal(0, 0.05)
        for place, flux in zip(places + offset, fluxes * twinkle, strict=True):
            add_spot(frame, place, sigma, flux / (2 * np.pi * sigma.prod()), angle, halo)


def _add_ground(light: np.ndarray, draw: np.random.Generator, offsets: np.ndarray) -> None:
    side = light.shape[1]
    layers = (
        w * ndimage.gaussian_filter(draw.normal(size=(3 * side,) * 2), w) for w in (1, 2.5, 7)
    )
    ground = np.sum(list(layers), 0)
    if draw.random() < 0.5:  # fields and roofs have edges
        ground += ndimage.gaussian_filter(np.round(2 * ground), 0.7)
    ground = (ground / ground.std() * _log_uniform(draw, 2, 40)).astype(np.float32)
    for place in draw.uniform(0, 3 * side, (int(_log_uniform(draw, 5, 300)), 2)):
        add_spot(ground, place, draw.uniform(0.7, 1.5, 2), draw.exponential(15))
    # Parallax and haze, which no registration undoes.
    bend = [ndimage.gaussian_filter(draw.normal(size=(side, side)), 15) for _ in range(2)]
    bend = np.array(bend) / np.std(bend) * _log_uniform(draw, 0.001, 0.04)
    grid = np.mgrid[side : 2 * side, side : 2 * side]
    for time, (frame, offset) in enumerate(zip(light, offsets, strict=True)):
        y, x = (grid - offset[:, None, None] + time * bend).astype(np.float32)
        frame += cv2.remap(
            ground - ground.min(), x, y, cv2.INTER_LANCZOS4, None, cv2.BORDER_REFLECT
        )


def _add_objects(
    light: np.ndarray, draw: np.random.Generator, kind: str, widths: np.ndarray, offsets: np.ndarray
) -> pd.DataFrame:
    frames, side = light.shape[:2]
    is_crowd = kind == "crowd"
    count = int(_log_uniform(draw, 3, 60)) if is_crowd else 4
    level, variety = _log_uniform(draw, 3, 60), draw.uniform(0, 0.35) * is_crowd
    halo, stretch = draw.uniform(-0.4, 0.2) * is_crowd, 1 + is_crowd * draw.exponential(0.3)
    rows = []
    for particle in range(count):
        steps = draw.normal(0, _log_uniform(draw, 0.2, 2), 2)
        steps = steps + draw.normal(0, _log_uniform(draw, 0.2, 2) * is_crowd, (frames, 2))
        path = np.cumsum(steps * (not is_crowd or particle % 3 > 0) + is_crowd * steps / 4, 0)
        is_followed = kind == "ground" and particle == 0
        path = path / 8 if is_followed else path + offsets
        path += draw.uniform(0, side, 2) - path[frames // 2]
        snr, angle = level * draw.lognormal(0, 0.6), draw.uniform(0, np.pi)
        shape = draw.lognormal(0, variety) * np.array([1, stretch])
        for time, place in enumerate(path):
            sigma = np.maximum(widths[time] * shape, 0.6)
            peak = snr * draw.lognormal(0, 0.15) / spot_norm(sigma, light.shape[1:])
            add_spot(light[time], place, sigma, peak, angle, halo)
            if place.min() > -2 and place.max() < side + 1:
                rows.append((time, particle, *place))
    return pd.DataFrame(rows, columns=["frame", "particle", "y", "x"])


def _with_faults(frames: np.ndarray, draw: np.random.Generator) -> np.ndarray:
    """Fixed pattern, hot pixels, cosmic rays and a burnt-in counter, each now and then."""
    side = frames.shape[1]
    pattern: Image = draw.normal(0, draw.exponential(0.5), (side, side))
    pattern[tuple(draw.integers(side, size=(2, 10)))] += draw.exponential(20, 10)
    frames += pattern.astype(np.float32)
    rays, has_text = draw.choice([0, 0.5, 2]), draw.random() < 0.25
    corner, ink = draw.integers(10, side - 20, 2).tolist(), float(np.quantile(frames, 0.99) + 30)
    for time, frame in enumerate(frames):
        for _ in range(draw.poisson(rays)):
            sigma = (draw.uniform(0.25, 0.45), _log_uniform(draw, 0.3, 3))
            place, angle = draw.uniform(0, side, 2), draw.uniform(0, np.pi)
            add_spot(frame, place, sigma, _log_uniform(draw, 8, 300), angle)
        if has_text:
            text = np.zeros((side, side), np.uint8)
            cv2.putText(text, f"{17 * time + 4300}", corner, cv2.FONT_HERSHEY_PLAIN, 0.8, (255,))
            frame += (ink - frame) * (text / np.float32(255))
    return frames
