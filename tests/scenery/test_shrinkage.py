"""The scenery keeps what a mean of frames shows clearly and steadily, and nothing else."""

import numpy as np
import pytest
from scipy import ndimage
from support import movies

from tbd_torch.scenery.residents import part_means
from tbd_torch.scenery.shrinkage import no_scenery

SHAPE = (36, 64, 64)


def kept(light, seed):
    frames = (light + movies.noise(SHAPE, seed)).astype(np.float32)
    mean = frames.mean(0)
    return mean - no_scenery(mean, 1.0, len(frames), part_means(frames - mean))


def share(layer, pattern):
    return (layer * pattern).sum() / np.square(pattern).sum()


@pytest.mark.parametrize("seed", range(3))
def test_the_noise_of_an_empty_scene_is_left_out(seed):
    assert kept(0, seed).std() < 0.3 / SHAPE[0] ** 0.5


@pytest.mark.parametrize("seed", range(3))
def test_a_star_and_a_faint_texture_stay(seed):
    star = movies.spots(movies.straight_paths(SHAPE[0], [(30, 30)], [(0, 0)]), SHAPE, peak=2)
    assert share(kept(star, seed), star[0]) > 0.85
    texture = ndimage.gaussian_filter(movies.noise(SHAPE[1:], 9), 1.0)
    texture *= 0.4 / texture.std()
    assert share(kept(texture, seed), texture) > 0.9


@pytest.mark.parametrize("seed", range(3))
def test_the_trail_of_a_faint_slow_object_is_left_out(seed):
    light = movies.spots(movies.straight_paths(SHAPE[0], [(30, 20)], [(0, 0.4)]), SHAPE, peak=2)
    assert share(kept(light, seed), light.mean(0)) < 0.4
