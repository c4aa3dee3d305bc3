"""The greys of a frame and the colours of its tracks, shared by pictures and animations."""

import numpy as np
from jaxtyping import Float

from tbd_torch.errors import RecordingError

# All bright, to show on grey; white is kept for the truth.
TRACK_COLOURS = (
    "#ff9f1c", "#2ec4ff", "#5ce65c", "#ff5ca8", "#ffe94d",
    "#b48cff", "#ff5545", "#2ee6c5", "#6e8bff", "#c6ff5c",
)  # fmt: skip
MASKED_COLOUR = "#1c2541"
BRIGHTEST = 0.8  # Stopping short of white keeps the lines visible on bright objects.


def shrink(image: np.ndarray, longest_side: int) -> tuple[Float[np.ndarray, "rows columns"], int]:
    """Average blocks of pixels until the image fits, and give the side of a block.

    A block with no finite pixel is NaN.
    """
    if np.ndim(image) != 2 or np.size(image) == 0 or np.iscomplexobj(image):
        raise RecordingError(
            f"Cannot draw an image of shape {np.shape(image)} and type {np.asarray(image).dtype}. "
            "Give a real, two-dimensional one, such as a frame's magnitude."
        )
    values = np.ma.getdata(image)
    valid = np.isfinite(values) & ~np.ma.getmaskarray(image)
    block = -(-max(values.shape) // longest_side)

    def block_sums(array: np.ndarray) -> np.ndarray:
        rows, columns = (-(-side // block) for side in array.shape)
        sums = np.zeros((rows, columns))
        for down, across in np.ndindex(min(block, len(array)), min(block, array.shape[1])):
            part = array[down::block, across::block]
            sums[: part.shape[0], : part.shape[1]] += part
        return sums

    with np.errstate(invalid="ignore"):
        return block_sums(np.where(valid, values, 0)) / block_sums(valid), block


def grey_limits(image: Float[np.ndarray, "rows columns"]) -> Float[np.ndarray, " 2"] | None:
    """The values to show as darkest and brightest, or None for an image with no contrast."""
    values = image[np.isfinite(image)]
    if values.size == 0:
        return None
    # Hot pixels must not set the scale, unless they are all that there is to see.
    for percentiles in ((0.1, 99.9), (0, 100)):
        limits = np.percentile(values, percentiles)
        if limits[0] < limits[1]:
            return limits
    return None


def brightness(
    image: Float[np.ndarray, "rows columns"], limits: Float[np.ndarray, " 2"] | None
) -> Float[np.ndarray, "rows columns"]:
    """The image from 0 to BRIGHTEST, keeping its NaNs. With no limits it is a dark grey."""
    if limits is None:
        return np.where(np.isfinite(image), 0.25, np.nan)
    return BRIGHTEST * (image.clip(*limits) - limits[0]) / (limits[1] - limits[0])
