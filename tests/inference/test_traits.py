"""Objects that blink, switch their motion, have their own width, or are very bright."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from scipy.stats import norm
from support.cases import clouds, seeded, tracker_for
from support.internals import make_beliefs
from support.spots import declared, errors, line, noisy, rendered

import tbd_torch as tbd
from tbd_torch.configuration.learned import learnables
from tbd_torch.inference.beliefs import estimate
from tbd_torch.inference.prediction import predict_states, predicted_moments
from tbd_torch.inference.scene import observe
from tbd_torch.inference.traits import with_traits
from tbd_torch.models.fusion import eager

SHAPE = (24, 40)
SWITCHING = {"stopping": 0.2, "starting": 0.1, "run_speed": 2.0}


def camera(motion, intensity=30.0, **options):
    birth = tbd.PeakBirth(intensity, 4.0, velocity_sigma=0.5)
    return tbd.Tracker(tbd.GaussianSensor(1.0, 1.0), motion, birth, tbd.Options(**options))


@torch.no_grad()
def evidence(tracker, frames):
    return tracker(frames, generator=seeded(), evidence=True).evidence.sum().item()


def point(motion, options, state=(12.0, 20, 8, 0, 0)):
    particles = np.tile(np.array(state)[:, None], (1, 1, options.particles))
    return with_traits(
        make_beliefs(particles, [0.6]), motion, torch.rand(options.particles, generator=seeded())
    )


@pytest.mark.parametrize("messages", ["posterior", "extrinsic"])
def test_blinking_is_the_forward_algorithm_of_a_hidden_markov_model(messages):
    motion = tbd.RandomWalk(1e-12, intensity_noise=0, blinking=0.2, recovery=0.6)
    tracker = camera(motion, 8.0, particles=8, messages=messages).double()
    spot = rendered(np.array([[12, 20]]), 8, SHAPE)[0]
    frames = noisy(spot * torch.tensor([1, 0, 0, 1, 1])[:, None, None])
    beliefs, chances = point(motion, tracker.options), np.array([0.6, 0, 0.4])  # lit, dark, absent
    chain = np.array([[0.8 * 0.98, 0.2 * 0.98, 0.02], [0.6 * 0.98, 0.4 * 0.98, 0.02], [0, 0, 1]])
    for frame, interval in zip(frames, [1, 1, 2, 1, 3], strict=True):
        beliefs = tracker.predict(beliefs, SHAPE, interval, None, seeded())
        scene = observe(tracker.sensor, frame[None], None)
        update = tracker.update(beliefs, scene, eager, seeded(), settle=True)
        beliefs, near = update.beliefs, (slice(10, 15), slice(18, 23))
        ratio = (frame * spot - spot**2 / 2)[near].sum().exp().item()
        chances = chances @ np.linalg.matrix_power(chain, interval) * [ratio, 1, 1]
        chances /= chances.sum()
        assert beliefs.logit.sigmoid().item() == pytest.approx(1 - chances[2], abs=1e-4)
        if messages == "posterior":
            shown = update.scene.field[0, 0, 12, 20] / spot[12, 20]
            assert shown.item() == pytest.approx(chances[0], abs=1e-4)


def test_a_blinking_object_is_one_track_and_the_evidence_says_so():
    path, lit = line((8, 6), (0.2, 0.7), range(24)), np.arange(24) % 6 < 4
    steady, blinking = (camera(tbd.ConstantVelocity(blinking=share)) for share in (0, 0.2))
    frames = noisy(rendered(path, 30 * lit, SHAPE))
    assert len(declared(steady, frames).track_id.unique()) == 4
    assert len(declared(blinking, frames).track_id.unique()) == 1
    assert evidence(blinking, frames) > evidence(steady, frames) + 10
    frames = noisy(rendered(path, 30, SHAPE))
    assert evidence(blinking, frames) < evidence(steady, frames)


def test_switching_predicts_the_moments_of_its_mixture():
    motion = tbd.ConstantVelocity(1e-9, position_noise=0.3, **SWITCHING).double()
    options = tbd.Options(particles=4096, resampling="cut")
    with torch.no_grad():
        before = point(motion, options, (0, 0, 8, 2.0, 0))
        found = estimate(predict_states(before, motion, 1.0, options, seeded()), 0)
    goes_on, starts = 1 / 3 * 0.8, 2 / 3 * 0.1
    variance = goes_on * (1 - goes_on) * np.array([4, 0]) + starts * 4
    assert_allclose(found.mean[0], [2 * goes_on, 0, 8, 2 * goes_on, 0], atol=0.01)
    assert_allclose(
        found.covariance[0].diagonal()[[0, 1, 3, 4]], [*variance + 0.3, *variance], 0.02
    )


def test_the_smoothers_linear_model_keeps_the_spread_of_switching_velocities():
    motion = tbd.ConstantVelocity(1e-9, **SWITCHING)
    covariance = torch.diag(torch.tensor([0, 0, 0, 4 / 3, 4 / 3]))[None]
    after = predicted_moments(motion, torch.zeros(1, 5), covariance, None, 1.0, None)[1]
    assert_allclose(after[0].diagonal()[3:].detach(), 4 / 3, rtol=1e-5)


def test_an_object_that_rests_and_runs_is_one_track():
    steps = np.zeros((22, 2))
    steps[6:11], steps[16:20] = (0.5, 3), (-2, 2)
    path = steps.cumsum(0) + np.random.default_rng(0).normal(0, 0.2, (22, 2)).cumsum(0) + (14, 6)
    frames = noisy(rendered(path, 25, SHAPE))
    switching = camera(tbd.ConstantVelocity(position_noise=0.04, **SWITCHING), 25.0, particles=512)
    found = declared(switching, frames)
    assert len(found.track_id.unique()) == 1 and errors(found, path).mean() < 0.3
    assert evidence(switching, frames) > evidence(camera(tbd.RandomWalk(2.0), 25.0), frames) + 10


def test_widths_keep_their_spread_and_take_their_steps():
    motion = tbd.RandomWalk(width_spread=0.3, width_drift=0.1).double()
    options, generator = tbd.Options(particles=4096, jitter=0, resampling="cut"), seeded(1)
    with torch.no_grad():
        before = point(motion, options)
        after = predict_states(before, motion, 1.0, options, generator)
    assert after.particles[0, 5].std().item() == pytest.approx(0.3, rel=0.02)
    assert (after.particles - before.particles)[0, 5].std().item() == pytest.approx(0.1, rel=0.03)


def test_a_spot_that_goes_out_of_focus_stays_one_object():
    path = line((12, 14), (0, 0.5), range(16))
    frames = noisy(rendered(path, 200, SHAPE, np.linspace(1, 2.2, 16)))
    fixed, own = (
        camera(tbd.RandomWalk(intensity_drift=0.1, **keys), 200.0, refinements=3)
        for keys in ({}, {"width_spread": 0.4, "width_drift": 0.08})
    )
    fixed.birth = own.birth = tbd.PeakBirth(100.0, 4.0, intensity_spread=0.8, faintest=0.1)
    assert len(declared(fixed, frames).frame) > 20
    assert declared(own, frames).frame.tolist() == list(range(16))
    assert evidence(own, frames) > evidence(fixed, frames) + 50


def test_refining_gives_a_bright_objects_ratio_as_quadrature_does():
    tracker, rng = camera(tbd.RandomWalk(), refinements=4).double(), np.random.default_rng(0)
    particles = clouds([(12, 20)], [1.0], 1, 256, rng)[0]
    particles[0, 2] = 300 * np.exp(1e-4 * rng.normal(size=256))
    place = np.array([12.6, 19.3])
    frame = noisy(rendered(place[None], 300, SHAPE))
    scene, beliefs = observe(tracker.sensor, frame, None), make_beliefs(particles, [0.5])
    tracker.options = tbd.Options(refinements=4, window_sigmas=6)
    with torch.no_grad():
        found = tracker.update(beliefs, scene, eager, seeded()).beliefs

    grid = place + np.mgrid[-15:16, -15:16].reshape(2, -1).T * 0.01
    spots = rendered(grid, 300, SHAPE)
    prior = norm.logpdf(grid, particles[0, :2].mean(1), particles[0, :2].std(1)).sum(1)
    joint = (frame * spots - spots**2 / 2).sum((1, 2)).numpy() + prior
    assert found.logit.item() == pytest.approx(logsumexp(joint) + 2 * np.log(0.01), abs=0.3)
    assert_allclose(
        estimate(found, 0).mean[0, :2], np.exp(joint - logsumexp(joint)) @ grid, atol=0.005
    )


def test_every_trait_is_learnable_and_survives_a_model_file(tmp_path):
    keys = {"blinking": 0.1, "recovery": 0.6, "width_spread": 0.2, "width_drift": 0.05, **SWITCHING}
    words = ("sensor=gaussian", "sensor.psf_sigma=1", "tracker.refinements=2", "birth.intensity=30")
    tracker = tracker_for(*words, *(f"motion.{key}={value}" for key, value in keys.items()))
    tbd.save_tracker(tracker, tmp_path / "model.yaml")
    tracker = tbd.load_tracker(tmp_path / "model.yaml")
    frames = noisy(rendered(line((8, 6), (0.2, 0.7), range(6)), [30, 30, 0, 30, 30, 30], SHAPE))
    tracker(frames, generator=seeded(), evidence=True).evidence.sum().backward()
    for key, value in keys.items():
        (number,) = learnables(tracker)[f"motion.{key}"]
        assert number.value == pytest.approx(value)
        assert 0 < number.shift.grad.abs() < 100, key


@pytest.mark.parametrize(
    "words",
    [
        "motion=random_walk motion.stopping=0.1",
        "motion.width_drift=0.1",
        "motion.blinking=1",
        "tracker=iemb motion.blinking=0.1",
        "tracker=trackpy birth.search=paths",
        "tracker=iemb smoothing.whole=true",
    ],
)
def test_what_cannot_work_is_refused(words):
    with pytest.raises(tbd.ConfigError, match=words.split()[-1].partition("=")[0]):
        tbd.make_tracker(*words.split())
