"""Segments, real-world values, times and directories, beside highdicom and dcm2niix."""

import shutil
import subprocess

import nibabel as nib
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from numpy.testing import assert_allclose, assert_array_equal
from pydicom.fileset import FileSet
from pydicom.sr.codedict import codes
from support.data import optional_package, package_file
from support.dicom import assert_is_the_ramp, ramp, write_slice

import gpuhermite as gh
from gpuhermite._formats.volumes.dicom import classes
from gpuhermite.medical import resample

STUDY = {
    "StudyInstanceUID": "1.2",
    "FrameOfReferenceUID": "1.2.9",
    "PatientID": "1",
    "PatientName": "A^B",
    "PatientBirthDate": "",
    "PatientSex": "",
    "StudyID": "1",
    "StudyDate": "20200101",
    "StudyTime": "120000",
    "AccessionNumber": "",
    "Modality": "CT",
    "SliceThickness": 2.5,
}
MAKER = {
    "series_instance_uid": "1.2.4",
    "series_number": 2,
    "sop_instance_uid": "1.2.4.1",
    "instance_number": 1,
    "manufacturer": "a",
    "manufacturer_model_name": "b",
    "software_versions": "c",
    "device_serial_number": "d",
}
MR = {"SOPClassUID": pydicom.uid.MRImageStorage, "Modality": "MR", "Manufacturer": "SIEMENS"}


@pytest.fixture
def hd():
    return optional_package("highdicom")


@pytest.fixture
def ct(tmp_path):
    """Ten slices, as a folder and as datasets."""
    folder = tmp_path / "ct"
    paths = [write_slice(folder, (0, 0, 2.5 * k), InstanceNumber=k + 1, **STUDY) for k in range(10)]
    return folder, list(map(pydicom.dcmread, paths))


def save_segmentation(hd, ct, pixels, kind, count=2):
    descriptions = [
        hd.seg.SegmentDescription(
            number, f"Part {number}", codes.SCT.Tissue, codes.SCT.Tissue, "MANUAL"
        )
        for number in range(1, count + 1)
    ]
    hd.seg.Segmentation(ct[1], pixels, kind, descriptions, **MAKER).save_as(
        path := ct[0].parent / "seg.dcm"
    )
    return path


def some_labels():
    labels = np.zeros((10, 14, 16), np.uint8)
    labels[1, 2:6, 3:9], labels[4, 4:9, 1:5], labels[8, 3:7, 8:12] = 1, 1, 2
    return labels


@pytest.mark.filterwarnings("error:::gpuhermite")
@pytest.mark.parametrize("kind", ["BINARY", "LABELMAP"])
def test_segments_keep_their_numbers_and_their_gaps(hd, ct, kind):
    path = save_segmentation(hd, ct, some_labels(), kind)
    found = resample(path, like=ct[0])
    assert found.get_data_dtype() == np.uint8 and found.header.get_intent()[0] == "label"
    assert_array_equal(np.asarray(found.dataobj).T, some_labels())
    assert_array_equal(np.unique(resample(path, spacing=1.3, dtype="f4").dataobj), [0, 1, 2])


def test_the_segments_names_reach_an_nrrd(hd, ct, tmp_path):
    gh.files.resample(save_segmentation(hd, ct, some_labels(), "BINARY"), tmp_path / "a.seg.nrrd")
    image = sitk.ReadImage(tmp_path / "a.seg.nrrd")
    assert [image.GetMetaData(f"Segment1_{key}") for key in ("Name", "LabelValue")] == [
        "Part 2",
        "2",
    ]


def test_segments_that_overlap_get_a_volume_each(hd, ct):
    masks = np.stack([some_labels() > 0, some_labels() == 2], axis=-1)
    with pytest.warns(UserWarning, match="overlap"):
        found = resample(save_segmentation(hd, ct, masks, "BINARY"), like=ct[0])
    assert_array_equal(np.asarray(found.dataobj).transpose(2, 1, 0, 3), masks * [1, 2])


def test_a_fractional_segmentation_holds_shares(hd, ct):
    shares = some_labels() * 0.4
    found = resample(save_segmentation(hd, ct, shares, "FRACTIONAL", count=1), like=ct[0])
    assert_allclose(found.get_fdata().T, shares, atol=1 / 255)


@pytest.mark.parametrize("by_table", [False, True])
def test_a_parametric_map_has_its_real_world_values(hd, ct, tmp_path, by_table):
    stored = np.arange(10 * 14 * 16, dtype=np.uint16).reshape(10, 14, 16) % 1501
    rule = (
        {"lut_data": np.sqrt(range(1501)).tolist()} if by_table else {"slope": 1e-3, "intercept": 0}
    )
    unit = hd.sr.CodedConcept("mm2/s", "UCUM", "mm2/s")
    mapping = hd.pm.RealWorldValueMapping("ADC", "ADC", unit, (0, 1500), **rule)
    hd.pm.ParametricMap(
        ct[1],
        stored,
        contains_recognizable_visual_features=False,
        real_world_value_mappings=[mapping],
        window_center=1,
        window_width=2,
        **MAKER,
    ).save_as(tmp_path / "map.dcm")
    found = resample(tmp_path / "map.dcm", like=ct[0])
    assert_allclose(
        found.get_fdata().T, np.sqrt(stored, dtype=float) if by_table else stored / 1000, atol=1e-5
    )
    assert found.header["descrip"] == b"units=mm2/s"


def write_series(folder, count, elements_at):
    """Four slices at each of so many times. The values rise by 10 with each time."""
    for time in range(count):
        for k in range(4):
            elements = MR | STUDY | MR | {"InstanceNumber": 4 * time + k + 1} | elements_at(time, k)
            write_slice(folder, (0, 0, 2.5 * k), lambda lps, t=time: ramp(lps) + 10 * t, **elements)


def clock_at(seconds):
    return f"12{int(seconds // 60):02}{seconds % 60:09.6f}"


WAVERING = np.random.default_rng(0).uniform(-4.5, 4.5, (6, 4)).round(1)
SERIES = {
    "one image a heartbeat": (
        lambda t, k: {
            "TriggerTime": 100 + 150 * k + WAVERING[t, k],
            "AcquisitionTime": clock_at(0.9 * t + 0.15 * k),
            "RepetitionTime": 150,
        },
        0.9,
    ),
    "the same without a clock": (
        lambda t, k: {"TriggerTime": 100 + WAVERING[t, k], "RepetitionTime": 900},
        0.9,
    ),
    "phases of a heartbeat": (
        lambda t, k: {
            "TriggerTime": 40 * t,
            "AcquisitionTime": clock_at(9 * k),
            "RepetitionTime": 3,
            "InstanceNumber": 99 - t,
        },
        0.04,
    ),
    "3-D dynamic": (
        lambda t, k: {
            "AcquisitionTime": clock_at(12 * t),
            "RepetitionTime": 4.5,
            "MRAcquisitionType": "3D",
        },
        12,
    ),
    "a clock of whole seconds": (
        lambda t, k: {"AcquisitionTime": clock_at(int(2.5 * t)), "RepetitionTime": 2500},
        2.5,
    ),
    "no clock": (lambda t, k: {"RepetitionTime": 4.5}, 0),
}


@pytest.mark.parametrize("name", SERIES)
def test_volumes_are_in_order_of_time_and_have_its_step(tmp_path, name):
    write_series(tmp_path / "series", 6, SERIES[name][0])
    found = resample(tmp_path / "series")
    assert_is_the_ramp(found, offsets=10 * np.arange(6))
    assert found.header["pixdim"][4] == pytest.approx(SERIES[name][1])


def test_dcm2niix_has_the_same_order(tmp_path):
    if not shutil.which("dcm2niix"):
        pytest.skip("dcm2niix is not installed")
    write_series(tmp_path / "series", 6, SERIES["3-D dynamic"][0])
    subprocess.run(["dcm2niix", "-f", "theirs", "-o", tmp_path, tmp_path / "series"], check=True)
    theirs = nib.load(next(tmp_path.glob("theirs*.nii")))
    assert_allclose(
        resample(tmp_path / "series", like=theirs).get_fdata(), theirs.get_fdata(), atol=1e-3
    )


@pytest.mark.parametrize("fraction", [0, 0.25])
@pytest.mark.parametrize("count", [3, 5, 70])
def test_a_missing_volume_is_told_in_a_series_of_any_length(tmp_path, count, fraction):
    def elements_at(time, _):
        seconds = 2 * (time + (time > 1)) + fraction
        return {"AcquisitionTime": clock_at(seconds), "RepetitionTime": 2000}

    write_series(tmp_path / "series", count, elements_at)
    with pytest.warns(UserWarning, match="2 to 4 s apart"):
        assert resample(tmp_path / "series").header["pixdim"][4] == 0


@pytest.mark.parametrize("unit", [1, 0.1])
@pytest.mark.parametrize(
    ("step", "repetition"), [(0.72, 720), (1.25, 1250), (2.2, 2200), (3.3, 4), (2.03, 2000)]
)
def test_a_clock_that_rounds_each_slices_time(tmp_path, step, repetition, unit):
    def elements_at(time, k):
        seconds = (step * (time + k / 4) + 0.33) // unit * unit
        return {"AcquisitionTime": clock_at(seconds), "RepetitionTime": repetition}

    write_series(tmp_path / "series", 60, elements_at)
    assert resample(tmp_path / "series").header["pixdim"][4] == pytest.approx(step, abs=0.008)


def test_two_rates_are_uneven_even_on_a_clock_of_whole_seconds(tmp_path):
    times = np.cumsum([1] * 10 + [2] * 10)
    write_series(tmp_path / "series", 20, lambda t, _: {"AcquisitionTime": clock_at(times[t])})
    with pytest.warns(UserWarning, match="1 to 2 s apart"):
        assert resample(tmp_path / "series").header["pixdim"][4] == 0


@pytest.mark.parametrize("day", [{}, {"AcquisitionDate": "20200101"}])
def test_a_series_that_passes_midnight_without_a_new_date(tmp_path, day):
    def elements_at(time, k):
        seconds = 55 + 2 * time + k / 2
        stamp = f"2359{seconds:04.1f}" if seconds < 60 else f"0000{seconds - 60:04.1f}"
        return {"AcquisitionTime": stamp, **day}

    write_series(tmp_path / "series", 6, elements_at)
    found = resample(tmp_path / "series")
    assert_is_the_ramp(found, offsets=10 * np.arange(6))
    assert found.header["pixdim"][4] == 2


def test_uneven_times_and_diffusion_gradients_are_told(tmp_path):
    write_series(tmp_path / "pet", 4, lambda t, k: {"FrameReferenceTime": 1000 * 3**t})
    with pytest.warns(UserWarning, match="2 to 18 s apart"):
        assert resample(tmp_path / "pet").header["pixdim"][4] == 0
    write_series(tmp_path / "dwi", 2, lambda t, k: {"DiffusionBValue": 1000.0 * t})
    with pytest.warns(UserWarning, match="diffusion gradients"):
        resample(tmp_path / "dwi")


def test_a_dicomdir_gives_its_series(ct, tmp_path):
    files = FileSet()
    for dataset in ct[1]:
        files.add(dataset)
    files.write(disc := tmp_path / "disc")
    assert_is_the_ramp(resample(disc / "DICOMDIR"))
    next(disc.rglob("IM000003")).unlink()
    with pytest.raises(FileNotFoundError, match=r"lists .*IM000003"):
        resample(disc / "DICOMDIR")
    several = package_file("pydicom", "data", "test_files", "dicomdirtests", "DICOMDIR")
    with pytest.raises(ValueError, match=r"holds \d+ series"):
        resample(several)


def test_other_classes_are_refused_by_name(tmp_path):
    path = write_slice(tmp_path, (0, 0, 0), SOPClassUID=pydicom.uid.EnhancedUSVolumeStorage)
    with pytest.raises(ValueError, match=r"Enhanced US Volume Storage.*convert it"):
        resample(path)
    with pytest.raises(ValueError, match="RT Structure Set Storage"):
        resample(package_file("pydicom", "data", "test_files", "rtstruct.dcm"))


def test_the_known_classes_have_the_standards_names():
    for uid, name in classes.KNOWN.items():
        assert pydicom.uid.UID(uid).name in (f"{name} Storage", uid)  # one is newer than pydicom


@pytest.mark.parametrize("empty", [[0, 9], [0, 3, 7, 9], []])
@pytest.mark.parametrize("thick", [5, 6.5, 12.5])
def test_segments_on_uneven_slices_get_no_stripes(hd, tmp_path, thick, empty):
    depths = np.cumsum([0, *[2.5] * 5, *[thick] * 4])
    paths = [write_slice(tmp_path / "ct", (0, 0, depth), **STUDY) for depth in depths]
    labels = np.ones((10, 14, 16), np.uint8)
    labels[empty] = 0
    path = save_segmentation(
        hd, (tmp_path / "ct", list(map(pydicom.dcmread, paths))), labels, "BINARY", count=1
    )
    found = resample(path, spacing=(1, 1, 0.25))
    places = found.affine[2, 3] + found.affine[2, 2] * np.arange(found.shape[2])
    distances = np.abs(places[:, None] - depths)
    is_clear = (distances.min(axis=1) < 0.4 * 2.5) | ((places > depths[5]) & (len(empty) < 4))
    expected = labels[distances.argmin(axis=1), 0, 0]
    is_clear &= places <= depths[8]
    assert_array_equal(np.asarray(found.dataobj)[4, 4][is_clear], expected[is_clear])


def test_layers_of_segments_are_a_list_in_an_nrrd(hd, ct, tmp_path):
    masks = np.stack([some_labels() > 0, some_labels() == 2], axis=-1)
    path = save_segmentation(hd, ct, masks, "BINARY")
    with pytest.warns(UserWarning, match="overlap"):
        gh.files.resample(path, tmp_path / "a.seg.nrrd", like=ct[0])
    data, header = optional_package("nrrd").read(str(tmp_path / "a.seg.nrrd"))
    assert header["kinds"] == ["list", "domain", "domain", "domain"]
    assert_array_equal(data.T, masks * [1, 2])


def test_shares_stay_in_their_range(hd, ct):
    path = save_segmentation(hd, ct, some_labels() * 0.5, "FRACTIONAL", count=1)
    found = resample(path, spacing=0.7).get_fdata()
    assert (found.min(), found.max()) == (0, 1)


def test_a_map_in_two_ranges_and_one_of_two_quantities(hd, ct, tmp_path):
    def save(stored, mappings):
        hd.pm.ParametricMap(
            ct[1],
            stored,
            contains_recognizable_visual_features=False,
            real_world_value_mappings=mappings,
            window_center=1,
            window_width=2,
            **MAKER,
        ).save_as(tmp_path / "map.dcm")
        return tmp_path / "map.dcm"

    stored, mapping = some_labels().astype(np.uint16), hd.pm.RealWorldValueMapping
    low = mapping("low", "low", codes.UCUM.Second, (0, 1), slope=1, intercept=0)
    high = mapping("high", "high", codes.UCUM.Second, (2, 9), slope=10, intercept=0)
    assert_array_equal(np.unique(resample(save(stored, [low, high])).dataobj), [0, 1, 20])
    length = mapping("length", "length", codes.UCUM.Millimeter, (0, 9), slope=2, intercept=0)
    with pytest.warns(UserWarning, match="differ in their unit"):
        found = resample(save(np.stack([stored, stored], -1), [[low], [length]]))
    assert found.header["descrip"] == b""


def test_echoes_without_numbers_count_by_their_times(tmp_path):
    for time in (30, 10, 20):
        for k in range(3):
            write_slice(tmp_path, (0, 0, k), EchoTime=time, RescaleIntercept=time, **MR)
    first, third = (resample(tmp_path, echo=echo).get_fdata() for echo in (1, 3))
    assert first.ndim == 3
    assert_allclose(third - first, 20, atol=1e-3)
