"""Whole runs: seeds, devices, precision, streams and batches."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from support.cases import make_case, seeded, tracker_for

from tbd_torch import (
    ConstantVelocity,
    Options,
    PeakBirth,
    RecordingError,
    Scenario,
    Stream,
    Tracker,
    simulate,
    to_tables,
)
from tbd_torch.inference.beliefs import join
from tbd_torch.inference.stream import run_batch

PAPER = ("tracker=paper", "tracker.particles=200")
VARIANTS = {
    "everything": (
        "birth.search=paths",
        "smoothing.whole=true",
        "tracker.refinements=2",
        "motion.blinking=0.1",
        "motion.width_spread=0.1",
        "motion.stopping=0.1",
    ),
    "default": (),
    "paper": PAPER,
    "smoothed": ("smoothing.lag=3",),
    "camera": ("sensor=gaussian", "motion=random_walk"),
    "clutter": ("sensor.clutter_shape=2",),
}


def frames_for(variant, seed=0, length=8):
    sensor = "gaussian" if variant == "camera" else "rayleigh"
    scenario = Scenario(sensor=sensor, frames=length, rows=18, columns=24, objects=3, intensity=90)
    return simulate(scenario, seed).frames


def same(first, second):
    return all(torch.equal(one, other) for one, other in zip(first, second, strict=True))


@pytest.mark.parametrize("variant", VARIANTS)
def test_one_seed_gives_one_result(variant):
    tracker, frames = tracker_for(*VARIANTS[variant]), frames_for(variant)[None]
    untouched, global_state = frames.clone(), torch.get_rng_state()
    first, again, other = (run_batch(tracker, frames, seed) for seed in (1, 1, 2))
    assert same(first, again)
    assert not same(first, other)
    assert torch.equal(global_state, torch.get_rng_state())
    assert torch.equal(frames, untouched)


@pytest.mark.parametrize("variant", VARIANTS)
def test_no_tensor_is_made_on_the_default_device(variant):
    """A tensor that ignores the inputs' device lands on `meta`, as under CUDA on the CPU."""
    # Sizes that no other test uses, so that no cached tensor hides a fault.
    tracker = tracker_for(*VARIANTS[variant], "tracker.particles=61")
    frames, noise_map = frames_for(variant)[None], torch.ones(18, 24)
    intervals, generator = [1.03] * 8, seeded()
    with torch.device("meta"):
        found = run_batch(tracker, frames, 0)
        run = tracker.train()(
            frames, generator=generator, noise_map=noise_map, intervals=intervals, evidence=True
        )
        (run.evidence.sum() + run.estimates.mean.sum()).backward()
    assert same(found, run_batch(tracker, frames, 0))
    gradient = tracker.sensor.noise_variance.shift.grad
    assert gradient.is_cpu and gradient.isfinite() and gradient != 0


def test_a_general_sensor_tracks_without_the_default_device():
    case = make_case("general")
    frames = torch.randn(1, 6, 10, 12, 2, generator=seeded(), dtype=torch.float64)
    frames[:, :, 4, 6:9] += torch.tensor([8.0, -5.0])
    tracker = Tracker(case.sensor, ConstantVelocity(), PeakBirth(50.0), Options(particles=64), 2)
    tracker = tracker.double()
    with torch.device("meta"):
        estimates = run_batch(tracker, frames, 0)
    (table,) = to_tables(estimates, 1)
    assert_allclose(table[["y", "x"]], [(4, 7)] * 6, atol=0.5)


@pytest.mark.parametrize("variant", VARIANTS)
def test_float32_and_float64_find_the_same_tracks(variant):
    tables = []
    for dtype in (torch.float32, torch.float64):
        tracker = tracker_for(*VARIANTS[variant]).to(dtype)
        estimates = run_batch(tracker, frames_for(variant)[None], 0)
        assert {estimates.mean.dtype, estimates.existence.dtype} == {dtype}
        tables += to_tables(estimates, 1)
    pairs = tables[0].merge(tables[1], on="frame")
    distance = np.hypot(pairs.y_x - pairs.y_y, pairs.x_x - pairs.x_y)
    assert abs(len(tables[0]) - len(tables[1])) <= 2
    assert distance.groupby([pairs.frame, pairs.particle_x]).min().median() < 0.2


@pytest.mark.parametrize("variant", ["default", "paper", "camera"])
@torch.no_grad()
def test_a_stream_equals_a_run_and_a_run_in_parts(variant):
    tracker, frames = tracker_for(*VARIANTS[variant]), frames_for(variant)
    whole = tracker(frames, generator=seeded(3)).estimates
    stream = Stream(tracker, seed=3)
    assert same(whole, join(*map(stream.push, frames), stream.finish()))
    generator = seeded(3)
    head = tracker(frames[:3], generator=generator)
    tail = tracker(frames[3:], head.state.detach(), generator=generator)
    assert same(whole, join(head.estimates, tail.estimates))


@pytest.mark.parametrize("variant", ["default", "paper", "smoothed", "camera"])
def test_a_sequence_is_tracked_alike_alone_and_in_a_batch(variant):
    # Wide windows, since the others in a batch decide how far a window is padded.
    tracker = tracker_for(*VARIANTS[variant], "dtype=float64", "tracker.window_sigmas=8")
    # With a longer lag, the sequences would take turns at the smoother's random numbers.
    tracker.lag = min(tracker.lag, 1)
    frames = torch.stack([frames_for(variant, seed, length=5) for seed in range(3)])
    frames[0] = 0
    together = to_tables(run_batch(tracker, frames, 0), 3)
    assert together[0].empty
    for sequence in (1, 2):
        (alone,) = to_tables(run_batch(tracker, frames[sequence, None], 0), 1)
        assert len(alone) > 3
        assert_allclose(together[sequence], alone, atol=1e-5)


@pytest.mark.parametrize("lag", [0, 4])
def test_ids_stay_with_their_objects_and_are_never_reused(lag):
    scenario = Scenario(sensor="gaussian", intensity=30, frames=25, rows=60, columns=70)
    frames, truth = simulate(scenario, seed=1)
    tracker = tracker_for("sensor=gaussian", "birth.intensity=30", f"smoothing.lag={lag}")
    (table,) = to_tables(run_batch(tracker, frames[None], 0), 1)
    pairs = table.merge(truth, on="frame")
    pairs = pairs[np.hypot(pairs.y_x - pairs.y_y, pairs.x_x - pairs.x_y) < 1]
    assert len(pairs) == len(truth)
    assert len(pairs.groupby(["particle_x", "particle_y"])) == pairs.particle_x.nunique() == 5


@pytest.mark.parametrize("variant", ["default", "paper", "camera", "clutter"])
@torch.no_grad()
def test_the_values_of_masked_pixels_do_not_matter(variant):
    tracker, frames = tracker_for(*VARIANTS[variant]), frames_for(variant, length=5)
    hidden = torch.rand(frames.shape, generator=seeded()) < 0.2
    with_nan = tracker(frames.masked_fill(hidden, torch.nan), generator=seeded(), evidence=True)
    noise_map = torch.ones(frames.shape).masked_fill(hidden, torch.inf)
    loud = frames.masked_fill(hidden, 1e4)
    with_map = tracker(loud, generator=seeded(), noise_map=noise_map, evidence=True)
    assert (with_nan.estimates.existence > 0.5).any()
    assert same(with_nan.estimates, with_map.estimates)
    assert torch.equal(with_nan.evidence, with_map.evidence)

    step = tracker.step(frames[0] * torch.nan, with_nan.state, generator=seeded(), evidence=True)
    assert step.evidence.item() == pytest.approx(0, abs=1e-4)
    assert step.state.next_id == with_nan.state.next_id


@pytest.mark.parametrize(
    ("frame", "interval", "message"),
    [
        (torch.zeros(6, 5), 1, r"Frame 1 has the shape \(1, 6, 5\)"),
        (torch.zeros(6), 1, r"Give \(row, column\)"),
        (torch.zeros(0, 6), 1, "no empty axis"),
        (torch.zeros(5, 6), 0, "in order of time"),
        (torch.zeros(5, 6), float("nan"), "in order of time"),
    ],
)
def test_a_bad_frame_is_refused_and_the_stream_goes_on(frame, interval, message):
    stream = Stream(tracker_for())
    stream.push(torch.zeros(5, 6))
    with pytest.raises(RecordingError, match=message):
        stream.push(frame, interval=interval)
    stream.push(torch.zeros(5, 6))
    assert stream.state.frame == 2


def test_a_noise_map_of_another_shape_is_refused():
    with pytest.raises(RecordingError, match="noise_map"):
        Stream(tracker_for()).push(torch.zeros(5, 6), noise_map=torch.ones(6, 5))
