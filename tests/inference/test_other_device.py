"""What can be checked of CUDA without it: no tensor is left behind on the CPU."""

import numpy as np
import pytest
import torch
from support.cases import make_case, tracker_for
from support.other_device import other_device

import tbd_torch as tbd
from tbd_torch.configuration.build import build_scenario
from tbd_torch.inference.beliefs import join
from tbd_torch.learning.batches import as_batch
from tbd_torch.learning.loss import total_loss
from tbd_torch.learning.optimiser import TrackerAdam, free_parameters
from tbd_torch.learning.settings import settings_of

CAMERA = "sensor=gaussian scenario.intensity=30"
TRAITS = "motion.blinking=0.1 motion.width_spread=0.2 motion.stopping=0.1"
KINDS = {
    "rayleigh": "",
    "paper": "tracker=paper",
    "clutter": "scenario.clutter_shape=2 motion=polar",
    "power": "sensor.fading=true sensor.sidelobes=[0.01,0.01] recording.wrap=y",
    "coherent": "sensor=coherent motion=range_doppler motion.coupling=0.03",
    "gaussian": f"{CAMERA} {TRAITS} tracker.refinements=1 sensor.polarity=both",
    "paths": f"{CAMERA} {TRAITS} birth.search=paths birth.velocity_sigma=0.5 birth.depth=6",
    "learned psf": f"{CAMERA} sensor.psf=learned sensor.psf_radius=2",
    "general": CAMERA,
}
SCENE = "scenario.layout=persistent scenario.objects=3 scenario.rows=12 scenario.columns=14"


def case(kind):
    keys = f"{SCENE} scenario.frames=5 tracker.particles=32 smoothing.lag=2 {KINDS[kind]}"
    tracker = tracker_for(*keys.split())
    frames, truth = tbd.simulate(build_scenario(tracker.config), 1)
    if kind == "general":
        tracker = tbd.Tracker(make_case(kind).sensor.float(), tracker.motion, tracker.birth, lag=2)
        frames = torch.stack([frames, -frames / 2], -1)
    frames[0, :, :] *= 0.3  # so that some objects are followed back
    return tracker, frames, truth


def streamed(tracker, frames, whole):
    """Inputs come from the CPU, as a recording's do."""
    tracker.whole_track_bytes = 10**8
    inputs = {"camera": torch.eye(2, 3), "clutter": torch.full((12, 14), 9.0)}
    stream, noise_map = tbd.Stream(tracker, whole=whole), torch.ones(12, 14)
    noise_map[0, 0] = 0
    estimates = join(*(stream.push(f, noise_map, **inputs) for f in frames), stream.finish())
    return tbd.to_tables(estimates, 1)[0]


def test_the_stand_in_refuses_what_cuda_refuses():
    with other_device() as device:
        there = torch.ones(3, device=device)
        assert (there * torch.tensor(2.0))[torch.tensor([1])].tolist() == [2]
        with pytest.raises(RuntimeError, match="mixes"):
            there + torch.ones(3)
        with pytest.raises(RuntimeError, match="generator"):
            torch.rand(3, device=device, generator=torch.Generator())
        with pytest.raises(TypeError, match="NumPy"):
            np.sin(there)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_tracking_and_smoothing(kind, whole):
    tracker, frames, _ = case(kind)
    expected = streamed(tracker, frames, whole)
    with other_device() as device:
        found = streamed(tracker.to(device), frames, whole)
    assert len(expected) > 3
    # Another kernel rounds otherwise, and resampling amplifies that.
    assert tbd.score(found, expected).f1 == 1


@pytest.mark.parametrize("kind", KINDS)
def test_a_training_step(kind):
    tracker, frames, truth = case(kind)
    with other_device() as device:
        tracker = tracker.to(device).train()
        batch = as_batch((frames[None], [truth]), tracker.sensor.cell_axes, 0)
        free = free_parameters(tracker, ())
        optimiser, before = TrackerAdam(free, 0.1), tracker.sensor.noise_variance.value
        total_loss(tracker, batch.scaled(1.0, tracker.like), None, settings_of()).loss.backward()
        assert not optimiser.prepare(free, 0, 10, 4.0)
        optimiser.step()
        assert abs(np.log(tracker.sensor.noise_variance.value / before)) == pytest.approx(0.1, 1e-3)
