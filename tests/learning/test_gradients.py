import pytest
import torch
from support.cases import seeded, tracker_for

from tbd_torch import expected_gospa, simulate
from tbd_torch.configuration.build import build_scenario
from tbd_torch.configuration.learned import learnables
from tbd_torch.inference.beliefs import Beliefs
from tbd_torch.inference.sequential import State
from tbd_torch.learning.gradient_damping import damped

FRAMES = 4
LEARNABLE = {
    "sensor.psf_sigma",
    "sensor.noise_variance",
    "birth.threshold",
    "birth.rate",
    "birth.intensity",
    "birth.velocity_sigma",
    "motion.noise",
    "motion.survival",
}
CAMERA = "sensor=gaussian"
TRAITS = "motion.blinking=0.1 motion.width_spread=0.2 motion.width_drift=0.05 motion.stopping=0.1"
DRIFTS = "motion.position_noise=0.001 motion.intensity_drift=0.01"
PATHS = "birth.search=paths birth.depth=4 birth.velocity_sigma=0.5 birth.rate=3e-4"
# Each kind of tracker, with the intensities of a faint and a bright object.
VARIANTS = {
    "rayleigh": (DRIFTS, 10, 60),
    "rayleigh, cut": ("tracker.resampling=cut tracker.schedule=serial", 10, 60),
    "rayleigh, refined": ("tracker.refinements=2", 10, 3000),
    "rayleigh, paths": (f"{PATHS} motion=random_walk", 10, 60),
    "paper": ("tracker=paper birth.threshold=3 birth.rate=0.01 motion.survival=0.9", 10, 60),
    "clutter": ("scenario.clutter_shape=2", 15, 60),
    "quick clutter": ("scenario.clutter_shape=2 sensor.exact_clutter=false", 15, 60),
    "looks": ("scenario.sensor=coherent scenario.looks=4", 5, 60),
    "fading": ("sensor.fading=true sensor.sidelobes=[0.01,0.01]", 10, 600),
    "polar": ("motion=polar", 10, 60),
    "range and doppler": ("motion=range_doppler motion.coupling=0.03", 10, 60),
    "coherent": ("sensor=coherent", 8, 3000),
    "coherent, steady": ("sensor=coherent sensor.fading=false sensor.clutter_shape=3", 8, 300),
    "gaussian": (f"{CAMERA} sensor.psf_sigma=[0.7,0.9]", 6, 40),
    "gaussian, cells": (f"{CAMERA} birth.search=cells birth.threshold=2.5 birth.rate=1e-3", 6, 40),
    "gaussian, both": (f"{CAMERA} sensor.polarity=both motion=random_walk", 6, 40),
    "gaussian, learned": (f"{CAMERA} sensor.psf=learned sensor.psf_radius=2", 6, 40),
    "gaussian, traits": (f"{CAMERA} {TRAITS} {DRIFTS} tracker.refinements=2", 6, 200),
    "gaussian, paths": (f"{CAMERA} {PATHS} {TRAITS} {DRIFTS}", 6, 40),
}


def case(overrides, intensity, training=True, inputs=None):
    """A tracker, and its two losses on two objects that overlap."""
    scene = f"scenario.intensity={intensity} scenario.layout=persistent scenario.objects=2"
    size = f"scenario.frames={FRAMES} scenario.rows=9 scenario.columns=11"
    keys = f"dtype=float64 tracker.particles=48 {scene} {size} {overrides}".split()
    tracker = tracker_for(*keys).train(training)
    frames, truth = simulate(build_scenario(tracker.config), 3)

    def losses():
        run = tracker(frames, generator=seeded(), evidence=True, **inputs or {})
        gospa = expected_gospa(run.estimates, truth, FRAMES)
        return torch.stack([-run.evidence.sum(), gospa.sum()])

    return tracker, losses


def gradients(losses, shifts):
    rows = [
        torch.autograd.grad(loss, shifts, retain_graph=True, materialize_grads=True)
        for loss in losses()
    ]
    return torch.stack([torch.stack(row) for row in rows], 1)


def assert_equal_to_finite_differences(tracker, losses):
    """Along a random direction of each parameter, since a learned PSF's has many numbers."""
    named = {name: shift for name, shift in tracker.named_parameters() if shift.requires_grad}
    found = [
        torch.autograd.grad(loss, [*named.values()], retain_graph=True, materialize_grads=True)
        for loss in losses()
    ]
    step, wrong, played = 1e-6, {}, 0
    for (name, shift), *gradients in zip(named.items(), *found, strict=True):
        direction = torch.randn(shift.shape, generator=seeded(), dtype=shift.dtype).sign()
        with torch.no_grad():
            start = shift.clone()
            above, below = (
                shift.copy_(start + h * direction) is shift and losses() for h in (step, -step)
            )
            shift.copy_(start)
        slopes = [(gradient * direction).sum().item() for gradient in gradients]
        difference = ((above - below) / (2 * step)).tolist()
        played += max(map(abs, difference)) > 1e-4
        if slopes != pytest.approx(difference, rel=1e-4, abs=1e-5):
            wrong[name] = slopes, difference
    assert not wrong
    assert played >= len(named) / 2


@pytest.mark.parametrize("brightness", ["faint", "bright"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_gradients_equal_finite_differences(variant, brightness):
    overrides, faint, bright = VARIANTS[variant]
    assert_equal_to_finite_differences(*case(overrides, faint if brightness == "faint" else bright))


@pytest.mark.parametrize("variant", ["rayleigh", "gaussian", "gaussian, paths", "coherent"])
def test_so_they_do_with_the_hard_gate_and_all_that_comes_with_real_frames(variant):
    draw, (overrides, faint, _) = seeded(1), VARIANTS[variant]
    noise_map = 0.5 + torch.rand(9, 11, generator=draw)
    noise_map[1, 2] = 0
    inputs = {
        "noise_map": noise_map,
        "clutter": 4 + 3 * torch.randn(9, 11, generator=draw),
        "camera": torch.tensor([[1, -0.01, 0.1], [0.01, 1, 0]]),
        "intervals": [1, 0.5, 2, 1],
    }
    assert_equal_to_finite_differences(*case(overrides, 3 * faint, False, inputs))


@pytest.mark.parametrize("resampling", ["soft", "stop", "cut"])
@pytest.mark.parametrize("sensor", ["rayleigh", "gaussian"])
def test_every_learnable_gets_a_gradient_from_both_losses(sensor, resampling):
    overrides = f"sensor={sensor} tracker.resampling={resampling} dtype=float32 {DRIFTS}"
    tracker, losses = case(overrides, 14 if sensor == "gaussian" else 40)
    numbers = learnables(tracker)
    assert set(numbers) >= LEARNABLE
    found = gradients(losses, [parts[0].shift for parts in numbers.values()])
    for key, gradient in zip(numbers, found, strict=True):
        assert gradient.isfinite().all() and (gradient != 0).all(), key


def test_the_soft_gate_begins_to_open_where_the_hard_one_opens():
    frame = torch.zeros(9, 9)
    frame[4, 4] = 9

    @torch.no_grad()
    def existence(threshold, training):
        tracker.birth.threshold.start = threshold
        estimates = tracker.train(training).step(frame, generator=seeded()).estimates
        return estimates.existence.sum().item()

    tracker = tracker_for("sensor=gaussian", "birth.intensity=20")
    low, high = 3.0, 20.0
    for _ in range(14):
        middle = (low + high) / 2
        low, high = (middle, high) if existence(middle, False) else (low, middle)
    assert existence(low, False) > 0.9
    assert existence(high, True) == 0 < existence(low, True) < 0.05
    assert existence(low - 0.75, True) == pytest.approx(existence(low, False) / 2, abs=0.01)


def test_damping_bounds_a_runaway_gradient_and_leaves_a_usual_one():
    logit = torch.zeros(2, requires_grad=True)
    particles = torch.zeros(2, 5, 3, requires_grad=True)
    index = torch.tensor([0, 0])
    beliefs = Beliefs(particles, torch.zeros(2, 3), logit, torch.zeros(2, 2, 2), index, index)
    after = damped(State(beliefs, (1, 4, 4)), torch.tensor([10.0])).beliefs
    ((after.logit * torch.tensor([2.0, -1000.0])).sum() + after.particles.sum()).backward()
    assert logit.grad.tolist() == pytest.approx([2, -10])
    assert particles.grad[:, 0, 0].tolist() == pytest.approx([1, 0.01])
