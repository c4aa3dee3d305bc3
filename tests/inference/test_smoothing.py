"""Fixed-lag smoothing, on a camera's view of one object."""

import gc
from collections import deque

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.optimize import least_squares
from support.letter import spread

from tbd_torch import ConstantVelocity, GaussianSensor, Options, PeakBirth, Stream, Tracker
from tbd_torch.inference.beliefs import join

SHAPE = (16, 22)
MOTION_NOISE = 2e-3


def spot(y, x, intensity):
    return spread(np.array([[[y], [x], [intensity]]]), SHAPE, (1, 1)).reshape(SHAPE)


def run(frames, lag, intensity, intervals=None, threshold=3.3, particles=256):
    motion = ConstantVelocity(MOTION_NOISE, intensity_noise=1e-2)
    birth = PeakBirth(intensity, threshold, velocity_sigma=0.2)
    stream = Stream(
        Tracker(GaussianSensor(1.0, 1.0), motion, birth, Options(particles=particles), lag)
    )
    intervals = np.ones(len(frames)) if intervals is None else intervals
    pushed = [
        stream.push(torch.tensor(f), interval=t) for f, t in zip(frames, intervals, strict=True)
    ]
    return join(*pushed, stream.finish())


def declared(estimates):
    rows = (estimates.existence > 0.5).nonzero()[:, 0]
    rows = rows[estimates.frame[rows].argsort()]
    return type(estimates)(*(column[rows].numpy() for column in estimates))


def axis_model(interval):
    noise = [[interval**3 / 3, interval**2 / 2], [interval**2 / 2, interval]]
    return np.array([[1, interval], [0, 1]]), MOTION_NOISE * np.array(noise)


def rauch_tung_striebel(measured, variance, intervals):
    """The filtered and smoothed positions along one axis, and the smoothed variances."""
    mean, covariance, steps = np.array([measured[0], 0]), np.diag([1e4, 0.2**2]), []
    for index, (value, interval) in enumerate(zip(measured, intervals, strict=True)):
        matrix, noise = axis_model(interval if index else 0)
        prior, prior_covariance = matrix @ mean, matrix @ covariance @ matrix.T + noise
        back = covariance @ matrix.T @ np.linalg.inv(prior_covariance)
        gain = prior_covariance[0] / (prior_covariance[0, 0] + variance)
        steps.append((mean, covariance, prior, prior_covariance, back))
        mean = prior + gain * (value - prior[0])
        covariance = prior_covariance - np.outer(gain, prior_covariance[0])
    rows = [(mean[0], mean[0], covariance[0, 0])]
    for before, before_covariance, prior, prior_covariance, back in steps[:0:-1]:
        mean = before + back @ (mean - prior)
        covariance = before_covariance + back @ (covariance - prior_covariance) @ back.T
        rows.append((before[0], mean[0], covariance[0, 0]))
    return np.transpose(rows[::-1])


@pytest.mark.parametrize("uneven", [False, True])
def test_a_bright_object_is_smoothed_as_by_rauch_tung_striebel(uneven):
    """Each frame then amounts to a position measurement, with the Cramer-Rao bound as variance."""
    rng, intensity = np.random.default_rng(0), 45.0
    intervals = rng.choice([0.5, 1, 2], 24) if uneven else np.ones(24)
    state, frames, measured = np.array([[7, 8], [0.05, 0.1]]), [], []
    for matrix, noise in map(axis_model, intervals):
        state = matrix @ state + np.linalg.cholesky(noise) @ rng.normal(size=(2, 2))
        frames.append(spot(*state[0], intensity) + rng.normal(size=SHAPE))
        fit = least_squares(lambda p: (spot(*p, intensity) - frames[-1]).ravel(), state[0])
        measured.append(fit.x)
    bound = 8 * np.pi / intensity**2
    filtered, smoothed, variance = np.stack(
        [rauch_tung_striebel(axis, bound, intervals) for axis in np.transpose(measured)], -1
    )

    causal = declared(run(frames, 0, intensity, intervals, particles=2048))
    found = declared(run(frames, 24, intensity, intervals, particles=2048))
    assert found.frame.tolist() == list(range(24))

    def rms(difference):
        return np.sqrt(np.mean(difference**2))

    assert rms(causal.mean[:, :2] - filtered) < 0.03
    assert rms(found.mean[:, :2] - smoothed) < 0.3 * rms(filtered - smoothed)
    assert_allclose(found.covariance[:, [0, 1], [0, 1]], variance, rtol=0.3)


def passing_object(present, intensity, length=30):
    """Frames that happen to hold no noise, so that the evidence in each is known."""
    return [spot(6 + 0.1 * t, 8 + 0.2 * t, intensity) * (t in present) for t in range(length)]


def test_a_track_reaches_back_to_where_the_object_appeared():
    frames = passing_object(range(6, 30), 14.0)
    frames[12] = frames[12] * 1.5  # the only frame that passes the threshold
    causal, smoothed = (declared(run(frames, lag, 14.0, threshold=5)) for lag in (0, 12))
    assert causal.frame[0] == 12
    assert smoothed.frame.tolist() == list(range(6, 30))
    assert len(set(smoothed.track_id)) == 1
    assert_allclose(
        smoothed.mean[:, :2], np.outer(smoothed.frame, (0.1, 0.2)) + np.array([6, 8]), atol=0.3
    )


def test_a_track_that_later_frames_refute_is_removed():
    frames = passing_object([5], 17.5, length=14)
    assert 5 in declared(run(frames, 0, 17.5)).frame
    assert not len(declared(run(frames, 6, 17.5)).frame)


def test_a_track_that_ends_keeps_its_past():
    found = declared(run(passing_object(range(3, 12), 30.0, length=24), 8, 30.0))
    assert found.frame.tolist() == list(range(3, 12))
    assert_allclose(found.mean[:, 1], 8 + 0.2 * found.frame, atol=0.15)


@pytest.mark.parametrize("lag", [0, 4])
def test_a_frame_is_final_after_the_lag(lag):
    stream = Stream(Tracker(GaussianSensor(1.0, 1.0), ConstantVelocity(), PeakBirth(30.0), lag=lag))
    for time, frame in enumerate(passing_object(range(9), 30.0, length=9)):
        assert stream.push(torch.tensor(frame)).frame.tolist() == [time - lag] * (time >= lag)
    assert sorted(stream.finish().frame.tolist()) == list(range(9 - lag, 9))


def held_bytes(root):
    """The size of the tensors that `root` keeps alive."""
    seen, total, waiting = set(), 0, [root]
    while waiting:
        if id(item := waiting.pop()) in seen:
            continue
        seen.add(id(item))
        if isinstance(item, torch.Tensor):
            assert item.grad_fn is None
            total += item.untyped_storage().nbytes()
        elif isinstance(item, dict | list | tuple | deque) or "tbd_torch" in type(item).__module__:
            waiting += gc.get_referents(item)
    return total


def test_memory_does_not_grow_with_the_run():
    stream = Stream(Tracker(GaussianSensor(1.0, 1.0), ConstantVelocity(), PeakBirth(30.0), lag=5))
    rng, sizes = np.random.default_rng(0), []
    for _ in range(80):
        stream.push(torch.tensor(spot(8, 11, 30.0) + rng.normal(size=SHAPE)))
        sizes.append(held_bytes(stream))
    assert sizes[0] < np.median(sizes[10:30])
    assert np.median(sizes[-20:]) < 1.2 * np.median(sizes[10:30])
