"""From frames without their scenery to what the tracker takes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np
from jaxtyping import Inexact

from tbd_torch.errors import warn
from tbd_torch.models.parameters import checked, checked_choice
from tbd_torch.models.sensors.gaussian import POLARITIES
from tbd_torch.scenery.clutter import Scores, clutter_odds, covered, reach_of
from tbd_torch.scenery.filters import SQUARE, Image, Sigma, blur, matched, typical
from tbd_torch.scenery.observation import Observation
from tbd_torch.scenery.source import Scenery
from tbd_torch.scenery.spots import DOUBTFUL, SUREST

_UNLIKE = 8  # the factor by which frames may differ from their model's noise
# Widths of one of the model's wider objects: the tracker would cover such a spot with several.
# Unless the network has judged it to be one object, it may be a pair.
_TOO_WIDE = {True: 2.2, False: 2.8}
_SURROUND = 3.0  # PSF widths, beyond which the scenery is a level and no detail
_MEASURABLE = 10.0  # the SNR from which one frame shows a width


@dataclass(frozen=True)
class Objects:
    """What a run needs to know of the model. From `mismatch` on, these are `recording` keys."""

    polarity: str
    sigma: Sigma
    noise_variance: float
    width_spread: float = 0.0  # of the logarithm of an object's own width
    mismatch: float = 0.0
    bundle_sigmas: float = 0.0
    broad_share: float = 0.0
    broad_polarity: str = "both"
    min_confidence: float | None = None

    def __post_init__(self) -> None:
        checked("recording.mismatch", self.mismatch, 0, 1, closed=True)
        checked("recording.bundle_sigmas", self.bundle_sigmas, 0, 100, closed=True)
        checked("recording.broad_share", self.broad_share, 0, 1, closed=True)
        checked_choice("recording.broad_polarity", self.broad_polarity, POLARITIES)
        if self.min_confidence is not None:
            checked("recording.min_confidence", self.min_confidence, 0, 1, closed=True)

    @property
    def needs_spots(self) -> bool:
        """For the linker, or for the test of whole tracks."""
        return self.broad_share > 0 or self.min_confidence is not None

    @property
    def sign(self) -> int:
        """Of the objects whose intensity the tracker gives as positive."""
        return -1 if self.polarity == "dark" else 1


class Input(NamedTuple):
    """One frame for the tracker, in noise units."""

    frame: Inexact[np.ndarray, "rows columns"]  # NaN where masked
    noise_map: Image
    clutter: Image | None  # log odds that a spot there is an object
    scores: Scores | None = None  # if they were needed, and the noise does not last


class Prepared:
    """A recording's frames for one model, in units of its noise."""

    def __init__(self, scenery: Scenery, objects: Objects) -> None:
        self.scenery, self.objects = scenery, objects
        # From the scenery's unit to the noise's.
        self.scale = np.float32(min(scenery.unit / math.sqrt(objects.noise_variance), 1e20))

    @property
    def is_plain(self) -> bool:
        """Whether every noise map is one throughout."""
        return self.scenery.has_even_noise and not self.objects.mismatch

    def observations(self, start: int, stop: int) -> Iterator[Observation]:
        return self.scenery.observations(start, stop)

    def input(self, observation: Observation) -> Input:
        objects, judges = self.objects, self.scenery.judges_spots
        frame, noise_map = self.frame(observation), observation.noise_map
        if not self.scenery.has_even_noise:
            measured = observation.residual.variance * self.scale * self.scale
            frame = self.scenery.without_faults(
                frame, np.maximum(noise_map, measured), objects.sigma
            )
        scores = clutter = None
        if (judges or objects.min_confidence is not None) and not observation.residual.noise_lasts:
            scores = self.scores(frame, observation)
        if judges or objects.broad_share:
            clutter = self._clutter(observation, scores)
        return Input(frame, self.with_mismatch(frame, noise_map), clutter, scores)

    def with_mismatch(self, frame: np.ndarray, noise_map: Image) -> Image:
        if not (mismatch := self.objects.mismatch):
            return noise_map
        nearby = self.scenery.mismatch_variance(frame, noise_map, self.objects.sigma)
        return noise_map + np.float32(mismatch**2) * nearby

    def frame(self, observation: Observation) -> Inexact[np.ndarray, "rows columns"]:
        """The residual, with the light that slow objects had lost to the scenery."""
        image, context = observation.residual.image, observation.residual.context
        if context is None:
            return image * self.scale
        lingering = context.lingering
        if self.scenery.judges_spots:
            spots = observation.spots.where(observation.spots.odds > DOUBTFUL)
            lingering = lingering * covered(image.shape, spots.places, reach_of(spots))
        return (image + lingering) * self.scale

    def scores(self, frame: np.ndarray, observation: Observation) -> Scores:
        sigma, noise_map = self.objects.sigma, observation.noise_map
        behind = np.zeros_like(noise_map)
        if (context := observation.residual.context) is not None:
            scenery = (context.scene + context.detector) * self.scale
            detail = self.scenery.whitened(
                scenery - blur(scenery, _SURROUND * max(sigma)), noise_map
            )
            behind = cv2.dilate(np.abs(matched(detail, sigma)), SQUARE)
        return Scores(matched(self.scenery.whitened(frame, noise_map), sigma), behind)

    def factor(self, gain: float) -> np.float32:
        """What turns an input's frame into the recording's values times `gain`."""
        return np.float32(gain * math.sqrt(self.objects.noise_variance))

    def picture(self, observation: Observation) -> tuple[Image, Image]:
        """A real image with the objects bright and zero elsewhere, and its noise deviation."""
        frame = self.objects.sign * self.frame(observation)
        return self.scenery.picture(frame, observation.noise_map)

    def picture_with_scenery(self, number: int) -> Image:
        """A frame as it was recorded, in the unit and with the sign of `picture`."""
        frame = self.scenery.read(number, number + 1)[0] * self.scale
        return self.scenery.light(self.objects.sign * frame)

    def warn_if_unlike_model(self, observation: Observation) -> None:
        """Catch a model that was made for frames in another unit, or with no background."""
        sizes = np.abs(observation.residual.image * self.scale)
        sizes = sizes[sizes > 0]
        size = typical(sizes) if len(sizes) > 100 else 1.0
        # Only an even noise level says how quiet a frame may be.
        if size > _UNLIKE or (self.scenery.has_even_noise and size < 1 / _UNLIKE):
            warn(
                f"A typical pixel is {size:.3g} noise standard deviations from zero, so the model "
                f"does not suit these frames. Set sensor.noise_variance and recording.background, "
                f"or give no model and let them be calibrated."
            )

    def _clutter(self, observation: Observation, scores: Scores | None) -> Image:
        spots, judges = observation.spots, self.scenery.judges_spots
        wide = max(self.objects.sigma) * math.exp(self.objects.width_spread)
        is_too_wide = spots.width > _TOO_WIDE[judges] * wide
        is_too_wide &= spots.snr > _MEASURABLE
        is_left = is_too_wide & (spots.odds > 0) & (self.objects.broad_share > 0)
        spots = spots._replace(odds=np.where(is_left, -SUREST, spots.odds))
        base = np.full(observation.noise_map.shape, 0 if judges else np.inf, np.float32)
        return clutter_odds(spots if judges else spots.where(is_left), base, scores)
