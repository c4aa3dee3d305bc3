"""Which coherent echoes can disturb which, judged on the host from the boxes of their clouds."""

import numpy as np
import torch
from jaxtyping import Float, Int
from torch import Tensor

from tbd_torch.inference.beliefs import Beliefs, Index
from tbd_torch.inference.scene import Scene
from tbd_torch.models.sensors.coherent import CoherentSensor, Points
from tbd_torch.models.state import POSITION, PerObject

Receivers = Int[np.ndarray, " receivers"] | slice
Senders = Int[np.ndarray, " senders"]
Pairs = Float[np.ndarray, "receivers senders"]

# Gaps count in steps of this many main lobes, so that they do not vary with the parameters.
_STEP = 0.25


class Sidelobes:
    """Senders are numbered through the `predicted` objects, and then the scene's own echoes."""

    def __init__(self, predicted: Beliefs, scene: Scene, sensor: CoherentSensor) -> None:
        none = torch.zeros_like(predicted.logit)
        boxes = [_boxes(predicted.particles[:, POSITION], predicted.sequence, none)]
        if (earlier := scene.echoes) is not None:
            boxes.append(_boxes(earlier.points, earlier.sequence, earlier.snr))
        table = torch.cat(boxes).numpy(force=True)
        low, high, self._sequence = table[:, :2], table[:, 2:4], table[:, 4]
        self._centre, self._reach = (low + high) / 2, (high - low) / 2
        self._count, self._shape = len(none), np.array(scene.shape)
        self._sigma, self._error = np.array(sensor.psf.sigma_on_host()), sensor.response_error
        self.earlier_snr = table[self._count :, 5]

    def power(
        self, receivers: Receivers, senders: Senders, snr: Float[np.ndarray, " senders"]
    ) -> Pairs:
        """A bound on the power, over the noise's, that each sender brings to each receiver."""
        lobes = self._envelope(receivers, senders)
        return snr * (lobes.prod(2) + self._error * lobes.sum(2))

    def in_line(self, receivers: Receivers, senders: Senders) -> Pairs:
        """How far each receiver shares a row or a column with each sender."""
        return self._envelope(receivers, senders).sum(2)

    def _envelope(
        self, receivers: Receivers, senders: Senders
    ) -> Float[np.ndarray, "receivers senders 2"]:
        """Of the whitened response's power on each axis, between the boxes' nearest edges."""
        centre, reach, sequence = (
            part[: self._count][receivers, None]
            for part in (self._centre, self._reach, self._sequence)
        )
        # An FFT's sidelobes wrap around.
        half = self._shape / 2
        distance = np.abs((centre - self._centre[senders] + half) % self._shape - half)
        gap = np.maximum(distance - reach - self._reach[senders], 0) / self._sigma
        gap = np.floor(gap / _STEP) * _STEP
        return (sequence == self._sequence[senders])[..., None] / (1 + gap**2)


def _boxes(points: Points, sequence: Index, snr: PerObject) -> Float[Tensor, "objects 6"]:
    return torch.cat([points.amin(2), points.amax(2), sequence[:, None], snr[:, None]], 1)
