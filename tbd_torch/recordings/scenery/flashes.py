"""Frames that are far noisier than the rest, as from a flash or from interference."""

import math

import numpy as np
from jaxtyping import Float, Inexact

from tbd_torch.recordings.scenery.filters import Stack

# A frame is a flash if its typical pixel is this many times as loud as is usual.
_LOUDER = 3.0
_PIXELS = 4096


def without_flashes(residual: Stack) -> Stack:
    """The frames that the noise can be measured on."""
    loudness = _loudness(residual)
    usual = np.median(loudness)
    calm = loudness <= _LOUDER * usual
    return residual if calm.all() or not usual else residual[calm]


def flash_factors(
    residual: Inexact[np.ndarray, "time rows columns"], variance: Stack
) -> Float[np.ndarray, " time"]:
    """For each frame, the factor on `variance` that its noise needs: one, except in a flash."""
    loudness = _loudness(residual / np.sqrt(variance))
    # The median size of normal noise is 0.67 standard deviations.
    return np.where(loudness > _LOUDER, np.square(loudness / 0.67), 1).astype(np.float32)


def _loudness(frames: Inexact[np.ndarray, "time rows columns"]) -> Float[np.ndarray, " time"]:
    stride = max(1, math.isqrt(frames[0].size // _PIXELS))
    return np.median(np.nan_to_num(np.abs(frames[:, ::stride, ::stride])), (1, 2))
