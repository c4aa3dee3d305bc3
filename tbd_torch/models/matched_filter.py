"""The filter that gathers a spot's votes, and the peaks of its output."""

import math
from collections.abc import Sequence

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor
from torch.nn.functional import pad

from tbd_torch.models.psf import PSF
from tbd_torch.models.steady import steady

Image = Float[Tensor, "batch rows columns"]

_REACH_SIGMAS = 2.5
_PEAK_SIGMAS = 1.5
# Up to this length one matrix product is quicker than a sum of shifted copies.
_SHORT_AXIS = 128


def matched_filter(image: Image, psf: PSF, power: int) -> Image:
    """Each pixel's neighbours, summed with Gaussian weights to a `power`: 2 for variances.

    On a CPU, both ways are several times as fast as a one-channel convolution.
    """
    for axis in (-2, -1):
        length = image.shape[axis]
        if length <= _SHORT_AXIS:
            band = _band(psf, axis, power, length)
            image = band @ image if axis == -2 else image @ band
            continue
        taps, source, image = _taps(psf, axis, power), image, image.clone()
        for shift, tap in enumerate(taps[1:length], 1):
            for start, other in ((0, shift), (shift, 0)):
                part = image.narrow(axis, start, length - shift)
                part.addcmul_(source.narrow(axis, other, length - shift), tap)
    return image


def is_peak(places: Int[Tensor, "places 3"], score: Image, psf: PSF) -> Bool[Tensor, " places"]:
    """Whether the score at each place (sequence, row, column) is the highest within a spot."""
    reach = [max(1, round(_PEAK_SIGMAS * sigma)) for sigma in psf.sigma_on_host()]
    return score[places.unbind(1)] >= highest_around(places, score, reach)


def highest_around(
    places: Int[Tensor, "places 3"], image: Image, reach: Sequence[int]
) -> Float[Tensor, " places"]:
    """The image's maximum within `reach` rows and columns of each place."""
    rows, columns = reach
    around = pad(image, (columns, columns, rows, rows), value=-math.inf)
    around = around.unfold(1, 2 * rows + 1, 1).unfold(2, 2 * columns + 1, 1)
    index = places.unbind(1)
    if len(places) > image.numel() // 8:
        # So many neighbourhoods would not fit in memory side by side.
        return around.amax((3, 4))[index]
    return around[index].amax((1, 2))


@steady
def shares_around(psf: PSF) -> list[tuple[tuple[int, int], Float[Tensor, ""]]]:
    """The offsets of the pixels within the filter's reach of an object, and the PSF at each."""
    sigma_y, sigma_x = psf.sigma_on_host()
    rows, columns = (int(_REACH_SIGMAS * sigma) for sigma in (sigma_y, sigma_x))
    offsets = [
        (dy, dx)
        for dy in range(-rows, rows + 1)
        for dx in range(-columns, columns + 1)
        if math.hypot(dy / sigma_y, dx / sigma_x) <= _REACH_SIGMAS
    ]
    return list(zip(offsets, psf(*psf.sigma().new_tensor(offsets).T), strict=True))


@steady
def _taps(psf: PSF, axis: int, power: int) -> Float[Tensor, " taps"]:
    """The weights at distances 0, 1, 2 and so on."""
    sigma, count = psf.sigma()[axis], math.ceil(_REACH_SIGMAS * psf.sigma_on_host()[axis]) + 1
    distance = torch.arange(count, dtype=sigma.dtype, device=sigma.device)
    return (-power / 2 * (distance / sigma).square()).exp()


@steady
def _band(psf: PSF, axis: int, power: int, length: int) -> Float[Tensor, "length length"]:
    taps = _taps(psf, axis, power)
    index = torch.arange(length, device=taps.device)
    return pad(taps, (0, length))[(index[:, None] - index).abs()]
