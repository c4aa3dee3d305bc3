"""Births from many frames, against sums over paths and on objects that no frame shows."""

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from support.cases import KINDS, make_case, seeded, tracker_for
from support.spots import UNIT_SNR, declared, errors, line, noisy, rendered

import tbd_torch as tbd
from tbd_torch.inference.births import undetected
from tbd_torch.inference.scene import observe
from tbd_torch.models.birth import PathBirth

SHAPE = (28, 40)


def searcher(snr, motion=None, whole=False, **keys):
    keys = {"velocity_sigma": 0.3, "rate": 1e-5, "intensity_spread": 0.05, "depth": 20} | keys
    birth = PathBirth(snr * UNIT_SNR, **keys)
    tracker = tbd.Tracker(tbd.GaussianSensor(1.0, 1.0), motion or tbd.ConstantVelocity(1e-5), birth)
    tracker.whole_track_bytes = whole * 10**8
    return tracker


@pytest.mark.parametrize("kind", KINDS)
def test_the_ratio_image_is_that_of_the_sensors_density(kind):
    sensor, _, intensity, as_frame = make_case(kind)
    frame = as_frame(np.random.default_rng(0).normal(size=(9, 11, 2)) * 1.3)
    cells, field, _ = observe(sensor, frame[None], None)[:3]
    image = sensor.log_ratio_image(cells, field, torch.tensor(intensity / 10))
    rows, columns = torch.arange(9.0)[:, None], torch.arange(11.0)
    for y, x in ((4, 5), (0, 2), (7, 10)):
        added = sensor.added(intensity / 10 * sensor.psf(rows - y, columns - x)[None].double())
        exact = sensor.log_density(cells, field + added) - sensor.log_density(cells, field)
        assert image[0, y, x].item() == pytest.approx(exact.sum().item(), abs=0.04)


def test_the_density_is_the_sum_over_births_and_straight_paths(monkeypatch):
    monkeypatch.setattr(undetected, "_WORTH_A_BLUR", np.inf)
    tracker = searcher(1.0, depth=8, rate=1e-7, initial=3).double()
    frames, intervals = noisy(torch.zeros(5, 14, 14)), [1, 0.6, 2.1, 1, 1.4]
    run = tracker(frames, generator=seeded(), intervals=intervals)
    grid, density = run.state.undetected[:2]
    scene = observe(tracker.sensor, frames, None)
    ratios = tracker.sensor.log_ratio_image(*scene[:2], tracker.birth.sought()).exp().detach()
    times = np.cumsum(intervals) - 1
    for plane in ((0, 1), (2, 2), (4, 3)):
        velocity = [speeds[index] for speeds, index in zip(grid.speeds, plane, strict=True)]
        cells = line((0, 0), velocity, times).round().astype(int)
        along = ratios[range(5), *(cells - cells[-1] + 7).T].numpy()
        births = [along[k:].prod() * 0.98 ** (times[-1] - times[k]) for k in range(5)]
        expected = 1e-7 * grid.prior[plane].item() * np.dot(births, [3, 1, 1, 1, 1])
        assert density[*plane, 0, 7, 7].item() == pytest.approx(expected, rel=1e-5)


def test_handing_over_counts_no_frame_twice():
    """A still object's odds are then the same in the grid and in the particles."""
    frames = rendered(line((14.3, 20.3), (0, 0), range(12)), 1.6 * UNIT_SNR, SHAPE)
    still = {"velocity_sigma": 0.0, "intensity_spread": 1e-3}
    early, never = (
        searcher(1.6, handover=level, **still)(frames, generator=seeded(), evidence=True)
        for level in (0.01, 1 - 1e-9)
    )
    assert early.state.next_id == 1 and never.state.next_id == 0
    odds = never.state.undetected.density[0, 0, 0, 12:17, 18:23].sum()
    assert early.state.beliefs.logit.item() == pytest.approx(odds.log().item(), abs=0.6)


def test_the_evidence_is_a_normalised_density():
    """Over noise, the mean of its ratio to the noise's own density is one."""
    frames = noisy(torch.zeros(1500, 3, 8, 8)).float()
    with torch.no_grad():
        tracker = searcher(1.3, depth=4, rate=4e-3, handover=0.3)
        run = tracker(frames, generator=seeded(), evidence=True)
    ratio = (run.evidence - torch.distributions.Normal(0, 1).log_prob(frames).sum((2, 3))).sum(1)
    assert run.state.next_id > 100 and ratio.std() > 0.2
    assert ratio.exp().mean().item() == pytest.approx(1, abs=0.07)


def test_an_object_that_no_frame_shows_is_found_under_uneven_times_and_a_shaking_camera():
    rng = np.random.default_rng(0)
    intervals, offsets = rng.choice([0.5, 1, 2], 50), rng.normal(0, 1.5, (50, 2))
    cameras = np.tile(np.eye(2, 3), (50, 1, 1))
    cameras[1:, :, 2] = np.diff(offsets, axis=0)
    path = line((8, 30), (0.2, -0.35), intervals.cumsum()) + offsets
    frames = noisy(rendered(path, 1.4 * UNIT_SNR, SHAPE))
    runs = [declared(searcher(1.4, whole=True), frames, intervals, cameras, s) for s in range(7)]
    # Whether the first ten frames count is a close call, which one seed in seven tips.
    assert np.median([len(found.frame) for found in runs]) >= 44
    for found in runs:
        assert len(found.track_id.unique()) == 1 and errors(found, path).mean() < 0.6


def test_a_bright_object_is_explained_away_and_sequences_stay_apart():
    faint, bright = line((8, 6), (0, 0.4), range(30)), line((19, 30), (0, -0.3), range(30))
    alone = rendered(faint, 1.8 * UNIT_SNR, SHAPE)
    frames = noisy(torch.stack([alone + rendered(bright, 12 * UNIT_SNR, SHAPE), 0 * alone, alone]))
    with torch.no_grad():
        rows = searcher(4.0, intensity_spread=0.9, faintest=0.1)(frames, generator=seeded())
    rows = rows.estimates
    last = rows.sequence[(rows.frame == 29) & (rows.existence > 0.5)]
    assert last.bincount().tolist() == [2, 0, 1]


def test_a_diffusing_radar_object_is_found():
    keys = ("motion=random_walk", "scenario.intensity=12", "scenario.objects=1")
    scenario = tbd.Scenario(motion="random_walk", motion_noise=0.25, intensity=12, objects=1)
    scene = tbd.simulate(scenario, 1)
    found = declared(tracker_for(*keys, "birth.search=paths", "smoothing.whole=true"), scene.frames)
    assert tbd.score(tbd.to_tables(found, 1)[0], scene.truth, f1_cutoff=2).f1 > 0.85


def test_the_handover_and_the_rate_have_gradients():
    tracker = searcher(2.0).train()
    frames = rendered(line((14, 10), (0, 0.3), range(9)), 2 * UNIT_SNR, SHAPE)
    tracker(frames, generator=seeded()).estimates.existence.sum().backward()
    assert tracker.birth.handover.shift.grad < 0 < tracker.birth.rate.shift.grad


def test_a_step_leaves_its_state_as_it_was():
    tracker, frames = searcher(3.0), rendered(line((9, 9), (0, 0), range(4)), 3 * UNIT_SNR, SHAPE)
    state = tracker(frames[:1], generator=seeded()).state
    before = state.undetected.density.detach().clone()
    assert tracker(frames, state, generator=seeded()).state.next_id == 1
    assert_allclose(state.undetected.density.detach(), before, rtol=0)


def test_a_search_beyond_the_memory_is_made_shallower(monkeypatch):
    monkeypatch.setattr(undetected, "MOST_VALUES", 50_000)
    with pytest.warns(tbd.TbdWarning, match="birth.max_speed"):
        state = searcher(1.0).step(torch.zeros(SHAPE), generator=seeded()).state
    assert 10_000 < state.undetected.density.numel() <= 50_000


@pytest.mark.parametrize("shape", [(1, 40), (3, 2), (20, 24)])
def test_blank_frames_wild_pixels_and_a_long_pause_leave_all_finite(shape):
    frames = noisy(rendered(line((0, 1), (0, 0.1), range(10)), 4 * UNIT_SNR, shape))
    frames[3], frames[5, 0, -1] = torch.nan, 1e7
    turn = torch.tensor([[0.999, -0.04, 0.2], [0.04, 0.999, 0]])
    keys = {"intervals": [1] * 8 + [500, 1e-3], "camera": turn, "clutter": torch.full(shape, 30)}
    run = searcher(3.0)(frames, generator=seeded(), evidence=True, **keys)
    assert run.state.next_id and run.estimates.mean.isfinite().all()
    assert run.evidence.isfinite().all() and run.state.undetected.density.isfinite().all()
