"""Objects held as a Gaussian and an existence probability, for the baselines without particles."""

from typing import NamedTuple

import torch
from jaxtyping import Bool
from torch import Tensor

from tbd_torch.inference.beliefs import Index
from tbd_torch.inference.prediction import predicted_moments
from tbd_torch.inference.sequential import Exposure
from tbd_torch.models.birth import Birth
from tbd_torch.models.motion import Motion
from tbd_torch.models.state import INTENSITY, POSITION, Covariances, Means, PerObject

_QUANTILES = 1000


class Gaussians(NamedTuple):
    """In float64, since the updates subtract covariances."""

    mean: Means
    covariance: Covariances
    sequence: Index
    track_id: Index


def born_at(
    position: Tensor, variance: Tensor, sequence: Index, birth: Birth, first_id: int
) -> Gaussians:
    """New objects at `position` with its `variance`, and the birth model's other moments."""
    position, count = position.double(), len(position)
    shares = (torch.arange(_QUANTILES, device=position.device) + 0.5) / _QUANTILES
    intensities = birth.intensity_quantile(shares).double()
    mean = torch.cat([position, position.new_zeros(count, 3)], 1)
    mean[:, INTENSITY] = intensities.mean()
    variances = birth.velocity_sigma().double().square().expand_as(mean).clone()
    variances[:, POSITION], variances[:, INTENSITY] = variance, intensities.var()
    ids = torch.arange(first_id, first_id + count, device=position.device)
    return Gaussians(mean, torch.diag_embed(variances), sequence, ids)


def moved(objects: Gaussians, motion: Motion, exposure: Exposure) -> Gaussians:
    """The Kalman prediction."""
    mean, covariance, _ = predicted_moments(
        motion, *objects[:3], exposure.interval, exposure.camera
    )
    return objects._replace(mean=mean, covariance=covariance)


def in_view(mean: Means, shape: tuple[int, ...]) -> Bool[Tensor, " objects"]:
    position = mean[:, POSITION] + 0.5
    return ((position >= 0) & (position <= mean.new_tensor(shape))).all(1)


def survived(logit: PerObject, motion: Motion, interval: float) -> PerObject:
    return (logit.sigmoid() * motion.survival().double() ** interval).logit(1e-12)
