"""The greys of a frame and the colours of its tracks, shared by every kind of report."""

import math
from typing import NamedTuple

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
SAMPLED_PIXELS = 8000  # Enough to place the percentiles of a stretch.
LINEAR_SPREADS = 2  # Greys are linear this far from the median, so that noise keeps its look.
WIDEST_SPREADS = 100  # Anything brighter saturates, or a star would leave no greys for the rest.


class Stretch(NamedTuple):
    """Greys that go as asinh((value - centre) / softness), from black at `low` to `high`.

    They are linear in the noise and logarithmic far from it, as in astronomers' pictures.
    """

    low: float
    centre: float
    high: float
    softness: float

    def towards(self, other: "Stretch", share: float) -> "Stretch":
        return Stretch(*(a + share * (b - a) for a, b in zip(self, other, strict=True)))


def shrink(image: np.ndarray, longest_side: int) -> tuple[Float[np.ndarray, "rows columns"], int]:
    """Average square blocks of pixels until the image fits, and give the side of a block."""
    block = -(-max(np.shape(image), default=1) // longest_side)
    return block_means(image, (block, block)), block


def block_means(image: np.ndarray, block: tuple[int, int]) -> Float[np.ndarray, "rows columns"]:
    """A new image of the mean in each block, which is NaN for one with no finite pixel."""
    if np.ndim(image) != 2 or np.size(image) == 0 or np.iscomplexobj(image):
        raise RecordingError(
            f"Cannot draw an image of shape {np.shape(image)} and type {np.asarray(image).dtype}. "
            "Give a real, two-dimensional one, such as a frame's magnitude."
        )
    values = np.ma.getdata(image)
    valid = np.isfinite(values) & ~np.ma.getmaskarray(image)
    if block == (1, 1):
        means = values.astype(np.result_type(values, np.float32))
        means[~valid] = np.nan
        return means

    def block_sums(array: np.ndarray) -> np.ndarray:
        for step in block:  # Down, and then across.
            sums = array[::step].astype(float)
            for start in range(1, min(step, len(array))):
                part = array[start::step]
                sums[: len(part)] += part
            array = sums.T
        return array

    with np.errstate(invalid="ignore"):
        return block_sums(np.where(valid, values, 0)) / block_sums(valid)


def stretch_of(image: Float[np.ndarray, "rows columns"]) -> Stretch | None:
    """The stretch that suits an image, or None for one with no contrast."""
    # An odd step does not fall on the same few columns of the usual, even widths.
    sample = image.ravel()[:: image.size // SAMPLED_PIXELS | 1]
    # Hot pixels must not set the scale, unless they are all that there is to see.
    for values, tail in ((sample, 0.001), (image, 0.0)):
        values = np.sort(values[np.isfinite(values)])
        if values.size == 0:
            continue
        ranks = np.rint(np.array([tail, 0.16, 0.5, 0.84, 1 - tail]) * (values.size - 1))
        low, below, centre, above, high = values[ranks.astype(int)].tolist()
        if low < high:
            spread = (above - below) / 2 or high - low
            reach = WIDEST_SPREADS * spread
            low, high = max(low, centre - reach), min(high, centre + reach)
            return Stretch(low, centre, high, LINEAR_SPREADS * spread)
    return None


def brightness(
    image: Float[np.ndarray, "rows columns"], stretch: Stretch | None, brightest: float = BRIGHTEST
) -> Float[np.ndarray, "rows columns"]:
    """The image from 0 to `brightest`, keeping its NaNs. With no stretch it is a dark grey."""
    if stretch is None:
        return np.where(np.isfinite(image), 0.25 * brightest, np.nan)
    low, centre, high, softness = stretch
    black, white = (math.asinh((end - centre) / softness) for end in (low, high))
    # Single precision is quicker, and safe once the values are scaled.
    scaled = ((image.clip(low, high) - np.float64(centre)) / softness).astype(np.float32)
    return ((np.arcsinh(scaled) - black) * (brightest / (white - black))).clip(0, brightest)
