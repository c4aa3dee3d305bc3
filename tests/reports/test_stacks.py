import numpy as np
import pytest
from scipy import ndimage

from tbd_torch.errors import RecordingError
from tbd_torch.reports import footage as footage_module
from tbd_torch.reports.footage import Footage
from tbd_torch.reports.other_times import WholeFrames, stack_at_other_times
from tbd_torch.reports.stacks import Optics, Rows, stack_tracks


def filmed(residuals, noise=1.0, reads=None):
    def read(start, stop):
        reads.extend(range(start, stop))
        return residuals[start:stop], residuals[start:stop], noise

    footage = Footage(residuals.shape, read)
    for residual in residuals:
        footage.add(residual, residual, noise)
    return footage


def rows_of(*paths):
    """Each path has a (y, x) for every frame from 0."""
    track = np.repeat(np.arange(len(paths)), [len(path) for path in paths])
    frame = np.concatenate([np.arange(len(path)) for path in paths])
    return Rows(track, frame, np.concatenate(paths).astype(float))


def line(start, velocity, frames):
    return start + np.outer(np.arange(frames), velocity)


def capped_sum(values):
    values = sorted(values[np.isfinite(values)])
    if len(values) > 1:
        values[-1] = min(values[-1], values[-2] + 3)
    return sum(values) / len(values) ** 0.5 if values else np.nan


@pytest.mark.parametrize("wrap", [(False, False), (True, False), (False, True)])
def test_stacks_match_brute_force_at_edges_and_masks(wrap):
    rng = np.random.default_rng(0)
    residuals = rng.integers(-50, 50, (6, 20, 24)).astype(float)  # exact in bfloat16
    residuals[rng.random(residuals.shape) < 0.2] = np.nan
    path = line((0.3, 20.2), (0.4, 0.6), 6)
    stacks = stack_tracks(filmed(residuals, 2.0), rows_of(path), Optics((20, 24), (1, 1), wrap))

    padded = residuals / 2
    for axis, wraps in enumerate(wrap, 1):
        widths = [(40, 40) if other == axis else (0, 0) for other in range(3)]
        padded = np.pad(
            padded, widths, **{"mode": "wrap"} if wraps else {"constant_values": np.nan}
        )
    for side, shift in enumerate([0, stacks.aside[0]]):
        corners = np.rint(path + shift).astype(int) + 40 - 7
        cuts = np.array([padded[k, y : y + 15, x : x + 15] for k, (y, x) in enumerate(corners)])
        expected = np.apply_along_axis(capped_sum, 0, cuts)
        np.testing.assert_allclose(stacks.stacked[0, side], expected, atol=1e-9)
        if side == 0:
            np.testing.assert_array_equal(stacks.single[0], cuts[3])


@pytest.mark.parametrize("shape", [(40, 60), (1, 60)])
def test_the_summed_snr_is_the_matched_filters_times_the_root_of_the_length(shape):
    sigma, noise = (1.0, 1.6), 3.0
    path = line((shape[0] // 2, 20.3), (0, 0.37), 25)
    y, x = np.indices(shape)
    spots = np.array(
        [np.exp(-(((y - a) / sigma[0]) ** 2 + ((x - b) / sigma[1]) ** 2) / 2) for a, b in path]
    )
    snr = np.linalg.norm(spots[0]) / noise
    stacks = stack_tracks(filmed(spots, noise), rows_of(path), Optics(shape, sigma, (False, False)))
    np.testing.assert_allclose(stacks.snr[:, 0], snr, rtol=0.01)
    np.testing.assert_allclose(stacks.summed_snr[0], [5 * snr, 0], rtol=0.01, atol=1e-3)


@pytest.mark.parametrize("blur", [0, 1])
def test_noise_has_a_summed_snr_of_unit_spread_even_if_neighbours_share_it(blur):
    rng = np.random.default_rng(1)
    noise = ndimage.gaussian_filter(rng.normal(size=(10, 150, 150)), (0, blur, blur))
    paths = [line(rng.uniform(20, 130, 2), rng.normal(size=2), 10) for _ in range(300)]
    optics = Optics((150, 150), (1, 1), (False, False))
    stacks = stack_tracks(filmed(noise, noise.std()), rows_of(*paths), optics)
    np.testing.assert_allclose(stacks.summed_snr.std(axis=0), 1, atol=0.15)


def test_one_cosmic_ray_makes_no_spot_but_shows_in_its_frame():
    residuals = np.zeros((25, 20, 20))
    residuals[7, 10, 10] = 500
    rows, optics = rows_of(line((10, 10), (0, 0), 25)), Optics((20, 20), (1, 1), (False, False))
    stacks = stack_tracks(filmed(residuals), rows, optics)
    assert max(np.nanmax(stacks.stacked), stacks.summed_snr[0, 0]) < 1 < 100 < stacks.snr[7, 0]


def test_the_control_lies_across_the_motion_inside_the_frame_and_off_other_tracks():
    footage, optics = filmed(np.zeros((9, 80, 80))), Optics((80, 80), (1, 1), (False, False))
    top, below, middle = (line((y, 30), (0, 1), 9) for y in (2, 17, 50))
    assert stack_tracks(footage, rows_of(top), optics).aside.tolist() == [[15, 0]]
    aside = stack_tracks(footage, rows_of(top, below, middle), optics).aside
    assert aside[0, 0] >= 0 and aside[0, 1] != 0
    assert aside[1].tolist() == [15, 0]


def test_frames_beyond_those_kept_are_read_once_in_order_and_only_if_they_hold_a_row(monkeypatch):
    residuals = np.random.default_rng(2).integers(-9, 9, (30, 16, 16)).astype(float)
    frames = np.r_[2:17, 22:25]
    rows = Rows(0 * frames, frames, line((8, 4), (0, 0.3), len(frames)))
    optics, reads = Optics((16, 16), (1, 1), (False, False)), []
    from_memory = stack_tracks(filmed(residuals, reads=reads), rows, optics)
    assert reads == []
    monkeypatch.setattr(footage_module, "KEPT_BYTES", 10 * 4 * 16 * 16)
    monkeypatch.setattr(footage_module, "READ_PIXELS", 4 * 16 * 16)
    read_again = stack_tracks(filmed(residuals, reads=reads), rows, optics)
    assert reads == [*range(10, 17), 22, 23, 24]
    np.testing.assert_array_equal(read_again.stacked, from_memory.stacked)


def test_footage_copies_what_it_keeps_and_refuses_another_size():
    footage, frame = Footage((2, 3, 3), None), np.ones((3, 3), np.float32)
    footage.add(frame, frame, 1.0)
    frame[:] = 7
    assert footage.stills[0].raw.max() == next(footage.residuals(np.array([0]))).max() == 1
    with pytest.raises(RecordingError, match="one size"):
        footage.add(np.eye(4), np.eye(4), 1.0)


@pytest.mark.parametrize("pan", [0, 1])
def test_at_other_times_a_star_is_as_bright_as_in_its_own_stack_and_an_object_is_gone(pan):
    (y, x), shift = np.indices((40, 90)), line((0, 0), (0, pan), 20)
    paths = line((10, 20), (0, 0), 20) + shift, line((28, 12), (0, 1.5), 20) + shift
    spots = [np.exp(-((y - at[:, :1, None]) ** 2 + (x - at[:, 1:, None]) ** 2) / 2) for at in paths]
    poses = np.tile(np.eye(3), (20, 1, 1))
    poses[:, :2, 2] = shift
    whole = WholeFrames(lambda k: 100 + 3 * spots[0][k] + 3 * spots[1][k], 20, poses)
    optics, peaks = Optics((40, 90), (1, 1), (False, False)), np.full(2, 3 * 20**0.5)
    stacks = stack_at_other_times(whole, rows_of(*paths), optics, peaks)
    np.testing.assert_allclose(stacks[:, 7, 7], [3 * 20**0.5, 0], atol=0.01)


def test_a_dark_track_is_stacked_bright():
    residuals, path = np.zeros((4, 20, 20)), line((9, 9), (0, 0), 4)
    residuals[:, 9, 9] = -2
    rows = rows_of(path)._replace(polarity=np.full(4, -1))
    stacks = stack_tracks(filmed(residuals), rows, Optics((20, 20), (1, 1), (False, False)))
    assert stacks.stacked[0, 0, 7, 7] == 4 and stacks.summed_snr[0, 0] > 0


def test_with_no_temporary_folder_every_frame_is_read_again(monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "absent"))
    residuals, reads = np.arange(3 * 16 * 16.0).reshape(3, 16, 16), []
    again = list(filmed(residuals, reads=reads).residuals(np.arange(3)))
    np.testing.assert_array_equal(again, residuals)
    assert reads == [0, 1, 2]
