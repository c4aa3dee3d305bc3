import numpy as np
import pytest
from support import movies

from tbd_torch import (
    ModelFileError,
    load_tracker,
    make_tracker,
    save_tracker,
    score,
    track,
    train_clutter,
)
from tbd_torch.cli.main import main
from tbd_torch.scenery.camera import CameraScenery
from tbd_torch.scenery.network import SHIPPED
from tbd_torch.scenery.spots import SpotFinder
from tbd_torch.simulation.planting import add_spot


def odds_at(frames, number, places, net="learned"):
    """The odds of the likeliest spot near each place."""
    scenery = CameraScenery(lambda a, b: np.float32(frames[a:b]), frames.shape, "temporal", "none")
    residual = next(scenery.residuals(number, number + 1))
    spots = SpotFinder(str(net), frames.shape[1:], True)(residual)
    is_near = np.linalg.norm(spots.places - np.array(places)[:, None], axis=2) < 2.5
    return np.where(is_near, spots.odds, -np.inf).max(1)


@pytest.mark.parametrize("peak", [5, 50, 500, -20])
def test_a_spot_of_any_brightness_passes_and_a_twinkling_star_does_not(peak):
    shape = (20, 48, 64)
    frames = movies.spots(movies.straight_paths(20, [(12, 5)], [(0, 1)]), shape, peak=peak)
    for frame, twinkle in zip(frames, [*0.2 * movies.noise(10), 0.5, *np.zeros(9)], strict=True):
        add_spot(frame, (34, 45), (1.1, 1.1), 100 * (1 + twinkle))
    spot, star = odds_at(frames + movies.noise(shape), 10, [(12, 15), (34, 45)])
    assert spot > 1 > 0 > star
    assert SHIPPED.stat().st_size < 2**20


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
    assert main(["train-clutter", "movie.npy", "--truth", "truth.csv", "--steps", "80", *told]) == 0
    before, after = (
        odds_at(np.load("movie.npy"), 0, [(8, 6), (24, 34)], path)
        for path in (SHIPPED, "clutter.safetensors")
    )
    assert before[1] > 0 > after[1] and after[0] > 0

    save_tracker(make_tracker(*movies.KNOWN, "recording.clutter=clutter.safetensors"), "m.yaml")
    assert load_tracker("m.yaml").config["recording"]["clutter"] == str(
        tmp_path / "clutter.safetensors"
    )


def test_fine_tuning_without_labels_keeps_an_object_that_the_network_doubted(tmp_path):
    shape, truth = (24, 64, 80), movies.straight_paths(24, [(20, 10)], [(0.5, 2)])
    frames = movies.spots(truth, shape, sigma=0.35, peak=30) + movies.noise(shape)
    frames += 40 * (movies.noise(shape, 1) > 3.3)  # flashes, which look just like it
    tuned = train_clutter(frames, tmp_path / "net.safetensors", "sensor.polarity=bright", steps=60)
    assert score(track(frames, f"recording.clutter={tuned}"), truth).f1 > 0.9


def test_a_file_that_is_no_network_is_named(tmp_path):
    (tmp_path / "net.safetensors").write_text("weights")
    with pytest.raises(ModelFileError, match=r"net\.safetensors.*recording\.clutter"):
        track(
            movies.noise(),
            make_tracker(*movies.KNOWN),
            f"recording.clutter={tmp_path}/net.safetensors",
        )


def test_a_bright_object_with_sharp_parts_is_judged_as_a_whole():
    drone = np.zeros((7, 9))
    drone[2, :], drone[3, 2:7], drone[4:, 2:7:4], drone[1, ::4] = 60, 100, 70, 50
    frames = movies.noise((16, 48, 80))
    for time, frame in enumerate(frames):
        frame[20:27, 10 + 3 * time : 19 + 3 * time] += drone
    assert min(odds_at(frames, time, [(23, 14 + 3 * time)])[0] for time in range(4, 12)) > 1
