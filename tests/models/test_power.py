"""The sensor for maps of power, against SciPy's Gamma density and finite differences."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import special, stats

from tbd_torch import RayleighSensor, make_tracker
from tbd_torch.models.fusion import eager
from tbd_torch.models.psf import expand
from tbd_torch.models.sensors.power import PowerSensor

NOISE = 1.7
POWER = np.random.default_rng(0).gamma(4, 1, (3, 5)) + np.outer([1, 4, 1], [0, 1, 4, 1, 0])


def ratios(sensor, y, x, intensity):
    """Each particle's log likelihood ratio for POWER, and its footprint."""
    rows, columns = (torch.arange(n)[:, None] for n in POWER.shape)
    footprint = sensor.psf.footprint((rows - y)[None], (columns - x)[None], intensity[None])
    cells = sensor.cells(torch.tensor(POWER).sqrt()[None])
    noise = sensor.noise(sensor.noise_variance().expand(1, *POWER.shape))
    return sensor.log_likelihood(cells, noise, footprint, eager)[0], expand(footprint)[0]


def gamma_ratio(looks, spread):
    densities = (
        stats.gamma.logpdf(POWER, looks, scale=2 * (NOISE + s) / looks) for s in (spread, 0)
    )
    return np.subtract(*densities).sum()


@pytest.mark.parametrize(("looks", "shared"), [(4, 1), (2.5, 2)])
def test_looks_give_gamma_cells(looks, shared):
    cell = RayleighSensor(0.8, NOISE)
    sensor = PowerSensor(cell, looks=looks, shared_cells=shared, fading=False).double()
    with torch.no_grad():
        found, spread = ratios(sensor, *torch.tensor([[1.2], [2.1], [20.0]]).double())
    assert_allclose(found, gamma_ratio(looks, spread[..., 0].numpy()) / shared)


@pytest.mark.parametrize("looks", [1, 4])
def test_the_particles_integrate_the_fading_out(looks):
    sensor = PowerSensor(RayleighSensor(0.8, NOISE), looks=looks).double()
    with torch.no_grad():
        found, spread = ratios(
            sensor, *torch.tensor([[1.2], [2.1], [20.0]]).double().expand(3, 256)
        )
    gain = stats.gamma(looks, scale=1 / looks)
    expected = gain.expect(lambda g: np.exp(gamma_ratio(looks, g * spread[..., 0].numpy())))
    assert_allclose(special.logsumexp(found, b=1 / 256), np.log(expected), atol=0.01)


def test_gradients_are_the_finite_differences():
    sensor = PowerSensor(RayleighSensor(0.8, NOISE), looks=3, shared_cells=2).double()
    states = torch.tensor(
        [[1.2, 0.7], [2.1, 2.5], [20, 9]], dtype=torch.float64, requires_grad=True
    )
    inputs = (states, *sensor.parameters())
    assert torch.autograd.gradcheck(lambda states, *_: ratios(sensor, *states)[0], inputs)


@pytest.mark.parametrize("looks", [1, 16, 1000])
def test_a_threshold_passes_about_as_much_noise_for_any_looks(looks):
    sensor = PowerSensor(RayleighSensor(1.0, 1.0), looks=looks)
    rare = stats.gamma.isf(1e-3, looks, scale=1 / looks)
    sigmas = sensor.to_sigmas(torch.tensor((rare - 1) * np.sqrt(looks)))
    assert stats.norm.isf(1e-3) <= sigmas <= np.sqrt(-2 * np.log(1e-3)) + 1e-6


def test_a_strong_cell_raises_the_noise_along_its_row_beyond_the_main_lobe():
    sensor = PowerSensor(RayleighSensor(0.5, 1.0), fading=False, sidelobes=(0, 0.2))
    cells, noise = torch.zeros(1, 1, 5, 16), torch.ones(1, 1, 5, 16)
    cells[..., 2, 1] = 1010
    raised = (sensor.adjusted(cells, noise, noise[0] > 0)[1] - 1)[0, 0].detach()
    assert_allclose(raised[2, [1, 2, 3, 6, 15]], [0, 0, 50, 8, 50], rtol=1e-5)
    assert not raised[[0, 1, 3, 4]].any()


def test_the_letters_keys_still_give_the_letters_sensor():
    assert type(make_tracker().sensor) is RayleighSensor
    assert make_tracker("sensor.looks=16").sensor.looks == 16
