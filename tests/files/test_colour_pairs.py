"""Colour survives every pair of input and output, as decoders other than ours see it."""

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
import tifffile
import zarr
from numpy.lib.recfunctions import structured_to_unstructured, unstructured_to_structured
from PIL import Image
from support.ffmpeg import ffmpeg, shown

import gpuhermite as gh

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

COLOURS = np.array([[[200, 40, 40], [40, 180, 60]], [[50, 60, 210], [220, 200, 30]]], np.uint8)
CHART = COLOURS.repeat(16, 0).repeat(24, 1)
RGB = np.dtype([(name, "u1") for name in "RGB"])


def assert_shows_the_chart(pixels, tolerance):
    height, width = pixels.shape[:2]
    middles = pixels[height // 4 :: height // 2, width // 4 :: width // 2, :3]
    np.testing.assert_allclose(middles.astype(float), COLOURS, atol=tolerance)


def in_mode(mode, **settings):
    picture = Image.fromarray(CHART)
    picture = picture.quantize(4) if mode == "P" else picture.convert(mode)
    return lambda name: picture.save(name, **settings)


PICTURES = {
    "rgb.png": in_mode("RGB"),
    "palette.png": in_mode("P"),
    "rgb.jpg": in_mode("RGB", quality=95),
    "cmyk.jpg": in_mode("CMYK", quality=95),
    "palette.tif": in_mode("P"),
    "ycbcr.tif": in_mode("YCbCr"),
    "planar.tif": lambda name: tifffile.imwrite(
        name, np.moveaxis(CHART, 2, 0), photometric="rgb", planarconfig="separate"
    ),
    "rgb.ome.tif": lambda name: tifffile.imwrite(name, CHART, photometric="rgb"),
    "rgb.nii": lambda name: nib.save(
        nib.Nifti1Image(unstructured_to_structured(CHART, RGB), np.eye(4)), name
    ),
    "rgb.nrrd": lambda name: sitk.WriteImage(
        sitk.GetImageFromArray(CHART.swapaxes(0, 1), True), name
    ),
}


def pixels_of(name):
    if name.endswith(".ome.zarr"):
        return np.moveaxis(zarr.open(f"{name}/0")[...], 0, -1)
    if name.endswith(".zarr"):
        return zarr.open(name)[...]
    if name.endswith(".npy"):
        return np.load(name)
    if name.endswith((".png", ".jpg")):  # which Pillow has written
        return shown(name)[0]
    return np.asarray(Image.open(name).convert("RGB"))


@pytest.mark.parametrize(
    "suffix", [".png", ".jpg", ".tif", ".ome.tif", ".zarr", ".ome.zarr", ".npy"]
)
@pytest.mark.parametrize("source", PICTURES)
def test_pictures(source, suffix):
    PICTURES[source](source)
    gh.files.resample(source, f"out{suffix}", zoom=1.5)
    pixels = pixels_of(f"out{suffix}").squeeze()
    if source == "planar.tif" and suffix in (".npy", ".zarr"):  # arrays keep their axes' order
        pixels = np.moveaxis(pixels, 0, -1)
    is_x_first = source in ("rgb.nii", "rgb.nrrd") and suffix == ".ome.zarr"
    assert_shows_the_chart(pixels.swapaxes(0, 1) if is_x_first else pixels, 5)


@pytest.mark.parametrize("suffix", [".nii.gz", ".nrrd", ".mha"])
def test_volumes(suffix):
    PICTURES["rgb.nii"]("rgb.nii")
    gh.files.resample("rgb.nii", name := f"out{suffix}", zoom=1.5)
    if suffix == ".nii.gz":
        pixels = structured_to_unstructured(np.asarray(nib.load(name).dataobj))
    else:
        pixels = sitk.GetArrayFromImage(sitk.ReadImage(name)).swapaxes(0, 1)
    assert_shows_the_chart(pixels, 0)


CLIPS = {
    "420.mp4": "-pix_fmt yuv420p",
    "709.mp4": "-vf scale=out_color_matrix=bt709 -colorspace bt709 -pix_fmt yuv420p",
    "full.mp4": "-pix_fmt yuvj420p",
    "deep.mkv": "-pix_fmt yuv422p10le -c:v ffv1",
    "alpha.webm": "-pix_fmt yuva420p -crf 4",
    "rgb.mov": "-c:v qtrle",
    "in.gif": "-vf split[a][b];[a]palettegen[p];[b][p]paletteuse",
    "in%d.jpg": "-q 2",
    "pages.tif": None,
}


@pytest.mark.parametrize(
    "target",
    ["out", "out%d.jpg", "out%d.tif", "out%d.bmp", "out.gif", "out.mp4", "out.mov", "out.webm"],
)
@pytest.mark.parametrize("source", CLIPS)
def test_videos(source, target):
    if source == "pages.tif":
        tifffile.imwrite(source, np.stack([CHART] * 3), photometric="rgb")
    else:
        Image.fromarray(CHART).save("chart.png")
        ffmpeg(f"-loop 1 -t 0.12 -i chart.png {CLIPS[source]} {source}")
    gh.video.retime(source, target, factor=2)
    if target.endswith((".mp4", ".mov", ".webm")):
        pixels = shown(target)[1]
    else:
        name = "out/000002.png" if target == "out" else target.replace("%d", "2")
        pixels = np.asarray(Image.open(name).convert("RGB"))
    assert_shows_the_chart(pixels, 6)
