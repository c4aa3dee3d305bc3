"""Keeping the gradient from exploding on its way back through the frames.

In exact inference, the derivative of the later frames' log likelihood by an object's existence
logit is a difference of two probabilities, and so are those by its log weights. Among many
overlapping objects, each one's errors feed on the others', and these derivatives can grow a
thousandfold in a few frames. Clipping the parameters' gradient would come too late: its sign is
lost by then.
"""

from typing import Any

import torch
from jaxtyping import Float
from torch import Tensor

from tbd_torch.inference.sequential import State


def damped(state: State, limit: Float[Tensor, " batch"]) -> State:
    """The same state, through which no object passes back a gradient above its sequence's limit."""
    beliefs = state.beliefs
    logit, log_weights, particles, velocity_covariance = _Damping.apply(
        limit[beliefs.sequence % len(limit)].to(beliefs.logit),  # each polarity has a sequence
        beliefs.logit,
        beliefs.log_weights,
        beliefs.particles,
        beliefs.velocity_covariance,
    )
    beliefs = beliefs._replace(
        logit=logit,
        log_weights=log_weights,
        particles=particles,
        velocity_covariance=velocity_covariance,
    )
    return state._replace(beliefs=beliefs)


class _Damping(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, limit: Float[Tensor, " objects"], *rows: Tensor
    ) -> tuple[Tensor, ...]:
        context.save_for_backward(limit)
        return tuple(part.view_as(part) for part in rows)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        (limit,), (by_logit, by_weights, *_) = context.saved_tensors, gradients
        size = by_logit.abs() + by_weights.abs().sum(1)
        share = limit / torch.maximum(size, limit)
        return None, *(part * share.view(-1, *[1] * (part.ndim - 1)) for part in gradients)
