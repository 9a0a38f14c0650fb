"""Formats, grids and headers, as other readers see them."""

import gzip
import tracemalloc

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from numpy.testing import assert_allclose, assert_array_equal
from support.data import package_file
from support.volumes import MATRIX, OBLIQUE, interior, ramp, ramp_image, world_of

from gpuhermite.medical import resample


@pytest.fixture(autouse=True)
def in_a_folder_with_the_ramp(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    nib.save(ramp_image(), "in.nii")


def place_of(image):
    return [*image.GetOrigin(), *image.GetSpacing(), *image.GetDirection()]


def assert_itk_sees_the_ramp(image):
    index = [length // 2 for length in image.GetSize()]
    ras = np.multiply(image.TransformIndexToPhysicalPoint(index), [-1, -1, 1])
    assert image[index] == pytest.approx(ramp(ras), abs=2e-3)


@pytest.mark.parametrize("source", ["a.nrrd", "a.nhdr", "a.mha", "a.mhd"])
@pytest.mark.parametrize("target", ["b.nrrd", "b.mha", "b.nii.gz"])
def test_itks_formats(command, source, target):
    sitk.WriteImage(sitk.ReadImage("in.nii"), source)
    command("resample", source, target, "--spacing", 0.8)
    assert sitk.ReadImage(target).GetSpacing() == pytest.approx([0.8] * 3)
    assert_itk_sees_the_ramp(sitk.ReadImage(target))


def test_simpleitk_in_and_out(backend):
    image = sitk.ReadImage("in.nii")
    assert_itk_sees_the_ramp(resample(image, spacing=1.3, device=backend))
    vectors = resample(sitk.Compose(image, image * 2), spacing=1.3, device=backend)
    assert_itk_sees_the_ramp(sitk.VectorIndexSelectionCast(vectors, 1) * 0.5)
    plane = resample(sitk.Image(8, 6, sitk.sitkUInt8), spacing=0.5, device=backend)
    assert (plane.GetSize(), plane.GetPixelID()) == ((16, 12), sitk.sitkUInt8)


@pytest.mark.parametrize("name", ["tiny.mnc", "small.mnc"])
def test_minc(name):
    path = package_file("nibabel", "tests", "data", name)
    assert_allclose(resample(path).get_fdata(), nib.load(path).get_fdata(), rtol=1e-6)
    assert_allclose(resample(path).affine, nib.load(path).affine)


def test_minc_with_listed_times_is_not_called_damaged(tmp_path):
    content = package_file("nibabel", "tests", "data", "minc1_4d.mnc").read_bytes()
    (tmp_path / "a.mnc").write_bytes(content.replace(b"regular__", b"irregular"))
    with pytest.raises(ValueError, match=r"a.mnc has an axis that lists its times"):
        resample("a.mnc")


def test_a_plane_stays_a_plane():
    assert resample(nib.Nifti1Image(np.ones((8, 8)), np.eye(4)), spacing=0.5).shape == (16, 16)


@pytest.mark.parametrize("code", ["RAS", "LPS", "SLA"])
def test_orient_covers_the_input(code):
    result = resample("in.nii", orient=code)
    assert "".join(nib.aff2axcodes(result.affine)) == code
    assert np.count_nonzero(result.affine[:3, :3]) == 3
    indices = nib.affines.apply_affine(
        np.linalg.inv(result.affine), world_of((30, 28, 26), OBLIQUE)
    )
    assert (indices > -0.5).all() and (indices < np.subtract(result.shape, 0.5)).all()
    middle = [length // 2 for length in result.shape]
    expected = ramp(nib.affines.apply_affine(result.affine, middle))
    assert result.dataobj[tuple(middle)] == pytest.approx(expected, abs=2e-3)


def test_like_as_a_shape_and_an_affine():
    result = resample("in.nii", like=((30, 28, 26), MATRIX @ OBLIQUE))
    expected = ramp(world_of((30, 28, 26), MATRIX @ OBLIQUE))
    assert_allclose(interior(result.dataobj), interior(expected), atol=2e-3)


@pytest.mark.parametrize("codes", [(1, 2), (2, 1), (0, 0), (1, 0), (0, 4)], ids=str)
def test_each_reader_puts_the_result_where_it_puts_the_reference(recwarn, codes):
    like = ramp_image(shape=(9, 8, 7))
    like.set_qform(nib.affines.from_matvec(np.eye(3), [6, 0, 0]) @ OBLIQUE, codes[0])
    like.set_sform(OBLIQUE, codes[1])
    nib.save(like, "like.nii")
    nib.save(resample("in.nii", like="like.nii"), "out.nii")
    assert_allclose(nib.load("out.nii").affine, nib.load("like.nii").affine, atol=1e-4)
    ours, theirs = map(sitk.ReadImage, ("out.nii", "like.nii"))
    assert_allclose(place_of(ours), place_of(theirs), atol=1e-4)


def test_cval_and_dtype(command):
    command("resample", "in.nii", "a.nii", "--rotate", 45, "--cval", -1000, "--dtype", "int16")
    result = nib.load("a.nii")
    assert (result.get_data_dtype(), result.dataobj[0, 0, 0]) == (np.int16, -1000)
    np.save("in.npy", np.ones((9, 9), np.uint8))
    command("resample", "in.npy", "a.npy", "--rotate", 45, "--cval", -2.5, "--dtype", "float32")
    assert (np.load("a.npy").dtype, np.load("a.npy")[0, 0]) == (np.float32, -2.5)
    command("resample", "in.npy", "b.npy", "--dtype", "int32")
    assert_array_equal(np.load("b.npy"), np.ones((9, 9), np.int32), strict=True)


def test_a_series_streams_in_the_memory_of_a_few_volumes(command, rng):
    data = rng.random((64, 64, 48, 100), np.float32)
    nib.save(nib.Nifti1Image(data, np.eye(4)), "series.nii")
    moves = [nib.affines.from_matvec(np.eye(3), [t % 3, 0, 0]) for t in range(100)]
    np.savetxt("motion.txt", np.concatenate(moves))
    tracemalloc.start()
    command("resample", "series.nii", "out.nii.gz", "--transform", "motion.txt", "--workers", 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < data.nbytes / 3
    with gzip.open("out.nii.gz") as file:
        result = nib.Nifti1Image.from_bytes(file.read()).get_fdata(dtype=np.float32)
    for t in (0, 49, 98):
        assert_allclose(result[:62, ..., t], data[t % 3 :, ..., t][:62], atol=1e-6)
