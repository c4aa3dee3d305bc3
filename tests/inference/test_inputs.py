"""The camera and the clutter odds, and runs inside other people's programs."""

import math
import pickle

import numpy as np
import pytest
import torch
from support.cases import clouds, make_case, seeded, tracker_for
from support.internals import make_beliefs, make_state
from torch.testing import assert_close
from torch.utils._python_dispatch import TorchDispatchMode

import tbd_torch as tbd
from tbd_torch.inference.beliefs import join, where

TURN = 0.03
CAMERA = torch.tensor(
    [[math.cos(TURN), -math.sin(TURN), 1.5], [math.sin(TURN), math.cos(TURN), -0.5]]
)


def camera_tracker(lag=0):
    birth = tbd.PeakBirth(40.0, velocity_sigma=0.3)
    return tbd.Tracker(tbd.GaussianSensor(1.0, 1.0), tbd.ConstantVelocity(1e-4), birth, lag=lag)


def filmed(cameras, start=(12.0, 24.0), shape=(40, 40)):
    """Frames of an object that goes straight through the scenery, and its y, x, vy and vx."""
    place, velocity, states = torch.tensor(start), torch.tensor([0.1, 0.3]), []
    for camera in cameras:
        place = camera[:, :2] @ (place + velocity) + camera[:, 2]
        velocity = camera[:, :2] @ velocity
        states.append(torch.cat([place, velocity]))
    states = torch.stack(states)
    y, x = states[:, :2].T[..., None, None]
    distance = (torch.arange(shape[0])[:, None] - y) ** 2 + (torch.arange(shape[1]) - x) ** 2
    spots = 40 / (2 * math.pi) * (-distance / 2).exp()
    return spots + torch.randn(spots.shape, generator=seeded()), states


def shaky(count):
    cameras = CAMERA.repeat(count, 1, 1)
    cameras[1::2, :, 2] += torch.tensor([-2.0, 1.5])
    return cameras


def declared(estimates):
    estimates = where(estimates, estimates.existence > 0.5)
    return type(estimates)(*(column[estimates.frame.argsort()] for column in estimates))


def streamed(stream, frames, cameras):
    pushed = [stream.push(f, camera=c) for f, c in zip(frames, cameras, strict=True)]
    return join(*pushed, stream.finish())


def test_each_sequence_is_followed_through_its_own_camera():
    cameras = torch.stack([shaky(14), torch.eye(2, 3).repeat(14, 1, 1)])
    frames, states = zip(*map(filmed, cameras), strict=True)
    with torch.no_grad():
        run = camera_tracker()(torch.stack(frames), generator=seeded(), camera=cameras)
    for sequence, truth in enumerate(states):
        found = declared(where(run.estimates, run.estimates.sequence == sequence))
        assert len(found.track_id.unique()) == 1
        assert_close(found.mean[:, :2], truth[:, :2], atol=0.4, rtol=0)
        assert_close(found.mean[-1, 3:], truth[-1, 2:], atol=0.05, rtol=0)


def test_the_smoother_and_the_backward_pass_follow_the_camera():
    cameras = shaky(16)
    frames, truth = filmed(cameras)
    tracker = camera_tracker(lag=20)
    # Births are allowed only where the object arrives late.
    tracker.birth.rate_map = (torch.arange(40.0) > truth[6, 0]).float()[:, None].expand(40, 40)
    found = declared(streamed(tbd.Stream(tracker), frames, cameras))
    assert found.frame.tolist() == list(range(16))
    assert_close(found.mean[:, :2], truth[:, :2], atol=0.3, rtol=0)


@pytest.mark.parametrize("name", ["iemb", "trackpy"])
def test_baselines_follow_the_camera(name):
    keys = ("sensor=gaussian", "sensor.psf_sigma=1", "birth.intensity=40", "birth.search=peaks")
    tracker = tracker_for(f"tracker={name}", *keys, "birth.threshold=5")
    frames, truth = filmed(shaky(8))
    found = declared(tracker(frames, generator=seeded(), camera=shaky(8)).estimates)
    assert len(found.track_id.unique()) == 1
    assert_close(found.mean[-1, :2], truth[-1, :2], atol=0.5, rtol=0)


@pytest.mark.parametrize("camera", [torch.eye(3), torch.ones(3), torch.zeros(2, 3), CAMERA / 0])
def test_a_bad_camera_is_refused(camera):
    with pytest.raises(tbd.RecordingError, match="camera"):
        camera_tracker().step(torch.zeros(8, 8), generator=seeded(), camera=camera)


def test_clutter_caps_the_ratio_by_its_formula():
    case, rng = make_case("bright"), np.random.default_rng(0)
    tracker = tbd.Tracker(case.sensor, tbd.ConstantVelocity(), tbd.PeakBirth(14.0, 50.0)).double()
    state = make_state(make_beliefs(*clouds([(6, 6)], [0.6], 14, 256, rng)), (12, 12))
    frame = torch.tensor(rng.normal(size=(12, 12)))
    frame[5:8, 5:8] += 3
    clutter = torch.tensor(rng.normal(1, 1, (12, 12)), requires_grad=True)
    plain, capped = (
        tracker.step(frame, state, generator=seeded(), clutter=odds, evidence=True)
        for odds in (None, clutter)
    )
    before, after, prior = plain.state.beliefs, capped.state.beliefs, plain.trace.predicted_logit
    assert_close(after.log_weights, before.log_weights)
    odds = clutter[before.particles[0, :2].round().long().unbind()]
    ratio = 1 / ((prior - before.logit).exp() + (before.log_weights - odds).exp().sum())
    assert_close(after.logit, prior + ratio.log())
    gain = ((1 + after.logit.exp()) / (1 + before.logit.exp())).log()
    assert_close(capped.evidence, plain.evidence + gain)
    assert torch.autograd.grad(after.logit, clutter)[0][6, 6] > 0


def test_unknown_clutter_changes_nothing_and_sure_clutter_starts_nothing():
    frames, _ = filmed(torch.eye(2, 3).repeat(4, 1, 1))
    tracker, unknown = camera_tracker(), torch.full((40, 40), math.inf, requires_grad=True)
    plain = tracker(frames, generator=seeded(), evidence=True)
    same = tracker(frames, generator=seeded(), clutter=unknown, evidence=True)
    assert_close((same.estimates, same.evidence), (plain.estimates, plain.evidence))
    same.evidence.sum().backward()
    assert unknown.grad.isfinite().all() and tracker.birth.intensity.shift.grad.isfinite()
    assert tracker(frames, generator=seeded(), clutter=torch.zeros(40, 40)).state.next_id == 0


def test_a_pickled_stream_goes_on_identically():
    cameras = shaky(12)
    frames, _ = filmed(cameras)
    stream = tbd.Stream(camera_tracker(lag=4))
    for frame, camera in zip(frames[:6], cameras, strict=False):
        stream.push(frame, camera=camera)
    copy = pickle.loads(pickle.dumps(stream))
    rest = [streamed(each, frames[6:], cameras[6:]) for each in (stream, copy)]
    assert_close(*rest, atol=0, rtol=0)


def test_autocast_changes_nothing():
    cameras = shaky(8)
    frames, _ = filmed(cameras)

    def results():
        run = camera_tracker()(frames, generator=seeded(), camera=cameras)
        return run.estimates, streamed(tbd.Stream(camera_tracker(lag=20)), frames, cameras)

    with torch.autocast("cpu"):
        inside = results()
    assert_close(inside, results(), atol=0, rtol=0)


class TensorFloat32(TorchDispatchMode):
    """Keeps ten bits of the factors of each float32 matrix product, as a GPU may."""

    def __torch_dispatch__(self, function, types, arguments=(), keywords=None):
        name = function.overloadpacket.__name__.rstrip("_")
        products = ("mm", "bmm", "addmm", "baddbmm", "matmul")
        if name in products and arguments[-1].dtype == torch.float32:
            factors = ((a.view(torch.int32) & -(2**13)).view(a.dtype) for a in arguments[-2:])
            arguments = (*arguments[:-2], *factors)
        return function(*arguments, **(keywords or {}))


def test_tf32_does_not_round_positions():
    cameras = torch.tensor([[1, 0, 0.0], [0, 1, 0.7]]).repeat(8, 1, 1)
    frames, truth = filmed(cameras, start=(5.0, 4200.0), shape=(12, 4300))
    with TensorFloat32():
        found = declared(streamed(tbd.Stream(camera_tracker(lag=8)), frames, cameras))
    assert_close(found.mean[:, :2], truth[:, :2], atol=0.3, rtol=0)
