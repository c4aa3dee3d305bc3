"""A moving camera: the state stays in the current frame's pixels, so the prediction carries it.

A camera is the affine map [A | t] from (y, x) in one frame to the same point of the scenery in the
next. Positions go to A p + t, and velocities to A v.
"""

import torch
from jaxtyping import Float
from torch import Tensor
from torch.nn.functional import pad

from tbd_torch.inference.beliefs import Beliefs, Index
from tbd_torch.models.state import INTENSITY, POSITION, STATE_SIZE, VELOCITY, Covariances

Camera = Float[Tensor, "batch 2 3"]
States = Float[Tensor, "objects state points"]


def inverse(camera: Camera) -> Camera:
    return torch.linalg.inv(_square(camera))[:, :2].to(camera.dtype)


def composed(later: Camera, earlier: Camera) -> Camera:
    return (later.double() @ _square(earlier)).to(later.dtype)


def mapped(
    camera: Float[Tensor, "objects 2 3"], points: Float[Tensor, "objects 2 points"], shift: bool
) -> Float[Tensor, "objects 2 points"]:
    """A p, plus t with `shift`. It is no matrix product, in which TF32 would round positions."""
    turned = camera[..., :1] * points[:, :1] + camera[..., 1:2] * points[:, 1:]
    return turned + camera[..., 2:] if shift else turned


def carried_states(states: States, sequence: Index, camera: Camera) -> States:
    own = camera.to(states.dtype)[sequence]
    position = mapped(own, states[:, POSITION], True)
    velocity = mapped(own, states[:, VELOCITY], False)
    return torch.cat([position, states[:, INTENSITY, None], velocity, states[:, STATE_SIZE:]], 1)


def carried(beliefs: Beliefs, camera: Camera) -> Beliefs:
    linear = camera[beliefs.sequence, :, :2]
    return beliefs._replace(
        particles=carried_states(beliefs.particles, beliefs.sequence, camera),
        velocity_covariance=linear @ beliefs.velocity_covariance @ linear.mT,
    )


def jacobian(camera: Camera, sequence: Index) -> Covariances:
    """The float64 matrix by which the camera maps each object's state."""
    matrix = camera.new_zeros(len(sequence), STATE_SIZE, STATE_SIZE, dtype=torch.float64)
    matrix[:, POSITION, POSITION] = matrix[:, VELOCITY, VELOCITY] = camera[sequence, :, :2].double()
    matrix[:, INTENSITY, INTENSITY] = 1
    return matrix


def _square(camera: Camera) -> Float[Tensor, "batch 3 3"]:
    square = pad(camera.double(), (0, 0, 0, 1))
    square[:, 2, 2] = 1
    return square
