"""The tree of shifted sums, against paths that were planted in the scores."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter

from tbd_torch.inference.births.straight_paths import straight_paths

SIGMA = 1.3


def scores_of(paths, times, shape=(48, 64), offsets=None, noise=1.0):
    """A matched filter's output, for paths of (start, velocity, frames, SNR)."""
    white = np.random.default_rng(0).normal(size=(len(times), *shape))
    scores = gaussian_filter(white, (0, SIGMA, SIGMA), mode="wrap")
    scores *= noise / scores.std()
    y, x = np.ogrid[: shape[0], : shape[1]]
    for start, velocity, frames, snr in paths:
        for frame in frames:
            place = start + np.multiply(velocity, times[frame] - times[frames[0]])
            place = place if offsets is None else place + offsets[frame]
            distance = (y - place[0]) ** 2 + (x - place[1]) ** 2
            scores[frame] += snr * np.exp(-distance / (4 * SIGMA**2))
    return torch.tensor(scores)


def test_a_path_is_found_with_its_frames_under_uneven_times_and_a_shaking_camera():
    rng = np.random.default_rng(1)
    times, offsets = 100 + np.cumsum(rng.choice([0.5, 1, 2], 40)), rng.normal(0, 2, (40, 2))
    planted = ((12.3, 50.6), (0.7, -1.2), range(7, 32), 2.0)
    scores = scores_of([planted], times, offsets=offsets, noise=0.05)
    found = straight_paths(scores, times, SIGMA, 2.0, depth=20, offsets=offsets)
    assert (found.first[0], found.last[0]) == (7, 31)
    assert_allclose(found.position[0], planted[0], atol=0.4)
    assert_allclose(found.velocity[0], planted[1], atol=0.03)
    assert found.score[0] == pytest.approx(2.0 * 25**0.5, rel=0.07)
    assert (found.score[1:] < 1).all()


def test_a_faint_path_stands_out_beside_a_bright_one():
    bright, faint = ((8, 5), (0.1, 1.0), range(30), 20), ((40, 55), (-0.5, -1.1), range(30), 1.6)
    found = straight_paths(scores_of([bright, faint], np.arange(30)), None, SIGMA, 1.5)
    assert_allclose(found.velocity[0], bright[1], atol=0.03)
    own = (found.velocity - torch.tensor(faint[1])).norm(dim=1).argmin()
    assert found.score[own] > 7
    assert straight_paths(scores_of([], np.arange(30)), None, SIGMA, 1.5).score[0] < 6


@pytest.mark.parametrize("frames", [1, 2, 9])
def test_one_row_and_few_frames(frames):
    scores = scores_of([((0, 9), (0, 1.0), range(frames), 9)], np.arange(frames), (1, 40))
    found = straight_paths(scores, None, SIGMA, 2.0)
    assert_allclose(found.position[0], (0, 9), atol=0.7)
