"""How objects move, change their brightness and survive."""

from functools import lru_cache

import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import logsigmoid

from tbd_torch.models.parameters import Positive, Probability, Scalar, checked
from tbd_torch.models.state import STATE_SIZE, PerObject
from tbd_torch.models.steady import steady

Transition = Float[Tensor, "state state"]


class Motion(nn.Module):
    """Linear Gaussian motion. Time is counted in frames, and variances are for one frame.

    The intensity takes steps of variance `intensity_noise + (intensity_drift * intensity)^2`.
    """

    has_velocity: bool

    def __init__(
        self,
        noise: float,
        position_noise: float,
        intensity_noise: float,
        intensity_drift: float,
        survival: float,
    ) -> None:
        super().__init__()
        self.noise = Positive("motion.noise", noise)
        self.position_noise = Positive("motion.position_noise", position_noise, allow_zero=True)
        self.intensity_noise = checked("motion.intensity_noise", intensity_noise, 0, closed=True)
        self.intensity_drift = Positive("motion.intensity_drift", intensity_drift, allow_zero=True)
        self.survival = Probability("motion.survival", survival)

    def transition(
        self, intensity: PerObject, interval: float
    ) -> tuple[Transition, Float[Tensor, "objects state state"]]:
        """The transition matrix, and the process noise of objects of these intensities."""
        matrix, shared, drift = self._over(interval)
        return matrix, torch.addcmul(shared, (intensity * intensity).view(-1, 1, 1), drift)

    @steady
    def log_survival(self, interval: float) -> Scalar:
        return abs(interval) * logsigmoid(self.survival.logit())

    @steady
    def _over(self, interval: float) -> tuple[Transition, Transition, Transition]:
        """The transition, the noise of any object, and the noise for a squared intensity of one."""
        noise = self.noise()
        matrix, driven, walk, flicker = _patterns(
            self.has_velocity, interval, noise.dtype, noise.device
        )
        shared = noise * driven + self.position_noise() * walk + self.intensity_noise * flicker
        return matrix, shared, self.intensity_drift().square() * flicker


class ConstantVelocity(Motion):
    """White accelerations of variance `noise`, and steps of variance `position_noise` on top."""

    has_velocity = True

    def __init__(
        self,
        noise: float = 1e-3,
        *,
        position_noise: float = 0.0,
        intensity_noise: float = 1e-4,
        intensity_drift: float = 0.0,
        survival: float = 0.98,
    ) -> None:
        super().__init__(noise, position_noise, intensity_noise, intensity_drift, survival)


class RandomWalk(Motion):
    """Brownian motion: steps of variance `noise` on each axis, and no velocity."""

    has_velocity = False

    def __init__(
        self,
        noise: float = 0.25,
        *,
        intensity_noise: float = 1e-4,
        intensity_drift: float = 0.0,
        survival: float = 0.98,
    ) -> None:
        super().__init__(noise, 0.0, intensity_noise, intensity_drift, survival)


@lru_cache(maxsize=16)
@torch.inference_mode(False)  # a later training may be handed the same tensors
def _patterns(
    has_velocity: bool, interval: float, dtype: torch.dtype, device: torch.device
) -> tuple[Transition, ...]:
    """The transition, and the covariances of a unit of driving, position and intensity noise."""
    patterns = torch.zeros(4, STATE_SIZE, STATE_SIZE, dtype=torch.float64, device="cpu")
    matrix, driven, walk, flicker = patterns
    matrix[2, 2], flicker[2, 2] = 1.0, abs(interval)
    for position, velocity in ((0, 3), (1, 4)):
        matrix[position, position], walk[position, position] = 1.0, abs(interval)
        if has_velocity:
            matrix[position, velocity], matrix[velocity, velocity] = interval, 1.0
            driven[position, position] = abs(interval) ** 3 / 3
            driven[position, velocity] = driven[velocity, position] = interval * abs(interval) / 2
            driven[velocity, velocity] = abs(interval)
        else:
            driven[position, position] = abs(interval)
    return patterns.to(device, dtype).unbind()
