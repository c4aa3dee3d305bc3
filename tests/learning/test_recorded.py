import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from support.trainings import movie

from tbd_torch import (
    RecordingError,
    Scenario,
    TableError,
    TbdWarning,
    make_tracker,
    save_tracker,
    simulate,
)
from tbd_torch.calibration.sample import samples
from tbd_torch.configuration.compose import flatten, load_config
from tbd_torch.configuration.preparation import prepare
from tbd_torch.recordings.recording import open_recording
from tbd_torch.workflows.training.recording_start import (
    clips_of,
    first_config,
    without_needless_mismatch,
)
from tbd_torch.workflows.training.run import run_training
from tbd_torch.workflows.training.start import Request, starting_point

BRIEF = ("tracker.particles=64", "train.truncation=4", "train.clip_frames=8", "train.steps=24")
WRONG = ("sensor.psf_sigma=1.6", "sensor.noise_variance=250")


def small_clips(recording, truth):
    config = load_config(["sensor=gaussian", "train.clip_frames=8", "train.clip_size=16"])
    return clips_of(recording, truth, config, {})


def test_an_unlabelled_recording_gives_the_psf_and_the_noise(tmp_path):
    frames = 10 * movie(48, rows=24, columns=24, velocity_sigma=0.25)[0]
    request = Request([*BRIEF, *WRONG, "recording.background=none"], None, open_recording(frames))
    result = run_training(request.overrides, tmp_path, frames)
    assert result.history.loc[0, "sensor.psf_sigma"] == 1.6
    assert result.config["sensor"]["psf_sigma"] == pytest.approx(1, rel=0.15)
    assert result.config["sensor"]["noise_variance"] == pytest.approx(100, rel=0.05)
    assert result.history["validation_gospa"].isna().all()

    # The wrong start must not decide how the frames are prepared, in a resumed run either.
    preparation = starting_point(request, tmp_path / "last.ckpt")[1].preparation
    assert preparation["sensor.noise_variance"] == pytest.approx(100, rel=0.3)


def test_a_start_does_not_bend_the_other_starting_values():
    recording = open_recording(movie(24, rows=24, columns=24, velocity_sigma=0.25)[0])
    starts = {"sensor.psf_sigma": 3.0, "sensor.noise_variance": 0.1, "motion.noise": 0.5}
    plain, given = (
        dict(flatten(first_config(recording, ["recording.background=none", *words], None)[0]))
        for words in ([], [f"{key}={value}" for key, value in starts.items()])
    )
    assert {key: value for key, value in given.items() if value != plain[key]} == starts


def test_the_clips_have_the_clutter_odds_that_tracking_has():
    frames = movie(8, rows=24, columns=24)[0] + 0
    frames[:, 12] += 9 * (np.arange(8) % 2)[:, None] * np.cos(np.arange(24))
    keys = ["recording.clutter=learned", "recording.noise_map=measured", "train.clip_frames=8"]
    config, recording = load_config(["sensor=gaussian", *keys]), open_recording(frames)
    prepared = prepare(recording, config)
    tracked = np.stack([prepared.input(each).clutter for each in prepared.observations(0, 8)])
    batch = clips_of(recording, None, config, {}).draw(1, np.random.default_rng(0))
    (odds,), is_clutter = batch.clutter.numpy(), tracked <= 0
    assert (tracked < -2).any() and np.array_equal(odds[is_clutter], tracked[is_clutter])
    assert np.isposinf(odds[~is_clutter]).all()
    assert batch.piece(2, 6).at(1)["clutter"].equal(batch.clutter[:, 3])


@pytest.mark.parametrize(("halo", "mismatch"), [(0.0, 0.0), (600.0, 0.1)])
def test_the_allowance_for_a_wrong_psf_is_kept_only_where_it_is_needed(halo, mismatch):
    frames = movie(8, objects=1, intensity=300.0)[0]
    if halo:
        frames += movie(8, objects=1, intensity=halo, psf_sigma=2.0, noise_variance=1e-9)[0]
    keys = ["sensor.psf_sigma=1", "birth.intensity=300", "recording.mismatch=0.1"]
    config = load_config(["sensor=gaussian", "birth.intensity_spread=0.5", *keys])
    prepared = prepare(open_recording(frames), config)
    chosen = without_needless_mismatch(prepared.scenery, next(samples(prepared.scenery)), config)
    assert chosen["recording"]["mismatch"] == mismatch


@pytest.mark.parametrize(("widths", "holds_noise"), [((0, 1, 1), True), ((2, 0, 0), False)])
def test_correlated_noise_holds_what_counts_as_an_object(tmp_path, widths, holds_noise):
    noise = gaussian_filter(np.random.default_rng(0).normal(size=(96, 24, 24)), widths)
    noise = noise / noise.std() + (
        0 if holds_noise else 2 * movie(96, rows=24, columns=24, objects=0)[0]
    )
    model = {"sensor.name": "gaussian", "sensor.psf_sigma": 1.0, "recording.noise_map": "measured"}
    with pytest.warns(TbdWarning, match="keep their starting values"):
        config, _ = starting_point(Request((), model, open_recording(noise)), tmp_path / "none")
    assert {"birth.threshold", "birth.intensity"} < set(config["train"]["freeze"])
    assert ("sensor.noise_variance" in config["train"]["freeze"]) == holds_noise


def test_labels_enter_the_loss_and_tracking_improves(tmp_path):
    frames, truth = movie()
    start = [*BRIEF, "sensor.psf_sigma=1.6", "sensor.noise_variance=2.5", "birth.threshold=12"]
    save_tracker(
        make_tracker("sensor=gaussian", "birth.intensity=40"), model := tmp_path / "m.yaml"
    )
    labelled = run_training(start, None, frames, truth, model).history
    plain = run_training([*start, "train.steps=1"], None, frames, None, model).history
    assert labelled.loc[0, "validation_loss"] > plain.loc[0, "validation_loss"] + 1
    assert labelled["validation_gospa"].iloc[-1] < 0.75 * labelled["validation_gospa"].iloc[0]


def test_labels_follow_their_pixels_into_the_clips():
    frames, truth = movie(40, rows=30, columns=45, intensity=300.0, objects=3)
    truth = truth[truth["frame"] % 2 == 0]
    batch = small_clips(open_recording(frames, start=7), truth).draw(40, np.random.default_rng(0))
    assert batch.frames.shape[1:] == (8, 16, 16)
    assert (batch.labelled.sum(1) == 4).all()
    assert sum(map(len, batch.truth)) > 20
    for clip, labels, labelled in zip(batch.frames, batch.truth, batch.labelled, strict=True):
        frame, y, x = labels[["frame", "y", "x"]].to_numpy().round().astype(int).T
        assert (clip[frame, y, x] > 25).all() and labelled[frame].all()


def test_busy_tiles_are_drawn_more_often_and_weighted_less():
    frames = np.zeros((8, 64, 64), np.float32)
    frames[:, 5, 5] = 50
    clips, random = small_clips(open_recording(frames), None), np.random.default_rng(0)
    batches = [clips.draw(2, random) for _ in range(200)]
    assert all(batch.frames.max() > 0 for batch in batches)
    share = np.mean([batch.weight[batch.frames.amax((1, 2, 3)) > 0].sum() for batch in batches])
    assert share == pytest.approx(1 / 16, rel=0.1)


def test_labels_of_another_recording_are_refused():
    frames, truth = movie()
    with pytest.raises(TableError, match="No label lies within"):
        small_clips(open_recording(frames), truth.assign(x=500.0))


def test_noise_alone_is_not_fitted():
    with pytest.raises(RecordingError, match="nothing to learn"):
        run_training(BRIEF, None, movie(objects=0)[0])


@pytest.mark.filterwarnings("error::tbd_torch.TbdWarning")
def test_slow_objects_do_not_pass_for_noise_that_lasts():
    frames = simulate(Scenario(frames=200)).frames
    assert not first_config(open_recording(frames), [], None)[0]["train"]["freeze"]
