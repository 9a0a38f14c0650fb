"""Colours, depth and transparency through the command, wherever in a clip they first appear."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageCms
from support.ffmpeg import PICTURE, ffmpeg, shown


def save(pictures, suffix="png", **options):
    Path("in").mkdir()
    for number, picture in enumerate(pictures, 1):
        Image.fromarray(picture).save(f"in/{number}.{suffix}", **options)


def written(mode=None):
    paths = sorted(Path("out").iterdir(), key=lambda path: int(path.stem))
    return np.array([Image.open(path).convert(mode) for path in paths])


def square(left, colour, background):
    picture = np.full((64, 96, len(colour)), background, np.uint8)
    picture[20:44, left : left + 24] = colour
    return picture


@pytest.mark.parametrize("target", ["out/%d.png", "out.mp4"])
def test_a_profile_in_png_frames_is_named(command, target):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    save([square(left, (255, 0, 0), 0) for left in (10, 12, 14)], icc_profile=profile)
    assert "colour profile" in command("video", "in", target, "--factor", 2)


def test_a_gif_that_starts_opaque_keeps_its_later_transparency(command):
    frames = [square(10 + 2 * n, (255, 0, 0, 255), (0, 0, 255, 255 * (n < 4))) for n in range(6)]
    first, *others = map(Image.fromarray, frames)
    first.save("in.gif", save_all=True, append_images=others, disposal=2, duration=100)
    command("video", "in.gif", "out/%d.png", "--factor", 2)
    alpha = shown("in.gif")[..., 3]
    assert alpha[:3].all() and not alpha[-1].all()
    assert_array_equal(written("RGBA")[::2, ..., 3], alpha)


@pytest.mark.parametrize(
    ("first", "later", "suffix"),
    [
        (np.uint8(90), np.uint8([200, 30, 60]), "png"),
        (np.uint8(90), np.uint8([200, 30, 60]), "jpg"),
        (np.uint8(90), np.uint8([200, 30, 60]), "tif"),
        (np.uint8([9, 8, 7]), np.uint8([200, 30, 60, 128]), "png"),
        (np.uint8(90), np.uint16(30001), "png"),
    ],
)
def test_a_later_picture_that_holds_more_keeps_it(command, first, later, suffix):
    save([np.full((32, 48, *pixel.shape), pixel) for pixel in (first, first, later)], suffix)
    command("video", "in", "out/%d.png", "--factor", 2)
    tolerance = 2 if suffix == "jpg" else 0
    assert_allclose(written()[4, 16, 24], later, atol=tolerance)


def test_a_stream_that_deepens_is_warned_of(command):
    for name, pix_fmt in (("a.ts", "yuv420p"), ("b.ts", "yuv444p10le")):
        ffmpeg(f"{PICTURE}0.2 -c:v libx264 -pix_fmt {pix_fmt} {name}")
    Path("in.ts").write_bytes(Path("a.ts").read_bytes() + Path("b.ts").read_bytes())
    assert "pixel format to yuv444p10le" in command("video", "in.ts", "out.mp4", "--factor", 2)


@pytest.mark.parametrize("colour", [(255, 0, 0), (0, 0, 255)])
def test_an_object_without_green_moves(command, colour):
    save([square(left, colour, 0) for left in (10, 18, 26, 34)])
    command("video", "in", "out/%d.png", "--factor", 2)
    assert np.abs(written()[3, 32] - square(22, colour, 0)[32].astype(int)).max() < 32


@pytest.mark.parametrize("colour", [(255, 0, 0), (0, 0, 0)])
def test_transparent_colours_stay_unseen(command, colour):
    frames = [square(left, (*colour, 255), (0, 255, 0, 0)) for left in (10, 15, 20, 25)]
    save(frames)
    command("video", "in", "out/%d.png", "--factor", 2)
    result = written()
    assert_array_equal(result[::2], frames)
    visible = result[3][result[3, ..., 3] > 32]
    assert np.abs(visible[:, :3] - np.array(colour)).max() < 16
    assert np.count_nonzero(np.abs(result[3, 32, :, 3] - 127.5) < 100) <= 2  # and it has no ghost


def test_the_same_with_subsampled_chroma(command):
    save([square(left, (255, 0, 0, 255), (0, 255, 0, 0)) for left in (10, 16, 22, 28)])
    ffmpeg("-i in/%d.png -c:v ffv1 -pix_fmt yuva420p in.mkv")
    command("video", "in.mkv", "out.mkv", "--factor", 2)
    given, result = shown("in.mkv"), shown("out.mkv")
    assert_array_equal(result[::2], given)
    assert np.abs(result[3][32, 23:39, :3] - np.array([255, 0, 0])).max() < 16


@pytest.mark.parametrize(("target", "crf"), [("out.mp4", -5), ("out.webm", 70)])
def test_a_crf_beyond_the_encoders_range_is_refused(refused, target, crf):
    ffmpeg(f"{PICTURE}0.2 -pix_fmt yuv420p in.mp4")
    assert f"--crf {crf}" in refused("video", "in.mp4", target, "--factor", 2, "--crf", crf)
