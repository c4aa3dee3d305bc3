"""The evidence, log p(frame | earlier frames), by which models are learned and compared."""

from collections.abc import Sequence

from jaxtyping import Float
from torch import Tensor

from tbd_torch.inference.messages import Messages
from tbd_torch.inference.scene import Scene, log_likelihood
from tbd_torch.models.sensors.base import Sensor


def log_evidence(
    updates: Sequence[Messages], noise: Scene, sensor: Sensor
) -> Float[Tensor, " batch"]:
    """The variational free energy of the beliefs q_n, given the scene of the `noise` alone.

        F = E_q[log p(z | y)] - sum_n KL(q_n || alpha_n)

    For any beliefs this is at most the log evidence (Jordan et al., 1999), so a model gains nothing
    from messages that have not converged. For objects apart it is exact.

    The expectation is taken over one object at a time, with the others at their means. Let f be the
    frame's log density, c_n what object n adds to the moments, m_n its mean, and m the sum of those
    means and the noise. Then

        E_q[log p(z | y)] = f(m) + sum_n (E f(m - m_n + c_n) - f(m))

    That is exact where objects add a mean. Where they add variance it is right to second order, and
    the others' means are those that the object last received.
    """
    field = noise.field
    for messages in updates:
        field = messages.mean_field(field)
    scene = noise._replace(field=field)
    return sum((messages.evidence(scene) for messages in updates), log_likelihood(sensor, scene))
