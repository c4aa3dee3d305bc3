"""Learnable numbers that cannot leave their valid range.

Each is its starting value, held as a Python float, moved by a parameter that starts at zero.
So an untrained value is exact in any dtype, and one learning rate suits all of them.
"""

import math
from numbers import Real

import torch
from jaxtyping import Float
from torch import Tensor, nn

from tbd_torch.errors import ConfigError
from tbd_torch.models.caching import cached_for_run

Scalar = Float[Tensor, ""]


def checked(
    key: str, value: object, low: float, high: float = math.inf, *, closed: bool = False
) -> float:
    """`value` as a float, if it is finite and between the bounds, which count when `closed`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and (low <= number <= high if closed else low < number < high):
            return number
    if high == math.inf:
        wanted = f"of at least {low:g}" if closed else f"above {low:g}"
    else:
        wanted = f"from {low:g} to {high:g}" if closed else f"between {low:g} and {high:g}"
    raise ConfigError(f"{key} is {value!r}. Give a finite number {wanted}.")


def checked_count(key: str, value: object, low: int, high: int) -> int:
    """`value`, if it is a whole number from `low` to `high`."""
    if isinstance(value, int) and not isinstance(value, bool) and low <= value <= high:
        return value
    raise ConfigError(f"{key} is {value!r}. Give a whole number from {low} to {high}.")


def checked_choice(key: str, value: object, choices: tuple[str, ...]) -> str:
    """`value`, if it is one of `choices`."""
    if isinstance(value, str) and value in choices:
        return value
    raise ConfigError(f"{key} is {value!r}. Choose one of: {', '.join(choices)}.")


class Learnable(nn.Module):
    """Calling it gives the value as a tensor; `value` gives it as a float."""

    def __init__(self, start: float) -> None:
        super().__init__()
        self.start = start
        self.shift = nn.Parameter(torch.zeros(()))

    @property
    def value(self) -> float:
        raise NotImplementedError

    def get_extra_state(self) -> Scalar:
        """A tensor, since whatever copies, averages or stores a state dict expects tensors."""
        return torch.tensor(self.start, dtype=torch.float64, device="cpu")

    def set_extra_state(self, state: Scalar | float) -> None:
        self.start = float(state)

    def extra_repr(self) -> str:
        return f"{self.value:.6g}"


class Positive(Learnable):
    """A number learned on a log scale. One that starts at zero stays there."""

    def __init__(self, key: str, start: float, *, allow_zero: bool = False) -> None:
        super().__init__(checked(key, start, 0, closed=allow_zero))
        self.shift.requires_grad_(self.start > 0)

    @cached_for_run
    def __call__(self) -> Scalar:
        return self.shift.exp() * self.start

    @property
    @cached_for_run
    def value(self) -> float:
        return math.exp(self.shift.item()) * self.start


class Probability(Learnable):
    """A probability learned on a logit scale."""

    def __init__(self, key: str, start: float) -> None:
        super().__init__(checked(key, start, 0, 1))

    def logit(self) -> Scalar:
        return self.shift + math.log(self.start / (1 - self.start))

    def __call__(self) -> Scalar:
        return self.logit().sigmoid()

    @property
    @cached_for_run
    def value(self) -> float:
        return self.start / (self.start + (1 - self.start) * math.exp(-self.shift.item()))
