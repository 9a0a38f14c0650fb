"""No output replaces more than was read, and no input is taken for less than it holds."""

import os
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from support.ffmpeg import PICTURE, ffmpeg, probe, shown

import gpuhermite as gh


@pytest.fixture
def stack(rng):
    return rng.integers(0, 60000, (12, 20, 24), np.uint16)


@pytest.fixture
def clip():
    ffmpeg(f"{PICTURE}0.2 -pix_fmt yuv420p clip.mp4")
    return "clip.mp4"


def test_several_positions(command, refused, stack):
    with tifffile.TiffWriter("a.ome.tif") as file:
        for number in range(3):
            file.write(stack + number, metadata={"axes": "ZYX", "Name": f"well {number}"})
    with pytest.raises(FileExistsError, match="would be lost"), pytest.warns(match="series"):
        gh.files.resample("a.ome.tif", "a.ome.tif", overwrite=True)
    assert len(tifffile.TiffFile("a.ome.tif").series) == 3
    assert "--series" in command("resample", "a.ome.tif", "first.tif")
    for series, number in (("1", 1), ("well 2", 2)):
        command("resample", "a.ome.tif", "one.tif", "--series", series, "--overwrite")
        assert_array_equal(tifffile.imread("one.tif"), stack + number)
    assert "--series" in refused("resample", "a.ome.tif", "none.tif", "--series", 3)


@pytest.mark.parametrize("settings", [{"imagej": True}, {"ome": True}, {}, {"metadata": None}])
@pytest.mark.parametrize("share", [0.3, 0.5, 0.9])
def test_a_stack_that_is_cut_off(refused, stack, settings, share):
    tifffile.imwrite(path := Path("cut.tif"), stack, **settings)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    assert "cut.tif is truncated" in refused("resample", path, "out.tif")


def test_planes_that_were_written_one_by_one(command, refused, stack):
    Path("slices").mkdir()
    for number, plane in enumerate(stack):
        tifffile.imwrite("appended.tif", plane, append=True)
        tifffile.imwrite(f"slices/z{number}.tif", plane)
    for source in ("appended.tif", "slices"):
        command("resample", source, "out.tif", "--overwrite")
        assert_array_equal(tifffile.imread("out.tif"), stack)
    assert "12 files" in refused("resample", "slices", "slices/z3.tif", "--overwrite")


def test_a_stack_that_is_rotated_through_its_depth_is_told(command, stack):
    tifffile.imwrite("zyx.tif", stack, imagej=True, metadata={"axes": "ZYX"})
    assert "--axes 1 2" in command("resample", "zyx.tif", "a.tif", "--rotate", 90)
    assert_array_equal(tifffile.imread("a.tif"), np.rot90(stack))
    assert not command("resample", "zyx.tif", "b.tif", "--rotate", 90, "--axes", 1, 2)
    assert_array_equal(tifffile.imread("b.tif"), np.rot90(stack, axes=(1, 2)))


@pytest.mark.parametrize("suffix", [".png", ".tif"])
def test_thin_lines_of_one_bit_become_grey(command, suffix):
    drawing = np.ones((64, 64), bool)
    drawing[:, 5::16] = False
    Image.fromarray(drawing).save(f"in{suffix}")
    command("resample", f"in{suffix}", f"out{suffix}", "--zoom", 0.25)
    grey = np.asarray(Image.open(f"out{suffix}").convert("L"))
    assert grey.min() < 210
    assert_allclose(grey.mean(), 255 * drawing.mean(), atol=4)


def test_only_an_earlier_output_is_removed_from_a_folder(command, refused, clip):
    command("video", clip, "frames", "--factor", 4)
    for name in ("7.png", "20240317.png", "000099.png"):
        Path("frames", name).write_text(name)
    assert "--overwrite" in refused("video", clip, "frames", "--factor", 2)
    assert "3 other numbered" in command("video", clip, "frames", "--factor", 2, "--overwrite")
    ours = {f"{number:06}.png" for number in range(1, 11)}
    assert {path.name for path in Path("frames").iterdir()} - ours == {
        "7.png",
        "20240317.png",
        "000099.png",
    }
    assert "would be lost" in refused(
        "video", "frames/00000*.png", "frames", "--slow", 2, "--overwrite"
    )


def test_a_video_does_not_replace_streams_that_it_leaves_out(refused):
    ffmpeg(f"{PICTURE}0.2 -map 0 -map 0 two.mkv")
    assert "video stream 1" in refused("video", "two.mkv", "two.mkv", "--factor", 2, "--overwrite")


@pytest.mark.parametrize("imagej", [True, False])
def test_all_pages_of_a_time_lapse_become_frames(command, stack, imagej):
    tifffile.imwrite("lapse.tif", stack, imagej=imagej, metadata={"axes": "TYX"})
    command("video", "lapse.tif", "frames", "--factor", 2, "--input-fps", 5)
    frames = np.array([Image.open(path) for path in sorted(Path("frames").iterdir())])
    assert_array_equal(frames[::2], stack)


def test_a_stack_of_times_and_depths_is_no_video(refused, stack):
    tifffile.imwrite("a.tif", stack.reshape(2, 6, 20, 24), imagej=True, metadata={"axes": "TZYX"})
    assert "TZYX" in refused("video", "a.tif", "a.mp4", "--factor", 2)


@pytest.mark.parametrize(
    ("source", "loop", "target", "expected"),
    [
        ("a.gif", None, "b.gif", None),
        ("a.gif", 0, "b.gif", 0),
        ("a.gif", 2, "b.gif", 2),
        ("a.gif", 2, "b.apng", 3),
        ("a.apng", 1, "b.gif", None),
        ("a.apng", 0, "b.apng", 0),
    ],
)
def test_an_animation_plays_as_often(command, source, loop, target, expected):
    first, *others = (Image.new("RGB", (32, 32), (60 * n, 90, 20)) for n in range(3))
    settings = {} if loop is None else {"loop": loop}
    first.save(source, save_all=True, append_images=others, duration=100, **settings)
    command("video", source, target, "--factor", 2)
    assert Image.open(target).info.get("loop") == expected


@pytest.mark.parametrize("name", ["my%20day.mp4", "100%day.gif", "50%d/a%%b.mkv"])
def test_a_percent_sign_in_a_name(command, clip, name):
    Path("50%d").mkdir()
    command("video", clip, name, "--factor", 2)
    command("video", name, "50%d/frames", "--factor", 1)
    assert len(list(Path("50%d/frames").iterdir())) == 10
    Path(name).rename(plain := f"plain{Path(name).suffix}")
    assert probe(plain)["video"]["nb_read_frames"] == "10"


def test_a_format_of_several_files_is_refused(refused, clip):
    assert "several files" in refused("video", clip, "out.m3u8", "--factor", 2)


def test_the_functions_give_what_the_commands_do(command, clip, stack):
    nib.save(nib.Nifti1Image(stack.astype("f4"), np.diag([2.0, 1, 1, 1])), "in.nii")
    np.savetxt("m.txt", nib.affines.from_matvec(np.eye(3), [1, 2, 0.5]))
    command("resample", "in.nii", "a.nii", "--spacing", 1.5, "--transform", "[m.txt,1]", "--clip")
    inverse = np.linalg.inv(np.loadtxt("m.txt"))
    gh.files.resample(Path("in.nii"), "b.nii", spacing=1.5, transform=inverse, clip=True)
    assert Path("a.nii").read_bytes() == Path("b.nii").read_bytes()
    command("video", clip, "a.mkv", "--fps", "60000/1001")
    gh.video.retime(clip, "b.mkv", fps="60000/1001")
    assert_array_equal(shown("a.mkv"), shown("b.mkv"))
    with pytest.raises(FileExistsError, match="overwrite=True"):
        gh.files.resample("in.nii", "b.nii")


@pytest.mark.parametrize(
    "keywords",
    [
        {"zoom": 0},
        {"zoom": [[1, 2]]},
        {"spacing": "fine"},
        {"rotate": np.nan},
        {"axes": (0, 1, 2)},
        {"channel_axis": 0.5},
        {"progress": True},
        {"preview": 3},
        {"order": 7},
        {"dtype": "colour"},
        {"orient": "RAS"},
        {"series": 1},
    ],
    ids=str,
)
def test_a_wrong_argument_is_named(keywords, stack):
    np.save("in.npy", stack)
    with pytest.raises((TypeError, ValueError, RuntimeError), match=next(iter(keywords))):
        gh.files.resample("in.npy", "out.npy", **keywords)
    assert [path.name for path in Path().iterdir()] == ["in.npy"]


def test_images_with_names_of_their_own_are_no_stack(command, stack):
    with tifffile.TiffWriter("named.tif") as file:
        for plane, name in zip(stack, ("dapi", "gfp"), strict=False):
            file.write(plane, metadata={"name": name})
    assert "first of the 2" in command("resample", "named.tif", "out.tif")
    assert_array_equal(tifffile.imread("out.tif"), stack[0])


@pytest.mark.parametrize("name", ["motion.jpg", "motion.png"])
def test_a_video_after_a_picture_is_not_replaced(clip, name):
    Image.new("RGB", (20, 20)).save(name)
    Path(name).write_bytes(whole := Path(name).read_bytes() + Path(clip).read_bytes())
    with pytest.raises(FileExistsError, match="appended"), pytest.warns(match="after its picture"):
        gh.files.resample(name, name, overwrite=True)
    assert Path(name).read_bytes() == whole


@pytest.mark.filterwarnings("ignore:.*several pictures")
@pytest.mark.parametrize(("first", "planes"), [(0, 1), (1, 2), (3, 1)])
def test_frames_replace_their_own_input_only_whole(stack, first, planes):
    for number in range(first, first + 3):
        tifffile.imwrite(f"t{number}.tif", stack[: planes if number > first else 1].squeeze())
    before = {path: path.read_bytes() for path in Path().iterdir()}
    with pytest.raises(FileExistsError, match="not replaced"):
        gh.video.retime("t%d.tif", "t%d.tif", factor=1, overwrite=True)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_frames_that_cannot_be_shown_are_refused(refused, stack):
    for number in range(3):
        tifffile.imwrite(f"signed{number}.tif", stack[number].astype("i2"))
        Image.fromarray(stack[number].astype("u1")).save(f"cut{number}.jpg")
    Path("cut1.jpg").write_bytes(Path("cut1.jpg").read_bytes()[:-60])
    assert "int16" in refused("video", "signed%d.tif", "out.mkv", "--factor", 2)
    assert "cut1.jpg is truncated" in refused("video", "cut%d.jpg", "frames", "--factor", 2)


@pytest.mark.parametrize("suffix", [".gif", ".wmv", ".y4m", ".ogv", ".mkv", ".webm"])
def test_a_video_that_is_cut_off(command, refused, suffix):
    ffmpeg(f"{PICTURE}0.8 {'' if suffix == '.gif' else '-pix_fmt yuv420p'} in{suffix}")
    command("video", path := Path(f"in{suffix}"), "whole.mkv", "--factor", 1)
    whole = path.read_bytes()
    for kept in (len(whole) * 3 // 5, len(whole) - 300):
        path.write_bytes(whole[:kept])
        assert "truncated" in refused("video", path, "out.mkv", "--factor", 2)


def test_a_name_that_is_not_utf_8(stack):
    nib.save(nib.Nifti1Image(stack, np.eye(4)), "in.nii")
    gh.files.resample("in.nii", name := os.fsdecode(b"caf\xe9.nrrd"))
    with pytest.raises(ValueError, match="UTF-8"):
        gh.files.resample(name, "out.nii")


def test_a_damaged_chunk_names_its_store(refused, stack):
    zarr.create_array("in.zarr", data=stack, chunks=(6, 20, 24))
    chunk = Path("in.zarr/c/1/0/0")
    chunk.write_bytes(chunk.read_bytes()[:100])
    assert "in.zarr has a truncated" in refused("resample", "in.zarr", "out.zarr", "--zoom", 2)
