import av
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from tbd_torch.errors import RecordingError
from tbd_torch.recordings.formats import video
from tbd_torch.recordings.recording import open_recording

TEXTURE = np.random.default_rng(0).integers(30, 220, (32, 48)).astype(np.uint8)
FRAMES = np.stack([np.roll(TEXTURE, step, axis=1) + step // 8 for step in range(100)])


def write_video(
    path, codec, pixel_format="yuv420p", frames=FRAMES, given="gray", first_pts=0, pts=None, rate=25
):
    options = {"movflags": "faststart"} if path.suffix == ".mp4" else {}
    with av.open(str(path), "w", options=options) as container:
        stream = container.add_stream(codec, rate=rate)
        stream.height, stream.width = frames.shape[1:3]
        stream.pix_fmt, stream.gop_size, stream.thread_count = pixel_format, 12, 1
        for index, pixels in enumerate(frames):
            frame = av.VideoFrame.from_ndarray(pixels, format=given)
            frame.pts = first_pts + (index if pts is None else int(pts[index]))
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def decode_in_order(path):
    with av.open(str(path)) as container:
        # A 4:2:0 frame comes as its rows of luma, with the chroma below them.
        return np.stack([frame.to_ndarray()[: frame.height] for frame in container.decode(video=0)])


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
@pytest.mark.parametrize("kept_frames", [0, 20])
def test_jumps_give_the_frames_of_a_straight_decode(
    tmp_path, monkeypatch, suffix, codec, kept_frames
):
    monkeypatch.setattr(video, "KEPT_BYTES", kept_frames * TEXTURE.size)
    path = write_video(tmp_path / f"é [1], a{suffix}", codec)
    expected = decode_in_order(path)
    with open_recording(path) as recording:
        assert recording.shape == FRAMES.shape
        assert_allclose(recording.times, np.arange(100) / 25)
        for index in np.random.default_rng(0).integers(0, 100, 30):
            assert_array_equal(recording.read(index, index + 1)[0], expected[index])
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


@pytest.mark.parametrize(
    ("name", "codec", "pixel_format"),
    [
        ("a.mkv", "ffv1", "yuv420p"),
        ("a.mkv", "ffv1", "yuv422p10le"),
        ("a.avi", "rawvideo", "nv12"),
        ("a.avi", "rawvideo", "yuyv422"),
        ("a.mov", "rawvideo", "uyvy422"),
    ],
)
def test_limited_range_gives_the_stored_luma(tmp_path, name, codec, pixel_format):
    is_deep = "10" in pixel_format
    luma = np.arange(32 * 36).reshape(32, 36) % (1024 if is_deep else 256)
    place = {"yuyv422": slice(0, 72, 2), "uyvy422": slice(1, 72, 2)}.get(pixel_format, slice(36))
    frame = av.VideoFrame(36, 32, pixel_format)
    for plane in frame.planes:
        plane.update(bytes(plane.buffer_size))
    np.frombuffer(frame.planes[0], "<u2" if is_deep else "u1").reshape(32, -1)[:, place] = luma
    with av.open(str(tmp_path / name), "w") as container:
        stream = container.add_stream(codec, rate=25)
        stream.height, stream.width, stream.pix_fmt = 32, 36, pixel_format
        container.mux([*stream.encode(frame), *stream.encode()])
    with open_recording(tmp_path / name) as recording:
        assert_array_equal(recording.read(0, 1)[0], luma)


@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".avi", ".ts"])
def test_dropped_frames_show_in_the_intervals(tmp_path, suffix):
    pts = np.r_[:6, 9:14]
    path = write_video(tmp_path / f"a{suffix}", "mpeg4", frames=FRAMES[:11], pts=pts)
    with open_recording(path) as recording:
        assert_allclose(recording.times, pts / 25)
        assert_allclose(recording.intervals(1, 11), np.diff(pts))
        assert "timestamps: unevenly" in recording.notes[-1]


def test_rounded_timestamps_and_split_videos_are_evenly_spaced(tmp_path):
    for part in range(2):
        write_video(tmp_path / f"{part}.mkv", "mpeg4", frames=FRAMES[:12], rate=120)
    with open_recording(tmp_path) as recording:
        assert_allclose(recording.times, np.arange(24) / 120, atol=1.5e-3)
        assert recording.intervals(0, 24).tolist() == [1] * 24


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
            # The crop was made by FFmpeg's conversion to grey, which stretches 16 to 235.
            stretched = (recording.read(start, start + 5)[:, 104:183] - 16) * 255 / 219
            assert_allclose(stretched.clip(0, 255), crop[start : start + 5], atol=0.51)
