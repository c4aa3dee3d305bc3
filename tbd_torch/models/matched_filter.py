"""The filter that gathers a spot's votes."""

import math

import numpy as np
import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

from tbd_torch.models.caching import cached_for_run
from tbd_torch.models.psf import PSF

Image = Float[Tensor, "batch rows columns"]

_REACH_SIGMAS = 2.5
# Up to this length one matrix product is quicker than a sum of shifted copies.
_SHORT_AXIS = 128


def matched_filter(image: Image, psf: PSF, power: int) -> Image:
    """Each pixel's neighbours, summed with Gaussian weights to a `power`: 2 for variances.

    On a CPU, each of these ways is several times as fast as torch's one-channel convolution.
    """
    needs_gradient = image.requires_grad or psf.sigma().requires_grad
    if max(image.shape[-2:]) > _SHORT_AXIS and image.is_cpu and not needs_gradient:
        return _by_opencv(image, _kernel(psf, -2, power), _kernel(psf, -1, power))
    for axis in (-2, -1):
        length = image.shape[axis]
        if length <= _SHORT_AXIS:
            band = _band(psf, axis, power, length)
            image = band.expand(*image.shape[:-2], -1, -1) @ image if axis == -2 else image @ band
            continue
        taps, source, image = _taps(psf, axis, power), image, image.clone()
        for shift, tap in enumerate(taps[1:length], 1):
            for start, other in ((0, shift), (shift, 0)):
                part = image.narrow(axis, start, length - shift)
                part.addcmul_(source.narrow(axis, other, length - shift), tap)
    return image


def _by_opencv(image: Image, down: np.ndarray, across: np.ndarray) -> Image:
    import cv2  # slow to import, and small frames do without

    planes = image.numpy().reshape(-1, *image.shape[-2:])
    result = np.empty(planes.shape, planes.dtype)
    for plane, target in zip(planes, result, strict=True):
        cv2.sepFilter2D(plane, -1, across, down, target, borderType=cv2.BORDER_CONSTANT)
    return torch.from_numpy(result).view(image.shape)


@cached_for_run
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


@cached_for_run
def _taps(psf: PSF, axis: int, power: int) -> Float[Tensor, " taps"]:
    """The weights at distances 0, 1, 2 and so on."""
    sigma, count = psf.sigma()[axis], math.ceil(_REACH_SIGMAS * psf.sigma_on_host()[axis]) + 1
    distance = torch.arange(count, dtype=sigma.dtype, device=sigma.device)
    return (-power / 2 * (distance / sigma).square()).exp()


@cached_for_run
def _kernel(psf: PSF, axis: int, power: int) -> Float[np.ndarray, " taps"]:
    taps = _taps(psf, axis, power).numpy()
    return np.concatenate([taps[:0:-1], taps])


@cached_for_run
def _band(psf: PSF, axis: int, power: int, length: int) -> Float[Tensor, "length length"]:
    taps = _taps(psf, axis, power)
    index = torch.arange(length, device=taps.device)
    return pad(taps, (0, length))[(index[:, None] - index).abs()]
