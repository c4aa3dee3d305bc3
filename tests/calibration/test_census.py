import numpy as np
import pandas as pd
import pytest

from tbd_torch.calibration import census


def table(steps, seed):
    """Tracks with these steps, of shape (tracks, frames, 2), seen with errors of 0.2 pixels."""
    count, length, _ = steps.shape
    places = steps.cumsum(1) + np.random.default_rng(seed).normal(0, 0.2, steps.shape)
    rows = pd.DataFrame(places.reshape(-1, 2), columns=["y", "x"])
    return rows.assign(
        frame=np.tile(range(length), count), particle=np.repeat(range(count), length)
    )


@pytest.mark.parametrize("seed", range(5))
def test_diffusion_is_told_from_travel_and_its_step_is_measured(seed):
    draw = np.random.default_rng(seed)
    walks = draw.normal(0, 0.5, (40, 80, 2))
    assert census.is_diffusion(table(walks, seed))
    assert census.step_variance(table(walks, seed)) == pytest.approx(0.25, rel=0.15)
    assert not census.is_diffusion(table(walks / 5 + draw.normal(0, 0.2, (40, 1, 2)), seed))


def test_one_short_track_says_nothing_of_diffusion():
    rows = table(np.random.default_rng(0).normal(size=(1, 80, 2)), 0)
    assert not census.is_diffusion(rows) and census.step_variance(rows) is None
