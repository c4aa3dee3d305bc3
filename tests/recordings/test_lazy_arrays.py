"""Arrays of other libraries, which are read a block at a time."""

import dask.array
import h5py
import numpy as np
import pandas as pd
import pims
import pytest
import tifffile
import xarray
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from support.recordings import FRAMES, SECONDS, opened

from tbd_torch.errors import RecordingError
from tbd_torch.recordings.recording import open_recording


class Reader:
    """Gives one frame for one index, and remembers which."""

    def __init__(self):
        self.asked = set()

    def __len__(self):
        return len(FRAMES)

    def __getitem__(self, index):
        self.asked.add(index)
        return FRAMES[index]


def through_dask(reader):
    frames = [dask.delayed(reader.__getitem__)(k) for k in range(12)]
    return dask.array.stack([dask.array.from_delayed(f, (7, 9), FRAMES.dtype) for f in frames])


@pytest.mark.parametrize(
    "wrap",
    [
        lambda reader: reader,
        through_dask,
        lambda reader: list(through_dask(reader)),
        lambda reader: xarray.DataArray(through_dask(reader).T, dims=("x", "y", "t")),
    ],
)
def test_only_the_frames_that_are_read_are_loaded(wrap):
    reader = Reader()
    with open_recording(wrap(reader)) as recording:
        assert_array_equal(recording.read(5, 7), FRAMES[5:7])
    assert reader.asked == {0, 5, 6}


def test_zarr_h5py_and_their_groups(tmp_path):
    group = zarr.open_group(tmp_path / "a.zarr", mode="w")
    group.create_array("run/a", data=FRAMES.T, dimension_names=("x", "y", "time"))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["a"] = FRAMES
        dataset = xarray.Dataset({"a": (("t", "y", "x"), FRAMES), "mask": (("y", "x"), FRAMES[0])})
        for source in (group["run/a"], group, file["a"], file, dataset):
            assert_array_equal(opened(source).frames, FRAMES)
        assert file["a"].shape == FRAMES.shape  # It is still open.


@pytest.mark.filterwarnings("ignore")
def test_pims_readers_slices_and_pipelines(tmp_path):
    for k, frame in enumerate(FRAMES):
        tifffile.imwrite(tmp_path / f"{k}.tif", np.stack([frame.astype("u1")] * 3, axis=-1))
    reader = pims.ImageSequence(str(tmp_path / "*.tif"))
    assert_array_equal(opened(reader).frames, FRAMES)
    assert_array_equal(opened(reader[::2]).frames, FRAMES[::2])
    cropped = pims.pipeline(lambda frame: frame[:5, :, 0] / 2)(reader)
    assert_array_equal(opened(cropped).frames, FRAMES[:, :5] / 2)


@pytest.mark.parametrize(
    "dims", [("y", "x", "time"), ("range", "doppler", "frame"), ("Y", "X", "T"), ("y", "x", "n")]
)
def test_named_axes(dims):
    assert_array_equal(
        opened(xarray.DataArray(FRAMES.transpose(1, 2, 0), dims=dims)).frames, FRAMES
    )


def test_five_axes_as_microscopy_libraries_give_them():
    array = xarray.DataArray(np.stack([FRAMES, FRAMES // 2], 1)[:, :, None], dims=list("TCZYX"))
    assert_array_equal(opened(array, channel=1).frames, FRAMES // 2)
    with pytest.raises(RecordingError, match=r"2 channels.*recording\.channel"):
        opened(array)


@pytest.mark.parametrize(
    "coordinates",
    [
        {"time": pd.to_datetime(SECONDS + 1e9, unit="s")},
        {"time": pd.to_datetime(SECONDS + 1e9, unit="s", utc=True).tz_convert("Asia/Tokyo")},
        {"time": pd.to_timedelta(SECONDS, "s")},
        {"time": ("time", SECONDS * 1000 + 5, {"units": "ms"})},
        {"time": SECONDS},
        {"taken": ("time", pd.to_datetime(SECONDS, unit="s"))},
        {"time": SECONDS, "exposure": ("time", pd.to_timedelta(np.ones(12), "s"))},
    ],
)
def test_xarray_coordinates(coordinates):
    sides = {axis: (axis, np.arange(n) * 0.1, {"units": "µm"}) for axis, n in [("y", 7), ("x", 9)]}
    recording = opened(xarray.DataArray(FRAMES, coordinates | sides, ("time", "y", "x")))
    assert_allclose(recording.times, SECONDS)
    assert recording.pixel_size == pytest.approx((0.1, 0.1))


def test_a_count_is_no_time():
    assert opened(xarray.DataArray(FRAMES, {"time": range(12)}, ("time", "y", "x"))).times is None
    recording = opened(xarray.DataArray(FRAMES, {"frame": SECONDS // 30}, ("frame", "y", "x")))
    assert recording.times is None and "1 gap(s)" in recording.said
