"""DICOM as scanners and archives export it."""

import gzip
import shutil
import warnings

import nibabel as nib
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from numpy.testing import assert_allclose, assert_array_equal
from support.data import package_file
from support.dicom import assert_is_the_ramp, ramp, write_slice

from gpuhermite.medical import resample

FILES = package_file("pydicom", "data", "test_files")
HEIGHTS = range(0, 10, 2)


def plus(offset):
    return lambda lps: ramp(lps) + offset


def test_a_mosaic_has_nibabels_geometry():
    path = package_file("nibabel", "nicom", "tests", "data", "siemens_dwi_0.dcm.gz")
    with warnings.catch_warnings(action="ignore"):
        from nibabel.nicom.dicomwrappers import wrapper_from_data
    with gzip.open(path) as file:
        theirs = wrapper_from_data(pydicom.dcmread(file))
    ours = resample(path)
    assert ours.shape == (128, 128, 48)
    # nibabel's first axis runs through the rows, and its affine is LPS.
    assert_allclose(
        ours.affine, np.diag([-1, -1, 1, 1]) @ theirs.affine[:, [1, 0, 2, 3]], atol=0.01
    )
    assert_array_equal(ours.dataobj, theirs.get_data().swapaxes(0, 1))


@pytest.mark.parametrize(
    "keyword",
    ["EchoNumbers", "EchoTime", "InversionTime", "TemporalPositionIdentifier", "TriggerTime"],
)
def test_what_tells_images_apart_comes_before_the_instance_number(tmp_path, recwarn, keyword):
    for z in HEIGHTS:
        for which in (1, 2):
            number = z + (3 - which if z % 4 else which)
            write_slice(tmp_path, (0, 0, z), plus(which), InstanceNumber=number, **{keyword: which})
    assert_is_the_ramp(resample(tmp_path), offsets=[1, 2])
    if keyword == "EchoNumbers":
        assert_is_the_ramp(resample(tmp_path, echo=2).slicer[..., None], offsets=[2])
        with pytest.raises(ValueError, match="no echo 3, only 1, 2"):
            resample(tmp_path, echo=3)


def test_overlapping_acquisitions_must_be_chosen(tmp_path, command):
    for z in HEIGHTS:
        write_slice(tmp_path / "in", (0, 0, z), plus(50), AcquisitionNumber=1)
        write_slice(tmp_path / "in", (0, 0, z + 0.75), AcquisitionNumber=2)
    with pytest.raises(ValueError, match=r"acquisitions 1, 2.*`acquisition`"):
        resample(tmp_path / "in")
    command("resample", tmp_path / "in", tmp_path / "out.nii", "--acquisition", 2)
    assert_is_the_ramp(nib.load(tmp_path / "out.nii"))


def test_acquisitions_that_follow_one_another_are_one_volume(tmp_path):
    for z in HEIGHTS:
        write_slice(tmp_path, (0, 0, z), AcquisitionNumber=z // 4)
    assert_is_the_ramp(resample(tmp_path))


def test_a_copy_of_the_series_is_no_second_volume(tmp_path):
    for z in HEIGHTS:
        write_slice(tmp_path / "in", (0, 0, z))
    shutil.copytree(tmp_path / "in", tmp_path / "copy")
    assert_is_the_ramp(resample(tmp_path))


def test_positions_that_differ_by_rounding_are_one(tmp_path):
    for z in HEIGHTS:
        write_slice(tmp_path, (0, 0, z), AcquisitionNumber=1)
        write_slice(tmp_path, (0, 0, z + 0.002), plus(5), AcquisitionNumber=2)
    assert_is_the_ramp(resample(tmp_path), offsets=[0, 5])


def test_localisers_and_objects_without_images_are_left_out(tmp_path):
    for z in HEIGHTS:
        write_slice(tmp_path, (0, 0, z))
    path = write_slice(tmp_path, (0, 0, 0), SOPClassUID="1.3.12.2.1107.5.9.1")
    private = pydicom.dcmread(path)
    del private.PixelData, private.Rows, private.Columns
    private.save_as(path)
    assert_is_the_ramp(resample(tmp_path))
    write_slice(tmp_path, (0, 0, 0), ImageOrientationPatient=[1, 0, 0, 0, 0, -1])
    with pytest.warns(UserWarning, match="1 localisers"):
        assert_is_the_ramp(resample(tmp_path))


@pytest.mark.parametrize("name", ["rtdose.dcm", "rtdose_rle.dcm", "rtdose_1frame.dcm"])
def test_doses_are_in_gray(name):
    file, ours = pydicom.dcmread(FILES / name), resample(FILES / name)
    expected = file.pixel_array.reshape(-1, file.Rows, file.Columns) * file.DoseGridScaling
    assert_allclose(ours.get_fdata(), expected.T, rtol=1e-6)
    heights = ours.affine[2, 3] + ours.affine[2, 2] * np.arange(len(expected))
    offsets = np.array(file.GridFrameOffsetVector, float)[: len(expected)]
    assert_allclose(heights, file.ImagePositionPatient[2] + offsets, atol=1e-3)


@pytest.mark.parametrize(
    "kind", ["RLE", "jp2klossless", "jpeg_ls_lossless", "bigendian", "implicit"]
)
def test_every_encoding_gives_the_same_pixels(kind):
    expected = pydicom.dcmread(FILES / "MR_small.dcm").pixel_array.T[..., None]
    assert_array_equal(resample(FILES / f"MR_small_{kind}.dcm").dataobj, expected)


def test_gantry_tilt_is_told_and_orient_mends_it(tmp_path):
    for z in range(24):
        write_slice(tmp_path / "in", (0, z / 2, z))
    with pytest.warns(UserWarning, match="orient"):
        resample(tmp_path / "in")
    upright = resample(tmp_path / "in", orient="LPS", order=1)
    assert_is_the_ramp(upright, np.s_[2:-2, 6:-6, 2:-2])
    nib.save(upright, tmp_path / "out.nii")
    assert_allclose(sitk.ReadImage(tmp_path / "out.nii").GetDirection(), np.eye(3).ravel())


def test_the_series_of_like_can_be_chosen_and_info_lists_them(tmp_path, command):
    for number, count in ((1, 3), (2, 5)):
        for z in range(count):
            write_slice(
                tmp_path / "in", (0, 0, z), SeriesNumber=number, SeriesInstanceUID=f"1.{number}"
            )
    with pytest.raises(ValueError, match="`like_series`"):
        resample(tmp_path / "in", series=2, like=tmp_path / "in")
    assert resample(tmp_path / "in", series=2, like=tmp_path / "in", like_series=1).shape[2] == 3
    printed = command("info", tmp_path / "in")
    assert all(text in printed for text in ("number 2", "16 x 14 x 3", "16 x 14 x 5", "LPS"))
