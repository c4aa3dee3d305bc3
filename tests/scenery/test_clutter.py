import numpy as np
import pytest
import torch
from support import movies

from tbd_torch import ModelFileError, load_tracker, make_tracker, save_tracker, score, track
from tbd_torch.cli.main import main
from tbd_torch.scenery.clutter import SHIPPED, clutter_odds, load_net
from tbd_torch.scenery.layers import Look
from tbd_torch.simulation.planting import add_spot

SIGMA = (1.1, 1.1)


def odds_of(frame, net=None, lasts=False):
    frame = np.float32(frame)
    look = Look(frame, np.ones_like(frame), np.zeros_like(frame), lasts)
    return clutter_odds(net or load_net(), look, SIGMA, frame)


def spot_and_ray():
    frame = movies.noise((48, 64))
    add_spot(frame, (12, 15), SIGMA, 6)
    add_spot(frame, (34, 45), (0.35, 2.5), 60, 0.6)
    return frame


def test_a_spot_passes_a_cosmic_ray_does_not_and_quiet_pixels_are_left_alone():
    odds = odds_of(spot_and_ray())
    assert odds[12, 15] > 2 and odds[34, 45] < -1 and odds[40, 8] == np.inf
    assert odds_of(spot_and_ray(), lasts=True)[40, 8] == 0
    assert SHIPPED.stat().st_size < 2**20


def test_the_trackers_gradient_in_a_weight_equals_a_finite_difference():
    net, frame = load_net().double(), spot_and_ray()
    tracker = make_tracker(*movies.KNOWN, "dtype=float64", "birth.rate=1e-3")
    bias = list(net.parameters())[-1]

    def existence():
        generator, odds = torch.Generator().manual_seed(0), odds_of(frame, net)
        step = tracker.step(torch.from_numpy(frame), generator=generator, clutter=odds)
        return step.estimates.existence.sum()

    (gradient,) = torch.autograd.grad(existence(), bias)
    with torch.no_grad():
        before = existence()
        bias += 1e-5
        assert gradient.item() == pytest.approx((existence() - before).item() / 1e-5, rel=1e-3)
    assert gradient > 0.01


def test_on_white_noise_the_network_costs_nothing():
    frames, truth = movies.movie(peak=2.5)
    model = (*movies.KNOWN, "birth.intensity=19", "smoothing.whole=true")
    plain, judged = (
        score(track(frames, make_tracker(*model, f"recording.clutter={kind}")), truth).f1
        for kind in ("none", "learned")
    )
    assert judged >= plain - 0.01 > 0.9


def test_fine_tuning_on_labels_learns_what_they_leave_out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wanted = movies.straight_paths(16, [(8, 6)], [(0.1, 1.2)])
    other = movies.straight_paths(16, [(24, 34)], [(0, -1.2)])
    shape = (16, 32, 40)
    wide = movies.spots(other, shape, sigma=1.7, peak=10)
    np.save("movie.npy", movies.spots(wanted, shape, peak=10) + wide + movies.noise(shape))
    wanted.to_csv("truth.csv", index=False)
    told = ["sensor.polarity=bright", "sensor.psf_sigma=1.1", "motion=constant_velocity"]
    assert main(["train-clutter", "movie.npy", "--truth", "truth.csv", "--steps", "40", *told]) == 0
    before, after = (
        odds_of(np.load("movie.npy")[0], load_net(path))
        for path in (SHIPPED, "clutter.safetensors")
    )
    assert before[24, 34] > 0 > after[24, 34] and after[8, 6] > 0

    save_tracker(make_tracker(*movies.KNOWN, "recording.clutter=clutter.safetensors"), "m.yaml")
    assert load_tracker("m.yaml").config["recording"]["clutter"] == str(
        tmp_path / "clutter.safetensors"
    )


def test_a_file_that_is_no_network_is_named(tmp_path):
    (tmp_path / "net.safetensors").write_text("weights")
    with pytest.raises(ModelFileError, match=r"net\.safetensors.*recording\.clutter"):
        track(
            movies.noise(),
            make_tracker(*movies.KNOWN),
            f"recording.clutter={tmp_path}/net.safetensors",
        )
