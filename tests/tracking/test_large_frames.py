"""What bounds the memory of large frames changes no result. Small frames stand in for them here."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from torch.testing import assert_close

import tbd_torch as tbd
from tbd_torch.inference._batching import windows
from tbd_torch.inference.births import candidates
from tbd_torch.tracking import support

SCENE = tbd.Scenario(rows=140, columns=40, objects=12, layout="persistent", frames=6)


def estimates(tracker, frames, **keywords):
    with torch.no_grad():
        return tracker(frames, generator=torch.Generator().manual_seed(0), **keywords).estimates


@pytest.mark.parametrize("keys", [["sensor=gaussian"], ["recording.wrap=yx"], ["tracker=paper"]])
def test_strips_and_footprints_that_are_made_again_give_the_same_estimates(keys, monkeypatch):
    sensor = "gaussian" if "sensor=gaussian" in keys else "rayleigh"
    frames = tbd.simulate(replace(SCENE, sensor=sensor)).frames
    tracker = tbd.make_tracker(*keys, "tracker.particles=64")
    whole = estimates(tracker, frames)
    monkeypatch.setattr(windows, "_KEPT_VALUES", 0)
    monkeypatch.setattr(candidates, "_STRIP_VALUES", 1)
    assert len(whole.frame) > 30
    assert_close(estimates(tracker, frames), whole)


@pytest.mark.parametrize("refinements", [0, 2])
def test_messages_added_in_place_give_the_estimates_of_those_added_to_a_copy(refinements):
    crowd = replace(SCENE, sensor="gaussian", intensity=300, objects=40)
    keys = ("sensor=gaussian", "birth.intensity=300", f"tracker.refinements={refinements}")
    frames, tracker = tbd.simulate(crowd).frames, tbd.make_tracker(*keys)
    assert_close(estimates(tracker, frames), estimates(tracker, frames, evidence=True))


@pytest.mark.parametrize("has_room", [True, False])
def test_scores_that_wait_in_a_file_give_the_same_confidence(has_room, monkeypatch):
    frames = tbd.simulate(tbd.Scenario(sensor="gaussian", intensity=20, frames=20)).frames
    tracker = tbd.make_tracker("sensor=gaussian", "birth.intensity=20")
    in_memory = tbd.track(frames, tracker, "recording.min_confidence=0")
    asked, opener = [], support.TemporaryFile

    def file():
        asked.append(1)
        if not has_room:
            raise OSError("No space left on device")
        return opener()

    monkeypatch.setattr(support, "LARGE_FRAME", 0)
    monkeypatch.setattr(support, "TemporaryFile", file)
    pd.testing.assert_frame_equal(
        tbd.track(frames, tracker, "recording.min_confidence=0"), in_memory
    )
    assert len(asked) == 20 and np.any(in_memory["confidence"] > 0.9)
