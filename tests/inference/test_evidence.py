"""The evidence is a log probability: on frames of a known model, no other wins by much.

By Markov's inequality, another model gains t nats with a probability of at most exp(-t).
"""

import warnings

import numpy as np
import pytest
import torch
from support.cases import seeded, tracker_for

from tbd_torch import simulate
from tbd_torch.configuration.build import build_scenario

# Markov's bound of ten nats, and as much again for the particles' errors under the true model.
CHANCE = 20
TRUTHS = {
    "camera": "sensor=gaussian scenario.intensity=20 scenario.objects=3",
    "camera, wide": "sensor=gaussian scenario.intensity=60 scenario.psf_sigma=2 scenario.objects=2",
    "camera, crowd": "sensor=gaussian scenario.intensity=12 scenario.objects=12",
    "camera, empty": "sensor=gaussian scenario.objects=0",
    "radar": "scenario.objects=3",
    "radar, wide": "scenario.intensity=300 scenario.psf_sigma=2 scenario.objects=2",
    "radar, crowd": "scenario.objects=12",
    "radar, clutter": "scenario.clutter_shape=1 scenario.objects=2",
    "coherent": "sensor=coherent scenario.objects=4",
}
SCENE = "scenario.layout=persistent scenario.frames=8 scenario.rows=24 scenario.columns=24"


def model(truth, *changes):
    keys = f"{SCENE} {TRUTHS[truth]} birth.initial=100 tracker.max_hypotheses=40"
    return tracker_for(*keys.split(), *changes)


def evidence(tracker, frames):
    with warnings.catch_warnings(action="ignore"):  # of the limit on hypotheses
        return tracker(frames, generator=seeded(), evidence=True).evidence.sum()


def rival(truth, draw):
    """Each value off by up to a large factor, with any of the traits and ways of inference."""
    keys, off = model(truth).config, lambda most: most ** draw.uniform(-1, 1)
    changes = [
        f"sensor.noise_variance={min(off(100), 1.2)}",
        f"birth.intensity={keys['birth']['intensity'] * off(10)}",
        f"birth.rate={3e-4 * off(100)}",
        f"birth.threshold={draw.uniform(1, 4)}",
        f"birth.intensity_spread={0.5 * off(3)}",
        f"motion.noise={0.01 * off(50)}",
        f"tracker.schedule={draw.choice(['parallel', 'serial'])}",
        f"tracker.iterations={draw.integers(1, 4)}",
        "tracker.particles=64",
    ]
    if truth == "coherent":
        return changes
    traits = [
        "motion.width_spread=0.5 motion.width_drift=0.2",
        "motion.blinking=0.3",
        "motion.stopping=0.2",
        "motion.intensity_drift=0.3",
        "tracker.refinements=1",
        draw.choice(["birth.search=cells", "birth.search=paths birth.depth=3"]),
    ]
    chosen = " ".join(trait for trait in traits if draw.random() < 0.4).split()
    return [*changes, f"sensor.psf_sigma={keys['sensor']['psf_sigma'] * off(2.5)}", *chosen]


@pytest.mark.parametrize("truth", TRUTHS)
@torch.no_grad()
def test_no_model_at_random_beats_the_true_one(truth):
    frames, draw = simulate(build_scenario(model(truth).config), 0).frames, np.random.default_rng(0)
    limit = evidence(model(truth), frames) + CHANCE
    for changes in (rival(truth, draw) for _ in range(8)):
        assert evidence(model(truth, *changes), frames) < limit, changes


@pytest.mark.parametrize("truth", ["camera", "camera, empty", "radar", "radar, wide"])
def test_nor_does_one_that_climbs_the_evidence_from_too_little_noise(truth):
    frames = simulate(build_scenario(model(truth).config), 0).frames[:4]
    start = "sensor.noise_variance=0.05 sensor.psf_sigma=1.4 tracker.particles=32 birth.rate=0.01"
    tracker = model(truth, *start.split(), "motion.width_spread=0.5", "motion.width_drift=0.2")
    tracker.sensor.noise_variance.requires_grad_(False)
    optimiser, values = torch.optim.Adam(tracker.parameters(), 0.2, maximize=True), []
    for _ in range(15):
        optimiser.zero_grad()
        values.append(evidence(tracker, frames))
        values[-1].backward()
        optimiser.step()
    assert values[0] < max(values) < evidence(model(truth), frames)
