"""Each track's places as other frames show them, with their scenery.

A star or a wall is there at other times too. An object that moves is not.
"""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from tbd_torch.reports.footage import Image
from tbd_torch.reports.stacks import Optics, Rows, Sums, by_frame, cut_out

_IN_VIEW = 0.25  # of the frame, which a camera may travel before the other time
_BRIGHTER, _BEYOND_NOISE = 1.5, 3.0  # a factor on the object, and standard deviations


class WholeFrames(NamedTuple):
    read: Callable[[int], Image]  # a frame with its scenery, in the residuals' unit and sign
    length: int
    poses: Float[np.ndarray, "frames 3 3"] | None = None  # from (y, x, 1) in the scenery

    def shift(self, shape: tuple[int, int]) -> int:
        """The frames to the other time: half of them all, unless the place would be out of view."""
        half = self.length // 2
        if self.poses is None or not half:
            return half
        centres = (self.poses @ [*np.divide(shape, 2), 1])[:, :2] / shape
        speed = np.abs(centres[half:] - centres[:-half]).max(1).mean() / half
        return int(np.clip(_IN_VIEW / max(speed, 1e-9), 1, half))


def stack_at_other_times(
    frames: WholeFrames, rows: Rows, optics: Optics, peaks: Float[np.ndarray, " tracks"]
) -> Float[np.ndarray, "tracks height width"]:
    """As many cut-outs as the track's own stack has, so that a like spot looks as bright.

    `peaks` are those of the own stacks. Anything far brighter is cut down, or one star that the
    path crosses would hide all the other frames.
    """
    limits = np.maximum(_BRIGHTER * peaks / np.sqrt(np.diff(rows.bounds)), _BEYOND_NOISE)
    sums = Sums(len(rows.bounds) - 1, *(2 * optics.radii + 1))
    other, places = (rows.frame + frames.shift(optics.shape)) % frames.length, rows.position
    if frames.poses is not None:
        pixels = np.column_stack([places, np.ones(len(places))])[..., None]
        places = (frames.poses[other] @ np.linalg.solve(frames.poses[rows.frame], pixels))[:, :2, 0]
    for number, parts in by_frame(other, optics).items() if frames.length > 1 else ():
        image = frames.read(number)
        for now in parts:
            values = cut_out(image, places[now], optics)[0]
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # out of view
                values -= np.nanmedian(values, (1, 2), keepdims=True)
            limit = limits[rows.track[now], None, None]
            sums.add(rows.track[now], values.clip(-limit, limit) * rows.signs(now)[:, None, None])
    return sums.in_noise_units()
