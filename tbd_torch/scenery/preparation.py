"""From frames without their scenery to what the tracker takes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from jaxtyping import Float, Inexact

from tbd_torch.errors import warn
from tbd_torch.models.parameters import checked
from tbd_torch.scenery import camera, echoes
from tbd_torch.scenery.clutter import SHIPPED, ClutterNet, clutter_odds, load_net
from tbd_torch.scenery.faults import without_spikes
from tbd_torch.scenery.filters import Image, Sigma, typical
from tbd_torch.scenery.layers import Look
from tbd_torch.scenery.peaks import PATCH
from tbd_torch.scenery.source import Scenery

_UNLIKE = 8


@dataclass(frozen=True)
class Objects:
    """What the preparation needs to know of the model. Some fields are `recording` keys."""

    sign: int  # 1 for bright objects, -1 for dark ones
    sigma: Sigma
    noise_variance: float
    mismatch: float = 0.0
    clutter: str = "none"
    least: float = 0.0  # the intensity below which an object counts as gone
    bundle_sigmas: float = 0.0


class Input(NamedTuple):
    """One frame for the tracker, in noise units, with objects bright."""

    frame: Inexact[np.ndarray, "rows columns"]  # NaN where masked
    noise_map: Image
    clutter: Image | None  # log odds that a spot there is an object


class Moment(NamedTuple):
    raw: Inexact[np.ndarray, "rows columns"]
    look: Look  # in noise units
    interval: float  # since the frame before, in typical frames
    camera: Float[np.ndarray, "2 3"] | None


class Prepared:
    """A recording's frames for one model, in units of its noise."""

    def __init__(self, scenery: Scenery, objects: Objects) -> None:
        self.scenery, self.objects = scenery, objects
        checked("recording.mismatch", objects.mismatch, 0, 1, closed=True)
        checked("recording.bundle_sigmas", objects.bundle_sigmas, 0, 100, closed=True)
        self.net: ClutterNet | None = None
        if objects.clutter != "none":
            net = load_net(SHIPPED if objects.clutter == "learned" else objects.clutter)
            # It knows cameras, and needs room for its patches.
            if not scenery.is_radar and min(scenery.recording.shape[1:]) >= PATCH:
                self.net = net

    @property
    def is_plain(self) -> bool:
        """Whether every noise map is one throughout."""
        return self.scenery.has_even_noise and not self.objects.mismatch

    def moments(self, start: int, stop: int) -> Iterator[Moment]:
        scenery, sign = self.scenery, self.objects.sign
        intervals, cameras = scenery.recording.intervals(start, stop), scenery.cameras(start, stop)
        for k, residual in enumerate(scenery.residuals(start, stop)):
            look = self.in_noise_units(scenery.look(residual, sign))
            move = None if cameras is None else cameras[k]
            yield Moment(residual.raw, look, float(intervals[k]), move)

    def in_noise_units(self, look: Look) -> Look:
        gain = np.float32(min(self.scenery.unit / math.sqrt(self.objects.noise_variance), 1e20))
        return look._replace(residual=look.residual * gain, scenery=look.scenery * gain)

    @torch.no_grad()
    def input(self, look: Look) -> Input:
        """What the tracker gets of a look in noise units."""
        sigma, mismatch = self.objects.sigma, self.objects.mismatch
        frame, noise_map, clutter = look.residual, look.variance, None
        if not self.scenery.is_radar and not self.scenery.has_even_noise:
            frame = without_spikes(frame, noise_map, sigma)
        if self.net is not None:
            # The network sees the wild pixels, by which it knows what is left of a cosmic ray.
            least = self.objects.least / math.sqrt(self.objects.noise_variance)
            clutter = clutter_odds(self.net, look, sigma, frame, least).numpy()
        if mismatch:
            if self.scenery.is_radar:
                nearby = echoes.mismatch_variance(frame, sigma)
            else:
                nearby = camera.mismatch_variance(frame, noise_map, sigma)
            noise_map = noise_map + np.float32(mismatch**2) * nearby
        return Input(frame, noise_map, clutter)

    def factor(self, gain: float) -> np.float32:
        """What turns an input's frame into the recording's values times `gain`, sign and all."""
        return np.float32(self.objects.sign * gain * math.sqrt(self.objects.noise_variance))

    def picture(self, look: Look) -> tuple[Image, Image]:
        """A real image that is zero on average where there is nothing, and its noise deviation."""
        if self.scenery.is_radar:
            return echoes.power_of(look.residual) - look.variance, look.variance
        return look.residual, np.sqrt(look.variance)

    def warn_if_unlike_model(self) -> None:
        """Catch a model that was made for frames in another unit, or with no background."""
        sizes = np.abs(next(self.moments(0, 1)).look.residual)
        sizes = sizes[sizes > 0]
        size = typical(sizes) if len(sizes) > 100 else 1.0
        # Only an even noise level says how quiet a frame may be.
        if size > _UNLIKE or (self.scenery.has_even_noise and size < 1 / _UNLIKE):
            warn(
                f"A typical pixel is {size:.3g} noise standard deviations from zero, so the model "
                f"does not suit these frames. Set sensor.noise_variance and recording.background, "
                f"or give no model and let them be calibrated."
            )
