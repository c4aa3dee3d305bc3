"""The letter's equations, written out densely in NumPy and float64. Numbers are the letter's.

An object's states are its particles followed by absence, and every object meets every cell.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax


class Model(NamedTuple):
    sigma: tuple[float, float]
    noise: np.ndarray  # (d, d), or one for each cell
    contribution: Callable  # spread (...) to mu_j(x) (..., d) and C_j(x) (..., d, d)


def spread(particles, shape, sigma):
    """(9), with a width for each axis: (objects, particles, cells)."""
    y, x, intensity = (particles[:, index, :, None] for index in range(3))
    row, column = np.indices(shape).reshape(2, -1)
    distance = ((row - y) / sigma[0]) ** 2 + ((column - x) / sigma[1]) ** 2
    return intensity / (2 * np.pi * sigma[0] * sigma[1]) * np.exp(-distance / 2)


def log_normal(z, mean, covariance):
    residual = z - mean
    distance = np.einsum("...a,...ab,...b", residual, np.linalg.inv(covariance), residual)
    return -(distance + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2


def log_alpha(existence, weights):
    return np.log(np.column_stack([existence[:, None] * weights, 1 - existence]))


def contributions(model, particles, shape):
    """r mu_j(x) and r C_j(x): (objects, states, cells, ...)."""
    mean, covariance = model.contribution(spread(particles, shape, model.sigma))
    return [np.concatenate([part, 0 * part[:, :1]], 1) for part in (mean, covariance)]


def outer(vectors):
    return vectors[..., :, None] * vectors[..., None, :]


def propagate(model, image, particles, alpha, iterations):
    """The log beliefs (objects, states), for an `image` (rows, columns, d)."""
    z = image.reshape(-1, image.shape[-1])
    mu, c = contributions(model, particles, image.shape[:2])
    log_kappa = np.zeros(mu.shape[:3])
    for _ in range(iterations):
        beta = softmax(alpha[..., None] + log_kappa.sum(2, keepdims=True) - log_kappa, 1)  # (4)
        mean = np.einsum("npj,npja->nja", beta, mu)
        raw = np.einsum("npj,npjab->njab", beta, c + outer(mu))
        for n in range(len(alpha)):
            others = np.arange(len(alpha)) != n
            matched_mean = mu[n] + mean[others].sum(0)  # (7)
            matched = c[n] + model.noise + (raw - outer(mean))[others].sum(0)  # (8)
            log_kappa[n] = log_normal(z, matched_mean, matched)
    belief = alpha + log_kappa.sum(2)  # (6)
    return belief - logsumexp(belief, 1, keepdims=True)


def enumerate_states(model, image, particles, alpha):
    """The exact marginals (objects, states) and log evidence, from (1) and Bayes' rule alone."""
    z = image.reshape(-1, image.shape[-1])
    mu, c = contributions(model, particles, image.shape[:2])
    count, states = alpha.shape
    joint, objects = np.empty((states,) * count), np.arange(count)
    for choice in product(range(states), repeat=count):
        cells = log_normal(z, mu[objects, choice].sum(0), c[objects, choice].sum(0) + model.noise)
        joint[choice] = alpha[objects, choice].sum() + cells.sum()
    posterior = softmax(joint)
    marginals = [posterior.sum(tuple(objects[objects != n])) for n in objects]
    return np.stack(marginals), logsumexp(joint)


def draw_image(model, objects, shape, rng):
    """(1), for `objects` given as rows of y, x, intensity."""
    states = np.array(objects, float).reshape(-1, 3, 1)
    mean, covariance = (part.sum((0, 1)) for part in contributions(model, states, shape))
    root = np.linalg.cholesky(covariance + model.noise)
    return (mean + (root @ rng.normal(size=(*mean.shape, 1)))[..., 0]).reshape(*shape, -1)
