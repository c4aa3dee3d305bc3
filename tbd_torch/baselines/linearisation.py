"""The iterated posterior linearisation filter's update, for a batch of Gaussians."""

import math
from collections.abc import Callable

import torch
from jaxtyping import Float
from torch import Tensor

from tbd_torch.inference.beliefs import Index
from tbd_torch.inference.prediction import cholesky
from tbd_torch.models.state import Covariances, Means, PerObject

Points = Float[Tensor, "objects state points"]
Values = Float[Tensor, "objects cells"]
Noise = Float[Tensor, "objects cells cells"]
# For the chosen objects: the observation's mean at each sigma point, and its covariance.
Measure = Callable[[Index, Points], tuple[Float[Tensor, "objects cells points"], Noise]]

# The KL divergence between two passes below which an object has converged.
_CONVERGED = 0.1


def sigma_points(mean: Means, covariance: Covariances) -> Points:
    """The mean, and a point to each side of it along each column of the covariance's factor."""
    steps = math.sqrt(1.5 * mean.shape[1]) * cholesky(covariance)
    return mean[..., None] + torch.cat([torch.zeros_like(steps[..., :1]), steps, -steps], -1)


def sigma_weights(values: Float[Tensor, "*rest points"]) -> Float[Tensor, " points"]:
    """A third for the mean, and equal shares of the rest."""
    outer = values.shape[-1] - 1
    return values.new_tensor([1 / 3] + [2 / (3 * outer)] * outer)


def iterated_update(
    mean: Means, covariance: Covariances, observed: Values, measure: Measure, passes: int
) -> tuple[Means, Covariances, PerObject]:
    """The posteriors, and the log density of each observation.

    Each pass regresses the observation on the state over the last posterior's sigma points, and
    makes a Kalman update of the prior with that line. One pass is the unscented filter.
    """
    centre, spread, log_density = mean.clone(), covariance.clone(), mean.new_zeros(len(mean))
    active = torch.arange(len(mean), device=mean.device)
    for _ in range(passes):
        last, prior = (centre[active], spread[active]), covariance[active]
        slope, level, noise = _regress(*last, active, measure)
        residual = observed[active] - level - (slope @ (mean[active] - last[0])[..., None])[..., 0]
        cross = slope @ prior
        root = torch.linalg.cholesky_ex(noise.baddbmm_(cross, slope.mT)).L
        solved = torch.linalg.solve_triangular(
            root, torch.cat([cross, residual[..., None]], -1), upper=False
        )
        gain, whitened = solved[..., :-1].mT, solved[..., -1]
        centre[active] = mean[active] + (gain @ whitened[..., None])[..., 0]
        spread[active] = prior - gain @ gain.mT
        log_density[active] = _log_density(whitened, root)
        active = active[_divergence(*last, centre[active], spread[active]) >= _CONVERGED]
        if not len(active):
            break
    return centre, spread, log_density


def log_normal(residual: Values, covariance: Noise) -> PerObject:
    root = torch.linalg.cholesky_ex(covariance).L
    whitened = torch.linalg.solve_triangular(root, residual[..., None], upper=False)
    return _log_density(whitened[..., 0], root)


def _regress(
    mean: Means, covariance: Covariances, chosen: Index, measure: Measure
) -> tuple[Float[Tensor, "objects cells state"], Values, Noise]:
    """The line's slope, its value at the mean, and the noise plus the scatter around it."""
    points = sigma_points(mean, covariance)
    values, noise = measure(chosen, points)
    weights = sigma_weights(points)
    level = values @ weights
    offsets, deviations = points - mean[..., None], values - level[..., None]
    slope = torch.cholesky_solve((offsets * weights) @ deviations.mT, cholesky(covariance)).mT
    scatter = deviations - slope @ offsets
    return slope, level, torch.baddbmm(noise, scatter * weights, scatter.mT)


def _log_density(whitened: Values, root: Noise) -> PerObject:
    log_scale = root.diagonal(dim1=1, dim2=2).log() + math.log(2 * math.pi) / 2
    return -(whitened.square() / 2 + log_scale).sum(1)


def _divergence(
    mean: Means, covariance: Covariances, new_mean: Means, new_covariance: Covariances
) -> PerObject:
    before, after = (
        torch.distributions.MultivariateNormal(m, scale_tril=cholesky(c), validate_args=False)
        for m, c in ((mean, covariance), (new_mean, new_covariance))
    )
    return torch.distributions.kl_divergence(before, after)
