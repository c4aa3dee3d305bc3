"""Adam for a tracker: which numbers it moves, how fast, and what keeps a bad step harmless."""

import math
from collections.abc import Collection

import torch
from jaxtyping import Float
from torch import Tensor, nn

from tbd_torch.configuration.compose import suggestion
from tbd_torch.configuration.learned import learnables
from tbd_torch.errors import ConfigError
from tbd_torch.inference.tracker import Tracker
from tbd_torch.models.parameters import Learnable
from tbd_torch.models.psf import SIGMA_RANGE

# Under config keys, or for a module of the user's under their names in the tracker.
Parameters = dict[str, list[nn.Parameter]]
# For each key and each of its numbers: the shift from the start, then Adam's state.
Snapshot = dict[str, Float[Tensor, "numbers 4"]]

_BETAS = (0.7, 0.9)
# The share of the steps that travel at the full rate. The rest settle, down to _LAST_RATE of it.
TRAVELLING = 0.5
_LAST_RATE = 0.02
# A wrong start has gradients a hundred times those near the truth, which Adam would remember for
# a hundred steps, all of them too short. So while travelling it starts afresh this often.
_FORGET_EVERY = 10
# Until Adam has seen this many gradients, it does not know what is usual.
_STEPS_BEFORE_CLIPPING = 5
_LARGEST_SHIFT = 15.0
_RANGES = {"sensor.psf_sigma": SIGMA_RANGE, "birth.rate": (1e-30, 1.0)}


def free_parameters(tracker: Tracker, frozen: Collection[str]) -> Parameters:
    """All that requires a gradient, but for the keys `frozen` and those that play no part."""
    found = {key: [part.shift for part in parts] for key, parts in learnables(tracker).items()}
    ours = {id(shift) for shifts in found.values() for shift in shifts}
    found |= {name: [own] for name, own in tracker.named_parameters() if id(own) not in ours}
    for key in frozen:
        if key not in found:
            raise ConfigError(
                f"train.freeze holds {key!r}, which is not learnable. {suggestion(key, set(found))}"
            )
    unused = [key for key, parts in learnables(tracker).items() if not parts[0].start]
    unused += [] if tracker.motion.has_velocity else ["birth.velocity_sigma"]
    free = {
        key: parts
        for key, parts in found.items()
        if key not in (*frozen, *unused) and all(part.requires_grad for part in parts)
    }
    if not free:
        raise ConfigError("Every learnable key is frozen. Leave at least one out of train.freeze.")
    return free


def rate_factor(step: int, steps: int) -> float:
    remaining = min(1.0, max(0.0, 1 - step / steps) / (1 - TRAVELLING))
    return _LAST_RATE + (1 - _LAST_RATE) * remaining**2


class TrackerAdam(torch.optim.Adam):
    def __init__(self, parameters: Parameters, rate: float) -> None:
        super().__init__([p for parts in parameters.values() for p in parts], rate, betas=_BETAS)

    def prepare(self, parameters: Parameters, step: int, steps: int, clip: float) -> list[str]:
        """Clip the gradients. Returns the keys whose gradient is not finite.

        If there are any, all gradients are dropped, and the step changes nothing.
        """
        faulty = [
            key
            for key, parts in parameters.items()
            if any(p.grad is not None and not p.grad.square().isfinite().all() for p in parts)
        ]
        if faulty:
            self.zero_grad(set_to_none=True)
            return faulty
        if step % _FORGET_EVERY == 0 and step < TRAVELLING * steps:
            self.state.clear()
        # Each on its own scale: the noise variance's gradient would be all of a joint norm.
        for parameter in self.param_groups[0]["params"]:
            state = self.state.get(parameter)
            if parameter.grad is None or not parameter.grad.any():
                # It played no part in this step, which says nothing of its usual gradient.
                parameter.grad = None
            elif state and state["step"] >= _STEPS_BEFORE_CLIPPING:
                usual = (state["exp_avg_sq"] / (1 - _BETAS[1] ** float(state["step"]))).sqrt()
                limit = clip * usual.clamp(min=1e-4)
                parameter.grad.clamp_(-limit, limit)
        return []

    def snapshot(self, parameters: Parameters) -> Snapshot:
        def rows(parameter: Tensor) -> Tensor:
            state = self.state.get(parameter, {})
            entries = (
                state.get(name, torch.zeros(())) for name in ("step", "exp_avg", "exp_avg_sq")
            )
            columns = [part.detach().cpu().double() for part in (parameter, *entries)]
            return torch.stack(torch.broadcast_tensors(*columns), -1).view(-1, 4)

        return {key: torch.cat([*map(rows, parts)]) for key, parts in parameters.items()}

    @torch.no_grad()
    def restore(self, parameters: Parameters, snapshot: Snapshot) -> None:
        for key, stored in snapshot.items():
            for parameter, rows in zip(
                parameters[key], stored.chunk(len(parameters[key])), strict=True
            ):
                shift, step, mean, square = (c.view_as(parameter).to(parameter) for c in rows.T)
                parameter.copy_(shift)
                moments = {"exp_avg": mean.clone(), "exp_avg_sq": square.clone()}
                self.state[parameter] = {"step": torch.tensor(step.max().item()), **moments}


@torch.no_grad()
def keep_in_range(numbers: dict[str, list[Learnable]]) -> None:
    """Hold every number where a model file accepts it."""
    for key, parts in numbers.items():
        for number in parts:
            number.shift.clamp_(-_LARGEST_SHIFT, _LARGEST_SHIFT)
            if key in _RANGES:
                low, high = (math.log(bound / number.start) for bound in _RANGES[key])
                number.shift.clamp_(low + 1e-3, high - 1e-3)
