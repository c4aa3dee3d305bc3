"""A model that is wrong about an object costs depth, and not the object."""

import warnings

import numpy as np
import pytest
import torch
from support import movies

from tbd_torch import TbdWarning, make_tracker, score, track

SHAPE = (20, 64, 220)
KEYS = ("background=temporal", "clutter=learned", "min_confidence=0.5")
MODEL = (*movies.KNOWN, *(f"recording.{key}" for key in KEYS))


@pytest.mark.parametrize(
    ("step", "sigma", "peak"),
    [(10, 1.1, 8), (3, 5, 8), (1, 1.1, -8)],
    ids=["fast", "wide", "dark"],
)
def test_an_object_unlike_the_model_gets_one_track(step, sigma, peak):
    truth = movies.straight_paths(20, [(25, 15)], [(0.5, step)])
    frames = movies.spots(truth, SHAPE, sigma, peak) + movies.noise(SHAPE)
    with warnings.catch_warnings(action="ignore", category=TbdWarning):
        narrow = track(frames, make_tracker(*MODEL))
    table = track(frames, make_tracker(*MODEL, "recording.broad_share=0.05"))
    assert score(narrow, truth, f1_cutoff=1).f1 < 0.7
    assert score(table, truth, f1_cutoff=1).f1 > 0.95 and table["particle"].nunique() == 1
    assert table["intensity"].median() == pytest.approx(2 * np.pi * sigma**2 * abs(peak), rel=0.25)


def test_both_polarities_are_tracked_and_marked():
    truth = movies.straight_paths()
    bright, dark = (movies.spots(own) for _, own in truth.groupby("particle"))
    table = track(
        bright - dark + movies.noise(), make_tracker(*movies.KNOWN, "sensor.polarity=both")
    )
    assert score(table, truth).f1 > 0.95 and (table["intensity"] > 0).all()
    assert table.groupby("polarity")["y"].first().round().to_dict() == {1: 8, -1: 22}


def test_on_noise_the_evidence_of_both_polarities_is_the_noises_density():
    frames = torch.from_numpy(movies.noise((4, 16, 16))).float()
    tracker = make_tracker(*movies.KNOWN, "sensor.polarity=both", "birth.rate=1e-9")
    evidence = tracker(frames, evidence=True, generator=torch.Generator()).evidence.sum().item()
    density = torch.distributions.Normal(0, 1).log_prob(frames).sum().item()
    assert evidence == pytest.approx(density, abs=0.05)


def test_a_bright_flash_somewhere_in_each_frame_makes_no_chain():
    shape, draw = (40, 96, 96), np.random.default_rng(0)
    flashes = movies.straight_paths(40, [(0, 0)], [(0, 0)])
    flashes[["y", "x"]] = draw.uniform(5, 90, (40, 2))
    frames = movies.spots(flashes, shape, peak=40) + movies.noise(shape)
    with warnings.catch_warnings(action="ignore", category=TbdWarning):
        assert track(frames, make_tracker(*MODEL, "recording.broad_share=0.05")).empty


def test_a_spot_within_the_models_spread_of_widths_stays_with_the_tracker():
    truth = movies.straight_paths(30, [(20, 12)], [(0.2, 1.2)])
    frames = movies.spots(truth, (30, 48, 64), 2.8, 8) + movies.noise((30, 48, 64))
    keys = ("recording.clutter=learned", "recording.broad_share=0.05", "motion=random_walk")
    keys += ("motion.noise=1", "birth.intensity=300")
    for spread, is_linked in ((0, True), (0.4, False)):
        tracker = make_tracker(*movies.KNOWN[:2], *keys, f"motion.width_spread={spread}")
        table = track(frames, tracker)
        # A random walk has no velocity, so only the linker's rows show one.
        assert len(table) > 25 and ((table["vx"] != 0).mean() > 0.5) == is_linked
