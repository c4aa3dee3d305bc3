"""The scenery keeps what a mean of frames shows clearly and steadily, and nothing else."""

import numpy as np
import pytest
from scipy import ndimage
from support import movies

from tbd_torch.scenery import filters
from tbd_torch.scenery.layer import summarise

SHAPE = (36, 64, 64)


def layer_of(light, seed):
    return summarise((light + movies.noise(SHAPE, seed)).astype(np.float32), 1e-6)


def share(image, pattern):
    return (image * pattern).sum() / np.square(pattern).sum()


def spot(step, peak):
    return movies.spots(movies.straight_paths(SHAPE[0], [(30, 20)], [(0, step)]), SHAPE, peak=peak)


@pytest.mark.parametrize("seed", range(3))
def test_the_noise_of_an_empty_scene_is_left_out_and_measured(seed):
    layer = layer_of(0, seed)
    assert layer.usual.std() < 0.3 / SHAPE[0] ** 0.5
    assert np.median(layer.variance) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("seed", range(3))
def test_a_star_and_a_faint_texture_stay(seed):
    assert share(layer_of(spot(0, 2), seed).usual, spot(0, 2)[0]) > 0.85
    texture = ndimage.gaussian_filter(movies.noise(SHAPE[1:], 9), 1.0)
    texture *= 0.4 / texture.std()
    assert share(layer_of(texture, seed).usual, texture) > 0.8


@pytest.mark.parametrize("seed", range(3))
def test_the_trail_of_a_faint_slow_object_is_left_out(seed):
    assert share(layer_of(spot(0.4, 2), seed).usual, spot(0.4, 2).mean(0)) < 0.4


def test_an_object_that_hovers_and_leaves_lingers_and_a_star_does_not():
    star = spot(0, 20)
    assert abs(share(layer_of(star, 0).lingering, star[0])) < 0.05
    assert share(layer_of(star * (np.arange(36) < 28)[:, None, None], 0).lingering, star[0]) > 0.9


@pytest.mark.parametrize("gaps", [False, True])
def test_the_quick_median_equals_numpys(gaps):
    stack = np.float32(movies.noise((10, 6, 7)))
    stack[(stack > 0.8) & gaps] = np.nan
    (median,) = filters.order_statistics(stack, [0.5])
    np.testing.assert_allclose(median, np.nanmedian(stack, 0), atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_spot_that_drifts_by_two_widths_lingers_and_a_variable_star_does_not(seed):
    drifting, star = spot(0.06, 20), spot(0, 20)
    layer = layer_of(drifting, seed)
    assert share(layer.lingering, layer.usual) > 0.9 and layer.variance[30, 21] < 2
    variable = star * np.linspace(0.85, 1.15, SHAPE[0])[:, None, None]
    assert abs(share(layer_of(variable, seed).lingering, star[0])) < 0.05
