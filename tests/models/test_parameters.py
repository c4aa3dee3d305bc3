"""The PSF, and learnable numbers."""

import pytest
import torch
from numpy.testing import assert_allclose
from scipy.stats import norm
from support.cases import seeded, tracker_for

from tbd_torch import GaussianPSF, Scenario, simulate


@pytest.mark.parametrize(("sigma", "widths"), [(0.8, (0.8, 0.8)), ([0.7, 2.0], (0.7, 2.0))])
@torch.no_grad()
def test_the_psf_is_a_normal_density_along_y_and_x(sigma, widths):
    dy, dx = torch.linspace(-3, 3, 7)[:, None] - 0.2, torch.linspace(-4, 4, 9) + 0.4
    expected = norm.pdf(dy, scale=widths[0]) * norm.pdf(dx, scale=widths[1])
    assert_allclose(GaussianPSF(sigma)(dy, dx), expected, rtol=1e-5)


@pytest.mark.parametrize("push", [-10.0, 10.0])
@torch.no_grad()
def test_no_optimiser_step_leaves_the_valid_range(push):
    tracker = tracker_for("dtype=float64")
    for parameter in tracker.parameters():
        parameter += push
    assert 0 < tracker.motion.survival() < 1
    assert tracker.sensor.noise_variance() > 0 and (tracker.sensor.psf.sigma() > 0).all()
    for number in (tracker.motion.survival, tracker.motion.noise, tracker.birth.threshold):
        assert number.value == pytest.approx(number().item())


@pytest.mark.parametrize("gradients", [False, True])
def test_a_tracker_that_has_run_follows_a_loaded_state_dict(gradients):
    frames = simulate(Scenario(frames=5, layout="persistent")).frames
    changed = ("sensor.psf_sigma=0.9", "sensor.noise_variance=1.2", "birth.intensity=40")
    source, tracker = (
        tracker_for(*changed, "motion.noise=0.01", "motion.survival=0.9"),
        tracker_for(),
    )
    with torch.set_grad_enabled(gradients):
        before = tracker(frames, generator=seeded()).estimates
        tracker.load_state_dict(source.state_dict())
        after, expected = (t(frames, generator=seeded()).estimates for t in (tracker, source))
    assert torch.equal(after.mean, expected.mean)
    assert not torch.equal(after.mean, before.mean)
