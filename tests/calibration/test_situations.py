"""A small case of each kind of recording that users bring, tracked with no parameters."""

import numpy as np
import pandas as pd
import pytest
from support import movies

from tbd_torch import RandomWalk, Scenario, calibrate, score, simulate, track

SHAPE = (20, 44, 64)
PATHS = movies.straight_paths(20, [(11, 12), (32, 52)], [(0.1, 1.2), (-0.1, -1.1)])
FIRST, SECOND = (own for _, own in PATHS.groupby("particle"))
NOISE = movies.noise(SHAPE)


def drawn(profile):
    """`profile` takes each pixel's offsets from an object."""
    frames, (rows, columns) = np.zeros(SHAPE), np.ogrid[: SHAPE[1], : SHAPE[2]]
    for frame, y, x in PATHS[["frame", "y", "x"]].itertuples(index=False):
        frames[frame] += profile(rows - y, columns - x)
    return frames


def bump(distance, width):
    return np.exp(-np.square(distance / width) / 2)


SITUATIONS = {
    "dark ring": lambda: (
        NOISE + drawn(lambda y, x: 9 * bump(np.hypot(y, x), 1.5) - 6 * bump(np.hypot(y, x) - 4, 1))
    ),
    "hollow core": lambda: NOISE + drawn(lambda y, x: 10 * bump(np.hypot(y, x) - 3, 1)),
    "elongated": lambda: NOISE + drawn(lambda y, x: 20 * bump(y + x, 4) * bump(y - x, 1.3)),
    "one pixel": lambda: NOISE + movies.spots(PATHS, SHAPE, 0.45, 40),
    "two sizes": lambda: (
        NOISE + movies.spots(FIRST, SHAPE, 1, 8) + movies.spots(SECOND, SHAPE, 3.5, 8)
    ),
    "dark and bright": lambda: NOISE + movies.spots(FIRST, SHAPE) - movies.spots(SECOND, SHAPE),
    "no noise": lambda: movies.spots(PATHS, SHAPE),
    "no noise in whole numbers": lambda: movies.spots(PATHS, SHAPE, peak=200).astype(np.uint8),
}


@pytest.mark.parametrize("name", SITUATIONS)
def test_each_object_gets_one_track_at_its_centre(name):
    table = track(SITUATIONS[name]())
    assert score(table, PATHS, f1_cutoff=1.5).f1 > 0.95
    assert table["particle"].nunique() == 2


def test_four_exposures_show_an_asteroid_and_no_star():
    shape, draw = (4, 48, 56), np.random.default_rng(1)
    truth = movies.straight_paths(4, [(20, 20)], [(1, 3)])
    stars = movies.straight_paths(4, draw.uniform(0, 48, (12, 2)), np.zeros((12, 2)))
    light = movies.spots(truth, shape, peak=10) + movies.spots(stars, shape, peak=30)
    table = track(light + movies.noise(shape))
    assert score(table, truth).f1 == 1
    assert 6 <= table.attrs["self_check"]["still_spots"] <= 12


@pytest.mark.parametrize("glow", [0, 400])
def test_the_intensity_of_a_spot_that_bleaches_is_its_flux(glow):
    cell = glow * np.outer(bump(np.arange(44) - 22, 12), bump(np.arange(64) - 32, 16))
    fade = np.geomspace(1, 0.4, SHAPE[0])
    light = fade[:, None, None] * (50 + cell + movies.spots(PATHS, SHAPE, 1.3, 200))
    table = track(np.random.default_rng(0).poisson(light))
    ratio = table["intensity"] / (200 * 2 * np.pi * 1.3**2 * fade[table["frame"]])
    assert ratio.groupby(table["frame"] // 7).median().tolist() == pytest.approx([1] * 3, abs=0.1)


def test_a_crowd_of_fast_objects_is_tracked():
    shape, draw = (14, 128, 128), np.random.default_rng(0)
    steps = draw.uniform(4, 8, (25, 1)) * np.exp(2j * np.pi * draw.random((25, 1)))
    steps = steps.view(float)
    truth = movies.straight_paths(14, draw.uniform(20, 108, (25, 2)) - 7 * steps, steps)
    table = track(movies.spots(truth, shape, peak=10) + movies.noise(shape))
    inside = truth[truth["y"].between(0, 127) & truth["x"].between(0, 127)]
    assert score(table, inside).f1 > 0.9


def test_cloud_and_drift_leave_the_asteroid_alone():
    shape, draw = (16, 80, 96), np.random.default_rng(0)
    stars = movies.straight_paths(16, draw.uniform(0, 90, (30, 2)), [(0.5, -0.3)] * 30)
    truth = movies.straight_paths(16, [(30, 30)], [(0.5, 0.7)])
    clear = np.where(np.isin(range(16), (4, 9, 10)), 0.4, 1)[:, None, None]
    light = movies.spots(pd.concat([stars, truth]), shape, 1.4, 25)
    assert score(track(clear * light + 30 * (1 - clear) + movies.noise(shape)), truth).f1 > 0.95


def test_a_faint_walk_that_short_clips_take_for_a_drift_is_recognised():
    walk = {"motion": "random_walk", "motion_noise": 0.49, "layout": "persistent", "objects": 5}
    camera = {"sensor": "gaussian", "psf_sigma": 1.3, "rows": 96, "columns": 96, "frames": 40}
    frames, _ = simulate(Scenario(intensity=3 * 2 * np.sqrt(np.pi) * 1.3, **walk, **camera), 2)
    motion = calibrate(frames).motion
    assert isinstance(motion, RandomWalk) and motion.noise().item() == pytest.approx(0.49, rel=0.3)
