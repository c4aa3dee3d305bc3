"""The layout of an object's state: y, x, intensity, vy, vx.

What the sensor sees comes first. The leading block of a Cholesky factor then moves it alone,
which lets the prediction integrate the velocity out.
"""

from jaxtyping import Float
from torch import Tensor

POSITION = slice(0, 2)
INTENSITY = 2
VELOCITY = slice(3, 5)
VISIBLE_SIZE = 3
STATE_SIZE = 5
# If the motion has traits, a particle has three more rows: the log of its width over the PSF's,
# one if it moves and zero if it only diffuses, and the probability that it is dark.
WIDTH, MOVING, DARK = 5, 6, 7

# The particle axis is last, so that kernels run along contiguous memory.
Particles = Float[Tensor, "objects state particles"]
Means = Float[Tensor, "objects state"]
Covariances = Float[Tensor, "objects state state"]
PerParticle = Float[Tensor, "objects particles"]
PerObject = Float[Tensor, " objects"]
PerSequence = Float[Tensor, " batch"]
