"""Smoothing whole tracks: their ends, their joins, and the memory."""

import numpy as np
import pytest
import torch
from support.spots import declared, errors, line, noisy, rendered
from torch.testing import assert_close

import tbd_torch as tbd

SHAPE = (20, 36)


def smoother(intensity=20.0, memory=10**8, lag=0, **birth):
    birth = tbd.PeakBirth(intensity, **{"threshold": 4.0, "velocity_sigma": 0.3} | birth)
    # With so high a threshold, one dim frame ends a track.
    options = tbd.Options(prune_threshold=0.05)
    tracker = tbd.Tracker(tbd.GaussianSensor(1.0, 1.0), tbd.ConstantVelocity(), birth, options, lag)
    tracker.whole_track_bytes = memory
    return tracker


def test_the_sweep_agrees_with_the_fixed_lag_smoother():
    path = line((6, 5), (0.2, 0.5), range(24))
    frames = noisy(rendered(path, 30 * (np.arange(24) < 19), SHAPE))
    whole, lagged = (declared(each, frames) for each in (smoother(30.0), smoother(30.0, 0, 30)))
    assert whole.frame.tolist() == list(range(19))
    assert_close(whole, lagged, atol=1e-3, rtol=1e-3)


def test_a_track_reaches_its_true_ends_from_one_late_frame():
    path, time = line((6, 5), (0.1, 0.3), range(70)), np.arange(70)
    frames = rendered(path, 12 * ((time >= 4) & (time < 62)), SHAPE)
    frames[50] *= 1.7
    found = declared(smoother(12.0, threshold=5.0), frames)
    assert found.frame.tolist() == list(range(4, 62))
    assert errors(found, path).max() < 0.3


def test_pieces_of_one_object_are_joined_and_two_objects_are_not():
    path, time = line((10, 4), (0, 0.8), range(30)), np.arange(30)
    frames = rendered(path, 20 - 15.5 * (time == 14), SHAPE)
    assert len(declared(smoother(memory=0), frames).track_id.unique()) == 2
    found = declared(smoother(), frames)
    assert found.frame.tolist() == list(range(30)) and len(found.track_id.unique()) == 1

    other = rendered(path + np.array([5, 0]), 20 * (time > 14), SHAPE)
    found = declared(smoother(), rendered(path, 20 * (time < 14), SHAPE) + other)
    assert len(found.track_id.unique()) == 2


def test_objects_that_were_there_from_the_start_are_believed_sooner():
    frames = rendered(line((10, 9), (0, 0), [0]), 16, SHAPE)
    odds = [
        tbd.Stream(smoother(14.0, 0, threshold=3.0, initial=frames_worth)).push(frames[0]).existence
        for frames_worth in (1, 20)
    ]
    assert (odds[1].logit() - odds[0].logit()).item() == pytest.approx(np.log(20), abs=1e-3)


def test_a_long_run_stays_within_its_memory_and_loses_no_row():
    path, time = line((10, 3), (0, 0.35), range(80)), np.arange(80)
    frames = rendered(path, 20 - 15.5 * (time % 25 == 14), SHAPE)
    stream, most, rows = tbd.Stream(smoother(memory=200_000), whole=True), 0, []
    for frame in frames:
        rows.append(stream.push(frame))
        most = max(most, sum(kept.trace.scene.field.nbytes for kept in stream._smoother.kept))
    rows.append(stream.finish())
    assert 50_000 < most < 200_000
    assert torch.cat([part.frame[part.existence > 0.5] for part in rows]).tolist() == list(time)
    assert len(torch.cat([part.track_id[part.existence > 0.5] for part in rows]).unique()) == 1


def test_a_live_stream_keeps_its_lag():
    stream, frames = (
        tbd.Stream(smoother(lag=2)),
        rendered(line((9, 9), (0, 0), range(3)), 30, SHAPE),
    )
    assert [stream.push(frame).frame.tolist() for frame in frames] == [[], [], [0]]


def test_nothing_in_gives_nothing_out():
    assert not len(tbd.Stream(smoother(), whole=True).finish().frame)
    assert not len(declared(smoother(), torch.zeros(3, *SHAPE)).frame)
