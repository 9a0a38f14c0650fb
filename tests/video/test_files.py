"""`gpuhermite video`, on clips that ffmpeg makes and ffprobe checks."""

import subprocess
import sys
from fractions import Fraction

import av
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from support.ffmpeg import BEEP_AT_HALF, PICTURE, beep, decoded, ffmpeg, probe


@pytest.mark.parametrize(
    ("source", "target", "options", "rate", "slow"),
    [
        ("in.mp4", "out.mp4", "--factor 2", 50, 1),
        ("in.mp4", "out.mkv", "--fps 60000/1001", Fraction(60000, 1001), 1),
        ("in.mkv", "out.mp4", "--slow 3", 25, 3),
        ("in.mp4", "out.webm", "--fps 10", 10, 1),
        ("in.ts", "out.mov", "--slow 0.5 --fps 30", 30, 0.5),
        ("in.ts", "out.mp4", "--factor 2", 50, 1),
    ],
)
def test_count_rate_duration_and_audio(command, source, target, options, rate, slow):
    ffmpeg(f"{PICTURE}1 {BEEP_AT_HALF} -pix_fmt yuv420p {source}")
    command("video", source, target, *options.split())
    found = probe(target)
    assert int(found["video"]["nb_read_frames"]) == round(rate * slow)
    assert Fraction(found["video"]["r_frame_rate"]) == pytest.approx(rate, rel=1e-3)
    assert float(found["duration"]) == pytest.approx(slow, abs=0.03 + 0.03 * slow)
    start, end, pitch = beep(target)
    assert start == pytest.approx(slow / 2, abs=0.04 * max(slow, 1))
    assert end == pytest.approx(slow, abs=0.06 * max(slow, 1))
    assert pitch == pytest.approx(880, abs=10)


def test_uneven_timestamps_are_followed(command, backend):
    ramp = (
        "-f lavfi -i color=size=64x48:rate=25:duration=0.2,format=gray,geq=lum=100+N*8,select=n-2"
    )
    ffmpeg(f"{ramp} -f lavfi -i sine=d=0.2 -fps_mode vfr -c:v ffv1 -c:a flac in.mkv")
    assert len(decoded("in.mkv")) == 4
    command("video", "in.mkv", "out.mkv", "--fps", 50, "--device", backend)
    assert [frame.mean() for frame in decoded("out.mkv")] == [*range(100, 133, 4), 132]
    assert ffmpeg("-i out.mkv -vn -f s16le -") == ffmpeg("-i in.mkv -vn -f s16le -")


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("-s 97x65 -pix_fmt yuv444p", "clip.mp4"),
        ("-vf scale=97:65,setsar=1 -pix_fmt yuv420p -c:v libvpx-vp9", "clip.webm"),
        (
            "-pix_fmt yuv420p10le -color_primaries bt2020 -color_trc smpte2084",
            "clip.mp4",
        ),
        ("-pix_fmt yuv420p -color_range pc -colorspace bt709 -vf setsar=4/3", "clip.mkv"),
        ("-pix_fmt yuvj420p -c:v mjpeg", "clip.avi"),
        ("-pix_fmt rgb24 -c:v png", "clip.mov"),
    ],
)
def test_formats_are_kept(command, encoding, name):
    ffmpeg(f"{PICTURE}0.2 {encoding} {name}")
    command("video", name, f"new-{name}", "--factor", 2)
    before, after = probe(name)["video"], probe(f"new-{name}")["video"]
    for key in [
        "codec_name",
        "width",
        "height",
        "pix_fmt",
        "color_range",
        "color_space",
        "color_transfer",
        "color_primaries",
        "sample_aspect_ratio",
    ]:
        assert after.get(key) == before.get(key), key
    old, new = (
        np.frombuffer(ffmpeg(f"-i {path} -frames:v 1 -pix_fmt rgb24 -f rawvideo -"), np.uint8)
        for path in (name, f"new-{name}")
    )
    assert np.abs(old - new.astype(float)).mean() < 3


def test_an_aspect_ratio_is_never_lost_silently(command):
    ffmpeg(f"{PICTURE}0.2 -vf setsar=4/3 in.webm")
    assert "aspect ratio of 4/3" in command("video", "in.webm", "out.webm", "--factor", 2)


def test_rotation_is_kept(command):
    ffmpeg(f"{PICTURE}0.2 plain.mp4")
    with av.open("plain.mp4") as source, av.open("in.mp4", "w") as target:
        stream = target.add_stream_from_template(source.streams.video[0])
        stream.set_display_rotation(90)
        for packet in (packet for packet in source.demux() if packet.size):
            packet.stream = stream
            target.mux(packet)
    command("video", "in.mp4", "out.mp4", "--factor", 2)
    assert probe("out.mp4")["video"]["side_data_list"][0]["rotation"] == 90


@pytest.mark.parametrize("count", [1, 2, 5])
def test_short_clips_keep_their_own_frames(command, count):
    ffmpeg(f"{PICTURE}1 -frames:v {count} -pix_fmt yuv420p -c:v ffv1 in.mkv")
    command("video", "in.mkv", "out.mkv", "--factor", 3)
    assert len(decoded("out.mkv")) == 3 * count
    assert_array_equal(decoded("out.mkv")[::3], decoded("in.mkv"))


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_does_not_grow_with_ten_times_the_length():
    code = "from gpuhermite._cli import main; import sys; assert main(sys.argv[1:]) == 0; "
    code += "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    peaks, encoding = [], "-s 160x120 -pix_fmt yuva444p16le -c:v ffv1"
    for seconds in (1.2, 12):
        ffmpeg(f"{PICTURE}{seconds} -f lavfi -i sine=d={seconds} {encoding} in.mkv")
        arguments = ["video", "in.mkv", "out.mkv", "--factor", "2", "--overwrite"]
        peaks.append(int(subprocess.check_output([sys.executable, "-c", code, *arguments])))
    # The longer clip's own frames would take 46 MB.
    assert peaks[1] - peaks[0] < 15_000


@pytest.mark.parametrize("name", ["in.mp4", "-movflags faststart in.mp4", "in.mkv", "in.avi"])
def test_truncated_files(refused, tmp_path, name):
    ffmpeg(f"{PICTURE}4 {name}")
    path = tmp_path / name.split()[-1]
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    assert f"{path.name} is truncated" in refused("video", path.name, "out.mp4", "--factor", 2)


def test_other_refusals(refused):
    ffmpeg("-f lavfi -i sine=d=1 sound.m4a")
    ffmpeg(f"{PICTURE}0.2 in.mp4")
    for arguments, message in (
        ("sound.m4a out.mp4 --fps 9", "no video"),
        ("absent.mp4 out.mp4 --fps 9", "does not exist"),
        ("in.mp4 out.mp4", "--fps"),
        ("in.mp4 in.mp4 --fps 9", "--overwrite"),
        ("in.mp4 out.xyz --fps 9", "out.xyz"),
        ("in.mp4 out.mp4 --fps 9 --codec none", "encoder"),
    ):
        assert message in refused("video", *arguments.split())
