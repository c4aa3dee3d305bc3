"""What calibration measures of a radar, against the window and the noise that made the maps."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from support.radar import gaussian, hann, maps, response

from tbd_torch.calibration.radar_peaks import measure_power_sensor, measure_tail
from tbd_torch.calibration.radar_response import measure_response
from tbd_torch.configuration.compose import load_config, with_values
from tbd_torch.configuration.sensors import build_sensor
from tbd_torch.scenery.radar import noise_level

TARGETS = [(9.3, 8.1, 0.05, 0.3, 40), (20.6, 25.4, -0.1, -0.2, 18)]
HANN = (hann(32), hann(40))


def measured(frames):
    frames = frames.astype(np.complex64)
    level = noise_level(abs(frames) ** 2)
    unit = np.median(level)
    found = measure_response(frames / np.sqrt(unit), level / unit)
    config = with_values(load_config(["sensor=coherent"]), found.values)
    return found, build_sensor(config["sensor"]), np.sqrt(unit)


@torch.no_grad()
def whitened(sensor, frames):
    return sensor.whitened(sensor.cells(torch.from_numpy(np.ascontiguousarray(frames, "c8"))))


def whole(frames):
    return frames


def cropped(frames):
    return frames[:, :27, :33]


def centred(frames):
    """With phases referred to the middle of the window."""
    return frames * (-1.0) ** np.arange(frames.shape[2])


@pytest.mark.parametrize(
    ("windows", "change"),
    [
        (HANN, whole),
        (HANN, np.conj),
        (HANN, cropped),
        ((np.ones(32), np.ones(40)), centred),
        ((np.ones(32), np.ones(40)), cropped),
        ((np.hamming(16), np.kaiser(40, 7)), whole),
        ((np.ones(20), np.blackman(25)), cropped),
    ],
)
def test_the_response_explains_an_echo_that_it_has_not_seen(windows, change):
    frames, _ = maps(TARGETS, windows, 40, (32, 40))
    found, sensor, _ = measured(change(frames))
    echo = np.outer(response(windows[0], 14.4, 32), response(windows[1], 17.7, 40))
    white = whitened(sensor, change(echo[None]))
    rows, columns = sensor.tables(white.shape)
    ours = torch.outer(rows.at(torch.tensor(14.4)), columns.at(torch.tensor(17.7))).detach()
    cosine = (ours.conj() * white).sum().abs() / (ours.norm() * white.norm())
    assert 1 - cosine**2 < 5e-3
    assert found.misfit < 1e-3
    assert found.is_white == all(np.ptp(w) == 0 and len(w) > 30 for w in windows)


@pytest.mark.parametrize("trouble", ["ridge", "range", "quantisation"])
def test_filtered_noise_has_the_measured_variance_in_every_row_and_column(trouble):
    frames, _ = maps([], (np.blackman(32), hann(40)), 80)
    if trouble == "ridge":
        speckle = maps([], (np.ones(1), hann(40)), 80, seed=1)[0]
        frames += 50 * response(np.blackman(32), 16.2)[:, None] * speckle
    elif trouble == "range":
        frames *= np.logspace(1, 0, 40)
    else:
        frames = np.round(3 * frames)
    _, sensor, unit = measured(frames)
    with torch.no_grad():
        power = sensor.matched_power(whitened(sensor, frames / unit)) / sensor.noise_variance()
    assert_allclose(power.mean(), 1, atol=0.07)
    assert max(power.mean((0, 1)).max(), power.mean((0, 2)).max()) < 1.4


def test_a_few_columns_with_hardly_any_noise_leave_the_variance_as_it_is():
    frames, variances = maps([], (hann(16), np.ones(12)), 60)[0], []
    for quiet in (1, 0.2):
        frames[:, :, -2:] *= quiet
        _, sensor, unit = measured(frames)
        with torch.no_grad():
            power = sensor.matched_power(whitened(sensor, frames / unit))[..., 2:8]
        variances.append(float(power.mean()) / sensor.noise_variance.value)
    assert_allclose(variances, 1, atol=0.2)


def test_a_beam_is_no_window():
    random, columns = np.random.default_rng(0), np.arange(40)
    echo = np.outer(response(hann(32), 9.3), np.exp(-(((columns - 20.2) / 1.5) ** 2)))
    frames = maps([], (hann(32), np.ones(40)), 12)[0]
    frames[::2] += 30 * gaussian(random, 6, 1, 1) * echo
    assert measured(frames)[0].misfit > 0.02


def test_a_power_map_shows_its_lobes_and_shared_noise():
    power = abs(maps(TARGETS, (hann(16), np.ones(40)), 40, (32, 40))[0]) ** 2
    found = measure_power_sensor(power, 1)
    # Half power falls at 0.72 cells for Hann, here padded twice, and at 0.44 for no window.
    assert_allclose(found["sensor.psf_sigma"], np.array([1.44, 0.44]) / 1.177, rtol=0.15)
    # Between 2.3 and 3.3 cells share their noise. The key is that to the power 1.4, for its tail.
    assert 2.3 < found["sensor.shared_cells"] ** (1 / 1.4) < 3.3
    assert found["sensor.sidelobes"][0] < 0.05 < 1 / np.pi**2 < found["sensor.sidelobes"][1] < 0.4


def test_a_heavy_tail_is_told_from_targets_and_their_sidelobes():
    power = abs(maps(TARGETS, (np.ones(32), np.ones(40)), 40)[0]) ** 2
    assert measure_tail(power) == (pytest.approx(1, rel=0.15), None)
    mean, shape = measure_tail(2 * power * np.random.default_rng(0).gamma(1, 1, power.shape))
    assert shape == 1
    assert_allclose(mean, 2, rtol=0.15)
