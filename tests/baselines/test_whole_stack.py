"""Dynamic programming and shift-and-stack."""

from itertools import combinations_with_replacement, product

import numpy as np
import pytest
import torch
from support.cases import seeded, tracker_for
from support.spots import UNIT_SNR, declared, errors, line, noisy, rendered

from tbd_torch.baselines.dynamic_programming import best_path


@pytest.mark.parametrize("seed", range(4))
def test_the_best_path_is_that_of_trying_them_all(seed):
    stack = torch.randn(4, 2, 3, generator=seeded(seed)) + 0.5
    steps = -torch.rand(3, 2, 5, generator=seeded(seed + 9))

    def merit(first, pixels):
        total = sum(stack[first + k, y, x] for k, (y, x) in enumerate(pixels))
        moves = enumerate(np.diff(pixels, axis=0), first)
        return float(
            total + sum(steps[k, 0, dy + 2] + steps[k, 1, dx + 2] for k, (dy, dx) in moves)
        )

    most, first, pixels = max(
        (merit(first, pixels), first, pixels)
        for first, last in combinations_with_replacement(range(4), 2)
        for pixels in product(np.ndindex(2, 3), repeat=last - first + 1)
    )
    frames, found, total = best_path(stack, steps)
    assert (frames[0], tuple(found), total) == (first, pixels, pytest.approx(most))


@pytest.mark.parametrize("name", ["dp", "shift_and_stack"])
def test_a_faint_object_is_found_through_a_camera_and_noise_is_not(name):
    model = f"sensor.psf_sigma=1 birth.intensity={2.5 * UNIT_SNR} birth.velocity_sigma=0.3"
    tracker = tracker_for(f"tracker={name}", "sensor=gaussian", *model.split())
    rng = np.random.default_rng(0)
    intervals, offsets = rng.choice([0.5, 1.5], 30), rng.normal(0, 1.5, (30, 2))
    cameras = np.tile(np.eye(2, 3), (30, 1, 1))
    cameras[1:, :, 2] = np.diff(offsets, axis=0)
    path = line((8, 22), (0.2, -0.4), intervals.cumsum()) + offsets
    spots = rendered(path, 2.5 * UNIT_SNR * (np.arange(30) >= 5), (24, 32))
    found = declared(tracker, noisy(torch.stack([0 * spots, spots], 1)), intervals, cameras)
    assert found.sequence.unique().tolist() == [1] and len(found.track_id.unique()) == 1
    assert 18 <= len(found.frame) <= 28 and np.median(errors(found, path)) < 0.8
