"""TIFF as microscopes write it: in blocks, in sets, cut short, and calibrated."""

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from support.recordings import FRAMES, SECONDS, opened

from tbd_torch.errors import RecordingError


def write_ome(path, frames, body, times=12, channels=1, date=""):
    xml = (
        f'<?xml version="1.0"?><OME UUID="urn:uuid:{path.name}"><Image>{date}<Pixels SizeX="9" '
        f'SizeY="7" SizeZ="1" SizeC="{channels}" SizeT="{times}" DimensionOrder="XYCZT">{body}'
        "</Pixels></Image></OME>"
    )
    tifffile.imwrite(path, frames, description=xml, metadata=None, photometric="minisblack")


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("cuts", [[6], [5, 11], [4, 9], [1, 7]])
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_appended_blocks_are_joined(tmp_path, cuts, compression):
    for block in np.split(FRAMES, cuts):
        tifffile.imwrite(tmp_path / "a.tif", block.squeeze(), append=True, compression=compression)
    assert_array_equal(opened(tmp_path / "a.tif", start=3).frames, FRAMES[3:])


@pytest.mark.parametrize(
    "data", ['<TiffData PlaneCount="11"/>', '<TiffData PlaneCount="40"/>', "<TiffData/>"]
)
def test_an_acquisition_that_stopped_early_keeps_its_whole_time_points(tmp_path, data):
    planes = "".join(
        f'<Plane TheT="{t}" TheC="{c}" TheZ="0" DeltaT="{t * t + c * t}"/>'
        for t in range(6)
        for c in range(2)
    )
    write_ome(tmp_path / "a.ome.tif", FRAMES[:11], data + planes, times=20, channels=2)
    recording = opened(tmp_path / "a.ome.tif", channel=1)
    assert_array_equal(recording.frames, FRAMES[1:10:2])
    assert recording.times.tolist() == [0, 2, 6, 12, 20]
    assert "stopped early" in recording.said


def test_an_ome_set_with_a_file_for_each_plane(tmp_path):
    names = {(t, c): f"c{c}_t{t}.ome.tif" for t in range(6) for c in range(2)}
    body = "".join(
        f'<TiffData FirstT="{t}" FirstC="{c}" IFD="0" PlaneCount="1">'
        f'<UUID FileName="{name}">urn:uuid:{name}</UUID></TiffData>'
        for (t, c), name in names.items()
    )
    for frame, name in zip(FRAMES, names.values(), strict=True):
        write_ome(tmp_path / name, frame, body, times=6, channels=2)
    for source in (tmp_path, tmp_path / "c0_t3.ome.tif"):
        assert_array_equal(opened(source, channel=1).frames, FRAMES[1::2])
    (tmp_path / "c1_t5.ome.tif").unlink()
    with pytest.raises(RecordingError, match=r"c1_t5\.ome\.tif, which its metadata lists"):
        opened(tmp_path, channel=1)


@pytest.mark.parametrize("has_dates", [False, True])
def test_ome_files_that_each_state_their_time(tmp_path, has_dates):
    for k, seconds in enumerate(SECONDS.astype(int)):
        date = (
            f"<AcquisitionDate>2021-03-27T10:0{seconds // 60}:{seconds % 60:02}</AcquisitionDate>"
        )
        plane = "" if has_dates else f'<Plane TheT="0" DeltaT="{seconds + 5}"/>'
        write_ome(
            tmp_path / f"{k}.ome.tif", FRAMES[k], f"<TiffData/>{plane}", 1, 1, date * has_dates
        )
    recording = opened(tmp_path)
    assert_allclose(recording.times, SECONDS, atol=1e-5)
    assert recording.mjd is None


@pytest.mark.parametrize(
    ("metadata", "seconds"),
    [
        ({"Plane": {"DeltaT": list(SECONDS + 7), "DeltaTUnit": ["ms"] * 12}}, SECONDS / 1000),
        ({"TimeIncrement": 2, "TimeIncrementUnit": "min"}, 120 * np.arange(12)),
        ({"TimeIncrement": 2, "axes": "ZYX"}, 2 * np.arange(12)),
    ],
)
def test_ome_times_and_pixel_size(tmp_path, metadata, seconds):
    size = {"PhysicalSizeX": 160, "PhysicalSizeXUnit": "nm", "PhysicalSizeY": 0.2}
    tifffile.imwrite(tmp_path / "a.ome.tif", FRAMES, metadata={"axes": "TYX"} | size | metadata)
    recording = opened(tmp_path / "a.ome.tif")
    assert_allclose(recording.times, seconds)
    assert recording.pixel_size == pytest.approx((0.2, 0.16))


@pytest.mark.parametrize(
    ("unit", "size"), [("um", 1), ("\\u00B5m", 1), ("microns", 1), ("nm", 1e-3), ("pixel", None)]
)
@pytest.mark.parametrize("parts", [1, 2, 12])
def test_imagej_calibration(tmp_path, unit, size, parts):
    metadata = {"axes": "TYX", "unit": unit, "finterval": 50, "tunit": "ms", "fps": 7}
    for k, block in enumerate(np.split(FRAMES, parts)):
        tifffile.imwrite(
            tmp_path / f"{k}.tif", block, imagej=True, resolution=(4, 2), metadata=metadata
        )
    recording = opened(tmp_path)
    assert_allclose(recording.times, 0.05 * np.arange(12))
    assert recording.pixel_size == (size and pytest.approx((size / 2, size / 4)))


def test_a_nominal_interval_does_not_hide_a_missing_file(tmp_path):
    for k in (0, 1, 2, 4):
        tifffile.imwrite(tmp_path / f"{k}.tif", FRAMES[k], imagej=True, metadata={"finterval": 2})
    assert "1 gap(s)" in opened(tmp_path).said


def test_a_printing_resolution_is_no_pixel_size(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", FRAMES, resolution=(72, 72), resolutionunit="INCH")
    assert opened(tmp_path / "a.tif").pixel_size is None
