import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.stats import norm
from support.trainings import SMALL, movie

from tbd_torch import ConfigError, GaussianPSF, load_tracker, make_tracker, save_tracker, train
from tbd_torch.models.learned_psf import MAX_RADIUS, LearnedPSF

SHARES = np.random.default_rng(0).random((5, 5))


@torch.no_grad()
def test_it_is_a_mixture_whose_footprint_and_widths_agree_with_it():
    psf, offsets = LearnedPSF([1, 2], 2, SHARES.tolist()), torch.arange(-15, 15.0, 0.25)
    rows = norm.pdf(offsets[:, None], np.arange(-2, 3) * 1.5, 0.55 * 1.5)
    columns = norm.pdf(offsets[:, None], np.arange(-2, 3) * 3, 0.55 * 3)
    image = psf(offsets[:, None], offsets)
    assert_allclose(image, rows @ SHARES @ columns.T / SHARES.sum(), atol=1e-6)
    variances = [(image.sum(axis) @ offsets**2 / 16).item() for axis in (1, 0)]
    assert_allclose(psf.sigma().square(), variances, rtol=1e-3)
    dy, dx, intensity = torch.randn(2, 3, 7), torch.randn(2, 4, 7), torch.rand(2, 7)
    expected = intensity[:, None, None] * psf(dy[:, :, None], dx[:, None])
    assert_allclose(psf.footprint(dy, dx, intensity), expected, rtol=1e-4)


@pytest.mark.parametrize("sigma", [0.71, [1.0, 1.5], 4.0])
@torch.no_grad()
def test_it_starts_as_the_gaussian(sigma):
    pixels = torch.arange(-20, 21.0) + 0.3
    ours, gaussian = (kind(sigma)(pixels[:, None], pixels) for kind in (LearnedPSF, GaussianPSF))
    assert ours.sum().item() == pytest.approx(1, abs=0.01)
    # Nodes 0.55 wide and a pixel apart leave a ripple on a Gaussian that is hardly wider.
    assert (ours - gaussian).abs().sum() < (0.08 if sigma == 0.71 else 0.06)


def test_training_finds_a_slant_that_the_model_file_and_the_checkpoint_keep(tmp_path):
    spots = torch.tensor(movie(6, objects=1, noise_variance=1e-9, psf_sigma=0.7)[0])
    frames = sum(spots.roll((k, k), (1, 2)) for k in (-1, 0, 1)) / 3
    frames += torch.randn(frames.shape, generator=torch.Generator().manual_seed(0))
    gaussian = make_tracker("sensor=gaussian", "sensor.psf_sigma=1", "birth.intensity=40")
    save_tracker(gaussian, start := tmp_path / "start.yaml")
    overrides = [*SMALL, "sensor.psf=learned", "sensor.psf_radius=3", "tracker.particles=128"]
    overrides += ["train.truncation=6", "train.validate_every=4"]
    files = {"recording": frames, "model": start, "output": tmp_path}
    for steps in (4, 8):
        tracker = train(*overrides, f"train.steps={steps}", **files)
    along, across = tracker.sensor.psf(torch.tensor(1.5), torch.tensor([1.5, -1.5])).tolist()
    assert along > 3 * across
    loaded = load_tracker(tmp_path / "model.yaml").sensor.psf
    assert_allclose(loaded.shares.value, tracker.sensor.psf.shares.value, rtol=1e-4, atol=1e-6)


def test_the_largest_grid_fits_a_model_file_and_a_wrong_one_is_refused(tmp_path):
    tracker = make_tracker("sensor.psf=learned", f"sensor.psf_radius={MAX_RADIUS}")
    save_tracker(tracker, tmp_path / "model.yaml")
    assert_allclose(
        load_tracker(tmp_path / "model.yaml").sensor.psf.sigma().tolist(), [0.707] * 2, rtol=0.03
    )
    with pytest.raises(ConfigError, match="Give 7 rows of 7"):
        load_tracker(tmp_path / "model.yaml", "sensor.psf_radius=3")
