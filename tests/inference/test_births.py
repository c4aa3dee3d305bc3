"""Where hypotheses start, and with what prior."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import stats
from support.cases import seeded, tracker_for

from tbd_torch import (
    CellBirth,
    ConstantVelocity,
    GaussianSensor,
    Options,
    PeakBirth,
    RayleighSensor,
    RecordingError,
    TbdWarning,
    Tracker,
)

# So faint that no frame says anything of it, which leaves the prior to be seen.
UNSEEN = 1e-9


def first_step(birth, frame, sensor=None, **options):
    options = Options(prune_threshold=1e-30, **options)
    tracker = Tracker(sensor or GaussianSensor(0.8, 1.0), ConstantVelocity(), birth, options)
    with torch.no_grad():
        return tracker.double().step(frame, generator=seeded())


def lit(*pixels, value=20.0):
    frame = torch.zeros(12, 20, dtype=torch.float64)
    frame[tuple(zip(*pixels, strict=True))] = value
    return frame


def test_the_birth_probability_follows_the_poisson_intensity():
    rate_map = torch.ones(12, 20)
    rate_map[2, 15], rate_map[9, 3] = 4, 0
    birth = CellBirth(UNSEEN, 3.0, rate=0.1, rate_map=rate_map)
    estimates = first_step(birth, lit((2, 15), (5, 5), (9, 3))).estimates
    assert_allclose(estimates.mean[:, :2], [(2, 15), (5, 5)], atol=0.02)
    assert_allclose(estimates.existence, [0.4 / 1.4, 0.1 / 1.1], rtol=1e-6)


def test_a_rate_map_must_fit_the_frames():
    with pytest.raises(RecordingError, match=r"birth\.rate_map.*\(20, 12\)"):
        first_step(CellBirth(1.0, 3.0, rate_map=torch.ones(20, 12)), lit((2, 2)))


def test_the_letters_birth_density():
    tracker = tracker_for("tracker=paper", "tracker.prune_threshold=1e-30")
    beliefs = tracker.step(lit((4, 7)), generator=seeded()).state.beliefs
    (cloud,) = beliefs.particles.detach().numpy()
    laws = [stats.uniform(3.5, 1), stats.uniform(6.5, 1), stats.uniform(0, 120)]
    for values, law in zip(cloud, [*laws, stats.norm(0, 0.1), stats.norm(0, 0.1)], strict=True):
        assert stats.kstest(values, law.cdf).pvalue > 1e-3
    assert_allclose(np.corrcoef(cloud), np.eye(5), atol=0.07)


@pytest.mark.parametrize(("variance", "noise", "gamma"), [(0.5, 1, 60), (1, 2.5, 20)])
def test_the_letters_threshold(variance, noise, gamma):
    tracker = tracker_for(
        *("tracker=paper", "tracker.particles=8", "tracker.prune_threshold=1e-30"),
        f"sensor.psf_sigma={variance**0.5}",
        *(f"sensor.noise_variance={noise}", f"birth.intensity={gamma}"),
    )
    threshold = 1.5 * np.sqrt(gamma / (2 * np.pi * variance) + noise)
    magnitudes = lit((2, 3), value=threshold * 1.001) + lit((8, 15), value=threshold * 0.999)
    for frame in (magnitudes, magnitudes * (0.6 - 0.8j)):
        estimates = tracker.step(frame, generator=seeded()).estimates
        assert estimates.mean[:, :2].round().tolist() == [[2, 3]]


def test_a_peak_starts_one_hypothesis_for_all_the_births_that_it_covers():
    birth = PeakBirth(UNSEEN, rate=1e-3, velocity_sigma=0.3, intensity_spread=0.5)
    step = first_step(birth, lit((5, 7), (5, 8), (6, 7), (4, 7), (5, 6)), particles=4096)
    ((y, x, intensity, *_),) = step.state.beliefs.particles.numpy()
    births = 1e-3 * np.ptp(y) * np.ptp(x)
    assert step.estimates.existence.item() == pytest.approx(births / (1 + births), rel=0.01)
    assert_allclose([y.mean(), x.mean()], [5, 7], atol=0.02)
    assert stats.kstest(np.log(intensity / UNSEEN), stats.norm(0, 0.5).cdf).pvalue > 1e-3
    assert_allclose(step.estimates.covariance[0, 3:, 3:], 0.09 * np.eye(2), atol=0.005)


@pytest.mark.parametrize(("snr", "births"), [(4.1, 1), (3.9, 0)])
def test_the_peak_threshold_is_the_matched_filters_snr(snr, births):
    row, column = np.indices((12, 20))
    spot = np.exp(-((row - 5) ** 2 + (column - 9) ** 2) / (2 * 0.8**2))
    frame = torch.tensor(spot / np.linalg.norm(spot) * snr * 3)
    step = first_step(PeakBirth(10.0, 4.0), frame, GaussianSensor(0.8, 9.0))
    assert len(step.estimates.existence) == births


@pytest.mark.parametrize("birth", [CellBirth, PeakBirth])
def test_a_flash_keeps_the_strongest_hypotheses_and_warns(birth):
    strongest = [(10, 50), (30, 12), (40, 40)]
    frame = 10 + 2 * torch.rand(60, 64, generator=seeded(), dtype=torch.float64)
    frame[tuple(zip(*strongest, strict=True))] = 60
    with pytest.warns(TbdWarning, match=r"tracker\.max_hypotheses=3"):
        step = first_step(birth(60.0, 4.0), frame, RayleighSensor(0.7, 1.0), max_hypotheses=3)
    assert_allclose(sorted(step.estimates.mean[:, :2].tolist()), strongest, atol=0.7)


def test_a_flash_in_one_sequence_takes_no_room_from_another():
    frames = torch.stack(
        [10 + torch.rand(12, 20, generator=seeded()).double(), lit((3, 3), value=5)]
    )
    with pytest.warns(TbdWarning, match="max_hypotheses"):
        step = first_step(CellBirth(UNSEEN, 3.0), frames, max_hypotheses=4)
    assert step.estimates.sequence.bincount().tolist() == [4, 1]
