"""Each sensor's density and birth score, against SciPy's distributions."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import integrate, special, stats
from support.cases import KINDS, NOISE, make_case

from tbd_torch import ClutterSensor, ConfigError, GaussianSensor, GeneralSensor, RecordingError
from tbd_torch.models.fusion import eager
from tbd_torch.models.psf import Separable
from tbd_torch.models.sensors.clutter import QuickClutterSensor


@torch.no_grad()
def moments(sensor, spread, noise=NOISE):
    spread = torch.as_tensor(spread, dtype=torch.float64)
    return sensor.noise(torch.full_like(spread, noise)) + sensor.added(spread)


@torch.no_grad()
def log_density(sensor, frame, spread):
    return sensor.log_density(sensor.cells(frame), moments(sensor, spread)).numpy()


@pytest.mark.parametrize("kind", KINDS)
def test_a_cell_is_gaussian_with_the_summed_moments(kind):
    case, rng = make_case(kind), np.random.default_rng(0)
    spread, values = rng.uniform(0, 9, 10), 3 * rng.normal(size=(10, len(case.model.noise)))
    expected = [
        stats.multivariate_normal(mean, covariance + case.model.noise).logpdf(value)
        for value, mean, covariance in zip(values, *case.model.contribution(spread), strict=True)
    ]
    assert_allclose(log_density(case.sensor, case.as_frame(values), spread), expected)


def test_magnitudes_say_as_much_as_complex_values():
    sensor, values = make_case("rayleigh").sensor, torch.tensor([1 + 2j, -3j], dtype=torch.cdouble)
    assert_allclose(log_density(sensor, values.abs(), [0, 4]), log_density(sensor, values, [0, 4]))


@pytest.mark.parametrize("kind", KINDS)
@torch.no_grad()
def test_votes_on_noise_are_centred_and_a_lone_cell_scores_its_deviation(kind):
    case, rng = make_case(kind), np.random.default_rng(0)
    white = rng.normal(size=(20_000, len(case.model.noise)))
    frame = case.as_frame(white @ np.linalg.cholesky(case.model.noise).T)
    field = moments(case.sensor, np.zeros(len(white)))
    vote, scale = case.sensor.score_terms(case.sensor.cells(frame), field)
    assert abs(vote.mean() / vote.std()) < 0.03
    deviation = {"bright": white[:, 0], "dark": -white[:, 0]}.get(
        kind, np.linalg.norm(white, axis=1)
    )
    assert_allclose(case.sensor.to_sigmas(vote / scale.sqrt()), deviation, atol=2e-3)


def k_survival(half_power, shape):
    """The chance that noise alone exceeds this |z|^2 / 2."""
    argument = 2 * np.sqrt(shape * half_power / NOISE)
    return 2 * (argument / 2) ** shape * special.kv(shape, argument) / special.gamma(shape)


def magnitudes_into_the_tail(shape):
    """From the lower quartile of the clutter to where one cell in a million exceeds it."""
    grid = np.geomspace(0.01, 100, 2000)
    survival = k_survival(grid**2 / 2, shape)
    return grid[(survival < 0.75) & (survival > 1e-6)][::25]


@pytest.mark.parametrize("shape", [0.5, 1, 3, 20])
def test_clutter_alone_is_k_distributed(shape):
    sensor, magnitude = ClutterSensor(1.0, NOISE, shape).double(), magnitudes_into_the_tail(shape)
    argument = np.sqrt(2 * shape / NOISE) * magnitude
    k_density = 4 * (argument / 2) ** (shape + 1) * special.kv(shape - 1, argument)
    # Of the complex value, not of its magnitude.
    expected = np.log(k_density / special.gamma(shape) / (2 * np.pi * magnitude**2))
    found = log_density(sensor, torch.tensor(magnitude), 0 * magnitude)
    assert_allclose(found, expected, rtol=0.01, atol=0.04)


@pytest.mark.parametrize("shape", [0.5, 3])
def test_an_object_in_clutter_against_numerical_integration(shape):
    def integrand(texture, magnitude):
        variance = NOISE * texture + 5
        weight = np.exp((shape - 1) * np.log(texture) - shape * texture) * shape**shape
        return weight * np.exp(-(magnitude**2) / (2 * variance)) / (2 * np.pi * variance)

    magnitude = np.array([0.1, 1, 3, 6, 10, 14])
    exact = [integrate.quad(integrand, 0, 200, (m,), epsabs=0, limit=200)[0] for m in magnitude]
    found = log_density(ClutterSensor(1.0, NOISE, shape).double(), torch.tensor(magnitude), [5] * 6)
    assert_allclose(found, np.log(exact / special.gamma(shape)), atol=0.1)


@pytest.mark.parametrize("shape", [0.5, 3])
@torch.no_grad()
def test_a_threshold_in_clutter_keeps_its_false_alarm_rate(shape):
    sensor, magnitude = ClutterSensor(1.0, NOISE, shape).double(), magnitudes_into_the_tail(shape)
    cells = sensor.cells(torch.tensor(magnitude))
    vote, scale = sensor.score_terms(cells, moments(sensor, 0 * magnitude))
    as_rare = stats.rayleigh.isf(k_survival(magnitude**2 / 2, shape))
    assert_allclose(sensor.to_sigmas(vote / scale.sqrt()), as_rare, atol=0.05)


@pytest.mark.parametrize("shape", [0.7, 3])
@pytest.mark.parametrize(("snr", "lost"), [(2, 0.15), (100, 0.01)])
@torch.no_grad()
def test_quick_clutter_keeps_most_of_the_exact_evidence_and_adds_none(shape, snr, lost):
    draw, count = np.random.default_rng(0), 20_000
    power = (draw.gamma(shape, 1 / shape, count) + snr) * draw.exponential(NOISE, count)
    cells = torch.tensor(power).float().view(1, -1, 1, 1)
    footprint = Separable(torch.full((count, 1, 1), snr * NOISE * 1.0), torch.ones(count, 1, 1))
    exact, quick = (
        sensor.log_likelihood(cells, sensor.noise(0 * cells[0] + NOISE), footprint, eager)
        for sensor in (ClutterSensor(1.0, NOISE, shape), QuickClutterSensor(1.0, NOISE, shape))
    )
    assert quick.mean() > (1 - lost) * exact.mean()
    # This is the mean of the quick ratio over clutter alone, which for a true ratio is one.
    assert 0.9 < (quick - exact).exp().mean() <= 1


def test_frames_of_another_kind_are_refused():
    with pytest.raises(RecordingError, match="sensor=rayleigh"):
        GaussianSensor(1.0, 1.0).cells(torch.zeros(3, 4, dtype=torch.cfloat))
    with pytest.raises(RecordingError, match="hold 2 real values"):
        make_case("general").sensor.cells(torch.zeros(3, 4, 3))


@pytest.mark.parametrize("matrix", [[[1.0, 2], [2, 1]], [[1.0, 0.5], [0, 1]], [1.0, 1]])
def test_a_noise_shape_must_be_a_covariance(matrix):
    with pytest.raises(ConfigError, match="positive definite"):
        GeneralSensor(1.0, 1.0, torch.tensor(matrix))
