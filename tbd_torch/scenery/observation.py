"""One frame with all that is known of it before any model of the objects."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Float, Int

from tbd_torch.scenery.filters import Image
from tbd_torch.scenery.residual import Context, Residual
from tbd_torch.scenery.spots import Spots


@dataclass
class Observation:
    residual: Residual  # in the scenery's unit
    noise_map: Image  # factors on the model's noise variance
    interval: float  # since the frame before, in typical frames
    camera: Float[np.ndarray, "2 3"] | None  # the map from the pixels of the frame before
    find_spots: Callable[[Residual], Spots]

    @cached_property
    def spots(self) -> Spots:
        return self.find_spots(self.residual)

    def mapped(self, change: Callable[[np.ndarray], np.ndarray]) -> "Observation":
        """With each of its images cut or rearranged alike."""
        own, context = self.residual, self.residual.context
        residual = own._replace(
            raw=change(own.raw),
            image=change(own.image),
            variance=change(own.variance),
            context=context and Context(*map(change, context)),
        )
        return replace(self, residual=residual, noise_map=change(self.noise_map))

    def cropped(self, corner: Int[np.ndarray, "2"], size: Sequence[int]) -> "Observation":
        if tuple(size) == self.noise_map.shape:
            return self
        box = tuple(slice(first, first + n) for first, n in zip(corner, size, strict=True))
        camera = None if self.camera is None else cropped(self.camera[None], corner)[0]
        return replace(self.mapped(lambda image: image[box].copy()), camera=camera)

    def showing(self, image: np.ndarray) -> "Observation":
        return replace(self, residual=self.residual._replace(image=image))


def cropped(
    cameras: Float[np.ndarray, "*clips time 2 3"], corners: Int[np.ndarray, "*clips 2"]
) -> Float[np.ndarray, "*clips time 2 3"]:
    """The cameras for pixels that count from these corners."""
    moved, corners = cameras.copy(), corners[..., None, :]
    moved[..., 2] += (cameras[..., :2] @ corners[..., None])[..., 0] - corners
    return moved
