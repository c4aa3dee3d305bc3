"""The coherent sensor and its message passing, against dense Gaussians and finite differences."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy import special, stats
from support.radar import gaussian, hann, response, transform

from tbd_torch import ConfigError, RecordingError, make_tracker
from tbd_torch.inference._batching.bounds import Bounded
from tbd_torch.inference.beliefs import Beliefs
from tbd_torch.inference.evidence import log_evidence
from tbd_torch.inference.options import Options
from tbd_torch.inference.scene import observe
from tbd_torch.inference.update import pass_messages
from tbd_torch.models.fusion import eager
from tbd_torch.models.sensors.coherent import CoherentSensor
from tbd_torch.models.sensors.response import LEAST_FLOOR, AxisResponse

NOISE = 1.7
SHAPE = (6, 8)
# For each axis: the window, and the length of the FFT, of which SHAPE is the start.
LAYOUTS = {
    "no window": ((np.ones(6), 6), (np.ones(8), 8)),
    "hann": ((hann(6), 6), (hann(8), 8)),
    "padded and cropped": ((np.hamming(4), 6), (np.kaiser(11, 5), 11)),
}


def make_sensor(layout, **options):
    axes = [AxisResponse(np.pad(w, (0, n - len(w))).tolist()) for w, n in LAYOUTS[layout]]
    return CoherentSensor(axes, NOISE, response_error=0, **options).double()


def dense_noise(layout):
    factors = [transform(*axis, cells) for axis, cells in zip(LAYOUTS[layout], SHAPE, strict=True)]
    rows, columns = (f @ f.conj().T + LEAST_FLOOR * np.eye(len(f)) for f in factors)
    return 2 * NOISE * np.kron(rows, columns)


def dense_response(layout, y, x):
    axes = zip(LAYOUTS[layout], (y, x), SHAPE, strict=True)
    return np.kron(*(response(window, place, n, cells) for (window, n), place, cells in axes))


def dense_echo(layout, y, x, intensity):
    shape = dense_response(layout, y, x)
    return 2 * intensity * np.outer(shape, shape.conj())


def log_density(values, covariance):
    real = np.block([[covariance.real, -covariance.imag], [covariance.imag, covariance.real]]) / 2
    scaled = stats.Covariance.from_cholesky(np.linalg.cholesky(real))
    return stats.multivariate_normal(cov=scaled).logpdf(np.r_[values.real, values.imag])


def draw(covariance):
    return np.linalg.cholesky(covariance) @ gaussian(np.random.default_rng(1), len(covariance))


def updated(sensor, frame, clouds, logits):
    """The update of objects whose particles are the rows y, x and intensity, and the evidence."""
    clouds = torch.as_tensor(clouds, dtype=torch.float64)
    count, _, particles = clouds.shape
    beliefs = Beliefs(
        torch.cat([clouds, torch.zeros(count, 2, particles)], 1),
        torch.zeros(count, particles, dtype=torch.float64).log_softmax(1),
        torch.tensor(logits, dtype=torch.float64),
        torch.zeros(count, 2, 2),
        torch.zeros(count, dtype=torch.long),
        torch.arange(count),
    )
    scene = observe(sensor, torch.from_numpy(frame).view(1, *SHAPE), None)
    update = pass_messages(Bounded(beliefs), scene, sensor, Options(), eager)
    return update.beliefs(), log_evidence([update], scene, sensor)


# Whole cells are entries of every table. Between entries the response is interpolated.
@pytest.mark.parametrize(("shift", "tolerance"), [(0.0, 1e-5), (0.13, 0.2)])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_beliefs_beside_a_strong_object_are_those_of_the_dense_gaussian(layout, shift, tolerance):
    cloud = np.array([[2, 3, 3, 1], [4, 4, 5, 6], [9, 5, 12, 7]]) + shift
    other = np.repeat([[2.4], [2.7], [3000]], 4, 1)
    without = dense_noise(layout) + dense_echo(layout, *other[:, 0])
    frame = draw(without) + 5 * dense_response(layout, *cloud[:2, 1])
    ratios = np.array([log_density(frame, without + dense_echo(layout, *p)) for p in cloud.T])
    ratios -= log_density(frame, without)

    with torch.no_grad():
        beliefs, _ = updated(make_sensor(layout), frame, np.stack([cloud, other]), [-1.0, 40.0])
    assert np.ptp(ratios) > 1
    assert_allclose(beliefs.log_weights[0], special.log_softmax(ratios), atol=tolerance)
    assert_allclose(beliefs.logit[0], special.logsumexp(ratios, b=1 / 4) - 1, atol=tolerance)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_evidence_of_known_objects_is_the_dense_density(layout):
    states = np.array([[2, 3, 8.0], [3, 3, 5.0], [2, 5, 6.0]])
    covariance = dense_noise(layout) + sum(dense_echo(layout, *state) for state in states)
    frame = draw(covariance)
    with torch.no_grad():
        _, evidence = updated(make_sensor(layout), frame, states[..., None], [40.0] * 3)
    assert_allclose(evidence, log_density(frame, covariance), atol=0.02)


def test_a_steady_echo_averages_the_gaussian_over_its_phase():
    noise, shape = dense_noise("hann"), np.sqrt(2 * 7) * dense_response("hann", 2, 5)
    frame = draw(noise) + 1j * shape
    phases = np.exp(2j * np.pi * np.arange(64) / 64)
    ratios = [log_density(frame - turn * shape, noise) for turn in phases]
    expected = special.logsumexp(ratios, b=1 / 64) - log_density(frame, noise)
    with torch.no_grad():
        beliefs, _ = updated(make_sensor("hann", fading=False), frame, [[[2], [5], [7]]], [0.0])
    assert_allclose(beliefs.logit, expected, atol=1e-5)


def test_a_heavy_tail_is_a_gamma_mixture_of_noise_levels():
    power, snr, texture = 9.0, 6.0, stats.gamma(2, scale=1 / 2)
    echo, none = (
        texture.expect(lambda t, s=s: np.exp(-power / (t + s)) / (t + s)) for s in (snr, 0)
    )
    ratio = make_sensor("hann", clutter_shape=2).log_ratio(torch.tensor(power), torch.tensor(snr))
    assert_allclose(ratio, np.log(echo / none), atol=0.1)


@pytest.mark.parametrize("fading", [True, False])
def test_gradients_are_the_finite_differences(fading):
    sensor, random = make_sensor("hann", fading=fading), np.random.default_rng(2)
    clouds = np.array([[2.1, 3.1, 6], [2.9, 3.8, 4]])[..., None] + random.normal(0, 0.2, (2, 3, 4))
    frame = draw(dense_noise("hann") + dense_echo("hann", 2.1, 3.1, 6))
    parameters = [p for p in sensor.parameters() if p.requires_grad]
    assert len(parameters) == 7  # the noise, and three terms of each window

    def results(clouds, *_):  # gradcheck moves the parameters in place
        beliefs, evidence = updated(sensor, frame, clouds, [1.0, 0.0])
        return beliefs.logit, beliefs.log_weights, evidence

    inputs = (torch.tensor(clouds, requires_grad=True), *parameters)
    assert torch.autograd.gradcheck(results, inputs, atol=1e-4, fast_mode=True)


def test_missing_cells_leave_the_output_of_the_others():
    sensor, noise = make_sensor("hann"), dense_noise("hann")
    frame, shape = draw(noise), dense_response("hann", 2, 5)
    kept = ~np.isin(np.arange(len(frame)), [3, 20, 21])
    expected = shape[kept].conj() @ np.linalg.solve(noise[kept][:, kept], frame[kept])
    with torch.no_grad():
        scene = observe(
            sensor, torch.from_numpy(np.where(kept, frame, np.nan)).view(1, *SHAPE), None
        )
        place = torch.tensor([[[2.0], [5.0]]], dtype=torch.float64)
        found = sensor.filtered(sensor.whitened(scene.cells), place, torch.tensor([0])).output
    assert_allclose(found.abs() / (np.sqrt(2) * NOISE), abs(expected), rtol=1e-3)


def test_noise_levels_add_the_covariance_of_scatterers():
    levels = np.ones(16)
    levels[7] += 50
    extra = response(hann(8), 3.5)
    plain, ridged = (AxisResponse(levels=v).covariance(8).detach() for v in (None, levels.tolist()))
    assert_allclose(ridged - plain, 50 / 2 * np.outer(extra, extra.conj()), atol=2e-3)


@pytest.mark.parametrize(
    "override",
    [
        "sensor.window=square",
        "sensor.window=[[0,0],[1,1]]",
        "sensor.window=[1,2,1]",
        "sensor.noise_levels=[[1,-1],null]",
        "sensor.taper=[1]",
        "sensor.padding=0.5",
        "sensor.looks=4",
        "sensor.fading=2",
    ],
)
def test_a_bad_key_is_named(override):
    with pytest.raises(ConfigError, match=override.partition("=")[0]):
        make_tracker("sensor=coherent", override)


@pytest.mark.parametrize(
    ("override", "frames", "remedy"),
    [
        ("seed=0", torch.ones(2, 4, 4), "sensor=rayleigh"),
        ("sensor.window=[[1,2,1],hann]", torch.ones(2, 4, 4) * 1j, "sensor.window"),
        ("sensor.noise_levels=[[1,2],null]", torch.ones(2, 4, 4) * 1j, "Calibrate"),
    ],
)
def test_frames_that_the_keys_cannot_describe_get_a_remedy(override, frames, remedy):
    with pytest.raises(RecordingError, match=remedy):
        make_tracker("sensor=coherent", override)(frames, generator=torch.Generator())
