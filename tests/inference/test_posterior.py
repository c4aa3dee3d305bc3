"""Beliefs and evidence against Bayes' rule, by enumerating every joint state."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import letter
from support.cases import KINDS, clouds, log_beliefs, make_case, seeded, tracker_for
from support.internals import make_beliefs, make_state, update

from tbd_torch import CellBirth, ConstantVelocity, Options, PeakBirth, Tracker

SHAPE = (7, 9)
PARTICLES = 12
RATE = 1e-4


def scene(case, centres, present, seed, width=0.4, shape=SHAPE):
    rng = np.random.default_rng(seed)
    objects = [(*centre, case.intensity) for centre in centres[:present]]
    image = letter.draw_image(case.model, objects, shape, rng)
    return image, *clouds(centres, width, case.intensity, PARTICLES, rng)


def options_of(name, **changes):
    return replace(tracker_for(f"tracker={name}").options, particles=PARTICLES, **changes)


@pytest.mark.parametrize("present", [0, 1])
@pytest.mark.parametrize("name", ["paper", "default"])
@pytest.mark.parametrize("kind", KINDS)
def test_one_object_gets_the_exact_bernoulli_update(kind, name, present):
    case, options = make_case(kind), options_of(name, window_sigmas=8)
    image, particles, *prior = scene(case, [(3.2, 4.4)], present, seed=0)
    exact, _ = letter.enumerate_states(case.model, image, particles, letter.log_alpha(*prior))
    beliefs = make_beliefs(particles, *prior)
    found = update(beliefs, case.as_frame(image)[None], case.sensor, options)
    assert_allclose(log_beliefs(found), np.log(exact), atol=1e-7)


@pytest.mark.parametrize("name", ["paper", "default"])
@pytest.mark.parametrize("kind", ["rayleigh", "bright", "general"])
def test_two_objects_are_near_the_joint_posterior(kind, name):
    case, options = make_case(kind), options_of(name)
    errors = []
    for seed in range(8):
        image, particles, *prior = scene(case, [(3, 3.2), (3.6, 5)], 1 + seed % 2, seed)
        alpha = letter.log_alpha(*prior)
        exact, _ = letter.enumerate_states(case.model, image, particles, alpha)
        beliefs = make_beliefs(particles, *prior)
        found = np.exp(
            log_beliefs(update(beliefs, case.as_frame(image)[None], case.sensor, options))
        )
        alone = [
            letter.enumerate_states(case.model, image, particles[[n]], alpha[[n]])[0][0]
            for n in range(2)
        ]
        errors.append([np.abs(guess - exact).sum(1).mean() / 2 for guess in (found, alone)])
    total_variation, ignoring_the_other = np.mean(errors, 0)
    assert total_variation < 0.15
    assert total_variation < ignoring_the_other / 2


def evidence_and_exact(case, birth, image, particles, existence, weights):
    """With no births let in, and the predicted particles read from the step's state."""
    options = Options(
        particles=PARTICLES,
        window_sigmas=8,
        resampling="cut",
        drop_outside=False,
        prune_threshold=1e-200,
    )
    parts = (case.sensor, ConstantVelocity(survival=0.9), birth(case.intensity, 1e3, rate=RATE))
    tracker, frame = Tracker(*parts, options).double(), case.as_frame(image)
    state = make_state(make_beliefs(particles, existence, weights), frame.shape)
    step = tracker.step(frame, state, generator=seeded(), evidence=True)
    alpha = letter.log_alpha(0.9 * existence, np.full_like(weights, 1 / PARTICLES))
    predicted = step.state.beliefs.particles.detach().numpy()
    _, exact = letter.enumerate_states(case.model, image, predicted, alpha)
    no_birth = -RATE * image.shape[0] * image.shape[1]
    return step.evidence.item(), exact + no_birth


@pytest.mark.parametrize("centres", [[(3.2, 4.4)], [(3.2, 4.4), (2, 35)]])
@pytest.mark.parametrize("birth", [CellBirth, PeakBirth])
@pytest.mark.parametrize("kind", KINDS)
def test_the_evidence_of_objects_apart_is_exact(kind, birth, centres):
    case = make_case(kind)
    given = scene(case, centres, 1, seed=0, shape=(7, 40))
    found, exact = evidence_and_exact(case, birth, *given)
    assert found == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("birth", [CellBirth, PeakBirth])
@pytest.mark.parametrize("kind", ["rayleigh", "bright"])
def test_the_evidence_of_overlapping_objects_is_close(kind, birth):
    case = make_case(kind)
    scenes = [scene(case, [(3, 3.2), (3.6, 5)], 2, seed) for seed in range(6)]
    found, exact = np.transpose([evidence_and_exact(case, birth, *given) for given in scenes])
    assert np.abs(found - exact).mean() < 0.3
