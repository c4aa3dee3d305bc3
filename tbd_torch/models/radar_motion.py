"""Motion in the coordinates of a radar's maps."""

import math

import torch
from jaxtyping import Float
from torch import Tensor

from tbd_torch.errors import ConfigError
from tbd_torch.models.caching import cached_for_run
from tbd_torch.models.motion import Linear, Motion, Shape, Transition, VelocityCovariances
from tbd_torch.models.parameters import checked
from tbd_torch.models.state import INTENSITY, STATE_SIZE, Covariances, Means, Particles

# The variance that the range rate gains in a frame by itself, which keeps covariances invertible.
_SLIP = 1e-8
# In cells. Closer to the antenna than this, an azimuth means nothing.
_NEAREST = 1.0


class RangeDoppler(Motion):
    """Rows are Doppler, with zero at row `rows // 2`, and columns are range.

    An object moves `coupling` columns a frame for each row from there. Its Doppler has a rate of
    its own, which takes white steps of variance `noise`. An object that aliases keeps its speed.
    """

    has_velocity = True

    def __init__(
        self,
        coupling: float | None,
        noise: float = 1e-3,
        *,
        position_noise: float = 0.0,
        intensity_noise: float = 1e-4,
        intensity_drift: float = 0.0,
        survival: float = 0.98,
        **traits: float,
    ) -> None:
        super().__init__(
            noise, position_noise, intensity_noise, intensity_drift, survival, **_no_stops(traits)
        )
        self._coupling = coupling
        if coupling is not None:
            self._coupling = checked("motion.coupling", coupling, -1e3, 1e3, closed=True)

    @property
    def coupling(self) -> float:
        if self._coupling is None:
            raise ConfigError(
                "motion=range_doppler needs motion.coupling. Give the columns that an object moves "
                "in a frame, for each row from the middle one."
            )
        return self._coupling

    def at_birth(
        self, particles: Particles, covariance: VelocityCovariances, shape: Shape
    ) -> tuple[Particles, VelocityCovariances]:
        range_rate = self.coupling * (particles[:, :1] - shape[0] // 2)
        kept = covariance.new_tensor([[1, 0], [0, 0]])
        return torch.cat([particles[:, :-1], range_rate], 1), covariance * kept

    @cached_for_run
    def _over(self, interval: float) -> tuple[Transition, Transition, Transition]:
        """The range is the integral of the Doppler, and its rate follows every change of that."""
        matrix, _, drift = super()._over(interval)
        time, coupling = interval, self.coupling
        matrix = matrix.clone()
        matrix[1, 3], matrix[4, 3] = coupling * time**2 / 2, coupling * time
        # The noise of the Doppler's integral, of the Doppler, and of its rate.
        moments = [
            [abs(time) * time ** (i + j) / (math.factorial(i) * math.factorial(j) * (i + j + 1))
             for j in (2, 1, 0)]
            for i in (2, 1, 0)
        ]  # fmt: skip
        into_state = matrix.new_tensor(
            [[0, 1, 0], [coupling, 0, 0], [0, 0, 0], [0, 0, 1], [0, coupling, 0]]
        )
        driven = self.noise() * into_state @ matrix.new_tensor(moments) @ into_state.T
        step = into_state[:, 1]
        walk = torch.outer(step, step) + torch.diag(matrix.new_tensor([0, 1, 0, 0, 0]))
        own = torch.diag(matrix.new_tensor([0, 0, self.intensity_noise, 0, _SLIP]))
        return matrix, driven + abs(time) * (self.position_noise() * walk + own), drift


class Polar(Motion):
    """Rows are range from the antenna, and columns a full turn of azimuth, whose ends meet.

    Objects keep a constant velocity in the plane, where the noises count in range cells.
    """

    has_velocity = True
    own_wrap = "x"

    def __init__(
        self,
        noise: float = 1e-3,
        *,
        position_noise: float = 0.0,
        intensity_noise: float = 1e-4,
        intensity_drift: float = 0.0,
        survival: float = 0.98,
        **traits: float,
    ) -> None:
        super().__init__(
            noise, position_noise, intensity_noise, intensity_drift, survival, **_no_stops(traits)
        )

    def at_birth(
        self, particles: Particles, covariance: VelocityCovariances, shape: Shape
    ) -> tuple[Particles, VelocityCovariances]:
        across = shape[1] / (2 * math.pi) / particles[:, 0].mean(1).clamp_min(_NEAREST)
        scale = torch.stack([torch.ones_like(across), across], 1)
        particles = torch.cat([particles[:, :-2], particles[:, -2:] * scale[..., None]], 1)
        return particles, covariance * scale[:, None] * scale[..., None]

    def linearised(
        self, mean: Means, interval: float, shape: Shape, mode: int | None = None
    ) -> Linear:
        """Each object moves in a plane whose first axis points at it."""
        matrix, noise = self.transition(mean[:, INTENSITY], interval)
        radian = shape[1] / (2 * math.pi)  # in columns
        distance, azimuth, intensity, outward, turning = mean.unbind(1)
        start = distance.clamp_min(_NEAREST)
        across = start * turning / radian
        along, aside = start + outward * interval, across * interval
        end = (along.square() + aside.square()).clamp_min(_NEAREST**2).sqrt()
        turn = torch.atan2(aside, along)
        rates = (along * outward + aside * across) / end, turning * (start / end).square()
        moved = torch.stack([distance + end - start, azimuth + turn * radian, intensity, *rates], 1)

        before = _into_plane(start, torch.zeros_like(turn), outward, turning, radian)
        back = torch.linalg.inv_ex(_into_plane(end, turn, *rates, radian)).inverse
        matrix = back @ matrix @ before
        return Linear(matrix, moved - (matrix @ mean[..., None])[..., 0], back @ noise @ back.mT)


def _no_stops(traits: dict[str, float]) -> dict[str, float]:
    if traits.get("stopping"):
        raise ConfigError("Only motion=constant_velocity stops and starts. Set motion.stopping=0.")
    return traits


def _into_plane(
    distance: Float[Tensor, " objects"],
    angle: Float[Tensor, " objects"],
    outward: Float[Tensor, " objects"],
    turning: Float[Tensor, " objects"],
    radian: float,
) -> Covariances:
    """The Jacobian of the state in the plane, with a point of it as the complex r exp(i angle)."""
    heading = torch.complex(angle.cos(), angle.sin())
    sideways, zero = 1j * heading / radian, torch.zeros_like(heading)
    velocity = outward * heading + distance * turning * sideways
    place = torch.stack([heading, distance * sideways, zero, zero, zero], 1)
    rate = torch.stack(
        [turning * sideways, 1j * velocity / radian, zero, heading, distance * sideways], 1
    )
    intensity = torch.eye(STATE_SIZE).to(angle)[INTENSITY].expand(len(angle), -1)
    return torch.stack([place.real, place.imag, intensity, rate.real, rate.imag], 1)
