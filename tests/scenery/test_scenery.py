import cv2
import numpy as np
import pytest
from scipy import ndimage
from support import movies

from tbd_torch.calibration.model import Model, Setup
from tbd_torch.calibration.noise import with_noise
from tbd_torch.calibration.radar_peaks import measure_tail
from tbd_torch.calibration.sample import samples
from tbd_torch.recordings.recording import open_recording
from tbd_torch.scenery import exposure, faults, filters

SHAPE = (96, 48, 56)
NOISE = movies.noise(SHAPE)
TIME = np.linspace(0, 1, SHAPE[0])[:, None, None]


def matched(frames, sigma):
    return np.stack([filters.matched(filters.zeroed(frame), sigma) for frame in frames])


def prepared(frames, *overrides):
    """The frames less their scenery, and each pixel's noise variance in the first."""
    keys = ["sensor.psf_sigma=1.1", "sensor.polarity=bright", "recording.mismatch=0", *overrides]
    setup = Setup.of(open_recording(frames), [*keys, "recording.clutter=none"], {})
    model = with_noise(Model.broad(setup), next(samples(setup.scenery)))
    ready = model.prepared()
    inputs = [ready.input(each) for each in ready.observations(0, len(frames))]
    residual = np.stack([each.frame for each in inputs]) * ready.factor(1)
    return residual, inputs[0].noise_map * ready.objects.noise_variance


def hills(seed, width):
    image = ndimage.gaussian_filter(movies.noise(SHAPE[1:], seed), width)
    return image / image.std()


def test_white_noise_is_measured_as_it_is():
    _, variance = prepared(50 + 3 * NOISE)
    assert np.median(variance) == pytest.approx(9, rel=0.1)


def test_a_textured_background_that_drifts_and_flickers_is_removed():
    flicker = 1 + 0.05 * movies.noise((SHAPE[0], 1, 1), 5)
    residual, _ = prepared((200 + 30 * hills(1, 1)) * flicker + 4 * TIME * hills(2, 8) + NOISE)
    assert matched(residual, (1.1, 1.1)).std() < 1.3


@pytest.mark.parametrize("speed", [0.06, 0.15])
def test_a_slow_object_is_not_swallowed(speed):
    truth = movies.straight_paths(SHAPE[0], [(20, 20)], [(0, speed)])
    signal = movies.spots(truth, SHAPE, peak=4)
    residual, variance = prepared(100 + signal + NOISE)
    assert (residual * signal).sum() / np.square(signal).sum() > 0.85
    assert variance[20, 20:26].max() < 2


def test_a_long_recordings_background_is_followed_from_segment_to_segment():
    time, noise = np.linspace(0, 1, 900)[:, None, None], movies.noise((900, 16, 16))
    residual, _ = prepared(noise + 3 * time**2 * movies.noise((16, 16), 1))
    assert residual[150:750].std() == pytest.approx(1, abs=0.03)


def test_a_crowd_is_not_taken_for_noise():
    draw = np.random.default_rng(0)
    starts, steps = draw.uniform(0, 48, (10, 2)), draw.normal(0, 0.15, (10, 2))
    crowd = movies.spots(movies.straight_paths(SHAPE[0], starts, steps), SHAPE, peak=10)
    assert np.quantile(prepared(crowd + NOISE)[1], 0.9) < 1.5


def test_a_swaying_branch_counts_as_noise():
    columns = np.arange(SHAPE[2]) - 30 - 1.5 * np.sin(20 * TIME)
    # Without the ground beside it, the branch's sway would be the camera's.
    ground = 40 * hills(1, 1.5) * (np.arange(SHAPE[2]) > 37)
    residual, variance = prepared(40 * np.exp(-(columns**2) / 2) + ground + NOISE)
    assert np.nanmax(residual) > 20
    # Noise alone nearly reaches 5 in so many pixels. The edge of the sway, where the branch is
    # seldom, has a longer tail than its variance says.
    assert matched(residual / np.sqrt(variance), (1.1, 1.1)).max() < 6
    assert variance[:, 29:32].min() > 100
    assert np.median(variance[:, :12]) < 1.5


def test_noise_that_grows_with_brightness_is_followed():
    photons = np.broadcast_to(np.linspace(100, 400, SHAPE[2]), SHAPE)
    _, variance = prepared(np.random.default_rng(0).poisson(photons))
    np.testing.assert_allclose(variance.mean(0)[6:-6], photons[0, 0, 6:-6], rtol=0.25)


@pytest.mark.parametrize("kind", ["correlated", "few photons", "power", "quantised"])
def test_other_noise_raises_no_more_false_alarms_than_white_noise(kind):
    frames = {
        "correlated": ndimage.gaussian_filter(NOISE, (0, 1, 1)),
        "few photons": np.random.default_rng(0).poisson(0.3, SHAPE),
        "power": np.random.default_rng(0).exponential(size=SHAPE),
        "quantised": np.round(0.3 * NOISE),
    }[kind]
    residual, variance = prepared(frames)
    scores = matched(np.nan_to_num(residual) / np.sqrt(variance), (1.1, 1.1))
    assert (scores > 2).mean() > 1e-3 and (scores > 4).mean() < 1.5e-4


def test_a_flash_does_not_spoil_the_noise_of_the_other_frames():
    frames = NOISE.copy()
    frames[40] += 200 * np.abs(NOISE[0])
    _, variance = prepared(frames)
    assert np.median(variance) == pytest.approx(1, rel=0.1)


def test_a_cosmic_ray_is_masked_and_a_spot_is_not():
    frames = NOISE + movies.spots(movies.straight_paths(), SHAPE, peak=100)
    frames[7, 40, 40] += 100
    assert np.argwhere(np.isnan(prepared(frames)[0])).tolist() == [[7, 40, 40]]


@pytest.mark.parametrize("shape", [None, 0.7, 3.0])
def test_the_tail_of_radar_clutter_is_measured(shape):
    draw, size = np.random.default_rng(0), (20, 32, 32)
    texture = 1 if shape is None else draw.gamma(shape, 1 / shape, size)
    frames = (draw.normal(size=size) + 1j * draw.normal(size=size)) * np.sqrt(2 * texture)
    variance, found = measure_tail(np.abs(frames) ** 2 / 2)
    assert (found, variance) == (shape, pytest.approx(2, rel=0.1))


def test_a_key_frame_of_compressed_video_is_no_cut():
    """The noise is frozen between key frames, within which this object hardly moves."""
    truth = movies.straight_paths(SHAPE[0], [(20, 20)], [(0, 0.08)])
    signal = movies.spots(truth, SHAPE, peak=20)
    residual, _ = prepared(100 + signal + NOISE[np.arange(SHAPE[0]) // 24] + 0.05 * NOISE[::-1])
    assert (residual * signal).sum() / np.square(signal).sum() > 0.95


@pytest.mark.parametrize("stripes", [0, 2])
def test_spots_in_a_row_are_not_taken_for_a_stripe(stripes):
    row = movies.straight_paths(1, [(20, x) for x in (8, 20, 36, 48)], [(0, 0)] * 4)
    light = movies.spots(row, (1, *SHAPE[1:]), 1.3, 8)[0]
    offsets = stripes * movies.noise((20, SHAPE[1], 1), 1)
    frames = (NOISE[:20] + offsets + light).astype(np.float32)
    left = np.stack([exposure.without_stripes(frame) for frame in frames]) - NOISE[:20]
    assert (left.mean(0) * light).sum() / (light**2).sum() == pytest.approx(1, abs=0.1)
    assert (left - light).std() < 0.3


@pytest.mark.parametrize(("count", "is_masked"), [(8, False), (300, True)])
def test_a_few_saturated_pixels_may_be_objects_and_many_are_salt(count, is_masked):
    frame = movies.noise((256, 256)).astype(np.float32)
    frame.flat[at := 211 * np.arange(1, count + 1)] = 255
    masked = np.isnan(faults.without_fill(frame, np.zeros(frame.shape, bool)))
    assert np.flatnonzero(masked).tolist() == at.tolist() * is_masked


def test_a_dead_column_is_fixed_and_the_core_of_a_spot_that_saturates_is_not():
    star = movies.spots(movies.straight_paths(5, [(20, 20)], [(0, 0)]), (5, *SHAPE[1:]), peak=900)
    frames = (NOISE[:5] + star).clip(max=50)
    frames[:, :, 40] = 50
    assert set(np.nonzero(faults.fixed_at_an_end(frames))[1]) == {40}


@pytest.mark.parametrize("letter", "AMW0N")
def test_a_burnt_in_letter_is_fixed_however_much_of_its_box_it_fills(letter):
    canvas = np.zeros(SHAPE[1:], np.uint8)
    text = cv2.putText(canvas, letter, (20, 30), cv2.FONT_HERSHEY_PLAIN, 0.9, (255,)) > 128
    frames = np.where(text, 50, NOISE[:5])
    assert text.any()
    assert (faults.fixed_at_an_end(frames) == text).all()
