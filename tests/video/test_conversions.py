"""A table of inputs and outputs, made by ffmpeg and judged by ffprobe and by decoding."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import skimage.data
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageSequence
from support.ffmpeg import BEEP_AT_HALF, PICTURE, beep, decoded, ffmpeg, probe, shown
from support.quality import psnr

# Smooth colours that change from frame to frame, so that no format loses much of them.
RAMPS = "-f lavfi -i color=size=256x128:rate=25:duration=0.2,format=gbrp,geq=r=X:g=Y+8*N:b=200-X/2"
SOUND = "-f lavfi -i sine=d=0.2"
INPUTS = {
    "h264.mp4": f"{SOUND} -pix_fmt yuv420p -vf scale=out_color_matrix=bt709 -colorspace bt709",
    "full.mkv": f"{SOUND} -ac 6 -c:a ac3 -pix_fmt yuv420p -vf scale=out_range=pc -color_range pc",
    "vp9.webm": f"{SOUND} -pix_fmt yuv420p",
    "mjpeg.avi": f"{SOUND} -c:v mjpeg -q:v 2 -c:a pcm_s16le",
    "prores.mov": f"{SOUND} -c:v prores_ks -profile:v hq -c:a pcm_s24le",
    "dnxhr.mov": "-c:v dnxhd -profile:v dnxhr_sq -pix_fmt yuv422p",
    "odd-rgb.mov": "-c:v png -s 255x127",
    "mpeg2.ts": f"{SOUND} -q:v 2",
    "palette.gif": "-vf split[a][b];[a]palettegen[p];[b][p]paletteuse=dither=none",
}
OUTPUTS = {
    "mp4": ("h264", "aac ac3"),
    "mov": ("h264 mjpeg prores dnxhd png", "aac ac3 pcm_s16le pcm_s24le"),
    "mkv": ("h264 vp9 mjpeg prores dnxhd png mpeg2video", "aac ac3 opus mp2 pcm_s16le pcm_s24le"),
    "webm": ("vp9", "opus"),
    "avi": ("h264 mjpeg png", "mp3 ac3 pcm_s16le pcm_s24le"),
    "ts": ("h264 mpeg2video", "aac ac3 mp2"),
    "mpg": ("h264 mpeg2video", "mp2 ac3"),
    "wmv": ("wmv2", "wmav2"),
    "gif": ("gif", ""),
}


@pytest.mark.parametrize("source", INPUTS)
def test_any_input_goes_to_any_container(command, source):
    ffmpeg(f"{RAMPS} {INPUTS[source]} {source}")
    before = shown(source)
    for suffix, (video_codecs, audio_codecs) in OUTPUTS.items():
        command("video", source, f"out.{suffix}", "--factor", 2)
        found, after = probe(f"out.{suffix}"), shown(f"out.{suffix}")
        assert found["video"]["codec_name"] in video_codecs.split(), suffix
        if found["video"]["codec_name"] in ("h264", "vp9"):
            assert found["video"]["pix_fmt"] in ("yuv420p", "yuvj420p"), suffix
        if SOUND in INPUTS[source] and audio_codecs:
            assert found["audio"]["codec_name"] in audio_codecs.split(), suffix
        assert len(after) == 2 * len(before), suffix
        error = after[::2, : before.shape[1], : before.shape[2]] - before
        assert np.abs(error).mean() < 2.5 and np.abs(error.mean(axis=(0, 1, 2))).max() < 1.5, suffix


@pytest.mark.parametrize("name", ["-c:v libx264 in.avi", "-c:v mpeg4 -bf 2 in.avi", "in.h264"])
def test_reordered_frames_are_all_used(command, name):
    ffmpeg(f"{PICTURE}1.92 -pix_fmt yuv420p {name}")
    command("video", name.split()[-1], "out.mkv", "--factor", 2, "--codec", "ffv1")
    assert_array_equal(decoded("out.mkv")[:96:2], decoded(name.split()[-1]))


@pytest.mark.parametrize("suffix", ["mpg", "ts"])
@pytest.mark.parametrize("sound", ["", BEEP_AT_HALF])
def test_joined_files(command, suffix, sound):
    ffmpeg(f"{PICTURE}1 {sound} -q:v 2 a.{suffix}")
    ffmpeg(f"{PICTURE}1 {sound} -q:v 2 -vf negate b.{suffix}")
    Path(f"in.{suffix}").write_bytes(b"".join(Path(f"{n}.{suffix}").read_bytes() for n in "ab"))
    command("video", f"in.{suffix}", "out.mkv", "--factor", 2, "--codec", "ffv1")
    written = {frame.tobytes() for frame in decoded("out.mkv")}
    assert all(frame.tobytes() in written for n in "ab" for frame in decoded(f"{n}.{suffix}"))
    assert float(probe("out.mkv")["duration"]) == pytest.approx(2, abs=0.1)
    if sound:
        assert len(ffmpeg("-i out.mkv -f s16le -")) == 2 * len(ffmpeg(f"-i a.{suffix} -f s16le -"))


@pytest.mark.parametrize("target", ["out.mp4", "out.webm"])
def test_sound_that_starts_before_the_picture(command, target):
    ffmpeg(f"-itsoffset 0.52 {PICTURE}0.48 -f lavfi -i sine=d=1 -af volume=6 -fps_mode vfr in.mkv")
    command("video", "in.mkv", target, "--factor", 2)
    assert_allclose(beep(target)[:2], (-0.52, 0.48), atol=0.04)


@pytest.mark.parametrize("target", ["out.webm", "out.mkv", "out.mov", "out.avi", "out.mp4"])
def test_alpha_is_kept_or_told(command, target):
    ffmpeg(f"{RAMPS},format=gbrap,geq=r=X:g=Y:b=9:a=X -pix_fmt yuva420p in.webm")
    told = command("video", "in.webm", target, "--factor", 2)
    assert ("alpha" in told) == (target == "out.mp4")
    if target != "out.mp4":
        decoder = "-c:v libvpx-vp9" * (probe(target)["video"]["codec_name"] == "vp9")
        assert np.abs(shown(target, decoder)[..., 3] - np.arange(256)).mean() < 2


def test_a_gif_has_palettes_and_delays_that_browsers_honour(command):
    picture = skimage.data.astronaut()[:200, 150:350]
    for number in range(3):
        Image.fromarray(np.roll(picture, number, 1)).save(f"{number}.png")
    assert "50 frames a second" in command("video", "%d.png", "out.gif", "--fps", 100)
    frames = [
        (np.asarray(f.convert("RGB")), f.info["duration"])
        for f in ImageSequence.Iterator(Image.open("out.gif"))
    ]
    assert psnr(frames[0][0] - picture.astype(float)) > 35
    assert [duration for _, duration in frames] == [20] * 6


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("-c:v libx265 -x265-params log-level=none -tag:v hvc1 -pix_fmt yuv420p", "clip.mp4"),
        ("-c:v prores_ks -profile:v hq -pix_fmt yuv422p10le", "clip.mov"),
        ("-c:v prores_ks -profile:v lt -pix_fmt yuv422p10le", "clip.mov"),
        ("-c:v prores_ks -profile:v 4444xq", "clip.mov"),
        ("-c:v dnxhd -profile:v dnxhr_hqx -pix_fmt yuv422p10le", "clip.mov"),
    ],
)
def test_profiles_and_tags(command, encoding, name):
    ffmpeg(f"{RAMPS} {encoding} {name}")
    command("video", name, f"new-{name}", "--factor", 2)
    before, after = probe(name)["video"], probe(f"new-{name}")["video"]
    for key in ("codec_tag_string", "profile", "pix_fmt"):
        assert after[key] == before[key]


def test_fonts_chapters_and_subtitles(command):
    Path("font.ttf").write_bytes(b"glyphs")
    Path("words.srt").write_text("1\n00:00:00,200 --> 00:00:00,400\nHello\n")
    Path("meta.txt").write_text(
        ";FFMETADATA1\n[CHAPTER]\nTIMEBASE=1/10\nSTART=2\nEND=4\ntitle=Two\n"
    )
    fonts = "-attach font.ttf -metadata:s:t mimetype=font/ttf -metadata:s:v title=Main"
    ffmpeg(f"{PICTURE}0.4 -i words.srt -i meta.txt -map_chapters 2 {fonts} -pix_fmt yuv420p in.mkv")
    assert "warning" not in command("video", "in.mkv", "out.mkv", "--slow", 2)
    found = probe("out.mkv")
    assert (found["attachment"]["tags"]["filename"], found["video"]["tags"]["title"]) == (
        "font.ttf",
        "Main",
    )
    assert [(c["tags"]["title"], float(c["start_time"])) for c in found["chapters"]] == [
        ("Two", 0.4)
    ]
    assert b"00:00:00,400 --> 00:00:00,800" in ffmpeg("-i out.mkv -f srt -")
    told = command("video", "in.mkv", "out.avi", "--factor", 2)
    assert all(name in told for name in ("font.ttf", "chapters", "subtitle"))


def test_sequences_of_pictures(command, refused):
    Path("in").mkdir()
    ffmpeg(f"{PICTURE}0.48 in/f%d.png")
    command("video", "in", "folder", "--factor", 2)
    command("video", "in/f%d.png", "folder/%06d.png", "--slow", 1.5, "--overwrite")
    assert len(list(Path("folder").iterdir())) == 18
    assert_array_equal(Image.open("folder/000016.png"), Image.open("in/f11.png"))
    assert "--overwrite" in refused("video", "in", "folder", "--factor", 2)
    command("video", "in/*.png", "out.mp4", "--input-fps", 6, "--factor", 2)
    assert Fraction(probe("out.mp4")["video"]["r_frame_rate"]) == 12


def test_a_change_of_size_is_fitted(command):
    for name, size in (("a", "96x64"), ("b", "32x32")):
        ffmpeg(f"-f lavfi -i color=white:size={size}:duration=0.4 -c:v libx264 {name}.ts")
    Path("in.ts").write_bytes(Path("a.ts").read_bytes() + Path("b.ts").read_bytes())
    assert "fitted" in command("video", "in.ts", "out.mp4", "--factor", 2)
    assert_array_equal(shown("out.mp4")[-1, 32, :, 0] > 128, np.abs(np.arange(96) - 47.5) < 32)


def test_fields_become_frames(command):
    bar = (
        "color=size=96x64:rate=50:duration=0.4,format=yuv420p,geq=lum=16+200*gt(X\\,4*N):"
        "cb=128:cr=128"
    )
    ffmpeg(
        f"-f lavfi -i {bar},interlace=lowpass=0 -flags +ildct+ilme -top 1 -c:v mpeg2video "
        "-q:v 1 in.mkv"
    )
    assert "interlaced" in command("video", "in.mkv", "out.mkv", "--factor", 2)
    edges = (shown("out.mkv")[..., 0] < 128).sum(axis=2)
    assert_array_equal(edges, np.broadcast_to(4 * np.arange(20)[:, None] + 1, (20, 64)))


def test_a_recording_holds_through_its_pause(command):
    ffmpeg(
        f"{PICTURE}3.4 -vf select=not(between(n\\,5\\,79)) -fps_mode vfr -pix_fmt yuv420p "
        "-c:v ffv1 in.mkv"
    )
    command("video", "in.mkv", "out.mkv", "--fps", 50)
    before, after = decoded("in.mkv"), decoded("out.mkv")
    assert_array_equal(after[8:159], [before[4]] * 151)
    assert_array_equal(after[160], before[5])
