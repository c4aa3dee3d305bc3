"""What the names of files say: their order, gaps and channels."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from support.recordings import FRAMES, opened

from tbd_torch.errors import RecordingError
from tbd_torch.recordings.numbering import natural_order


def write(folder, names, frames=FRAMES):
    for name, frame in zip(names, frames, strict=False):
        (folder / name).parent.mkdir(exist_ok=True)
        tifffile.imwrite(folder / f"{name}.tif", frame)


@pytest.mark.parametrize(
    "names",
    [
        [f"t={k / 4:g}s" for k in range(12)],
        [f"t={k / 4 - 1:g}" for k in range(12)],
        [f"t_{k - 5}" for k in range(12)],
        [f"cell2_{k / 8}ms" for k in range(12)],
        [f"Zeit {k / 4:g}".replace(".", ",") for k in range(12)],
        [f"t{k * 2.5e-5:g}" for k in range(12)],
        [f"shot_t{k - 5:+}ms" for k in range(12)],
        [f"shot1{k / 4 - 1:+.2f}s" for k in range(12)],
        [f"shot_t{k - 5:+}".replace("-", "\u2212") for k in range(12)],
        [f"run-{k}_t{k - 5:+03}" for k in range(12)],
        [f"shot-{k - 5}" for k in range(12)],
        [f"shot_{k - 20}" for k in range(12)],
        [f"{k - 20}" for k in range(12)],
        [f"t-{k}ms" for k in range(12)],
        [f"frame-{k + 1}" for k in range(12)],
        [f"frame-{k}" for k in range(12)],
        [f"run1.{k}" for k in range(1, 13)],
        [f"v1.5_run1.{k}" for k in range(1, 13)],
        [f"2021-03-27_23-{50 + k // 6}-{k % 6}0" for k in range(12)],
        [f"2021.03.27_23.{50 + k // 6}.{k % 6}0" for k in range(12)],
        [f"20210327_12{59 if k < 6 else 60}{k % 6}0".replace("1260", "1300") for k in range(12)],
        [f"{1_700_000_000_000_000_000 + k}" for k in range(12)],
        [f"z{k}" for k in range(12)],
        [f"c{k}" for k in range(12)],
        [f"ch1_t{k}" for k in range(12)],
        ["a", *(f"a_{k}" for k in range(1, 12))],
    ],
    ids=lambda names: names[1],
)
def test_one_even_series_is_read_in_order_without_complaint(tmp_path, names):
    write(tmp_path, names)
    recording = opened(tmp_path)
    assert_array_equal(recording.frames, FRAMES)
    assert len(recording.notes) == 1, recording.notes


@pytest.mark.parametrize("form", ["shot-{}ms", "t-{}", "delay-{}_raw"])
def test_a_hyphen_that_may_be_a_minus_sign_is_named(tmp_path, form):
    write(tmp_path, [form.format(k + 1) for k in range(12)])
    recording = opened(tmp_path)
    assert_array_equal(recording.frames, FRAMES)
    assert f"the hyphen in {form.format(1)} for no minus sign" in recording.said


def test_any_shuffle_of_decimal_names_is_sorted_by_value():
    random = np.random.default_rng(0)
    for digits in range(5):
        values = random.permutation(np.unique(random.normal(0, 30, 40).round(digits) + 0.0))
        assert natural_order([f"t={value:g}" for value in values]) == np.argsort(values).tolist()


@pytest.mark.parametrize("form", ["f{:03}", "night2_{}_raw", "t={}.5s", "{}0"])
def test_a_gap_is_named_unless_times_are_given(tmp_path, form):
    write(tmp_path, [form.format(k) for k in np.r_[1:6, 7:14]])
    assert f"1 gap(s), after {form.format(5)}" in opened(tmp_path).said
    assert "gap" in opened(tmp_path, frame_interval=2).said
    assert "gap" not in opened(tmp_path, times=np.arange(12)).said


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("img_channel000_time{:03}", "img_channel001_time{:03}"),
        ("t{}_c1", "t{}_c2"),
        ("C1-cell{}", "C2-cell{}"),
        ("a_w1DAPI_t{}", "a_w2GFP_t{}"),
        ("t{}_z0", "t{}_z1"),
        ("{}_green", "{}_red"),
        ("Cy5_{}", "GFP_{}"),
        ("ch0/{}", "ch1/{}"),
    ],
)
def test_channels_must_be_chosen(tmp_path, first, second):
    write(tmp_path, map(first.format, range(12)))
    write(tmp_path, map(second.format, range(11)), FRAMES[::-1])
    source = tmp_path / "**" / "*.tif"
    for channel in (None, 2):
        with pytest.raises(RecordingError, match=r"recording\.channel \(0 to 1\)"):
            opened(source, channel=channel)
    assert_array_equal(opened(source, channel=0).frames, FRAMES)
    assert_array_equal(opened(source, channel=1).frames, FRAMES[:0:-1])


def test_a_stack_for_each_channel(tmp_path):
    write(tmp_path, ["C1-movie", "C2-movie"], [FRAMES, FRAMES[::-1]])
    assert_array_equal(opened(tmp_path, channel=1).frames, FRAMES[::-1])


@pytest.mark.parametrize("forms", [("a_{}", "b_{}"), ("run1_{}", "run2_{}")])
def test_series_that_may_be_consecutive_are_joined_with_a_note(tmp_path, forms):
    write(tmp_path, [form.format(k) for form in forms for k in range(6)])
    recording = opened(tmp_path)
    assert_array_equal(recording.frames, FRAMES)
    assert "recording.channel picks one" in recording.said
    assert_array_equal(opened(tmp_path, channel=1).frames, FRAMES[6:])


def test_a_stray_image_is_named(tmp_path):
    write(tmp_path, ["dark", *(f"light{k}" for k in range(11))])
    assert "11 like light0.tif, 1 like dark.tif" in opened(tmp_path).said
