import av
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from tbd_torch.errors import RecordingError
from tbd_torch.recordings.recording import open_recording

TEXTURE = np.random.default_rng(0).integers(30, 220, (32, 48)).astype(np.uint8)
FRAMES = np.stack([np.roll(TEXTURE, step, axis=1) + step // 8 for step in range(100)])


def write_video(path, codec, pixel_format="yuv420p", frames=FRAMES, given="gray", first_pts=0):
    options = {"movflags": "faststart"} if path.suffix == ".mp4" else {}
    with av.open(str(path), "w", options=options) as container:
        stream = container.add_stream(codec, rate=25)
        stream.height, stream.width = frames.shape[1:3]
        stream.pix_fmt, stream.gop_size, stream.thread_count = pixel_format, 12, 1
        for index, pixels in enumerate(frames):
            frame = av.VideoFrame.from_ndarray(pixels, format=given)
            frame.pts = first_pts + index
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def decode_in_order(path):
    with av.open(str(path)) as container:
        return np.stack([frame.to_ndarray(format="gray") for frame in container.decode(video=0)])


@pytest.mark.parametrize(
    ("suffix", "codec"),
    [
        (".mp4", "libx264"),
        (".mkv", "libx264"),
        (".avi", "libx264"),
        (".avi", "mpeg4"),
        (".ts", "libx264"),
        (".mpg", "mpeg2video"),
        (".wmv", "wmv2"),
    ],
)
def test_jumps_give_the_frames_of_a_straight_decode(tmp_path, suffix, codec):
    path = write_video(tmp_path / f"é [1], a{suffix}", codec)
    expected = decode_in_order(path)
    with open_recording(path) as recording:
        assert recording.shape == FRAMES.shape
        for start, stop in [(0, 5), (90, 100), (13, 30), (30, 31), (12, 13), (1, 3), (0, 100)]:
            assert_array_equal(recording.read(start, stop), expected[start:stop])


def test_a_trimmed_video_is_not_taken_for_a_truncated_one(tmp_path):
    path = write_video(tmp_path / "a.mp4", "libx264", first_pts=-5)
    with open_recording(path) as recording:
        assert len(recording) == 95
        assert_array_equal(recording.read(0, 95), decode_in_order(path))


def test_lossless_video_keeps_its_depth_and_colours(tmp_path):
    deep = FRAMES[:3].astype(np.uint16) * 201
    with open_recording(write_video(tmp_path / "a.mkv", "ffv1", "gray16le", deep, "gray16le")) as r:
        assert r.dtype == np.uint16
        assert_array_equal(r.read(0, 3), deep)
    colour = np.stack([FRAMES[:3], FRAMES[3:6], FRAMES[6:9]], axis=-1)
    path = write_video(tmp_path / "b.avi", "ffv1", "bgr0", colour, "rgb24")
    with open_recording(path) as grey, open_recording(path, channel=2) as blue:
        assert_allclose(grey.read(0, 3), colour @ [0.299, 0.587, 0.114])
        assert_array_equal(blue.read(0, 3), colour[..., 2])


@pytest.mark.parametrize("suffix", [".mp4", ".mov", ".mkv", ".avi"])
def test_a_truncated_video_is_refused_at_once(tmp_path, suffix):
    path = write_video(tmp_path / f"a{suffix}", "mpeg4")
    data = path.read_bytes()
    with av.open(str(path)) as container:
        between_frames = [packet.pos for packet in container.demux()][50]
    for size in (20, between_frames, len(data) * 9 // 10):
        path.write_bytes(data[:size])
        with pytest.raises(RecordingError, match="truncated"):
            open_recording(path)


def test_a_change_of_size_is_refused(tmp_path):
    parts = [
        write_video(tmp_path / "large.ts", "libx264", frames=FRAMES[:5], first_pts=10),
        write_video(tmp_path / "small.ts", "libx264", frames=FRAMES[:5, :16], first_pts=20),
    ]
    path = tmp_path / "joined.ts"
    with av.open(str(path), "w") as joined, av.open(str(parts[0])) as first:
        stream = joined.add_stream_from_template(first.streams.video[0])
        for part in parts:
            with av.open(str(part)) as container:
                for packet in container.demux():
                    if packet.size:
                        packet.stream = stream
                        joined.mux(packet)
    with pytest.raises(RecordingError, match="change size: frame 5"), open_recording(path) as r:
        r.read(0, 10)


def test_a_playlist_is_not_followed(tmp_path):
    write_video(tmp_path / "real.mp4", "mpeg4", frames=FRAMES[:3])
    (tmp_path / "list.mp4").write_text("ffconcat version 1.0\nfile real.mp4\n")
    with pytest.raises(RecordingError, match="not in the format"):
        open_recording(tmp_path / "list.mp4")


def test_real_video_matches_its_crop(shared_data):
    crop = tifffile.imread(shared_data / "infrared" / "IR_BIRD_071.tif")
    with open_recording(shared_data / "infrared" / "IR_BIRD_071.mp4") as recording:
        assert recording.shape == (303, 256, 320)
        for start in (298, 100):
            assert_array_equal(
                recording.read(start, start + 5)[:, 104:183], crop[start : start + 5]
            )
