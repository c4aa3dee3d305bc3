"""Arrays in memory, NumPy files, axes and ranges."""

import mmap
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import tifffile
import torch
from numpy.testing import assert_allclose, assert_array_equal
from support.recordings import opened

from tbd_torch.errors import RecordingError
from tbd_torch.recordings.frame_times import load_times
from tbd_torch.recordings.recording import open_recording, read_image

FRAMES = np.random.default_rng(0).integers(0, 250, (6, 7, 9)).astype(np.uint16)


def read_all(source, **options):
    with open_recording(source, **options) as recording:
        return recording.read(0, len(recording))


@pytest.mark.parametrize("dtype", ["u1", ">u2", "<i4", "f2", ">f4", "f8", ">c8", "c16"])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("save", [np.save, np.savez, np.savez_compressed])
def test_numpy_files_give_native_doubles(tmp_path, dtype, order, save):
    save(tmp_path / "é [1], b", FRAMES.astype(dtype, order=order))
    (path,) = tmp_path.iterdir()
    with open_recording(path) as recording:
        assert recording.dtype == np.dtype(dtype).newbyteorder("=")
        assert recording.paths == (path,)
        assert recording.notes == ()
        for start, stop in [(3, 6), (0, 2)]:
            block = recording.read(start, stop)
            assert_array_equal(block, FRAMES[start:stop])
            assert block.dtype == (np.complex128 if "c" in dtype else np.float64)
            assert block.flags.writeable and block.flags.c_contiguous


def test_a_last_axis_that_could_be_colours_is_noted(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((20, 30, 3)))
    with open_recording(tmp_path / "a.npy") as recording:
        assert "assumed (time, row, column)" in recording.notes[0]


@pytest.mark.parametrize("length", [5, 3000])
@pytest.mark.parametrize("axes", ["yxt", "xty", "txy"])
def test_time_may_be_any_axis(tmp_path, axes, length):
    frames = np.random.default_rng(0).random((length, 3, 4))
    np.save(tmp_path / "a.npy", np.einsum(f"tyx->{axes}", frames).copy())
    assert_array_equal(read_all(tmp_path / "a.npy", axes=axes, start=2, stop=4), frames[2:4])


def test_a_range_keeps_the_source_numbers():
    recording = open_recording(FRAMES, start=2, stop=99)
    assert (recording.shape, recording.first_frame) == ((4, 7, 9), 2)
    assert "past the end" in recording.notes[0]
    assert_array_equal(recording.read(1, 50), FRAMES[3:])
    assert recording.read(4, 8).shape == (0, 7, 9)
    assert open_recording(recording) is recording
    recording.close()
    with pytest.raises(RecordingError, match="closed"):
        recording.read(0, 1)


def test_reading_never_aliases_the_source():
    source = FRAMES.astype(float)
    read_all(source)[:] = -1
    assert_array_equal(source, FRAMES)


@pytest.mark.parametrize(
    "source",
    [
        list(FRAMES),
        FRAMES.tolist(),
        FRAMES[:, None],
        [FRAMES[0].astype("f4"), *FRAMES[1:]],
        torch.tensor(FRAMES.astype("f4"), requires_grad=True),
        torch.tensor(FRAMES.astype("f4")).bfloat16(),
        torch.tensor(FRAMES.astype("c8")).conj(),
        list(torch.tensor(FRAMES.astype("f4"), requires_grad=True)),
    ],
)
def test_sources_in_memory(source):
    assert_array_equal(read_all(source), FRAMES)


def test_masked_values_become_nan():
    masked = np.ma.masked_greater(FRAMES, 200)
    expected = np.where(FRAMES > 200, np.nan, FRAMES)
    assert_array_equal(read_all(masked), expected)
    assert_array_equal(read_all(list(masked)), expected)


def test_one_image_is_one_frame():
    assert_array_equal(read_all(FRAMES[0]), FRAMES[:1])


def test_channels_and_complex_parts():
    stored = np.stack([FRAMES, FRAMES // 2, FRAMES // 3], axis=-1)
    assert_array_equal(read_all(stored, axes="tyxc", channel=1), FRAMES // 2)
    assert_allclose(read_all(stored, axes="tyxc"), stored @ [0.299, 0.587, 0.114])
    assert_array_equal(read_all(stored[..., :2], axes="tyxi"), FRAMES + 1j * (FRAMES // 2))


def test_npz_takes_the_only_stack_and_lists_several(tmp_path):
    np.savez(tmp_path / "one.npz", movie=FRAMES, mask=FRAMES[0], times=np.arange(6), about="text")
    assert_array_equal(read_all(tmp_path / "one.npz"), FRAMES)
    assert_array_equal(read_image(tmp_path / "one.npz", (7, 9)), FRAMES[0])
    np.savez(tmp_path / "two.npz", raw=FRAMES, flat=FRAMES[:2])
    assert_array_equal(read_all(tmp_path / "two.npz", dataset="flat"), FRAMES[:2])
    for dataset in (None, "other"):
        with pytest.raises(RecordingError, match=r"'raw' \(6 x 7 x 9\), 'flat' \(2 x 7 x 9\)"):
            open_recording(tmp_path / "two.npz", dataset=dataset)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (np.zeros(5), {}, "too few dimensions"),
        (np.zeros((2, 5, 6, 3)), {}, "4 dimensions.*recording.axes"),
        (np.zeros((0, 5, 6)), {}, "is empty"),
        ([], {}, "is empty"),
        ([np.zeros((3, 4)), np.zeros((3, 5))], {}, "change size: item 1"),
        (np.full((2, 3, 4), "a"), {}, "not numbers"),
        (None, {}, "not numbers"),
        (FRAMES, {"axes": "tyxc"}, "names 4 axes"),
        (FRAMES, {"axes": "tyy"}, "not valid"),
        (FRAMES, {"axes": "yxi"}, "length is not 2"),
        (FRAMES, {"axes": "cyx"}, "6 channels.*recording.channel"),
        (FRAMES, {"channel": 1}, "recording.channel=1 does not exist"),
        (FRAMES, {"dataset": "a"}, "recording.dataset"),
        (FRAMES, {"start": 6}, "select no frames"),
        (FRAMES, {"start": -1}, "select no frames"),
        (FRAMES, {"start": 3, "stop": 3}, "select no frames"),
        (FRAMES, {"stop": 2.5}, "whole number"),
        (FRAMES, {"start": None}, "whole number"),
        (FRAMES, {"channel": True}, "whole number"),
        (FRAMES, {"axes": ["t", "y", "x"]}, "Give letters"),
        (np.broadcast_to(0, (2, 8193, 8192)), {}, "above the limit"),
        ("no such file.tif", {}, "does not exist"),
        ("no such folder/*.tif", {}, "matches no file"),
    ],
)
def test_faults_name_their_cause(source, options, message):
    with pytest.raises(RecordingError, match=message):
        open_recording(source, **options)


def test_an_oversized_frame_is_refused_from_the_header(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (9, 10**5, 10**5)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(RecordingError, match="above the limit"):
        open_recording(tmp_path / "a.npy")


class TouchesWhenUnpickled:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    objects = np.full((2, 2, 2), TouchesWhenUnpickled(tmp_path / "ran"))
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", objects)
    for read, name in [(open_recording, "a.npy"), (open_recording, "a.npz"), (load_times, "a.npy")]:
        with pytest.raises(RecordingError):
            read(tmp_path / name)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("name", "save"),
    [("a.npy", np.save), ("a.npz", np.savez_compressed), ("a.tif", tifffile.imwrite)],
)
def test_streaming_holds_a_small_part_of_the_file(tmp_path, name, save):
    frames = np.zeros((1000, 64, 64), np.float32)
    save(tmp_path / name, frames)
    open_recording(tmp_path / name).close()  # Imports are not to be counted.
    tracemalloc.start()
    with open_recording(tmp_path / name) as recording:
        count = sum(len(recording.read(start, start + 10)) for start in range(0, 1000, 10))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 1000
    assert peak < frames.nbytes / 10


@pytest.mark.skipif(sys.platform != "linux", reason="reads the resident size from /proc")
@pytest.mark.parametrize(("name", "save"), [("a.npy", np.save), ("a.tif", tifffile.imwrite)])
def test_frames_that_were_read_do_not_stay_resident(tmp_path, name, save):
    """The pages of a memory map would, and tracemalloc does not see those."""

    def resident():
        return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE

    save(tmp_path / name, np.ones((2000, 64, 64), np.float32))
    with open_recording(tmp_path / name) as recording:
        before = resident()
        assert sum(recording.read(start, start + 10).mean() for start in range(0, 2000, 10)) == 200
        assert resident() - before < (tmp_path / name).stat().st_size / 10


def test_importing_loads_no_heavy_library():
    code = (
        "import sys, tbd_torch.recordings.recording;"
        "print(*{'av', 'h5py', 'astropy', 'tifffile'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_an_image_must_match_the_frames():
    assert_array_equal(read_image(FRAMES[0] > 99, (7, 9)), FRAMES[0] > 99)
    with pytest.raises(RecordingError, match=r"recording\.mask is 9 x 7, but the frames are 7 x 9"):
        read_image(FRAMES[0].T, (7, 9), option="recording.mask")
    with pytest.raises(RecordingError, match="is 6 x 7 x 9"):
        read_image(FRAMES, (7, 9))


def test_an_image_may_have_any_shape_but_must_be_one():
    assert_array_equal(read_image(FRAMES[0].T, None), FRAMES[0].T)
    with pytest.raises(RecordingError, match=r"birth\.rate_map is 6 x 7 x 9, but it must be 2-D"):
        read_image(FRAMES, None, option="birth.rate_map")


def test_one_frame_and_no_valid_pixel_are_named():
    assert "only one frame" in opened(FRAMES[0]).said
    frames = np.full((6, 7, 9), np.nan)
    with pytest.raises(RecordingError, match="no valid pixel"):
        opened(frames)
    frames[4, 0, 0] = 1
    assert not opened(frames).notes
    assert "no valid pixel in 256 frames" in opened(np.full((999, 2, 2), np.inf)).said
