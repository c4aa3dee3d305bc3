"""CFAR against its closed-form false alarm rate, and its tracks against the truth."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from support.radar import gaussian, hann, maps

from tbd_torch import make_tracker, score, to_tables
from tbd_torch.inference.stream import run_batch


def tracks(frames, *overrides):
    tracker = make_tracker("tracker=cfar", *overrides)
    return to_tables(run_batch(tracker, torch.from_numpy(frames)[None], 0), 1)[0]


@pytest.mark.parametrize("gain", [1, 1e4])
def test_false_alarms_are_constant(gain):
    frames = gain * gaussian(np.random.default_rng(0), 10, 100, 100)
    single = (
        "evaluate.cfar.hits=1",
        "evaluate.cfar.memory=0",
        "recording.wrap=yx",
        "birth.threshold=3.4",
    )
    found = tracks(frames, "evaluate.cfar.guard=1", "evaluate.cfar.training=2", *single)
    cells = 7**2 - 3**2
    assert_allclose(len(found) / frames.size, (1 + 3.4**2 / 2 / cells) ** -cells, rtol=0.15)


def test_a_lag_reports_a_track_from_its_first_detection_to_its_last():
    frames = gaussian(np.random.default_rng(0), 20, 24, 24)
    frames[[3, 4, 6, 7, 8, 11], 9, 12] = 30
    assert tracks(frames, "smoothing.lag=10").frame.tolist() == list(range(3, 12))
    assert tracks(frames).frame.tolist() == list(range(6, 17))


def test_it_follows_coupled_targets():
    targets = [(26, 4, 0, 1.0, 22), (9.5, 28, 0, -0.65, 22)]
    frames, truth = maps(targets, (hann(32), hann(32)))
    found = tracks(frames, "motion=range_doppler", "motion.coupling=0.1", "smoothing.lag=24")
    assert score(found, truth, f1_cutoff=0.5).f1 > 0.95
    assert found.particle.nunique() == 2
