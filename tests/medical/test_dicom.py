import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from numpy.testing import assert_allclose
from support.data import package_file
from support.dicom import assert_is_the_ramp, ramp, write_slice
from support.volumes import world_of

from gpuhermite.medical import resample

SERIES = package_file("pydicom", "data", "test_files", "dicomdirtests")


def write_series(folder, positions, slopes=None, number=1, values=ramp):
    series = {"SeriesInstanceUID": pydicom.uid.generate_uid(), "SeriesNumber": number}
    for k, position in enumerate(positions):
        slope = 1 / 16 if slopes is None else slopes[k]
        write_slice(folder, position, values, slope, InstanceNumber=k, **series)
    return folder


def test_pydicoms_even_series_matches_simpleitk():
    folder = SERIES / "98892001" / "CT5N"
    theirs = sitk.ReadImage(sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(folder)))
    ours = resample(folder)
    assert_allclose(ours.get_fdata(), sitk.GetArrayFromImage(theirs).T, atol=1e-3)
    for index in ((0, 0, 0), (3, 5, 4)):
        ras = np.multiply(theirs.TransformIndexToPhysicalPoint(index), [-1, -1, 1])
        assert_allclose((ours.affine @ [*index, 1])[:3], ras, atol=1e-3)


def test_pydicoms_series_with_a_gap():
    folder = SERIES / "77654033" / "CT2"
    with pytest.warns(UserWarning, match="gap of 202.5 mm"):
        image = resample(folder)
    for file in map(pydicom.dcmread, folder.iterdir()):
        index = np.linalg.solve(
            image.affine, [*np.multiply(file.ImagePositionPatient, [-1, -1, 1]), 1]
        )
        pixels = file.pixel_array.T * file.RescaleSlope + file.RescaleIntercept
        assert_allclose(image.dataobj[..., round(index[2])], pixels, atol=0.05)


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("heights", [(0, 1, 3, 4), (0, 1.25, 3, 4.5, 5.5)], ids=str)
def test_uneven_slices_are_interpolated_at_their_true_positions(backend, tmp_path, heights, order):
    folder = write_series(tmp_path, [(5, 7, z) for z in heights])
    assert_is_the_ramp(resample(folder, order=order, device=backend))
    fine = resample(folder, spacing=(2, 3, 0.4), order=order, device=backend)
    z = world_of(fine.shape, fine.affine)[..., 2]
    assert_is_the_ramp(fine, (z >= 0) & (z <= heights[-1]))


def test_labels_on_uneven_slices(tmp_path):
    folder = write_series(
        tmp_path, [(0, 0, z) for z in (0, 1, 4, 5)], values=lambda lps: lps[..., 2]
    )
    assert resample(folder, labels=True).dataobj[0, 0].tolist() == [0, 1, 1, 4, 4, 5]


def test_gantry_tilt_and_a_slope_for_each_slice(backend, tmp_path):
    folder = write_series(tmp_path, [(0, z / 2, z) for z in (0, 2, 4, 6)], [1, 0.5, 0.25, 0.125])
    image = resample(folder, device=backend)
    assert_allclose(image.affine[:3, 2], [0, -1, 2])
    assert_is_the_ramp(image)


def test_a_slice_beside_the_others(tmp_path):
    assert_is_the_ramp(
        resample(write_series(tmp_path, [(0, 0, 0), (2, 3, 1), (0, 0, 2)])), np.s_[1:, 1:]
    )


def test_repeated_positions_are_a_series_in_time(tmp_path):
    folder = write_series(tmp_path, [(0, 0, z) for z in (0, 1, 2) * 2])
    assert resample(folder).shape == (16, 14, 3, 2)


def dataset(**elements):
    item = pydicom.Dataset()
    item.update(elements)
    return item


def write_enhanced(path, heights, times=None, tell=lambda time: {"TemporalPositionIndex": time}):
    """One file with a frame at each height, in which `time` adds 100."""
    times = times or [1] * len(heights)
    rows, columns = np.indices((14, 16))
    frames, groups = [], []
    for k, (z, time) in enumerate(zip(heights, times, strict=True)):
        lps, slope = np.stack([columns * 2.0, rows * 3.0, 0 * rows + z], axis=-1), 2.0 ** -(k % 3)
        frames.append(np.rint((ramp(lps) + 100 * (time - 1)) / slope).astype(np.int16))
        groups.append(
            dataset(
                PlanePositionSequence=[dataset(ImagePositionPatient=[0, 0, z])],
                PixelValueTransformationSequence=[dataset(RescaleSlope=slope, RescaleIntercept=0)],
                FrameContentSequence=[dataset(**tell(time))],
            )
        )
    shared = dataset(
        PlaneOrientationSequence=[dataset(ImageOrientationPatient=[1, 0, 0, 0, 1, 0])],
        PixelMeasuresSequence=[dataset(PixelSpacing=[3, 2], SliceThickness=2.5)],
        MRTimingAndRelatedParametersSequence=[dataset(RepetitionTime=1500)],
    )
    file = dataset(SOPClassUID=pydicom.uid.EnhancedMRImageStorage)
    file.set_pixel_data(np.squeeze(frames), "MONOCHROME2", 16)
    file.SharedFunctionalGroupsSequence, file.PerFrameFunctionalGroupsSequence = [shared], groups
    file.save_as(path, enforce_file_format=True)
    return path


def test_frames_of_an_enhanced_file_have_their_own_places_and_slopes(tmp_path):
    image = resample(write_enhanced(tmp_path / "a.dcm", [4, 0, 1, 3]))
    assert image.shape == (16, 14, 5)
    assert_is_the_ramp(image)


def test_an_enhanced_series_in_time(tmp_path):
    image = resample(write_enhanced(tmp_path / "a.dcm", [0, 1, 0, 1], times=[2, 1, 1, 2]))
    assert_is_the_ramp(image.slicer[..., 0])
    assert_allclose(np.diff(image.get_fdata()), 100)
    assert image.header.get_zooms() == (2, 3, 1, 1.5)


@pytest.mark.parametrize("keyword", ["FrameReferenceDateTime", "FrameAcquisitionDateTime"])
def test_enhanced_frames_that_have_only_a_clock(tmp_path, keyword):
    def tell(time):
        return {keyword: f"202401011200{5 * time:02}.5"}

    image = resample(write_enhanced(tmp_path / "a.dcm", [0, 1] * 3, [2, 1, 1, 3, 3, 2], tell))
    assert_is_the_ramp(image, offsets=[0, 100, 200])
    assert image.header.get_zooms()[3] == 5


def test_enhanced_frames_that_are_missing(tmp_path):
    with pytest.raises(ValueError, match="other times at some places"):
        resample(write_enhanced(tmp_path / "a.dcm", [0, 1, 0, 1], times=[1, 1, 2, 3]))
    with pytest.raises(ValueError, match=r"a.dcm \(frame 1\) and .*a.dcm \(frame 3\) lie in one"):
        resample(write_enhanced(tmp_path / "a.dcm", [0, 1, 0], times=[1, 1, 2]))


def test_a_single_enhanced_frame_keeps_its_thickness(tmp_path):
    assert resample(write_enhanced(tmp_path / "a.dcm", [7])).header.get_zooms() == (2, 3, 2.5)


def test_two_series_must_be_told_apart(tmp_path):
    write_series(tmp_path, [(0, 0, 0), (0, 0, 1)], number=4)
    write_series(tmp_path, [(0, 0, 0), (0, 0, 1), (0, 0, 2)], number=9)
    with pytest.raises(ValueError, match=r"2 series: number 4.*number 9.*`series`"):
        resample(tmp_path)
    assert resample(tmp_path, series=9).shape == (16, 14, 3)


@pytest.mark.parametrize("length", [50, 200, 400, 520, -100])
def test_a_truncated_slice_is_never_skipped(tmp_path, refused, length):
    folder = write_series(tmp_path / "ct", [(0, 0, z) for z in range(4)])
    (file := min(folder.iterdir())).write_bytes(file.read_bytes()[:length])
    assert file.name in refused("resample", folder, tmp_path / "out.nii")
