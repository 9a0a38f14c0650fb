"""A picture looks as it did, however its file stores it. Pillow and OpenCV are the viewers."""

import struct
import zlib
from pathlib import Path

import cv2
import numpy as np
import pytest
import skimage.color
import skimage.data
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageCms, ImageOps, PngImagePlugin

import gpuhermite as gh

PHOTO = gh.resize(skimage.data.astronaut(), (24, 32))
ALPHA = np.linspace(0, 255, 24 * 32).astype(np.uint8).reshape(24, 32)
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()


def seen(path):
    """Upright, and with each colour weighted by its alpha."""
    with open(path, "rb") as file, Image.open(file) as picture:  # noqa: PTH123
        rgba = np.asarray(ImageOps.exif_transpose(picture).convert("RGBA"), float)
    return np.dstack([rgba[..., :3] * rgba[..., 3:] / 255, rgba[..., 3]])


def picture_of(mode):
    return Image.fromarray(np.dstack([PHOTO, ALPHA]) if "A" in mode[-1] else PHOTO).convert(mode)


STORAGES = [
    *(("png", mode, {}) for mode in ("1", "L", "LA", "P", "RGB", "RGBA")),
    ("png", "P", {"transparency": 0}),
    ("png", "P", {"transparency": bytes(range(0, 250, 2))}),
    ("png", "L", {"transparency": int(np.asarray(picture_of("L"))[3, 3])}),
    ("png", "RGB", {"transparency": tuple(PHOTO[3, 3].tolist())}),
    ("png", "1", {"transparency": 0}),
    *(("jpg", mode, {}) for mode in ("L", "RGB", "CMYK")),
    *(("tif", mode, {}) for mode in ("1", "L", "LA", "P", "PA", "RGB", "RGBA", "CMYK")),
    *(("tif", "RGB", {"compression": c}) for c in ("tiff_lzw", "jpeg", "packbits", "tiff_deflate")),
    ("tif", "YCbCr", {"compression": "tiff_lzw"}),
    ("tif", "YCbCr", {"compression": "jpeg"}),
    ("tif", "1", {"compression": "group4"}),
]


@pytest.mark.parametrize("flags", [(), ("--labels",)])
@pytest.mark.parametrize("target", ["png", "tif"])
@pytest.mark.parametrize(("suffix", "mode", "settings"), STORAGES, ids=lambda v: str(v)[:30])
def test_whatever_pillow_writes(command, suffix, mode, settings, target, flags):
    picture_of(mode).save(f"in.{suffix}", **settings)
    command("resample", f"in.{suffix}", f"out.{target}", "--zoom", 1, *flags)
    is_lossy = settings.get("compression") == "jpeg" and target == "tif" and not flags
    difference = np.abs(seen(f"out.{target}") - seen(f"in.{suffix}"))
    assert difference.mean() < 3 if is_lossy else difference.max() <= 1


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("suffix", ["png", "jpg", "tif"])
def test_orientations(command, suffix, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    picture_of("RGB").save(f"in.{suffix}", exif=exif, dpi=(100, 200))
    command("resample", f"in.{suffix}", "out.png", "--zoom", 1)
    assert_array_equal(seen("out.png"), seen(f"in.{suffix}"))
    assert_allclose(
        Image.open("out.png").info["dpi"], (100, 200)[:: 1 if orientation < 5 else -1], rtol=1e-3
    )


GREY = PHOTO[..., 0]
RGBA = np.dstack([PHOTO, ALPHA])
WEIGHTED = np.dstack([np.rint(PHOTO * (ALPHA[..., None] / 255)).astype(np.uint8), ALPHA])
COLORMAP = np.random.default_rng(0).integers(0, 256, (3, 256), np.uint16)


@pytest.mark.parametrize("target", ["png", "tif"])
@pytest.mark.parametrize(
    ("data", "settings"),
    [
        (GREY, {"photometric": "miniswhite"}),
        (GREY > 99, {"photometric": "miniswhite"}),
        (GREY // 16, {"bitspersample": 4}),
        (GREY // 64, {"bitspersample": 2, "photometric": "miniswhite"}),
        (GREY, {"colormap": COLORMAP * 257}),
        (GREY, {"colormap": COLORMAP * 256, "imagej": True}),
        (np.moveaxis(PHOTO, 2, 0), {"photometric": "rgb", "planarconfig": "separate"}),
        (WEIGHTED, {"photometric": "rgb", "extrasamples": ["assocalpha"]}),
        (RGBA, {"photometric": "rgb", "tile": (16, 16), "compression": "lzw", "predictor": True}),
    ],
)
def test_whatever_tifffile_writes(command, data, settings, target):
    tifffile.imwrite("in.tif", data, **settings)
    command("resample", "in.tif", f"out.{target}", "--zoom", 1)
    assert_allclose(seen(f"out.{target}"), seen("in.tif"), atol=1.01)


def test_lab(command):
    lab = skimage.color.rgb2lab(np.repeat(GREY[..., None], 3, 2))
    lab[:12] = 54.29, 80.8, 69.9  # sRGB's red, under D50
    codes = np.rint(lab * [2.55, 1, 1]).astype(np.int16).astype(np.uint8)
    tifffile.imwrite("in.tif", codes, photometric="cielab")
    assert "CIELAB" in command("resample", "in.tif", "out.png")
    assert_allclose(seen("out.png")[12:, :, 1], GREY[12:], atol=1)
    assert_allclose(seen("out.png")[0, 0], [255, 0, 0, 255], atol=3)


@pytest.mark.parametrize("samples", [1, 3, 4])
@pytest.mark.parametrize(("source", "target"), [("png", "png"), ("png", "tif"), ("tif", "png")])
def test_sixteen_bits(command, rng, samples, source, target):
    data = rng.integers(1, 2**16, (6, 7, samples), np.uint16).squeeze()
    cv2.imwrite(f"in.{source}", data)
    command("resample", f"in.{source}", f"out.{target}", "--zoom", 1)
    assert_array_equal(cv2.imread(f"out.{target}", cv2.IMREAD_UNCHANGED), data, strict=True)


@pytest.mark.parametrize("change", ["--zoom 0.3", "--zoom 1.7 --rotate 20"])
@pytest.mark.parametrize("suffix", ["png", "tif"])
def test_transparent_colours_stay_unseen(command, backend, suffix, change):
    data = np.zeros((30, 30, 4), np.uint8)
    data[:, :14], data[:, 14:] = (255, 0, 0, 255), (0, 255, 0, 0)
    Image.fromarray(data).save(f"in.{suffix}")
    command("resample", f"in.{suffix}", "out.png", *change.split(), "--device", backend)
    result = np.asarray(Image.open("out.png"))
    assert len(np.unique(result[..., 3])) > 2
    assert (result[result[..., 3] > 0, :3] == (255, 0, 0)).all()


@pytest.mark.parametrize("dtype", ["uint8", "uint16", "float32"])
def test_colours_are_labels_as_wholes(command, rng, dtype):
    colours = np.array([(200, 0, 0), (0, 200, 0), (0, 0, 200), (200, 200, 9)], dtype)
    tifffile.imwrite("in.tif", colours[rng.integers(0, 4, (20, 20))], photometric="rgb")
    command("resample", "in.tif", "out.tif", "--zoom", 1.7, "--rotate", 9, "--labels", "--cval", 5)
    found = np.unique(tifffile.imread("out.tif").reshape(-1, 3), axis=0)
    assert_array_equal(found, np.unique([*colours, (5, 5, 5)], axis=0))


@pytest.mark.parametrize("zoom", ["0.5", "0.5 0.5", "0.5 0.5 1"])
def test_an_array_with_colours_becomes_a_picture(command, zoom):
    np.save("in.npy", PHOTO)
    command("resample", "in.npy", "out.png", "--zoom", *zoom.split())
    assert_array_equal(Image.open("out.png"), gh.resize(PHOTO, (12, 16)))


@pytest.mark.parametrize("source", ["png", "jpg", "tif"])
@pytest.mark.parametrize("target", ["png", "jpg", "tif"])
def test_profile_and_physical_size_are_kept(command, source, target):
    picture_of("RGB").save(f"in.{source}", icc_profile=PROFILE, dpi=(300, 150))
    assert command("resample", f"in.{source}", f"out.{target}", "--zoom", 0.5) == ""
    info = Image.open(f"out.{target}").info
    assert info["icc_profile"] == PROFILE
    assert_allclose(np.array(info["dpi"], float), (150, 75), rtol=1e-3)


def test_text_gamma_and_exif_are_kept_or_named(command):
    info, exif = PngImagePlugin.PngInfo(), Image.Exif()
    info.add_text("Author", "Ωmega")
    info.add(b"gAMA", struct.pack(">I", 100_000))
    exif[271] = "Maker"
    picture_of("RGB").save("in.png", pnginfo=info, exif=exif)
    assert command("resample", "in.png", "out.png", "--zoom", 2) == ""
    result = Image.open("out.png")
    assert (result.text["Author"], result.info["gamma"], result.getexif()[271]) == (
        "Ωmega",
        1,
        "Maker",
    )
    told = command("resample", "in.png", "out.npy")
    assert all(name in told for name in ("text", "gamma", "EXIF"))
    assert "EXIF" not in command("resample", "in.png", "out.jpg")
    assert Image.open("out.jpg").getexif()[271] == "Maker"


def test_compression_and_tags_are_kept_or_named(command):
    tags = [(315, "s", 0, "Artist", True), (33550, "d", 3, (1, 1, 0), True)]
    tifffile.imwrite("in.tif", GREY, compression="lzw", description="Words", extratags=tags)
    assert "ModelPixelScale" in command("resample", "in.tif", "out.tif", "--zoom", 2)
    with tifffile.TiffFile("out.tif") as file:
        page = file.pages[0]
        assert (page.compression, page.tags[315].value, page.description) == (5, "Artist", "Words")


def test_a_picture_beyond_pillows_limit(command):
    Image.new("1", (15_000, 15_000), 1).save("in.png")
    assert command("resample", "in.png", "out.png", "--zoom", 0.01, "--order", 0) == ""
    assert_array_equal(Image.open("out.png"), np.ones((150, 150), bool))


def test_a_picture_beyond_ours(refused):
    Image.new("L", (2, 2)).save("in.png")
    data = Path("in.png").read_bytes()
    header = b"IHDR" + struct.pack(">II", 90_000, 90_000) + data[24:29]
    Path("in.png").write_bytes(data[:12] + header + zlib.crc32(header).to_bytes(4) + data[33:])
    assert "limit for PNG and JPEG is 4,000,000,000" in refused("resample", "in.png", "out.png")
