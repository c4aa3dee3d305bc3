"""HDF5: series of datasets, links, virtual datasets and labelled axes."""

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from support.recordings import FRAMES, SECONDS, opened

from tbd_torch.errors import RecordingError


def write(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)
    return path


@pytest.mark.parametrize("name", ["{}", "frames/{}", "run1/image_{:04}", "t={}.5/image"])
def test_a_dataset_for_each_frame(tmp_path, name):
    arrays = {name.format(k): frame for k, frame in enumerate(FRAMES)}
    path = write(tmp_path / "a.h5", arrays | {"mask": FRAMES[0]})
    assert_array_equal(opened(path).frames, FRAMES)


def test_numbered_arrays_in_other_formats(tmp_path):
    np.savez(tmp_path / "a.npz", *FRAMES)
    scipy.io.savemat(tmp_path / "a.mat", {f"frame{k}": frame for k, frame in enumerate(FRAMES)})
    for path in tmp_path.iterdir():
        assert_array_equal(opened(path).frames, FRAMES)


def test_rival_series_and_numbered_stacks_must_be_chosen(tmp_path):
    rivals = {f"{side}/{k}": FRAMES[k] + (side == "b") for side in "ab" for k in range(12)}
    runs = {"run1": FRAMES[:5], "run2": FRAMES[5:]}
    for arrays, dataset in [(rivals, "a"), (rivals, "/a/*"), (runs, "run*")]:
        path = write(tmp_path / "a.h5", arrays)
        with pytest.raises(RecordingError, match="several arrays"):
            opened(path)
        assert_array_equal(opened(path, dataset=dataset).frames, FRAMES)


def test_arrays_are_joined_only_along_time(tmp_path):
    colour = {f"f{k}": np.stack([frame] * 3, axis=-1) for k, frame in enumerate(FRAMES)}
    path = write(tmp_path / "a.h5", colour)
    assert_array_equal(opened(path, dataset="f*", axes="tyxc").frames, FRAMES)
    with pytest.raises(RecordingError, match="frames with channels, or blocks"):
        opened(path, dataset="f*")
    scipy.io.savemat(tmp_path / "a.mat", {"part1": FRAMES.T, "part2": FRAMES.T})
    with pytest.raises(RecordingError, match="time is not their first axis"):
        opened(tmp_path / "a.mat")


def test_blocks_behind_external_links(tmp_path):
    links = {"mask": FRAMES[0], "loop": h5py.SoftLink("/")}
    for k, block in enumerate(np.split(FRAMES, [5, 10])):
        write(tmp_path / f"part{k}.h5", {"entry/data": block})
        links[f"entry/data/data_{k:06}"] = h5py.ExternalLink(f"part{k}.h5", "entry/data")
    recording = opened(write(tmp_path / "master.h5", links))
    assert_array_equal(recording.frames, FRAMES)
    assert len(recording.paths) == 4
    for k in (2, 1, 0):
        (tmp_path / f"part{k}.h5").unlink()
        with pytest.raises(RecordingError, match=rf"part{k}\.h5, which is missing"):
            opened(tmp_path / "master.h5")


def test_a_link_to_a_group(tmp_path):
    write(tmp_path / "data.h5", {"run/frames": FRAMES})
    links = {"run": h5py.ExternalLink("data.h5", "run"), "log": h5py.ExternalLink("log.h5", "/")}
    assert_array_equal(opened(write(tmp_path / "a.h5", links)).frames, FRAMES)


@pytest.mark.parametrize("selection", [(), (slice(0, 6),)])
@pytest.mark.parametrize(
    ("second", "message"),
    [
        ({"frames": FRAMES[6:]}, ""),
        ({"other": FRAMES[6:]}, "missing"),
        ({"frames": FRAMES[9:]}, "too short"),
        (None, "missing"),
    ],
)
def test_every_source_of_a_virtual_dataset_must_be_whole(tmp_path, selection, second, message):
    layout = h5py.VirtualLayout(FRAMES.shape, FRAMES.dtype)
    for k, arrays in enumerate([{"frames": FRAMES[:6]}, second]):
        source = h5py.VirtualSource(f"part{k}.h5", "frames", (6, 7, 9))
        layout[6 * k : 6 * k + 6] = source[selection] if selection else source
        if arrays:
            write(tmp_path / f"part{k}.h5", arrays)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("frames", layout)
    if not message:
        assert_array_equal(opened(tmp_path / "a.h5").frames, FRAMES)
        return
    with h5py.File(tmp_path / "a.h5") as file:
        for source in (tmp_path / "a.h5", file["frames"]):
            with pytest.raises(RecordingError, match=rf"part1\.h5, which is {message}"):
                opened(source)


def test_frames_that_were_never_written_are_reported(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("frames", (16, 7, 9), "u2", chunks=(1, 7, 9))[:12] = FRAMES
    assert "25% of '/frames' in a.h5 is missing" in opened(tmp_path / "a.h5").said


@pytest.mark.parametrize("convention", ["scales", "nexus"])
def test_axes_with_coordinates(tmp_path, convention):
    axes = {"x": (np.arange(9) / 4, "um"), "time": (SECONDS / 60, "minutes since 2020-01-01")}
    axes["y"] = (np.arange(7) * -500, "nm")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["data"] = FRAMES.transpose(2, 0, 1)
        for axis, (name, (values, unit)) in enumerate(axes.items()):
            file.create_dataset(name, data=values).attrs["units"] = unit
            if convention == "scales":
                file[name].make_scale()
                file["data"].dims[axis].attach_scale(file[name])
        if convention == "nexus":
            file.attrs.update(signal="data", axes=list(axes))
    recording = opened(tmp_path / "a.h5")
    assert_array_equal(recording.frames, FRAMES)
    assert_allclose(recording.times, SECONDS)
    assert recording.pixel_size == (0.5, 0.25)
