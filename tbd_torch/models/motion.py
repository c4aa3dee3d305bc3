"""How objects move, change their brightness and survive."""

import math
from functools import lru_cache
from typing import ClassVar, NamedTuple

import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import logsigmoid

from tbd_torch.errors import ConfigError
from tbd_torch.models.caching import cached_for_run
from tbd_torch.models.parameters import Positive, Probability, Scalar, checked, checked_choice
from tbd_torch.models.state import (
    INTENSITY,
    STATE_SIZE,
    VELOCITY,
    Covariances,
    Means,
    Particles,
    PerObject,
)

Transition = Float[Tensor, "state state"]
Step = tuple[Transition, Float[Tensor, "objects state state"]]
VelocityCovariances = Float[Tensor, "objects 2 2"]
Shape = tuple[int, int]  # of a frame

WRAPS = ("none", "y", "x", "yx", "xy")


class Linear(NamedTuple):
    """A state x becomes matrix @ x + offset, plus Gaussian noise."""

    matrix: Float[Tensor, "*objects state state"]
    offset: Means | None
    noise: Covariances


class Motion(nn.Module):
    """Linear Gaussian motion. Time is counted in frames, and variances are for one frame.

    The intensity takes steps of variance `intensity_noise + (intensity_drift * intensity)^2`.

    Objects may have traits. One that is off is None, and so is no part of the state dict.

    - A lit object goes dark with probability `blinking`, and a dark one returns with `recovery`.
    - The log of its width has the standard deviation `width_spread`, and steps of `width_drift`.
    - A moving object stops with probability `stopping`, and then only diffuses. It starts again
      with probability `starting`, at a new velocity of standard deviation `run_speed`.
    """

    has_velocity: bool
    own_wrap: ClassVar[str] = ""  # the axes whose ends meet, whatever the recording
    # Trial motions that differ in their noise alone. The sequences of a batch take them in turn.
    _variants: tuple["Motion", ...] = ()
    blinking: Probability | None
    recovery: Probability | None
    width_spread: Positive | None
    width_drift: Positive | None
    stopping: Probability | None
    starting: Probability | None
    run_speed: Positive | None

    def __init__(
        self,
        noise: float,
        position_noise: float,
        intensity_noise: float,
        intensity_drift: float,
        survival: float,
        *,
        blinking: float = 0.0,
        recovery: float = 0.7,
        width_spread: float = 0.0,
        width_drift: float = 0.0,
        stopping: float = 0.0,
        starting: float = 0.1,
        run_speed: float = 1.0,
    ) -> None:
        super().__init__()
        self.noise = Positive("motion.noise", noise)
        self.position_noise = Positive("motion.position_noise", position_noise, allow_zero=True)
        self.intensity_noise = checked("motion.intensity_noise", intensity_noise, 0, closed=True)
        self.intensity_drift = Positive("motion.intensity_drift", intensity_drift, allow_zero=True)
        self.survival = Probability("motion.survival", survival)
        self.blinking = self.recovery = self.width_spread = self.width_drift = None
        self.stopping = self.starting = self.run_speed = None
        if checked("motion.blinking", blinking, 0, 1, closed=True):
            self.blinking = Probability("motion.blinking", blinking)
            self.recovery = Probability("motion.recovery", recovery)
        if checked("motion.width_spread", width_spread, 0, 1, closed=True):
            self.width_spread = Positive("motion.width_spread", width_spread)
            self.width_drift = Positive("motion.width_drift", width_drift, allow_zero=True)
        elif width_drift:
            raise ConfigError(
                "motion.width_drift needs widths that differ. Set motion.width_spread."
            )
        if checked("motion.stopping", stopping, 0, 1, closed=True):
            if not self.has_velocity:
                raise ConfigError(
                    "A random walk cannot stop. Use motion=constant_velocity, whose "
                    "motion.position_noise is the diffusion, or set motion.stopping=0."
                )
            self.stopping = Probability("motion.stopping", stopping)
            self.starting = Probability("motion.starting", starting)
            self.run_speed = Positive("motion.run_speed", run_speed)
        self.set_wrap("none")

    def set_wrap(self, axes: str | None) -> None:
        """Let the ends of y, x or yx meet."""
        axes = checked_choice("recording.wrap", axes or "none", WRAPS) + self.own_wrap
        self.wraps = ("y" in axes, "x" in axes)

    def wrapped(self, mean: Means, shape: Shape) -> Means:
        """The states with their positions inside the frame. Clouds themselves go round and on."""
        if not any(self.wraps):
            return mean
        others = [0] * (STATE_SIZE - 2)
        period = mean.new_tensor(
            [n * wrap for n, wrap in zip(shape, self.wraps, strict=True)] + others
        )
        return mean - period * ((mean.detach() + 0.5) / period.clamp_min(1)).floor()

    def at_birth(
        self, particles: Particles, covariance: VelocityCovariances, shape: Shape
    ) -> tuple[Particles, VelocityCovariances]:
        """New objects, whose velocities were drawn with no regard to their place."""
        if 1 not in shape:
            return particles, covariance
        free = _free(shape, particles)
        rows = torch.cat([free, free.new_ones(particles.shape[1] - STATE_SIZE)])
        return particles * rows[:, None], covariance * free[VELOCITY] * free[VELOCITY, None]

    def linearised(
        self, mean: Means, interval: float, shape: Shape, mode: int | None = None
    ) -> Linear:
        """The motion of states near each `mean`, in one of the `modes` if that is given."""
        intensity = mean[:, INTENSITY]
        matrix, noise = (
            self.transition(intensity, interval)
            if mode is None
            else self.modes(intensity, interval)[mode]
        )
        if 1 in shape:
            free = _free(shape, noise)
            noise = noise * free * free[:, None]
        return Linear(matrix, None, noise)

    @property
    def has_traits(self) -> bool:
        return not (self.blinking is None and self.width_spread is None and self.stopping is None)

    def transition(self, intensity: PerObject, interval: float) -> Step:
        """The transition matrix, and the process noise of objects of these intensities.

        For objects that stop and start, it is the linear model with the same moments on average.
        """
        if self.stopping is None:
            return self._moving(intensity, interval)
        (still, resting), (_, starting), (matrix, moving) = self.modes(intensity, interval)
        share, (starts, stops) = self.moving_share(), self.switches(interval)
        fresh = (1 - share) * starts + share * stops * (1 - stops)
        return matrix.lerp(still, stops), resting.lerp(moving, share) + fresh * (starting - resting)

    def modes(self, intensity: PerObject, interval: float) -> tuple[Step, Step, Step]:
        """The transitions of objects that end up at rest, that start to move, and that go on."""
        assert self.run_speed is not None
        matrix, noise = self._moving(intensity, interval)
        driven = _patterns(True, interval, noise.dtype, noise.device)[1]
        still = _patterns(False, interval, noise.dtype, noise.device)[0]
        resting, run = noise - self.noise() * driven, matrix - still
        starting = resting + self.run_speed().square() * run @ run.T
        return (still, resting), (still, starting), (matrix, noise)

    def switches(self, interval: float) -> tuple[Scalar, Scalar]:
        """The probabilities of starting and of stopping within `interval`."""
        return _flips(self.starting, self.stopping, interval)

    def blinks(self, interval: float) -> tuple[Scalar, Scalar]:
        """The probabilities of going dark and of returning within `interval`."""
        return _flips(self.blinking, self.recovery, interval)

    def moving_share(self) -> Scalar:
        return self.switches(math.inf)[0]

    def dark_share(self) -> Scalar:
        return self.blinks(math.inf)[0]

    @cached_for_run
    def width_step(self, interval: float) -> tuple[Scalar, Scalar]:
        """The factor on the log width, and the variance that keeps its spread as it is."""
        assert self.width_spread is not None and self.width_drift is not None
        decay = abs(interval) * (self.width_drift() / self.width_spread()).square()
        return (-decay / 2).exp(), -(-decay).expm1() * self.width_spread().square()

    def straight_for(self, pixels: float) -> float:
        """About how many frames pass before an object is `pixels` off its straight path."""
        frames = [(3 * pixels**2 / self.noise.value) ** (1 / 3)]
        if self.position_noise.value:
            frames.append(pixels**2 / self.position_noise.value)
        if self.stopping is not None:
            frames.append(1 / self.stopping.value)
        return min(frames)

    def _moving(self, intensity: PerObject, interval: float) -> Step:
        matrix, shared, drift = self._over(interval)
        return matrix, torch.addcmul(shared, (intensity * intensity).view(-1, 1, 1), drift)

    @cached_for_run
    def log_survival(self, interval: float) -> Scalar:
        return abs(interval) * logsigmoid(self.survival.logit())

    @cached_for_run
    def _over(self, interval: float) -> tuple[Transition, Transition, Transition]:
        """The transition, the noise of any object, and the noise for a squared intensity of one."""
        noise = self.noise()
        matrix, driven, walk, flicker = _patterns(
            self.has_velocity, interval, noise.dtype, noise.device
        )
        shared = noise * driven + self.position_noise() * walk + self.intensity_noise * flicker
        return matrix, shared, self.intensity_drift().square() * flicker


class ConstantVelocity(Motion):
    """The letter's motion: a velocity with white accelerations (Bar-Shalom et al., 2001).

    Time is counted in frames and distance in pixels. Each variance is for one frame and one axis.

    Args:
        noise: The variance of a change of velocity.
        position_noise: The variance of steps on top of the velocity.
        intensity_noise: The variance of the intensity's steps.
        intensity_drift: Their further standard deviation, as a share of the intensity.
        survival: The letter's p_s, the probability of lasting one more frame.
        traits: The `motion.*` keys for objects that blink, defocus or stop: see docs/faint.md.
    """

    has_velocity = True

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
            noise, position_noise, intensity_noise, intensity_drift, survival, **traits
        )


class RandomWalk(Motion):
    """Brownian motion, with no velocity. Time is counted in frames and distance in pixels.

    Args:
        noise: The variance of a step, for one frame and one axis: twice the diffusion coefficient.
        intensity_noise: The variance of the intensity's steps.
        intensity_drift: Their further standard deviation, as a share of the intensity.
        survival: The letter's p_s, the probability of lasting one more frame.
        traits: The `motion.*` keys for objects that blink, defocus or stop: see docs/faint.md.
    """

    has_velocity = False

    def __init__(
        self,
        noise: float = 0.25,
        *,
        intensity_noise: float = 1e-4,
        intensity_drift: float = 0.0,
        survival: float = 0.98,
        **traits: float,
    ) -> None:
        super().__init__(noise, 0.0, intensity_noise, intensity_drift, survival, **traits)


@cached_for_run
def _flips(
    there: Probability | None, back: Probability | None, interval: float
) -> tuple[Scalar, Scalar]:
    """For a chain of two states with these probabilities a frame, those over `interval`."""
    assert there is not None and back is not None
    total = there() + back()
    if abs(interval) == 1:
        return there(), back()
    # A chain that alternates has no fractional power. Over other intervals it forgets its state.
    forgotten = 1.0 if interval == math.inf else 1 - (1 - total).clamp_min(1e-9) ** abs(interval)
    return there() / total * forgotten, back() / total * forgotten


def _free(shape: Shape, like: Tensor) -> Float[Tensor, " state"]:
    """Zero for the position and velocity across a frame of one row or column, else one."""
    across = [float(cells > 1) for cells in shape]
    return like.new_tensor([*across, 1.0, *across])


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
