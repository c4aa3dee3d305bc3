"""TIFF, pictures, folders, HDF5, MATLAB and FITS."""

import sys

import h5py
import imagecodecs
import numpy as np
import pytest
import scipy.io
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from tbd_torch.errors import MissingExtraError, RecordingError
from tbd_torch.recordings.recording import open_recording

FRAMES = np.random.default_rng(0).integers(0, 250, (12, 17, 19)).astype(np.uint8)
COLOUR = np.stack([FRAMES, FRAMES // 2, FRAMES // 3], axis=-1)
LUMA = [0.299, 0.587, 0.114]


def read_all(source, **options):
    with open_recording(source, **options) as recording:
        return recording.read(0, len(recording))


def write_pages(path, frames=FRAMES, **options):
    with tifffile.TiffWriter(path) as writer:
        for frame in frames:
            writer.write(frame, **options)


def write_animation(path, **options):
    first, *rest = map(Image.fromarray, FRAMES)
    first.save(path, save_all=True, append_images=rest, **options)


def write_hdf5(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def write_matlab_73(path, values):
    with h5py.File(path, "w", userblock_size=512) as file:
        if values.dtype.kind == "c":
            values = np.rec.fromarrays([values.real, values.imag], names="real,imag")
        file["movie"] = values.T
        file["movie"].attrs["MATLAB_class"] = np.bytes_("double")
        file["labels"] = np.ones((3, 4, 5), np.uint16)
        file["labels"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def tiff_writer(**options):
    return lambda path: tifffile.imwrite(path, FRAMES, **options)


WRITERS = {
    "plain.npy": lambda path: np.save(path, FRAMES),
    "plain.npz": lambda path: np.savez(path, FRAMES),
    "plain.tif": tiff_writer(),
    "big_endian.TIF": lambda path: tifffile.imwrite(path, FRAMES.astype("f4"), byteorder=">"),
    "big.tif": tiff_writer(bigtiff=True),
    "lzw.tif": tiff_writer(compression="lzw"),
    "tiled.tif": tiff_writer(tile=(16, 16), compression="zlib"),
    "no_metadata.tif": tiff_writer(metadata=None),
    "imagej.tif": tiff_writer(imagej=True, metadata={"axes": "TYX"}),
    "imagej_z.tif": tiff_writer(imagej=True, metadata={"axes": "ZYX"}, compression="zlib"),
    "imagej_default.tif": tiff_writer(imagej=True),
    "imagej_one_page.tif": tiff_writer(imagej=True, truncate=True, metadata={"axes": "TYX"}),
    "time.ome.tif": tiff_writer(metadata={"axes": "TYX"}),
    "zlib.ome.tif": tiff_writer(metadata={"axes": "ZYX"}, compression="zlib"),
    "pages.tif": write_pages,
    "pages.ome.tif": write_pages,
    "pages_contiguous.tif": lambda path: write_pages(path, contiguous=True),
    "pages_zlib.tif": lambda path: write_pages(path, compression="zlib", metadata=None),
    "pillow.tif": lambda path: write_animation(path, compression="tiff_lzw"),
    "animated.gif": write_animation,
    "animated.png": write_animation,
    "plain.h5": lambda path: write_hdf5(path, frames=FRAMES.astype(">i2"), times=np.arange(12)),
    "v5.mat": lambda path: scipy.io.savemat(path, {"fps": 3, "a": FRAMES.transpose(1, 2, 0)}),
    "v7_struct.mat": lambda path: scipy.io.savemat(
        path, {"run": {"name": "x", "a": FRAMES.transpose(1, 2, 0)}}, do_compression=True
    ),
    "v73.mat": lambda path: write_matlab_73(path, FRAMES.transpose(1, 2, 0)),
    "cube.fits": lambda path: fits.writeto(path, FRAMES.astype("u2")),
    "cube64.fits": lambda path: fits.writeto(path, FRAMES.astype("u8")),
    "cube.fits.gz": lambda path: fits.writeto(path, FRAMES.astype("f4")[None]),
    "tiles.fits": lambda path: fits.CompImageHDU(FRAMES.astype("u2")).writeto(path),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_frames(tmp_path, name):
    path = tmp_path / f"née [1], {name}"
    WRITERS[name](path)
    with open_recording(str(path), start=1) as recording:
        assert recording.shape == (11, 17, 19)
        assert recording.paths == (path,)
        for start, stop in [(0, 4), (4, 11), (2, 3)]:
            assert_array_equal(recording.read(start, stop), FRAMES[1:][start:stop])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_refused_or_loses_nothing(tmp_path, name, caplog):
    path = tmp_path / name
    WRITERS[name](path)
    data = path.read_bytes()
    for size in np.linspace(0, len(data) - 1, 12).astype(int):
        path.write_bytes(data[:size])
        try:
            recording = open_recording(path)
        except RecordingError as error:
            assert name in str(error)
            continue
        with recording:
            assert_array_equal(recording.read(0, 12), FRAMES, f"cut to {size} bytes")
    assert not caplog.records


def test_a_tiff_cut_between_pages_is_refused(tmp_path):
    path = tmp_path / "a.tif"
    write_pages(path, metadata=None)
    with tifffile.TiffFile(path) as tiff:
        cut = tiff.pages[5].offset
    path.write_bytes(path.read_bytes()[:cut])
    with pytest.raises(RecordingError, match=r"truncated.*break off after 5"):
        open_recording(path)


def test_tiff_pages_must_agree_but_thumbnails_are_skipped(tmp_path):
    path = tmp_path / "a.tif"
    write_pages(path)
    tifffile.imwrite(path, FRAMES[0, :5], append=True, subfiletype=1)
    assert_array_equal(read_all(path), FRAMES)
    tifffile.imwrite(path, FRAMES[0, :5], append=True)
    with pytest.raises(RecordingError, match=r"change size: page 13 .* is 5 x 19"):
        open_recording(path)


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_tiff_hyperstacks(tmp_path, compression):
    path = tmp_path / "a.tif"
    planes = np.moveaxis(COLOUR, -1, 1)
    tifffile.imwrite(path, planes, imagej=True, metadata={"axes": "TCYX"}, compression=compression)
    assert_array_equal(read_all(path, channel=2, start=3), FRAMES[3:] // 3)
    with pytest.raises(RecordingError, match=r"3 channels.*recording\.channel"):
        open_recording(path)
    tifffile.imwrite(path, planes, imagej=True, metadata={"axes": "TZYX"}, compression=compression)
    assert_array_equal(read_all(path, axes="tcyx", channel=1), FRAMES // 2)
    assert_array_equal(read_all(path, axes="ctyx", channel=4, start=1), planes[4, 1:])
    with pytest.raises(RecordingError, match=r"'tzyx'.*recording\.axes"):
        open_recording(path)
    tifffile.imwrite(path, FRAMES.transpose(1, 2, 0), compression=compression)
    assert_array_equal(read_all(path, axes="yxt", start=5), FRAMES[5:])


def test_tiff_series_are_listed(tmp_path):
    write_pages(tmp_path / "a.tif", [FRAMES, FRAMES[:5, :9]])
    assert_array_equal(read_all(tmp_path / "a.tif", dataset=1), FRAMES[:5, :9])
    with pytest.raises(RecordingError, match=r"'0' \(12 x 17 x 19\), '1' \(5 x 9 x 19\)"):
        open_recording(tmp_path / "a.tif")


def test_an_ome_set_is_read_once(tmp_path):
    planes = "".join(
        f'<TiffData FirstT="{6 * part}" IFD="0" PlaneCount="6">'
        f'<UUID FileName="{part}.ome.tif">urn:uuid:{part}</UUID></TiffData>'
        for part in range(2)
    )
    for part in range(2):
        xml = (
            f'<?xml version="1.0"?><OME UUID="urn:uuid:{part}"><Image><Pixels SizeX="19" '
            f'SizeY="17" SizeZ="1" SizeC="1" SizeT="12" DimensionOrder="XYZCT">{planes}'
            "</Pixels></Image></OME>"
        )
        frames = FRAMES[6 * part : 6 * part + 6]
        tifffile.imwrite(tmp_path / f"{part}.ome.tif", frames, description=xml, metadata=None)
    assert_array_equal(read_all(tmp_path), FRAMES)
    (tmp_path / "1.ome.tif").unlink()
    with pytest.raises(RecordingError, match="missing"):
        open_recording(tmp_path)


@pytest.mark.parametrize("suffix", [".png", ".tif"])
@pytest.mark.parametrize("mode", ["RGB", "RGBA", "P", "LA", "L"])
def test_colour_becomes_grey(tmp_path, suffix, mode):
    image = Image.fromarray(COLOUR[0]).convert(mode)
    image.save(tmp_path / f"a{suffix}")
    assert_allclose(read_all(tmp_path / f"a{suffix}")[0], np.array(image.convert("RGB")) @ LUMA)


def test_an_imagej_palette_is_only_for_display(tmp_path):
    colormap = np.random.default_rng(0).integers(0, 2**16, (3, 256)).astype(np.uint16)
    tifffile.imwrite(tmp_path / "a.tif", FRAMES, imagej=True, colormap=colormap)
    assert_array_equal(read_all(tmp_path / "a.tif"), FRAMES)


def test_png_keeps_sixteen_bits(tmp_path):
    deep = COLOUR[0].astype(np.uint16) * 200
    (tmp_path / "colour.png").write_bytes(imagecodecs.png_encode(deep))
    Image.fromarray(deep[..., 1]).save(tmp_path / "grey.png")
    assert_array_equal(read_all(tmp_path / "colour.png", channel=1)[0], deep[..., 1])
    assert_array_equal(read_all(tmp_path / "grey.png")[0], deep[..., 1])


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "été [a], b"
    folder.mkdir()
    for number, frame in enumerate(FRAMES):
        Image.fromarray(frame).save(folder / f"f[x]_{number}.png")
    (folder / "._f_0.png").write_text("hidden")
    (folder / "notes.txt").write_text("not an image")
    np.save(folder / "times.npy", np.arange(12))
    return folder


@pytest.mark.parametrize(
    ("pattern", "count"), [("", 12), ("*", 12), ("f[x]_*.png", 12), ("*_[0-3].png", 4)]
)
def test_folders_and_patterns_are_in_natural_order(folder, pattern, count):
    with open_recording(folder / pattern, start=1) as recording:
        assert len(recording.paths) == count
        assert_array_equal(recording.read(0, count), FRAMES[1:count])


def test_stacks_in_several_files_are_joined(tmp_path):
    tifffile.imwrite(tmp_path / "part9.tif", FRAMES[:5])
    tifffile.imwrite(tmp_path / "part10.tif", FRAMES[5:])
    assert_array_equal(read_all(tmp_path, start=3, stop=8), FRAMES[3:8])
    assert_array_equal(read_all(sorted(tmp_path.iterdir())), np.roll(FRAMES, -5, axis=0))


@pytest.mark.parametrize(
    ("name", "pixels", "message"),
    [
        ("z.png", FRAMES[0, :5], r"change size: .*z\.png is 5 x 19"),
        ("z.png", FRAMES[0].astype(np.uint16), "change type"),
        ("z.tif", FRAMES[0], r"mixes kinds of file \(12 \.png, 1 \.tif\)"),
    ],
)
def test_an_odd_file_in_a_folder_is_found_at_once(folder, name, pixels, message):
    Image.fromarray(pixels).save(folder / name)
    with pytest.raises(RecordingError, match=message):
        open_recording(folder)


def test_a_truncated_picture_in_a_folder_is_found_at_once(folder):
    last = folder / "f[x]_11.png"
    last.write_bytes(last.read_bytes()[:200])
    with pytest.raises(RecordingError, match=r"11\.png is truncated"):
        open_recording(folder)


def test_unknown_names_are_recognised_by_content_or_refused(tmp_path):
    with pytest.raises(RecordingError, match="holds no images"):
        open_recording(tmp_path)
    tifffile.imwrite(tmp_path / "a.dat", FRAMES)
    assert_array_equal(read_all(tmp_path / "a.dat"), FRAMES)
    (tmp_path / "a.dat").write_text("words")
    with pytest.raises(RecordingError, match="no format that can be read"):
        open_recording(tmp_path / "a.dat")


def test_hdf5_labels_and_links(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/a"] = FRAMES.T
        for axis, label in zip(file["run/a"].dims, ["x", "y", "time"], strict=True):
            axis.label = label
        file["link"] = h5py.SoftLink("/run/a")
    for dataset in (None, "/run/a", "link"):
        assert_array_equal(read_all(tmp_path / "a.h5", dataset=dataset), FRAMES)


def test_matlab_versions_agree_on_complex_values(tmp_path):
    values = FRAMES + 1j * FRAMES[::-1]
    scipy.io.savemat(tmp_path / "5.mat", {"movie": values.transpose(1, 2, 0)})
    write_matlab_73(tmp_path / "73.mat", values.transpose(1, 2, 0))
    for path in tmp_path.iterdir():
        with open_recording(path) as recording:
            assert "assumed (row, column, time)" in recording.notes[0]
            assert_array_equal(recording.read(0, 12), values)
        assert_array_equal(read_all(path, axes="tyx"), values.transpose(1, 2, 0))


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_fits_scaling_blanks_and_extensions(tmp_path, kind):
    science = kind(FRAMES.astype("i2"), name="SCI")
    science.header.update(BSCALE=0.1, BZERO=1e6, BLANK=7)
    path = tmp_path / "a.fits"
    fits.HDUList([fits.PrimaryHDU(), science, fits.ImageHDU(FRAMES, name="ERR")]).writeto(path)
    expected = np.where(FRAMES == 7, np.nan, FRAMES * 0.1 + 1e6)
    assert_array_equal(read_all(path, dataset="SCI"), expected)
    assert_array_equal(read_all(path, dataset=2), FRAMES)
    with pytest.raises(RecordingError, match=r"several arrays: 'SCI'.*'ERR'"):
        open_recording(path)


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [("a.h5", "h5py", "hdf5"), ("a.fits", "astropy.io.fits", "fits"), ("a.mp4", "av", "video")],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, name, module, extra):
    (tmp_path / name).write_text("content")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(MissingExtraError, match=f"'{extra}' extra"):
        open_recording(tmp_path / name)


def test_real_radar_opens_without_options(shared_data):
    path = shared_data / "radar" / "a121_presence_short_range.h5"
    with h5py.File(path) as file:
        stored = file["sessions/session_0/group_0/entry_0/result/frame"][:]
    assert_array_equal(read_all(path), stored["real"] + 1j * stored["imag"])


def test_real_pictures_and_stacks(shared_data):
    pictures = shared_data / "colloids" / "png"
    expected = np.array(Image.open(pictures / "bulk_water_005.png"))[..., 1]
    assert_array_equal(read_all(pictures, channel=1, start=5)[0], expected)
    stack = shared_data / "infrared" / "IR_DRONE_151.tif"
    assert_array_equal(read_all(stack), tifffile.imread(stack))
