from functools import cache

import pytest
import torch
from support.cases import seeded, tracker_for

from tbd_torch import Scenario, expected_gospa, simulate
from tbd_torch.configuration.learned import learnables
from tbd_torch.inference import crowds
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
VARIANTS = {
    "rayleigh": ("birth.threshold=6",),
    "gaussian": ("sensor=gaussian", "sensor.psf_sigma=[0.7,0.9]"),
    "paper": ("tracker=paper", "birth.threshold=4", "birth.rate=0.01", "motion.survival=0.9"),
    "cut": ("tracker.resampling=cut", "tracker.schedule=serial", "birth.threshold=6"),
}


def case(*overrides):
    """A tracker in training mode, and its two losses on two objects that overlap."""
    sensor, intensity = ("gaussian", 14) if "sensor=gaussian" in overrides else ("rayleigh", 40)
    small = ("dtype=float64", "tracker.particles=48", f"birth.intensity={intensity}")
    tracker = tracker_for(*small, *overrides).train()
    size = {"frames": FRAMES, "rows": 9, "columns": 11}
    scenario = Scenario(sensor=sensor, intensity=intensity, layout="persistent", objects=2, **size)
    frames, truth = simulate(scenario, 3)

    def losses():
        run = tracker(frames, generator=seeded(), evidence=True)
        return torch.stack(
            [-run.evidence.sum(), expected_gospa(run.estimates, truth, FRAMES).sum()]
        )

    return tracker, losses


def gradients(losses, shifts):
    rows = [torch.autograd.grad(loss, shifts, retain_graph=True) for loss in losses()]
    return torch.stack([torch.stack(row) for row in rows], 1)


@pytest.mark.parametrize("variant", VARIANTS)
def test_gradients_equal_finite_differences(variant, monkeypatch):
    # The chance of overlooking a birth has no gradient by design, so it keeps its first value.
    monkeypatch.setattr(crowds, "_overlooked", cache(crowds._overlooked))
    tracker, losses = case(*VARIANTS[variant])
    named = {name: shift for name, shift in tracker.named_parameters() if shift.requires_grad}
    step = 1e-6
    for name, gradient in zip(named, gradients(losses, list(named.values())), strict=True):
        with torch.no_grad():
            named[name].fill_(step)
            above = losses()
            named[name].fill_(-step)
            below = losses()
            named[name].zero_()
        difference = (above - below) / (2 * step)
        assert gradient.abs().max() > 1e-5, name
        assert gradient.tolist() == pytest.approx(difference.tolist(), rel=1e-4, abs=3e-7), name


@pytest.mark.parametrize("resampling", ["soft", "stop", "cut"])
@pytest.mark.parametrize("sensor", ["rayleigh", "gaussian"])
def test_every_learnable_gets_a_gradient_from_both_losses(sensor, resampling):
    optional = ("motion.position_noise=0.001", "motion.intensity_drift=0.01")
    tracker, losses = case(
        f"sensor={sensor}", f"tracker.resampling={resampling}", "dtype=float32", *optional
    )
    numbers = learnables(tracker)
    assert set(numbers) >= LEARNABLE
    found = gradients(losses, [parts[0].shift for parts in numbers.values()])
    for key, gradient in zip(numbers, found, strict=True):
        assert gradient.isfinite().all() and (gradient != 0).all(), key


def test_the_soft_gate_is_half_open_where_the_hard_one_opens():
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
    assert existence(low, True) == pytest.approx(existence(low, False) / 2, abs=0.01)


def test_damping_bounds_a_runaway_gradient_and_leaves_a_usual_one():
    logit = torch.zeros(2, requires_grad=True)
    particles = torch.zeros(2, 5, 3, requires_grad=True)
    index = torch.tensor([0, 0])
    beliefs = Beliefs(particles, torch.zeros(2, 3), logit, torch.zeros(2, 2, 2), index, index)
    after = damped(State(beliefs, (1, 4, 4)), torch.tensor([10.0])).beliefs
    ((after.logit * torch.tensor([2.0, -1000.0])).sum() + after.particles.sum()).backward()
    assert logit.grad.tolist() == pytest.approx([2, -10])
    assert particles.grad[:, 0, 0].tolist() == pytest.approx([1, 0.01])
