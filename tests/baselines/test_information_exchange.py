import numpy as np
import pytest
import torch
from scipy.special import expit, logit
from scipy.stats import multivariate_normal, rayleigh

from tbd_torch.baselines import information_exchange
from tbd_torch.baselines.information_exchange import InformationExchange
from tbd_torch.baselines.linearisation import iterated_update
from tbd_torch.configuration.build import build_tracker
from tbd_torch.configuration.compose import load_config
from tbd_torch.errors import ConfigError
from tbd_torch.inference.options import Options
from tbd_torch.inference.stream import run_batch
from tbd_torch.models.birth import CellBirth
from tbd_torch.models.motion import ConstantVelocity
from tbd_torch.models.psf import PSF
from tbd_torch.models.sensors.gaussian import GaussianSensor
from tbd_torch.simulation.scenario import Scenario
from tbd_torch.simulation.simulate import simulate


def kalman(mean, covariance, matrix, noise, observed):
    spread = matrix @ covariance @ matrix.T + noise
    gain = covariance @ matrix.T @ np.linalg.inv(spread)
    density = multivariate_normal(matrix @ mean, spread).logpdf(observed)
    return mean + gain @ (observed - matrix @ mean), covariance - gain @ spread @ gain.T, density


@pytest.mark.parametrize("passes", [1, 20])
def test_a_linear_observation_gives_the_kalman_update(passes):
    rng = np.random.default_rng(0)
    mean, observed = rng.normal(size=(3, 5)), rng.normal(size=(3, 7))
    matrix = rng.normal(size=(3, 7, 5))
    roots = rng.normal(size=(3, 5, 9)), rng.normal(size=(3, 7, 9))
    covariance, noise = (root @ root.transpose(0, 2, 1) for root in roots)

    def measure(chosen, points):
        return torch.tensor(matrix)[chosen] @ points, torch.tensor(noise)[chosen]

    found = iterated_update(*map(torch.tensor, (mean, covariance, observed)), measure, passes)
    for row, case in enumerate(zip(mean, covariance, matrix, noise, observed, strict=True)):
        for ours, expected in zip(found, kalman(*case), strict=True):
            np.testing.assert_allclose(ours[row], expected, atol=1e-9)


def test_iterating_inverts_a_sharp_nonlinear_observation_that_one_pass_misses():
    def measure(chosen, points):
        return points[:, :1] ** 3, torch.full((1, 1, 1), 1e-4).double()

    case = [t.double() for t in (torch.ones(1, 5), torch.eye(5)[None] / 4, torch.tensor([[8]]))]
    assert iterated_update(*case, measure, 20)[0][0, 0].item() == pytest.approx(2, abs=0.01)
    assert abs(iterated_update(*case, measure, 1)[0][0, 0].item() - 2) > 0.1


class FlatPSF(PSF):
    """Lights every pixel alike, which makes the frame linear in the state."""

    def sigma(self):
        return torch.ones(2)

    def forward(self, dy, dx):
        return torch.full_like(dy + dx, 0.1)


def test_the_tracker_is_a_kalman_filter_when_frames_are_linear_in_the_state():
    """One frame starts two objects. Each then sees the other as correlated noise."""
    motion = ConstantVelocity(intensity_noise=0.5, survival=0.9)
    parts = GaussianSensor(FlatPSF(), 2.0), motion, CellBirth(10.0, 3.0, rate=0.2)
    tracker = InformationExchange(*parts, Options(iterations=20, prune_threshold=1e-9)).double()
    frames = np.random.default_rng(1).normal(1.2, 0.5, (4, 3, 4))
    frames[0, 1, 1:3] = 5.0, 4.5
    estimates = run_batch(tracker, torch.tensor(frames)[None], 0)
    assert estimates.track_id.tolist() == [0, 1] * 4

    mean, covariance, odds = np.array([10.0]), np.array([[400 / 12]]), np.log(0.2)
    matrix = np.full((12, 1), 0.1)
    for time, frame in enumerate(frames.reshape(4, 12)):
        if time:
            covariance, odds = covariance + 0.5, logit(0.9 * expit(odds))
        image, chance = matrix @ mean, expit(odds)
        other = chance * matrix @ covariance @ matrix.T + (chance - chance**2) * np.outer(
            image, image
        )
        noise, rest = 2 * np.eye(12) + other, frame - chance * image
        mean, covariance, present = kalman(mean, covariance, matrix, noise, rest)
        odds += present - multivariate_normal(cov=noise).logpdf(rest)
        row = 2 * time
        assert estimates.mean[row, 2].item() == pytest.approx(mean[0], rel=1e-2)
        assert estimates.covariance[row, 2, 2].item() == pytest.approx(covariance[0, 0], rel=1e-2)
        assert estimates.existence[row].item() == pytest.approx(expit(odds), abs=1e-3)


def test_magnitudes_have_the_moments_of_a_rayleigh_cell_beside_an_uncertain_neighbour():
    own, noise, others = np.array([3.0, 0.5]), np.array([1.0, 2.0]), np.array([4.0, 6.0])
    doubt = np.array([[0.5, 0.4], [0.4, 0.6]])
    spread = torch.tensor(own)[None, :, None].expand(1, 2, 11)
    given = (torch.tensor(part)[None] for part in (noise, others, doubt))
    mean, covariance = information_exchange._magnitude_moments(spread, *given)

    variances = own + noise + np.random.default_rng(0).multivariate_normal(others, doubt, 100_000)
    cells = rayleigh(scale=np.sqrt(variances))
    expected = np.cov(cells.mean().T) + np.diag(cells.var().mean(0))
    np.testing.assert_allclose(mean[0, :, 0], cells.mean().mean(0), rtol=0.005)
    np.testing.assert_allclose(covariance[0], expected, rtol=0.02)


def test_chunks_and_batches_change_nothing(monkeypatch):
    tracker = build_tracker(load_config(["tracker=iemb", "dtype=float64"]))
    scenario = Scenario(layout="persistent", objects=3, frames=5, rows=12, columns=15)
    frames = torch.stack([simulate(scenario, seed).frames for seed in range(2)])
    alone = run_batch(tracker, frames[1:], 0)
    monkeypatch.setattr(information_exchange, "_CHUNK_VALUES", 2 * 49**2)
    together = run_batch(tracker, frames, 0)
    assert len(alone.mean) > 10
    torch.testing.assert_close(together.mean[together.sequence == 1], alone.mean)
    torch.testing.assert_close(together.existence[together.sequence == 1], alone.existence)


def test_a_sensor_that_it_has_no_model_of_is_refused():
    with pytest.raises(ConfigError, match="clutter_shape"):
        build_tracker(load_config(["tracker=iemb", "sensor.clutter_shape=2"]))
