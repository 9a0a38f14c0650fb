"""OME-Zarr, OME-TIFF, ImageJ's TIFF and plain Zarr. ngff-zarr reads what ome-zarr described."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_allclose, assert_array_equal

SIZES, OFFSETS = np.array([2.0, 0.25, 0.25]), np.array([10.0, 20.0, 30.0])


def ramp(shape, sizes=SIZES, offsets=OFFSETS):
    """A function of the physical position, which any right resampling keeps."""
    axes = zip(np.indices(shape, sparse=True), sizes, offsets, (1, 2, 3), strict=True)
    return sum(weight * (index * size + offset) for index, size, offset, weight in axes)


def describe(group, version, entries):
    if version == "0.4":
        for multiscale in entries.get("multiscales", ()):
            multiscale["version"] = version
    group.attrs.update(entries if version == "0.4" else {"ome": entries | {"version": version}})


def fill_image(group, version, data, names, **entries):
    lead, datasets = data.ndim - 3, []
    for level, step in enumerate((1, 2)):
        group.create_array(
            f"s{level}",
            data=data[..., ::step, ::step],
            chunks=(1,) * lead + (8, 32, 32),
            fill_value=7,
        )
        scale, offset = [1] * lead + list(SIZES * [1, step, step]), [0] * lead + list(OFFSETS)
        steps = [{"type": "scale", "scale": scale}, {"type": "translation", "translation": offset}]
        datasets.append({"path": f"s{level}", "coordinateTransformations": steps})
    kinds = {"c": {"type": "channel"}, "t": {"type": "time", "unit": "second"}}
    axes = [{"name": n} | kinds.get(n, {"type": "space", "unit": "micrometer"}) for n in names]
    describe(group, version, {"multiscales": [{"axes": axes, "datasets": datasets}], **entries})


def make_image(path, version, labels=True):
    group = zarr.create_group(
        path, zarr_format=2 if version == "0.4" else 3, attributes={"by": "us"}
    )
    data = np.stack([ramp((16, 80, 72)), -ramp((16, 80, 72))]).astype(np.float32)
    window = {"min": 0, "max": 9, "start": 0, "end": 9}
    channels = [{"label": name, "color": "00FF00", "window": window} for name in ("DAPI", "GFP")]
    fill_image(group, version, data, "czyx", omero={"channels": channels})
    if labels:
        describe(group.create_group("labels"), version, {"labels": ["cells"]})
        cells = np.where(data[0] > 190, 900, 3).astype(np.uint16)
        properties = {"image-label": {"colors": [{"label-value": 3, "rgba": [1, 2, 3, 4]}]}}
        fill_image(group["labels"].create_group("cells"), version, cells, "zyx", **properties)


def levels_of(path):
    import ngff_zarr

    for image in ngff_zarr.from_ngff_zarr(path, validate=True).images:
        sizes, offsets = (
            [each[axis] for axis in "zyx"] for each in (image.scale, image.translation)
        )
        yield image, np.asarray(image.data), sizes, offsets


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_an_image_becomes_isotropic(command, backend, version):
    make_image("stack.ome.zarr", version)
    arguments = "resample", "stack.ome.zarr", "iso.ome.zarr", "--spacing", 0.5, "--device", backend
    assert "warning" not in command(*arguments)
    levels = list(levels_of("iso.ome.zarr"))
    assert [sizes for *_, sizes, _ in levels] == [[0.5] * 3, [0.5, 1, 1]]
    assert levels[0][1].shape == (2, 64, 40, 36)
    for image, data, sizes, offsets in levels:
        inner = np.s_[24:-24, 7:-7, 7:-7]
        assert_allclose(data[0][inner], ramp(data.shape[1:], sizes, offsets)[inner], atol=0.02)
        assert_array_equal(data[1], -data[0])
        assert image.axes_units["z"] == "micrometer"
    for _, data, sizes, offsets in levels_of("iso.ome.zarr/labels/cells"):
        values = ramp(data.shape, sizes, offsets)
        assert (data[values > 192.5] == 900).all() and (data[values < 187.5] == 3).all()
        assert set(np.unique(data)) == {3, 900}
    group = zarr.open_group("iso.ome.zarr")
    assert (group.metadata.zarr_format, group["s0"].fill_value) == (2 if version == "0.4" else 3, 7)
    assert group.attrs["by"] == "us"
    assert group.attrs.get("ome", group.attrs)["omero"]["channels"][1]["label"] == "GFP"
    cells = group["labels/cells"].attrs
    assert cells.get("ome", cells)["image-label"]["colors"][0]["label-value"] == 3


def test_a_level_of_an_image_keeps_its_channels(command):
    make_image("in.zarr", "0.4")
    assert "physical size" in command("resample", "in.zarr/s0", "out.zarr", "--zoom", 0.5)
    assert zarr.open_array("out.zarr").shape == (2, 8, 40, 36)


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_one_level_of_a_label_image_is_labels(command, version):
    make_image("full.zarr", version)
    command("resample", "full.zarr/labels/cells/s0", "out.npy", "--zoom", 0.7)
    assert set(np.unique(np.load("out.npy"))) == {3, 900}


def test_an_output_replaces_no_more_than_it_stands_for(command, refused):
    make_image("full.zarr", "0.5")
    make_image("bare.zarr", "0.5", labels=False)
    np.save("in.npy", np.ones((4, 4)))
    for source, message in (
        ("full.zarr/s0", "input"),
        ("in.npy", "no array"),
        ("bare.zarr", "cells"),
    ):
        assert message in refused("resample", source, "full.zarr", "--overwrite")
    command("resample", "full.zarr", "full.zarr", "--zoom", 0.5, "--overwrite")
    assert zarr.open_array("full.zarr/labels/cells/s0").shape == (8, 40, 36)
    zarr.create_array("full.zarr/table", data=np.ones(3))
    assert "table" in refused("resample", "full.zarr", "full.zarr", "--overwrite")
    command("resample", "in.npy", "OUT.ZARR")
    command("resample", "in.npy", "OUT.ZARR", "--overwrite")
    Path("OUT.ZARR/notes.txt").touch()
    assert "notes.txt" in refused("resample", "in.npy", "OUT.ZARR", "--overwrite")


def write_imagej(data, axes, **more):
    metadata = {"axes": axes, "spacing": 3, "unit": "um"} | more
    tifffile.imwrite("in.tif", data, imagej=True, resolution=(2, 2), metadata=metadata)


def test_imagej_voxel_size_names_and_settings(command):
    data = np.ones((2, 6, 2, 8, 8), np.uint16)
    write_imagej(
        data, "TZCYX", finterval=0.25, Labels=["a", "b"] * 12, Info="Words", mode="composite"
    )
    assert command("resample", "in.tif", "out.tif", "--zoom", 0.5) == ""
    with tifffile.TiffFile("out.tif") as file:
        kept = [
            file.imagej_metadata[key] for key in ("spacing", "finterval", "Labels", "Info", "mode")
        ]
        assert kept == [6, 0.25, ["a", "b"] * 6, "Words", "composite"]
        assert (file.series[0].shape, file.pages[0].resolution) == ((2, 3, 2, 4, 4), (1, 1))


def test_a_rotation_is_true_to_the_voxel_size(command):
    z, y = np.indices((20, 120))
    disc = np.hypot((z - 9.5) * 3, (y - 59.5) * 0.5) < 20
    write_imagej(np.repeat(disc[..., None], 4, 2).astype(np.float32), "ZYX")
    command("resample", "in.tif", "out.tif", "--rotate", 40)
    points = np.argwhere(tifffile.imread("out.tif")[..., 0] > 0.5) * [3, 0.5]
    assert_allclose(np.cov(points.T), np.eye(2) * 100, atol=6)
    command("resample", "in.tif", "quarter.tif", "--rotate", 90)
    with tifffile.TiffFile("quarter.tif") as file:
        assert_allclose(file.asarray()[..., 0], np.rot90(disc), atol=1e-6)
        assert_allclose(
            [file.imagej_metadata["spacing"], *file.pages[0].resolution], [0.5, 2, 1 / 3]
        )


def test_between_the_formats(command, rng):
    data = rng.integers(0, 999, (5, 2, 300, 8), np.uint16)
    write_imagej(data, "ZCYX", Labels=["a", "b"] * 5)
    for source, target in (("in.tif", "a.ome.tif"), ("a.ome.tif", "b.ome.zarr")):
        assert command("resample", source, target) == ""
    assert [sizes for *_, sizes, _ in levels_of("b.ome.zarr")] == [[3, 0.5, 0.5], [3, 1, 1]]
    assert "pyramid" in command("resample", "b.ome.zarr", "c.ome.tif")
    with tifffile.TiffFile("c.ome.tif") as file:
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        assert [pixels[f"PhysicalSize{axis}"] for axis in "ZYX"] == [3, 0.5, 0.5]
        assert [channel["Name"] for channel in pixels["Channel"]] == ["a", "b"]
        assert_array_equal(file.asarray(), data.swapaxes(0, 1))


def test_spacing_is_exact_and_converts_units(command, refused):
    sizes = {
        "PhysicalSizeZ": 700,
        "PhysicalSizeZUnit": "nm",
        "PhysicalSizeY": 0.3,
        "PhysicalSizeX": 0.3,
    }
    tifffile.imwrite("in.ome.tif", np.ones((9, 11, 11), np.uint8), metadata={"axes": "ZYX"} | sizes)
    command("resample", "in.ome.tif", "out.ome.tif", "--spacing", 0.5)
    with tifffile.TiffFile("out.ome.tif") as file:
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
        assert [pixels[f"PhysicalSize{axis}"] for axis in "ZYX"] == [500, 0.5, 0.5]
        assert_array_equal(file.asarray(), np.ones((13, 7, 7)))
    tifffile.imwrite("plain.tif", np.ones((9, 11, 11), np.uint8))
    assert "voxel size" in refused("resample", "plain.tif", "out.tif", "--spacing", 0.5)


@pytest.mark.parametrize("version", [2, 3])
def test_a_zarr_array_is_stored_as_it_was(command, version):
    gzip = {"id": "gzip", "level": 2} if version == 2 else zarr.codecs.GzipCodec(level=2)
    old = zarr.create_array(
        "in.zarr",
        data=np.ones((2, 3, 40, 40), np.float32),
        chunks=(1, 1, 8, 8),
        shards=(1, 1, 16, 16) if version == 3 else None,
        compressors=gzip,
        fill_value=np.nan,
        zarr_format=version,
        attributes={"stain": "DAPI", "voxel_size": 3},
    )
    flags = "--zoom", 2, "--channel-axis", 0, "--channel-axis", 1
    assert "voxel_size" in command("resample", "in.zarr", "out.zarr", *flags)
    new = zarr.open_array("out.zarr")
    assert (new.chunks, new.shards, new.compressors) == (old.chunks, old.shards, old.compressors)
    assert np.isnan(new.fill_value) and new.attrs["stain"] == "DAPI"
    assert_allclose(new[:], np.ones((2, 3, 80, 80)), atol=1e-6)
