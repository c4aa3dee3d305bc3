"""One frame of a batch, as the message passing sees it."""

import math
from typing import NamedTuple

import torch
from jaxtyping import Bool, Float, Int
from torch import Tensor
from torch.nn.functional import threshold

from tbd_torch.models.caching import cached_for_run, constant
from tbd_torch.models.sensors.base import Sensor

Field = Float[Tensor, "moments batch rows columns"]
Valid = Bool[Tensor, "batch rows columns"]

# A cell with no valid value gets so much noise that it carries no evidence.
_MASKED_NOISE = 1e18
# Values are clipped here, in noise standard deviations, so that sums of their squares stay finite.
_LOUDEST = 1e8
_SUREST_ODDS = 1e30


class Echoes(NamedTuple):
    """The messages of objects to a coherent sensor: each adds echoes at five points."""

    points: Float[Tensor, "objects 2 5"]
    variance: Float[Tensor, " objects"]  # of their amplitudes together, over the noise's
    snr: Float[Tensor, " objects"]  # that variance after the matched filter; 0 if not sent
    sequence: Int[Tensor, " objects"]


class Scene(NamedTuple):
    """The cells, and the summed moments of the noise and of the objects accounted for so far.

    The field is float64: each object subtracts its own message from it, and in float32 a bright
    object's rounding error would exceed the noise that should remain.
    """

    cells: Float[Tensor, "values batch rows columns"]
    field: Field
    valid: Valid
    # The log odds that a spot at each pixel is an object and not clutter, if anything is known.
    clutter: Float[Tensor, "batch rows columns"] | None = None
    wraps: tuple[bool, bool] = (False, False)  # whether the ends of y and of x meet
    echoes: Echoes | None = None  # with a coherent sensor, the field holds the noise alone
    is_scratch: bool = False  # whether messages may be added to this very field, and not to a copy

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.cells.shape[-2:]
        return rows, columns


def observe(
    sensor: Sensor, frame: Tensor, noise_map: Float[Tensor, "#batch rows columns"] | None
) -> Scene:
    """The scene with no objects. `noise_map` scales the noise variance of each pixel."""
    variance = sensor.noise_variance()
    limit = (_LOUDEST**2 * sensor.noise_variance.start) ** ((sensor.intensity_power or 1) / 2)
    # On a CPU, looking first costs less than masking. NaN fails the comparison too.
    if (
        noise_map is None
        and frame.is_cpu
        and (cells := sensor.cells(frame)).abs().max().item() < limit
    ):
        field, valid = _even_noise(sensor, cells.shape[1:])
        return Scene(*sensor.adjusted(cells, field, valid), valid)
    # Arithmetic on NaN stands in for masks, which take many times as long on a CPU. A difference
    # from itself is zero for finite values alone.
    scale = frame.detach() - frame.detach()
    scale = scale.real + scale.imag if scale.is_complex() else scale
    scale = scale.sum(-1) if sensor.cell_axes else scale
    scale = scale + (1 if noise_map is None else threshold(noise_map, 0, math.inf))
    scale = scale.nan_to_num(_MASKED_NOISE).clamp_max(_MASKED_NOISE).to(variance.dtype)
    counts = (constant(_MASKED_NOISE, scale) - scale.detach()).sign_()
    cells = sensor.cells(frame.nan_to_num(0, 0, 0)).clamp(-limit, limit).to(variance.dtype) * counts
    valid = counts.bool()
    return Scene(*sensor.adjusted(cells, sensor.noise(variance * scale).double(), valid), valid)


def with_clutter(scene: Scene, clutter: Float[Tensor, "batch rows columns"] | None) -> Scene:
    """Infinite odds become huge ones, whose gradients are finite. NaN says nothing."""
    if clutter is None:
        return scene
    return scene._replace(clutter=clutter.nan_to_num(_SUREST_ODDS, _SUREST_ODDS, -_SUREST_ODDS))


@cached_for_run
def _even_noise(sensor: Sensor, shape: torch.Size) -> tuple[Field, Valid]:
    variance = sensor.noise_variance().double().expand(shape)
    return sensor.noise(variance).contiguous(), torch.ones_like(variance, dtype=torch.bool)


def log_likelihood(sensor: Sensor, scene: Scene) -> Float[Tensor, " batch"]:
    """The log density of each frame under the scene's field."""
    return (sensor.log_density(scene.cells.double(), scene.field) * scene.valid).sum((1, 2))
