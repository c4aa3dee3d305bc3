"""Symmetries of the model, and frames at the edge of what makes sense."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from support.cases import seeded, tracker_for

from tbd_torch import (
    ConstantVelocity,
    GaussianSensor,
    PeakBirth,
    RayleighSensor,
    Scenario,
    TbdError,
    Tracker,
    simulate,
    to_tables,
)
from tbd_torch.inference.stream import run_batch

ROWS, COLUMNS = 30, 38
# How the frames are changed, and how a position found in them is changed back.
SYMMETRIES = {
    "shift": (lambda f: f.roll((3, -2), (1, 2)), lambda y, x: (y - 3, x + 2)),
    "flip rows": (lambda f: f.flip(1), lambda y, x: (ROWS - 1 - y, x)),
    "flip columns": (lambda f: f.flip(2), lambda y, x: (y, COLUMNS - 1 - x)),
    "transpose": (lambda f: f.mT, lambda y, x: (x, y)),
}
TRACKERS = {
    "default": (),
    "paper": ("tracker=paper", "tracker.particles=1500"),
    "camera": ("sensor=gaussian", "birth.intensity=25", "smoothing.lag=3"),
    "clutter": ("sensor.clutter_shape=1", "smoothing.lag=2"),
}


@pytest.mark.parametrize("name", ["default", "paper", "camera"])
def test_tracks_move_with_the_frames(name):
    # Well above the birth threshold, so that sampling error does not decide what is found.
    sensor, intensity = ("gaussian", 25) if name == "camera" else ("rayleigh", 300)
    scenario = Scenario(sensor=sensor, intensity=intensity, psf_sigma=(0.7, 0.9), objects=3)
    scenario = replace(scenario, layout="persistent", frames=10, rows=ROWS, columns=COLUMNS)
    frames = simulate(scenario, seed=2).frames

    def table(frames, sigma):
        tracker = tracker_for(
            *TRACKERS[name], f"sensor.psf_sigma={sigma}", f"birth.intensity={intensity}"
        )
        return to_tables(run_batch(tracker, frames[None], 0), 1)[0]

    original = table(frames, "[0.7,0.9]")
    assert len(original) > 20
    for symmetry, (change, restore) in SYMMETRIES.items():
        moved = table(change(frames), "[0.9,0.7]" if symmetry == "transpose" else "[0.7,0.9]")
        y, x = restore(moved.y, moved.x)
        pairs = original.reset_index().merge(moved.assign(y=y, x=x), on="frame")
        pairs = pairs.assign(dy=pairs.y_x - pairs.y_y, dx=pairs.x_x - pairs.x_y)
        distance = np.hypot(pairs.dy, pairs.dx)
        nearest = pairs.loc[distance.groupby(pairs["index"]).idxmin(), ["dy", "dx"]]
        assert abs(len(moved) - len(original)) <= 3, symmetry
        # The letter's tracker has the larger sampling error, since its particles die out.
        assert nearest.abs().median().max() < (0.25 if name == "paper" else 0.06), symmetry


def noise(*shape):
    return torch.randn(shape, generator=seeded())


def with_pixel(value):
    frames = noise(4, 9, 10)
    frames[1:, 4, 5] = value
    return frames


ODD_FRAMES = {
    "one frame": with_pixel(30)[-1:],
    "zeros": torch.zeros(3, 9, 10),
    "constant": torch.full((3, 9, 10), 9.0),
    "one pixel": torch.full((4, 1, 1), 9.0),
    "smaller than a window": 6 * noise(4, 2, 3),
    "all masked": torch.full((3, 9, 10), torch.nan),
    "tiny": 1e-38 * noise(3, 9, 10),
    "huge": 3e38 * noise(3, 9, 10).clamp(-1, 1),
    "one huge pixel": with_pixel(3.4e38),
    "one huge negative pixel": with_pixel(-3.4e38),
    "one loud pixel": with_pixel(1e6),
}


@pytest.mark.filterwarnings("ignore::tbd_torch.TbdWarning")
@pytest.mark.parametrize("name", TRACKERS)
@pytest.mark.parametrize("kind", ODD_FRAMES)
def test_odd_frames_give_finite_estimates_and_probabilities(kind, name):
    tracker = tracker_for(*TRACKERS[name], "tracker.particles=32")
    frames = ODD_FRAMES[kind][None]
    estimates = run_batch(tracker, frames, 0)
    assert all(column.isfinite().all() for column in estimates)
    assert ((estimates.existence >= 0) & (estimates.existence <= 1)).all()
    assert (estimates.covariance.diagonal(dim1=1, dim2=2) >= 0).all()
    if kind in ("zeros", "all masked", "tiny"):
        assert not len(estimates.existence)
    # In heavy clutter, one bright pixel of one frame is more likely a spike than an object.
    if kind in ("one loud pixel", "one huge pixel") or (kind == "one frame" and name != "clutter"):
        declared = estimates.mean[estimates.existence > 0.5, :2]
        assert (declared - torch.tensor([4, 5])).norm(dim=1).min() < 1.5
    with torch.no_grad():
        assert tracker(frames, generator=seeded(), evidence=True).evidence.isfinite().all()


@pytest.mark.parametrize("name", ["default", "camera"])
@pytest.mark.parametrize("particles", [1, 2])
def test_the_fewest_particles_stay_finite(name, particles):
    tracker = tracker_for(*TRACKERS[name], f"tracker.particles={particles}")
    estimates = run_batch(tracker, with_pixel(12)[None], 0)
    assert len(estimates.existence)
    assert all(column.isfinite().all() for column in estimates)


@pytest.mark.parametrize("gain", [1e-30, 1e-10, 1e-4, 1e4, 1e10, 1e30])
@pytest.mark.parametrize(("sensor", "power"), [("rayleigh", 2), ("gaussian", 1)])
def test_frames_in_any_unit_are_tracked_alike_or_refused(sensor, power, gain):
    scenario = Scenario(sensor=sensor, layout="persistent", objects=2, frames=5, intensity=100)
    frames = simulate(scenario, seed=1).frames[None]
    frames[..., 0, 0] = torch.nan

    def table(gain):
        kind = RayleighSensor if sensor == "rayleigh" else GaussianSensor
        parts = (ConstantVelocity(intensity_noise=0), PeakBirth(100 * gain**power))
        tracker = Tracker(kind(scenario.psf_sigma, gain**2), *parts)
        return to_tables(run_batch(tracker, frames * gain, 0), 1)[0][["frame", "y", "x"]]

    expected = table(1.0)
    assert len(expected) >= 8
    try:
        assert_allclose(table(gain), expected, atol=0.05)
    except TbdError as error:
        assert "noise_variance" in str(error)
        assert not 1e-4 <= gain <= 1e4
