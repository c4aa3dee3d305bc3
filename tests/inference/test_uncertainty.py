"""The stated errors of positions are honest, from faint spots to very bright ones."""

import numpy as np
import pandas as pd
import pytest
import torch
from support.spots import UNIT_SNR, noisy, rendered

import tbd_torch as tbd

STARTS, STEP = np.array([(12, 12), (12, 36), (36, 12), (36, 36)]), 0.5


def recording(snr, frames):
    paths = STARTS + STEP * np.random.default_rng(0).normal(size=(frames, 4, 2)).cumsum(0)
    light = sum(rendered(path, snr * UNIT_SNR, (48, 48)) for path in paths.swapaxes(0, 1))
    truth = pd.DataFrame(paths.reshape(-1, 2), columns=["y", "x"])
    return noisy(light).to(torch.float32).numpy(), truth.assign(frame=truth.index // 4)


def scores(table, truth):
    """Each error over its stated standard deviation."""
    pairs = table.merge(truth, on="frame", suffixes=("", "_true"))
    errors = pairs[["y", "x"]].to_numpy() - pairs[["y_true", "x_true"]].to_numpy()
    is_near = np.hypot(*errors.T) < 3
    assert is_near.sum() == pytest.approx(len(truth), rel=0.1)
    return np.abs(errors / pairs[["y_std", "x_std"]].to_numpy())[is_near]


@pytest.mark.parametrize("snr", [4, 10, 14, 30, 300])
def test_the_intervals_of_a_tracker_that_is_told_its_model(snr):
    frames, truth = recording(snr, 60)
    birth = tbd.PeakBirth(snr * UNIT_SNR, initial=20)
    tracker = tbd.Tracker(tbd.GaussianSensor(1.0, 1.0), tbd.RandomWalk(STEP**2), birth)
    found = scores(tbd.track(frames, tracker), truth)
    assert 0.9 < (found < 1.96).mean() < 0.98 and found.max() < 8


def test_the_intervals_of_a_calibrated_run_on_very_bright_spots():
    frames, truth = recording(200, 40)
    table = tbd.track(frames)
    assert 0.9 < (scores(table, truth) < 1.96).mean() < 0.98
    assert table["x_std"].median() < 0.02
