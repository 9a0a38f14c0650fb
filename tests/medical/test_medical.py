"""NIfTI, MGZ and transforms, against SimpleITK and against functions of world position."""

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from numpy.testing import assert_allclose, assert_array_equal
from support.data import package_file, template_path
from support.volumes import MATRIX, OBLIQUE, interior, ramp, ramp_image, world_of

from gpuhermite.medical import resample

EXAMPLE_4D = package_file("nibabel", "tests", "data", "example4d.nii.gz")


@pytest.fixture(params=["template", "example4d"])
def volume_path(request, tmp_path):
    image = nib.load(template_path() if request.param == "template" else EXAMPLE_4D)
    data = image.get_fdata(dtype=np.float32)
    nib.save(
        nib.Nifti1Image(data if data.ndim == 3 else data[..., 0], image.affine), tmp_path / "in.nii"
    )
    return tmp_path / "in.nii"


def assert_agrees_with_simpleitk(path, result, transform, tmp_path):
    nib.save(result, tmp_path / "ours.nii")
    ours, source = sitk.ReadImage(tmp_path / "ours.nii"), sitk.ReadImage(path)
    theirs = sitk.GetArrayFromImage(sitk.Resample(source, ours, transform, sitk.sitkLinear, np.nan))
    inside = ~np.isnan(theirs)
    assert inside.mean() > 0.5
    difference = np.abs(sitk.GetArrayFromImage(ours) - np.nan_to_num(theirs))
    assert difference[inside].max() < 1e-4 * np.nanmax(theirs)
    assert (difference[~inside] != 0).sum() == 0


def test_a_new_spacing_agrees_with_simpleitk(volume_path, tmp_path):
    result = resample(volume_path, spacing=(1.7, 0.9, 2.3), order=1)
    assert_allclose(result.header.get_zooms(), (1.7, 0.9, 2.3), rtol=1e-6)
    assert_agrees_with_simpleitk(volume_path, result, sitk.Transform(), tmp_path)


@pytest.mark.parametrize("suffix", [".tfm", ".mat", ".h5"])
def test_an_itk_affine_agrees_with_simpleitk(volume_path, tmp_path, suffix):
    transform = sitk.AffineTransform(MATRIX[:3, :3].ravel(), (3.1, -2.3, 1.7), (5, 10, -3))
    sitk.WriteTransform(transform, tmp_path / f"affine{suffix}")
    result = resample(volume_path, transform=tmp_path / f"affine{suffix}", order=1)
    assert_agrees_with_simpleitk(volume_path, result, transform, tmp_path)


@pytest.mark.parametrize("name", ["warp.nii.gz", "warp.mha", "composite.h5"])
def test_a_displacement_field_agrees_with_simpleitk(volume_path, tmp_path, rng, name):
    field = sitk.GetImageFromArray(rng.normal(0, 2, (12, 13, 14, 3)))
    field.SetSpacing((30, 31, 32))
    field.SetOrigin((-200, -190, -180))
    transform = sitk.DisplacementFieldTransform(sitk.Image(field))
    if name == "composite.h5":
        transform = sitk.CompositeTransform([sitk.TranslationTransform(3, (1, 2, 3)), transform])
        sitk.WriteTransform(transform, tmp_path / name)
    else:
        sitk.WriteImage(field, tmp_path / name)
    result = resample(volume_path, spacing=2.1, transform=tmp_path / name, order=1)
    assert_agrees_with_simpleitk(volume_path, result, transform, tmp_path)


@pytest.mark.parametrize("kind", [nib.Nifti1Image, nib.Nifti2Image, nib.MGHImage])
def test_anatomy_keeps_its_place_in_the_world(backend, kind):
    image = ramp_image(kind)
    centre = world_of(image.shape, OBLIQUE).mean(axis=(0, 1, 2))
    upright = nib.Nifti1Image(np.zeros((9, 9, 9)), nib.affines.from_matvec(np.eye(3), centre - 4))
    moves = np.broadcast_to([1.0, -2, 0.5], (9, 9, 9, 3))
    as_image = nib.Nifti1Image(moves, upright.affine)
    as_image.header.set_intent("displacement vector")
    for options, to_source in (
        ({"spacing": 1.3}, np.eye(4)),
        ({"like": upright}, np.eye(4)),
        ({"like": upright, "transform": MATRIX}, MATRIX),
        ({"like": upright, "transform": moves}, nib.affines.from_matvec(np.eye(3), moves[0, 0, 0])),
        (
            {"like": upright, "transform": as_image},
            nib.affines.from_matvec(np.eye(3), moves[0, 0, 0]),
        ),
    ):
        result = resample(image, **options, device=backend)
        assert type(result) is kind
        expected = ramp(world_of(result.shape, to_source @ result.affine))
        assert_allclose(interior(result.dataobj), interior(expected), atol=1e-3)


def test_the_field_of_view_is_kept():
    image = nib.Nifti1Image(np.ones((4, 4, 4), np.float32), np.eye(4))
    coarse, fine = resample(image, spacing=2), resample(image, spacing=0.5)
    assert coarse.shape == (2, 2, 2)
    assert_allclose(coarse.affine[:3, 3], 0.5)
    assert_allclose(fine.get_fdata(), np.ones((8, 8, 8)), rtol=1e-6)


@pytest.mark.parametrize("codes", [(1, 4), (1, 0), (0, 2)], ids=str)
def test_both_forms_are_updated_and_keep_their_codes(codes):
    image = ramp_image()
    image.set_qform(MATRIX.round() @ OBLIQUE, codes[0])
    image.set_sform(OBLIQUE, codes[1])
    result = nib.Nifti1Image.from_bytes(resample(image, spacing=(2, 3, 4)).to_bytes())
    assert (result.header["qform_code"], result.header["sform_code"]) == codes
    to_old = nib.affines.from_matvec(2 * np.eye(3), [0.5] * 3)
    for form, code in zip(("get_qform", "get_sform"), codes, strict=True):
        if code:
            assert_allclose(getattr(result, form)(), getattr(image, form)() @ to_old, atol=1e-5)


def test_scaled_integers_keep_their_real_values(tmp_path):
    image = ramp_image()
    image.set_data_dtype(np.int16)
    nib.save(image, tmp_path / "scaled.nii")
    assert nib.load(tmp_path / "scaled.nii").dataobj.slope != 1
    result = nib.Nifti1Image.from_bytes(resample(tmp_path / "scaled.nii", spacing=1.3).to_bytes())
    assert_allclose(
        interior(result.dataobj), interior(ramp(world_of(result.shape, result.affine))), atol=0.01
    )


@pytest.mark.parametrize(
    ("stored", "declared"), [("f4", "f4"), ("i4", "f4"), ("f8", "i2"), ("i8", "i8")]
)
def test_labels_reload_exactly(backend, rng, stored, declared):
    labels = [0, 3, 1001, 2035]
    image = nib.Nifti1Image(rng.choice(labels, (9, 9, 9)).astype(stored), OBLIQUE, dtype=declared)
    result = resample(image, spacing=0.8, labels=True, device=backend)
    assert_array_equal(np.unique(nib.Nifti1Image.from_bytes(result.to_bytes()).dataobj), labels)


def test_a_series_keeps_its_time_axis(backend):
    image = nib.load(EXAMPLE_4D)
    result = resample(image, spacing=5, device=backend)
    assert result.header.get_zooms()[3] == image.header.get_zooms()[3]
    assert result.header.get_xyzt_units() == image.header.get_xyzt_units()
    assert_array_equal(
        result.dataobj[..., 1], resample(image.slicer[..., 1], spacing=5, device=backend).dataobj
    )


@pytest.mark.parametrize("colours", ["RGB", "RGBA"])
def test_colour_volumes_are_resampled_colour_by_colour(command, rng, tmp_path, colours):
    planes = rng.integers(0, 256, (9, 8, 7, len(colours)), np.uint8)
    packed = planes.view([(name, "u1") for name in colours])[..., 0]
    nib.save(nib.Nifti1Image(packed, OBLIQUE), tmp_path / "in.nii")
    options = "--spacing", 1.3, "--preview", tmp_path / "planes.png"
    command("resample", tmp_path / "in.nii", tmp_path / "out.nii", *options)
    result = np.asarray(nib.load(tmp_path / "out.nii").dataobj)
    for name in colours:
        alone = resample(nib.Nifti1Image(packed[name], OBLIQUE), spacing=1.3)
        assert_allclose(result[name].astype(int), alone.dataobj, atol=1)


def test_spacing_is_in_millimetres_whatever_the_unit():
    image = nib.Nifti1Image(np.ones((8, 8, 8), np.float32), np.diag([500, 500, 500, 1]))
    image.header.set_xyzt_units("micron")
    assert resample(image, spacing=1).header.get_zooms() == (1000, 1000, 1000)


def rows_of(separator, newline="\n"):
    return newline.join(separator.join(map(str, row)) for row in MATRIX.tolist())


@pytest.mark.parametrize(
    "content",
    [
        rows_of("  ").encode(),
        ("# from scan 2\n\n" + rows_of("\t", "\r\n")).encode("utf-16"),
        rows_of(",", "\r").encode("utf-8-sig"),
        ("Größe;;;\n" + rows_of(";").replace(".", ",")).encode("cp1252"),
        rows_of(" ").replace("-", "\N{MINUS SIGN}").encode(),
        rows_of(" ").rpartition("\n")[0].encode("utf-16-be"),
        rows_of(",").replace("-0.1", "(0.1)").encode(),
        repr(MATRIX).encode(),
        str(MATRIX.tolist()).encode(),
        (
            ",0,1,2,3\n" + "\n".join(f"{i},{row}" for i, row in enumerate(rows_of(",").split()))
        ).encode(),
    ],
)
def test_text_matrices_as_people_save_them(tmp_path, content):
    (tmp_path / "matrix.txt").write_bytes(content)
    result = resample(ramp_image(), transform=tmp_path / "matrix.txt")
    assert_array_equal(result.dataobj, resample(ramp_image(), transform=MATRIX).dataobj)


ITK_HEADER = """#Insight Transform File V1.0
Transform: AffineTransform_double_3_3
Parameters: 1 0 0 0 1 0 0 0 1 """


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (rows_of(" ").replace("1.05", "l.05"), "line 3: 'l.05'"),
        (rows_of(" ")[:-4], "rows of 4, 4, 4, 3"),
        (rows_of(",").replace("0.98", "#DIV/0!"), "line 1: '#DIV/0!'"),
        (str(MATRIX.T), "transposed"),
        (rows_of(" ").replace("1.05", "0"), "singular"),
        (ITK_HEADER + "5 6", "needs 12 numbers"),
        (ITK_HEADER + "5 6 7", "truncated"),
        (ITK_HEADER + "5 6 7,5\nFixedParameters: 0 0 0", "line 3"),
    ],
)
def test_bad_transform_files(tmp_path, text, message):
    (tmp_path / "matrix.txt").write_text(text)
    with pytest.raises(ValueError, match=f"matrix.txt.*{message}"):
        resample(ramp_image(), transform=tmp_path / "matrix.txt")


def test_a_field_of_unknown_convention_is_refused():
    with pytest.raises(ValueError, match="does not say"):
        resample(ramp_image(), transform=nib.Nifti1Image(np.zeros((3, 3, 3, 3)), np.eye(4)))
