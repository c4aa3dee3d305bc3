"""Adding spots of known place and brightness to frames."""

import math

import numpy as np
from jaxtyping import Float

from tbd_torch.models.sensors.base import Sensor
from tbd_torch.models.sensors.coherent import CoherentSensor

Image = Float[np.ndarray, "rows columns"]
Pair = tuple[float, float] | Float[np.ndarray, "2"]

_REACH = 4  # widths


def add_spot(
    image: Image, place: Pair, sigma: Pair, peak: float, angle: float = 0.0, halo: float = 0.0
) -> None:
    """Add a Gaussian with this `peak`, in place. `angle` turns its axes.

    `halo` is the share of the peak in a skirt of twice the width. A negative one makes a dark ring.
    """
    reach = _REACH * max(sigma) * (2 if halo else 1)
    box = tuple(
        slice(
            min(max(math.ceil(centre - reach), 0), n),
            min(max(math.floor(centre + reach) + 1, 0), n),
        )
        for centre, n in zip(place, image.shape, strict=True)
    )
    y, x = (np.arange(part.start, part.stop) - c for part, c in zip(box, place, strict=True))
    turned = (y[:, None] + 1j * x) * np.exp(1j * angle)
    distance = np.square(turned.real / sigma[0]) + np.square(turned.imag / sigma[1])
    image[box] += peak * ((1 - halo) * np.exp(-distance / 2) + halo * np.exp(-distance / 8))


def intensity_per_snr(
    sigma: Pair, shape: tuple[int, ...], sensor: Sensor | None = None, looks: float = 1.0
) -> float:
    """The intensity, in noise units, of a spot whose matched filter has an SNR of one."""
    if isinstance(sensor, CoherentSensor):
        return 1 / sensor.gain(shape)
    return 2 * math.pi * math.prod(sigma) / spot_norm(sigma, shape) / math.sqrt(looks)


def spot_norm(sigma: Pair, shape: tuple[int, ...]) -> float:
    """A spot's matched-filter SNR, for a peak of one noise standard deviation."""
    return math.prod(
        (math.pi * width**2) ** 0.25 for width, n in zip(sigma, shape, strict=True) if n > 1
    )
