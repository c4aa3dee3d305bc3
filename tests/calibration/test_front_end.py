"""Spots on an empty background: whether they are objects, or stars under an unsteady camera."""

import numpy as np
import pandas as pd
import pytest
from support import movies

from tbd_torch import score, track

GRID = np.array([(y, x) for y in (14, 36) for x in (12, 32, 52)])


def table_of(paths):
    frame, particle = np.indices(paths.shape[:2]).reshape(2, -1)
    y, x = paths.reshape(-1, 2).T
    return pd.DataFrame({"frame": frame, "particle": particle, "y": y, "x": x})


def filmed(paths, size=(50, 64), sigma=1.3, peak=7):
    shape = (len(paths), *size)
    return movies.spots(table_of(paths), shape, sigma, peak) + movies.noise(shape)


@pytest.mark.parametrize(("frames", "step"), [(8, 0.45), (30, 0.19)], ids=["short", "slow"])
def test_particles_that_move_by_less_than_their_width_are_no_scenery(frames, step):
    paths = GRID + np.random.default_rng(0).normal(0, step, (frames, 6, 2)).cumsum(0)
    assert score(track(filmed(paths)), table_of(paths)).f1 > 0.95


def test_slow_spots_that_saturate_are_not_taken_for_text():
    paths = GRID + np.random.default_rng(1).normal(0, 0.3, (20, 6, 2)).cumsum(0)
    frames = (20 + 3 * filmed(paths, sigma=1.6, peak=500)).clip(0, 255).astype(np.uint8)
    assert score(track(frames), table_of(paths)).f1 > 0.95


def test_particles_on_a_drifting_stage_are_no_stars():
    draw, time = np.random.default_rng(0), np.arange(24)[:, None, None]
    starts = np.array([(y, x) for y in (10, 28, 46, 64) for x in (10, 28, 46, 64)])
    paths = starts + draw.normal(0, 0.22, (24, 16, 2)).cumsum(0) + time * [0.2, 0.4]
    assert score(track(filmed(paths, (84, 88))), table_of(paths)).f1 > 0.95


def test_four_stars_that_jerk_together_are_scenery():
    draw, time = np.random.default_rng(0), np.arange(16)[:, None, None]
    pointing = draw.normal(0, 0.7, (16, 1, 2)) + time * [0.3, -0.5]
    stars = pointing + np.array([(15, 25), (20, 80), (70, 30), (65, 75)])
    asteroid = pointing + [40, 35] + time * [0.2, 1.5]
    table = track(filmed(np.hstack([stars, asteroid]), (96, 96), peak=12))
    assert score(table, table_of(asteroid)).f1 > 0.95


def test_an_asteroid_that_moves_by_two_widths_is_no_star():
    draw, time = np.random.default_rng(0), np.arange(6)[:, None, None]
    stars, asteroid = GRID + 0 * time, [25, 20] + time * [0, 0.55]
    paths = np.hstack([stars, asteroid]) + draw.normal(0, 0.05, (6, 7, 2))
    assert score(track(filmed(paths, sigma=1.4, peak=15)), table_of(asteroid)).f1 == 1


def test_rods_that_are_apart_get_one_track_each():
    draw, (rows, columns) = np.random.default_rng(0), np.ogrid[:75, :96]
    paths = 1.5 * GRID + draw.normal(0, 0.7, (32, 6, 2)).cumsum(0)
    angles = np.arange(6) + draw.normal(0, 0.1, (32, 6)).cumsum(0)
    offsets = rows + 1j * columns - (paths @ [1, 1j])[..., None, None]
    along = offsets * np.exp(1j * angles)[..., None, None]
    light = 10 * np.exp(-np.square(along.real / 4) / 2 - np.square(along.imag / 1.2) / 2).sum(1)
    assert track(light + movies.noise(light.shape))["particle"].nunique() == 6
