"""A smooth motion of the whole picture: a displacement that is quadratic in the position."""

from typing import NamedTuple

import cv2
import numpy as np
from jaxtyping import Float

from tbd_torch.scenery.filters import Image

# In OpenCV's order of axes: x, then y.
Points = Float[np.ndarray, "points 2"]
Affine = Float[np.ndarray, "3 3"]
Pixels = tuple[Image, Image]  # the x and the y from which each pixel of a warped image comes

_NODES = np.stack(np.meshgrid(*[np.linspace(0, 1, 5)] * 2), -1).reshape(-1, 2)


class Flow(NamedTuple):
    coefficients: Float[np.ndarray, "6 2"]  # of `terms`, in pixels
    shape: tuple[int, ...]  # of a frame

    @staticmethod
    def still(shape: tuple[int, ...]) -> "Flow":
        return Flow(np.zeros((6, 2)), shape)

    @staticmethod
    def of_affine(affine: Affine, shape: tuple[int, ...]) -> "Flow":
        nodes = _NODES * shape[::-1]
        return Flow.through(nodes, nodes @ affine[:2, :2].T + affine[:2, 2], shape)

    @staticmethod
    def through(points: Points, targets: Points, shape: tuple[int, ...]) -> "Flow":
        return Flow(np.linalg.lstsq(terms(points, shape), targets - points)[0], shape)

    def __call__(self, points: Points) -> Points:
        return points + terms(points, self.shape) @ self.coefficients

    def inverse(self) -> "Flow":
        nodes = _NODES * self.shape[::-1]
        return Flow.through(self(nodes), nodes, self.shape)

    def affine(self) -> Affine:
        """The nearest affine map, over the frame."""
        nodes = _NODES * self.shape[::-1]
        fit = np.linalg.lstsq(np.column_stack([nodes, np.ones(len(nodes))]), self(nodes))[0]
        return np.vstack([fit.T, [0, 0, 1]])

    def reach(self) -> float:
        """How far it moves any pixel along an axis."""
        nodes = _NODES * self.shape[::-1]
        return float(np.abs(self(nodes) - nodes).max())

    def pixels(self, margin: int = 0, offset: int = 0) -> Pixels:
        """Where it takes each pixel of the frame and of a `margin` around it, plus an `offset`."""
        rows, columns = (np.arange(-margin, n + margin, dtype=np.float32) for n in self.shape)
        y, x = rows / self.shape[0] - 0.5, columns / self.shape[1] - 0.5
        down = np.stack([np.ones_like(y), y, y * y, rows], 1)
        maps = []
        for axis, (one, of_x, of_y, xx, xy, yy) in enumerate(self.coefficients.T.tolist()):
            level = one + offset + (of_x + xx * x) * x + (1 - axis) * columns
            maps.append(down @ np.stack([level, of_y + xy * x, yy + 0 * x, axis + 0 * x]))
        return maps[0], maps[1]


def terms(points: Points, shape: tuple[int, ...]) -> Float[np.ndarray, "points 6"]:
    x, y = (points / shape[::-1] - 0.5).T
    return np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], 1)


def warped(image: Image, pixels: Pixels | None, *, sharp: bool = False) -> Image:
    """`sharp` is for scenery that will be subtracted, and gives NaN outside the image."""
    if pixels is None:
        return image
    if not sharp:
        return cv2.remap(image, *pixels, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
    result = cv2.remap(image, *pixels, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
    for place, length in zip(pixels, image.shape[::-1], strict=True):
        result[np.abs(place - (length - 1) / 2) > length / 2] = np.nan
    return result
