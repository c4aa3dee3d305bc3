"""The windowed message passing against the letter's equations, written out densely."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from support import letter
from support.cases import KINDS, UnfactoredPSF, clouds, log_beliefs, make_case, seeded, tracker_for
from support.internals import make_beliefs, make_state, set_chunk, update

from tbd_torch import GaussianPSF, Options

# Windows so wide that what they leave out is below rounding.
EXACT = Options(schedule="parallel", messages="extrinsic", window_sigmas=8, particles=24)
# The image's shape, and each cloud's centre and width.
LAYOUTS = {
    "overlapping": ((9, 13), [(4, 5), (4.6, 6), (3.5, 6.5)], 0.4),
    "borders": ((14, 9), [(-0.4, -0.3), (0.5, 0.6), (13.4, 8.4), (6, -2), (-30, 4)], 0.3),
    "wide": ((11, 30), [(5, 6), (5, 12), (6, 20)], [4, 0.2, 2.5]),
    "apart": ((7, 60), [(3, 4), (3, 5.5), (2, 30), (4, 55)], 0.3),
    "one row": ((1, 6), [(0, 2), (0.2, 3)], 0.4),
}


def scene(case, layout, seed=0):
    shape, centres, widths = LAYOUTS[layout]
    rng = np.random.default_rng(seed)
    image = letter.draw_image(case.model, [(*c, case.intensity) for c in centres], shape, rng)
    return image, *clouds(centres, widths, case.intensity, EXACT.particles, rng)


def ours(case, image, particles, existence, weights, options=EXACT, noise_map=None):
    beliefs = make_beliefs(particles, existence, weights)
    return log_beliefs(update(beliefs, case.as_frame(image)[None], case.sensor, options, noise_map))


def dense(case, image, particles, existence, weights, iterations=2):
    alpha = letter.log_alpha(existence, weights)
    return letter.propagate(case.model, image, particles, alpha, iterations)


@pytest.mark.parametrize("iterations", [1, 2, 3])
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_update_is_the_letters(kind, layout, iterations):
    case = make_case(kind)
    given = scene(case, layout)
    found = ours(case, *given, replace(EXACT, iterations=iterations))
    assert_allclose(found, dense(case, *given, iterations), atol=1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_a_noise_map_scales_each_cells_noise(kind):
    case = make_case(kind)
    given = scene(case, "overlapping")
    factors = np.random.default_rng(1).uniform(0.3, 4, given[0].shape[:2])
    mapped = case._replace(
        model=case.model._replace(noise=factors.reshape(-1, 1, 1) * case.model.noise)
    )
    found = ours(case, *given, noise_map=torch.tensor(factors)[None])
    assert_allclose(found, dense(mapped, *given), atol=1e-7)


@pytest.mark.parametrize("missing", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("kind", KINDS)
def test_missing_pixels_count_as_if_cropped_away(kind, missing):
    case = make_case(kind)
    image, *prior = scene(case, "overlapping")
    frame = case.as_frame(image)
    frame[5:], frame[:, 7:] = missing, missing
    found = log_beliefs(update(make_beliefs(*prior), frame[None], case.sensor, EXACT))
    assert_allclose(found, dense(case, image[:5, :7], *prior), atol=1e-6)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kind", KINDS)
def test_the_papers_windows_leave_little_out(kind, layout):
    case = make_case(kind)
    given = scene(case, layout)
    options = replace(tracker_for("tracker=paper").options, particles=EXACT.particles)
    error = np.exp(ours(case, *given, options)) - np.exp(dense(case, *given))
    assert np.abs(error).sum(1).max() / 2 < 0.02


@pytest.mark.parametrize("messages", ["extrinsic", "posterior"])
@pytest.mark.parametrize("schedule", ["parallel", "serial"])
@pytest.mark.parametrize("kind", ["rayleigh", "bright", "dark"])
def test_fast_paths_equal_the_general_path(kind, schedule, messages):
    fast, general = make_case(kind), make_case(kind, UnfactoredPSF())
    given, options = (
        scene(fast, "overlapping"),
        replace(EXACT, schedule=schedule, messages=messages),
    )
    assert_allclose(ours(fast, *given, options), ours(general, *given, options), atol=1e-7)


@pytest.mark.parametrize(("kind", "intensity"), [("rayleigh", 1e6), ("bright", 2000)])
def test_float32_agrees_with_float64_on_very_bright_objects(kind, intensity):
    # Under so wide a PSF, the product of a row's variances overflows float32.
    case, options = make_case(kind, GaussianPSF(3.0)), replace(EXACT, window_sigmas=3)
    case = case._replace(intensity=intensity, model=case.model._replace(sigma=(3, 3)))
    image, *prior = scene(case, "apart")
    expected = np.exp(ours(case, image, *prior, options))
    beliefs = make_beliefs(*prior)
    single = type(beliefs)(*(t.float() if t.is_floating_point() else t for t in beliefs))
    frame = case.as_frame(image)[None]
    frame = frame.cfloat() if frame.is_complex() else frame.float()
    found = np.exp(log_beliefs(update(single, frame, case.sensor.float(), options)))
    assert_allclose(found, expected, atol=0.02)


@pytest.mark.parametrize("schedule", ["parallel", "serial"])
@pytest.mark.parametrize("kind", KINDS)
def test_chunking_and_batching_change_nothing(kind, schedule, monkeypatch):
    case, options = make_case(kind), replace(EXACT, schedule=schedule)
    scenes = [scene(case, "apart", seed) for seed in range(3)]
    apart = np.concatenate([ours(case, *given, options) for given in scenes])

    images, *priors = zip(*scenes, strict=True)
    order = np.random.default_rng(0).permutation(12)
    sequence = torch.arange(3).repeat_interleave(4)[order]
    beliefs = make_beliefs(*(np.concatenate(part)[order] for part in priors), sequence)
    frames = torch.stack([case.as_frame(image) for image in images])
    for elements in (1, 10_000, 10**9):
        set_chunk(monkeypatch, elements)
        together = log_beliefs(update(beliefs, frames, case.sensor, options))
        assert_allclose(together, apart[order], atol=1e-7)


def test_a_crowd_is_updated_as_the_letter_says():
    """Beyond a few dozen objects, overlaps are found by another route."""
    case, rng = make_case("bright"), np.random.default_rng(0)
    centres = rng.uniform((0, 0), (4, 400), (70, 2))
    objects = [(*centre, case.intensity) for centre in centres]
    image = letter.draw_image(case.model, objects, (5, 400), rng)
    prior = clouds(centres, rng.choice([0.2, 3], 70, p=[0.9, 0.1]), case.intensity, 4, rng)
    found = ours(case, image, *prior, replace(EXACT, particles=4))
    assert_allclose(found, dense(case, image, *prior), atol=1e-7)


def test_the_independent_schedule_ignores_the_other_objects():
    case = make_case("rayleigh")
    image, *prior = scene(case, "overlapping")
    alone = [dense(case, image, *(part[[n]] for part in prior))[0] for n in range(3)]
    found = ours(case, image, *prior, replace(EXACT, schedule="independent"))
    assert_allclose(found, alone, atol=1e-7)


def test_a_whole_step_of_the_paper_tracker_is_the_letters():
    case = make_case("rayleigh")
    image, particles, existence, weights = scene(case, "overlapping")
    tracker = tracker_for(
        *("tracker=paper", "dtype=float64", "tracker.particles=24", "tracker.window_sigmas=8"),
        *("tracker.prune_threshold=1e-200", "birth.intensity=40"),
        *("sensor.psf_sigma=[0.7,1.1]", "sensor.noise_variance=1.7"),
    )
    state = make_state(make_beliefs(particles, existence, weights), image.shape[:2])
    step = tracker.step(case.as_frame(image), state, generator=seeded())

    threshold = 1.5 * np.sqrt(40 / (2 * np.pi * 0.7 * 1.1) + 1.7)
    births = (np.linalg.norm(image, axis=-1) > threshold).sum()
    assert births > 1
    predicted = np.concatenate([0.999 * existence, np.full(births, 1e-5)])
    particles = step.state.beliefs.particles.detach().numpy()
    expected = dense(case, image, particles, predicted, np.full((len(predicted), 24), 1 / 24))
    assert_allclose(log_beliefs(step.state.beliefs), expected, atol=1e-6)
    mass = np.exp(expected[:, :-1])
    mmse = np.einsum("np,nsp->ns", mass, particles) / mass.sum(1, keepdims=True)
    assert_allclose(step.estimates.existence.detach(), mass.sum(1), rtol=1e-6)
    assert_allclose(step.estimates.mean.detach(), mmse, atol=1e-6)
