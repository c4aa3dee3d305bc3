"""A tracker's learnable numbers with their optimiser: all that a step of training changes."""

import math
from collections.abc import Collection

import torch
from jaxtyping import Float
from torch import Tensor

from tbd_torch.configuration.build import build_tracker
from tbd_torch.configuration.compose import Config, Values, suggestion
from tbd_torch.configuration.learned import current_values, learnables
from tbd_torch.configuration.units import in_noise_units, rescaled_values
from tbd_torch.errors import ConfigError
from tbd_torch.inference.tracker import Tracker
from tbd_torch.learning.settings import Settings
from tbd_torch.models.parameters import Learnable
from tbd_torch.models.psf import SIGMA_RANGE

# For each key and each of its numbers: the shift from the start, then Adam's state.
Snapshot = dict[str, Float[Tensor, "numbers 4"]]
_ADAM_STATE = ("step", "exp_avg", "exp_avg_sq")
# A short memory, or the huge gradients of a wrong start would shrink all later steps.
_BETAS = (0.7, 0.9)
_LAST_RATE = 0.02
# Until Adam has seen this many gradients, it does not know what is usual.
_STEPS_BEFORE_CLIPPING = 5
_LARGEST_SHIFT = 15.0
_RANGES = {"sensor.psf_sigma": SIGMA_RANGE, "birth.rate": (1e-30, 1.0)}


class Learner:
    """The tracker works on frames multiplied by `gain`, which have unit noise at the start."""

    def __init__(self, config: Config) -> None:
        self.settings = Settings(**config["train"])
        tracker, self.gain = in_noise_units(build_tracker(config))
        if not isinstance(tracker, Tracker):
            raise ConfigError(
                f"tracker={config['tracker']['name']} is a baseline, and cannot be trained. "
                f"Use tracker=default or tracker=paper."
            )
        self.tracker = tracker
        self.numbers = _unfrozen(tracker, self.settings.freeze)
        self._shifts = [number.shift for key in self.numbers for number in self.numbers[key]]
        self.optimiser = torch.optim.Adam(self._shifts, betas=_BETAS)

    def values(self) -> Values:
        """The numbers that are being learned, in physical units."""
        values = {k: v for k, v in current_values(self.tracker).items() if k in self.numbers}
        power = self.tracker.sensor.intensity_power or 1
        return rescaled_values(values, 1 / self.gain, power)

    def anchor(self) -> Float[Tensor, ""]:
        """Zero, as a function of every number. Added to a loss, it gives each one a gradient.

        A process that sees no objects must still take part in averaging the gradients.
        """
        # One product for all would give gradients that share their memory.
        return torch.stack([0 * shift for shift in self._shifts]).sum()

    def prepare_step(self, step: int) -> list[str]:
        """Set the learning rate and clip. Returns the keys whose gradient is not finite.

        If there are any, all gradients are dropped, and the step changes nothing.
        """
        faulty = [
            key
            for key, numbers in self.numbers.items()
            if any(
                n.shift.grad is not None and not n.shift.grad.square().isfinite() for n in numbers
            )
        ]
        if faulty:
            self.optimiser.zero_grad(set_to_none=True)
            return faulty
        remaining = (1 - step / self.settings.steps) ** 2
        rate = self.settings.learning_rate * (_LAST_RATE + (1 - _LAST_RATE) * remaining)
        self.optimiser.param_groups[0]["lr"] = rate
        # Each on its own scale: the noise variance's gradient would be all of a joint norm.
        for shift in self._shifts:
            state = self.optimiser.state.get(shift)
            if shift.grad is None or shift.grad == 0:
                # It played no part in this step, which says nothing of its usual gradient.
                shift.grad = None
            elif state and state["step"] >= _STEPS_BEFORE_CLIPPING:
                usual = (state["exp_avg_sq"] / (1 - _BETAS[1] ** float(state["step"]))).sqrt()
                limit = self.settings.gradient_clip * usual.clamp(min=1e-4)
                shift.grad.clamp_(-limit, limit)
        return []

    @torch.no_grad()
    def keep_in_range(self) -> None:
        """Hold every number where a model file accepts it."""
        for key, numbers in self.numbers.items():
            for number in numbers:
                number.shift.clamp_(-_LARGEST_SHIFT, _LARGEST_SHIFT)
                if key in _RANGES:
                    low, high = (math.log(bound / number.start) for bound in _RANGES[key])
                    number.shift.clamp_(low + 1e-3, high - 1e-3)

    def snapshot(self) -> Snapshot:
        def row(shift: Tensor) -> list[float]:
            state = self.optimiser.state.get(shift, {})
            return [shift.item(), *(float(state.get(name, 0)) for name in _ADAM_STATE)]

        return {
            key: torch.tensor([row(number.shift) for number in numbers], dtype=torch.float64)
            for key, numbers in self.numbers.items()
        }

    @torch.no_grad()
    def restore(self, snapshot: Snapshot) -> None:
        for key, numbers in self.numbers.items():
            for number, (shift, step, *moments) in zip(
                numbers, snapshot[key].tolist(), strict=True
            ):
                number.shift.fill_(shift)
                state = (torch.tensor(step), *map(number.shift.new_tensor, moments))
                self.optimiser.state[number.shift] = dict(zip(_ADAM_STATE, state, strict=True))


def _unfrozen(tracker: Tracker, frozen: Collection[str]) -> dict[str, list[Learnable]]:
    """Freeze these keys, and any that start at zero or play no part. Returns the others."""
    numbers = learnables(tracker)
    for key in frozen:
        if key not in numbers:
            raise ConfigError(
                f"train.freeze holds {key!r}, which is not learnable. "
                f"{suggestion(key, set(numbers))}"
            )
    if not tracker.motion.has_velocity:
        frozen = {*frozen, "birth.velocity_sigma"}
    free = {key: parts for key, parts in numbers.items() if key not in frozen and parts[0].start}
    if not free:
        raise ConfigError("train.freeze holds every learnable key. Leave at least one out.")
    tracker.requires_grad_(False)
    for parts in free.values():
        for part in parts:
            part.requires_grad_(True)
    return free
