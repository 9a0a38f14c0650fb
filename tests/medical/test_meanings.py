"""Units, labels, vectors, tensors and gradients, between formats and on new grids.

pynrrd, SimpleITK, fslpy, MRtrix and ANTs judge the results.
"""

import json
import shutil
import subprocess
import warnings
from itertools import product
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from support.data import optional_package, package_file
from support.volumes import world_of

import gpuhermite as gh
from gpuhermite._formats.volumes import intents
from gpuhermite._formats.volumes.dicom import classes
from gpuhermite._formats.volumes.nrrd import reading
from gpuhermite.medical import resample
from gpuhermite.medical._transforms import itk_types

SHAPE, LPS = (12, 11, 10), np.array([-1, -1, 1])
LOWER, UPPER = np.tril_indices(3), np.triu_indices(3)
TENSOR = np.array([[3, 0.5, -0.2], [0.5, 2, 0.4], [-0.2, 0.4, 1]])
VECTOR, MIDDLE = np.array([1.0, 2, 3]), (6, 5, 5)
B_VECTORS = np.array([[0, 0, 0], [1, 0, 0], [0, 0.6, 0.8], [-0.48, 0.64, 0.6]])


def placed(rotation_vector, sizes=(1, 1, 1), shape=SHAPE):
    """An affine that puts the grid's centre at the origin."""
    affine = np.eye(4)
    affine[:3, :3] = Rotation.from_rotvec(rotation_vector).as_matrix() * sizes
    affine[:3, 3] = -affine[:3, :3] @ (np.subtract(shape, 1) / 2)
    return affine


OBLIQUE = placed([0.2, -0.1, 0.3], (2, 1.5, 2.5))
AXES = OBLIQUE[:3, :3] / (2, 1.5, 2.5)
TURN = placed([-0.3, 0.2, 0.5], shape=(1, 1, 1))


@pytest.fixture(autouse=True)
def in_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def nrrd():
    return optional_package("nrrd")


def constant(components, intent, affine=OBLIQUE):
    image = nib.Nifti1Image(np.tile(np.float32(components), (*SHAPE, 1, 1)), affine)
    image.set_qform(affine, 1)
    image.header["intent_code"] = intent
    return image


def nrrd_header(kind=None, **fields):
    directions = OBLIQUE[:3, :3].T
    return {
        "space": "right-anterior-superior",
        "space directions": np.vstack([[np.nan] * 3, directions]) if kind else directions,
        "space origin": OBLIQUE[:3, 3],
        "kinds": [kind] * bool(kind) + ["domain"] * 3,
    } | {name.replace("_", " "): value for name, value in fields.items()}


def to_ras(header):
    """From an NRRD's components. pynrrd gives the measurement frame's columns as rows."""
    flip = LPS if header["space"].startswith("left") else 1
    return (header.get("measurement frame", np.eye(3)) * flip).T


def symmetric(entries, places):
    matrix = np.zeros((3, 3))
    matrix[places] = matrix.T[places] = entries
    return matrix


@pytest.mark.parametrize(("unit", "millimetres"), [("um", 1e-3), ("microns", 1e-3), ("cm", 10)])
def test_an_nrrds_unit_is_converted_or_kept(nrrd, unit, millimetres):
    fields = nrrd_header(space_units=[unit] * 3, sample_units="Bq/ml")
    nrrd.write("in.nrrd", np.ones(SHAPE, "f4"), fields)
    gh.files.resample("in.nrrd", "out.nii")
    assert_allclose(nib.load("out.nii").affine[:3], OBLIQUE[:3] * millimetres, rtol=1e-6)
    gh.files.resample("in.nrrd", "out.nrrd", spacing=millimetres)
    header = nrrd.read_header("out.nrrd")
    assert header["space units"] == [unit.replace("microns", "um")] * 3
    assert_allclose(np.linalg.norm(header["space directions"], axis=1), 1)
    for source, target in (("out.nii", "a.mha"), ("a.mha", "b.nrrd")):
        gh.files.resample(source, target)
    assert nrrd.read_header("b.nrrd")["sample units"] == "Bq/ml"
    with pytest.warns(UserWarning, match="unit of the values"):
        gh.files.resample("in.nrrd", "out.mgz")


@pytest.mark.parametrize(
    ("first", "second"), list(product([".nii", ".mgz", ".nrrd", ".mha"], repeat=2))
)
def test_space_and_time_survive_any_two_formats(first, second):
    image = nib.Nifti1Image(np.ones((*SHAPE, 3), "f4"), np.diag([25.0, 25, 50, 1]))
    image.header.set_xyzt_units("micron", "msec")
    image.header["pixdim"][4] = 800
    nib.save(image, "in.nii")
    for source, target in (
        ("in.nii", f"a{first}"),
        (f"a{first}", f"b{second}"),
        (f"b{second}", "c.nii"),
    ):
        gh.files.resample(source, target)
    assert_allclose(sitk.ReadImage("c.nii").GetSpacing(), [0.025, 0.025, 0.05, 0.8], rtol=1e-6)


def test_an_nrrd_with_an_axis_of_time(nrrd, rng):
    data = rng.random((3, *SHAPE))
    nrrd.write(
        "in.nhdr",
        data,
        nrrd_header("time", spacings=[2.5, *[np.nan] * 3], units=["min", *[""] * 3]),
    )
    found = resample("in.nhdr")
    assert_array_equal(found.get_fdata(), np.moveaxis(data, 0, -1))
    assert (found.header["pixdim"][4], found.header.get_xyzt_units()[1]) == (150, "sec")


@pytest.mark.parametrize("code", [7, 255])
def test_units_that_nifti_does_not_define_are_millimetres(code):
    image = nib.Nifti1Image(np.ones((*SHAPE, 2), "f4"), np.diag([2.0, 2, 2, 1]))
    image.header["xyzt_units"] = code
    nib.save(image, "in.nii")
    for target in ("a.nii", "a.nrrd", "a.mgz"):
        gh.files.resample("in.nii", target, spacing=1)
        assert resample(target).shape == (24, 22, 20, 2)


def test_afnis_scale_factors():
    image = nib.load(package_file("nibabel", "tests", "data", "scaled+tlrc.HEAD"))
    assert_allclose(resample(image).get_fdata().ravel(), image.get_fdata().ravel(), rtol=1e-6)


@pytest.mark.parametrize("suffix", [".nii", ".nrrd", ".mha"])
def test_marked_labels_stay_labels(rng, suffix):
    image = nib.Nifti1Image(rng.integers(0, 2, SHAPE, np.uint8) * 9, OBLIQUE)
    image.header.set_intent("label")
    nib.save(image, "in.nii")
    gh.files.resample("in.nii", f"between{suffix}")
    found = resample(f"between{suffix}", spacing=1.1)
    assert set(np.unique(found.dataobj)) == {0, 9} and found.header.get_intent()[0] == "label"


@pytest.mark.parametrize("suffix", [".nrrd", ".mha"])
@pytest.mark.parametrize("intent", [1006, 1007])
def test_itk_reads_the_same_field(suffix, intent):
    nib.save(constant(VECTOR, intent), "in.nii")
    gh.files.resample("in.nii", f"out{suffix}")
    gh.files.resample(f"out{suffix}", "back.nii")
    assert (
        len({sitk.ReadImage(name)[MIDDLE] for name in ("in.nii", f"out{suffix}", "back.nii")}) == 1
    )


@pytest.mark.parametrize("kind", ["vector", "covariant-vector"])
def test_an_nrrds_vectors_keep_their_frame_and_turn(nrrd, kind):
    data = np.broadcast_to(VECTOR[:, None, None, None], (3, *SHAPE))
    nrrd.write("in.nrrd", data, nrrd_header(kind, measurement_frame=AXES.T))
    with pytest.warns(UserWarning, match="vectors, which are moved but not turned"):
        resample("in.nrrd", transform=TURN)
    gh.files.resample("in.nrrd", "out.nrrd", transform=TURN, orient="LPS", reorient=True)
    found, header = nrrd.read("out.nrrd")
    assert header["kinds"][0] == kind
    assert_allclose(to_ras(header) @ found[:, *MIDDLE], TURN[:3, :3].T @ AXES @ VECTOR)
    gh.files.resample("in.nrrd", "out.nii")
    assert_allclose(sitk.ReadImage("out.nii")[MIDDLE] * LPS, AXES @ VECTOR)


def test_a_tensor_stays_a_tensor(nrrd):
    nib.save(constant(TENSOR[LOWER], 1005), "in.nii")
    gh.files.resample("in.nii", "out.nrrd", spacing=2)
    found, header = nrrd.read("out.nrrd")
    assert header["kinds"][0] == "3D-symmetric-matrix"
    in_ras = to_ras(header) @ symmetric(found[:, *MIDDLE], UPPER) @ to_ras(header).T
    assert_allclose(in_ras, AXES @ TENSOR @ AXES.T, atol=1e-5)
    gh.files.resample("out.nrrd", "upright.nii", orient="RAS")
    upright = nib.load("upright.nii")
    assert upright.header.get_intent()[:2] == ("symmetric matrix", (3,))
    assert_allclose(upright.dataobj[8, 8, 8, 0], in_ras[LOWER], atol=1e-5)
    with pytest.warns(UserWarning, match="vectors or tensors"):
        gh.files.resample("in.nii", "out.mha")


@pytest.mark.parametrize(
    ("kind", "entries"),
    [("3D-matrix", TENSOR.ravel()), ("3D-masked-symmetric-matrix", np.r_[1, TENSOR[UPPER]])],
)
def test_the_other_kinds_of_tensor(nrrd, kind, entries):
    nrrd.write("in.nrrd", np.tile(entries, (*SHAPE[::-1], 1)).T, nrrd_header(kind))
    assert_allclose(
        resample("in.nrrd").dataobj[*MIDDLE, 0], (AXES.T @ TENSOR @ AXES)[LOWER], atol=1e-9
    )


@pytest.mark.parametrize(
    "transform", [TURN, TURN @ np.diag([1.1, 0.8, 1, 1])], ids=["rigid", "affine"]
)
def test_tensors_turn_by_the_matrixs_rotation(backend, transform):
    image = constant(TENSOR[LOWER], 1005)
    found = resample(
        image, like=(SHAPE, placed([0, 0, 0])), transform=transform, reorient=True, device=backend
    )
    turn = TURN[:3, :3].T @ AXES
    assert_allclose(found.dataobj[*MIDDLE, 0], (turn @ TENSOR @ turn.T)[LOWER], atol=1e-5)
    with pytest.warns(UserWarning, match="tensors, which are moved but not turned"):
        resample(image, orient="RAS")


def test_vectors_turn_locally_under_a_field():
    """A twist about z, of which the gradient is known, on the plane where it does not shear."""
    shape = (21, 21, 21)
    affine = placed([0, 0, 0], shape=shape)
    x, y, z = np.moveaxis(world_of(shape, affine), -1, 0)
    twisted = (x + 1j * y) * np.exp(0.05j * z)
    field = np.stack([twisted.real - x, twisted.imag - y, 0 * z], axis=-1)
    image = nib.Nifti1Image(np.tile(VECTOR, (*shape, 1, 1)), affine)
    image.header["intent_code"] = 1006
    found = resample(image, transform=field, reorient=True).get_fdata()[10, 10, :, 0]
    assert_allclose(
        found, Rotation.from_rotvec(np.outer(-0.05 * z[0, 0], [0, 0, 1])).apply(VECTOR), atol=1e-5
    )


def test_what_cannot_be_turned_is_told():
    series = nib.Nifti1Image(np.ones((*SHAPE, 3), "f4"), OBLIQUE)
    with pytest.warns(UserWarning, match="turns nothing"):
        resample(series, transform=TURN, reorient=True)
    series.header["intent_code"] = 1007
    with pytest.raises(ValueError, match="in which frame"):
        resample(series, transform=TURN, reorient=True)


def save_diffusion(name="dwi.nii.gz", table="dwi.bvec", affine=OBLIQUE):
    nib.save(nib.Nifti1Image(np.ones((*SHAPE, 4), "f4"), affine), name)
    np.savetxt(table, B_VECTORS.T)
    np.savetxt(table.replace("bvec", "bval"), [[0, 1000, 1000, 2000]], "%d")


def mrtrix(*arguments):
    if not shutil.which("mrinfo"):
        pytest.skip("MRtrix is not installed")
    return subprocess.run([*arguments, "-quiet"], check=True, capture_output=True, text=True).stdout


def table_in_ras(image, *more):
    return np.loadtxt(mrtrix("mrinfo", image, *more, "-dwgrad").splitlines())


@pytest.mark.parametrize("handedness", [1, -1])
@pytest.mark.parametrize(("name", "table"), [("dwi.nii.gz", "dwi.bvec"), ("data.nii.gz", "bvecs")])
def test_a_gradient_table_turns_as_in_mrtrix(name, table, handedness):
    save_diffusion(name, table, OBLIQUE * [handedness, 1, 1, 1])
    np.savetxt("turn.txt", TURN)
    gh.files.resample(name, "out.nii.gz", transform=TURN, orient="PIL", reorient=True)
    mrtrix(
        "mrtransform",
        name,
        "-fslgrad",
        table,
        table.replace("bvec", "bval"),
        "-linear",
        "turn.txt",
        "theirs.mif",
    )
    found = table_in_ras("out.nii.gz", "-fslgrad", "out.bvec", "out.bval")
    assert_allclose(found, table_in_ras("theirs.mif"), atol=1e-3)


def test_each_volume_turns_its_own_gradient():
    save_diffusion(affine=placed([0, 0, 0], (-1, 1, 1)))
    with pytest.warns(UserWarning, match="extra"):
        found = resample("dwi.nii.gz", transform=np.stack([TURN, np.eye(4)] * 2), reorient=True)
    flip = np.array([-1, 1, 1])
    assert_allclose(found.extra["bvecs"].T[1::2], B_VECTORS[1::2], atol=1e-6)
    assert_allclose(
        found.extra["bvecs"].T[2], flip * (TURN[:3, :3].T @ (flip * B_VECTORS[2])), atol=1e-6
    )


def test_a_diffusion_nrrd_keeps_its_gradients(nrrd):
    keys = {
        f"DWMRI_gradient_{i:04}": " ".join(map(str, row))
        for i, row in enumerate(B_VECTORS * [[1], [1], [0.5], [1]])
    }
    header = nrrd_header("list", measurement_frame=AXES.T) | keys | {"DWMRI_b-value": "2000"}
    nrrd.write("in.nrrd", np.ones((4, *SHAPE), "f4"), header)

    def table_of(header):
        return np.array([header[key].split() for key in keys], float) @ to_ras(header).T

    gh.files.resample("in.nrrd", "fine.nrrd", spacing=2)
    assert_allclose(table_of(kept := nrrd.read_header("fine.nrrd")), table_of(header), atol=1e-9)
    assert (kept["DWMRI_b-value"], kept["kinds"][0]) == ("2000", "list")
    gh.files.resample("in.nrrd", "turned.nrrd", transform=TURN, reorient=True)
    assert_allclose(
        table_of(nrrd.read_header("turned.nrrd")), table_of(header) @ TURN[:3, :3], atol=1e-9
    )
    in_memory = resample(sitk.ReadImage("in.nrrd"), spacing=2)
    in_lps = np.array([in_memory.GetMetaData(key).split() for key in keys], float)
    assert_allclose(in_lps * LPS, table_of(header), atol=1e-9)
    gh.files.resample("in.nrrd", "out.nii")
    found = table_in_ras("out.nii", "-fslgrad", "out.bvec", "out.bval")
    assert_allclose(found, np.c_[B_VECTORS @ AXES.T, [0, 2000, 500, 2000]], atol=1e-3)


def test_no_table_is_stale_or_replaced_without_a_word():
    save_diffusion()
    given = Path("dwi.bvec").read_bytes()
    gh.files.resample("dwi.nii.gz", "fine.nii", spacing=2)
    assert not Path("fine.bvec").exists()  # the old one holds
    with pytest.warns(UserWarning, match=r"dwi\.bvec does not hold"):
        gh.files.resample("dwi.nii.gz", "a.nii", rotate=20)
    Path("b.bvec").write_text("mine")
    with pytest.raises(FileExistsError, match=r"b\.bvec exists"):
        gh.files.resample("dwi.nii.gz", "b.nii", rotate=20, reorient=True)
    with pytest.raises(FileExistsError, match="input's own"):
        gh.files.resample("dwi.nii.gz", "dwi.nii", rotate=20, reorient=True, overwrite=True)
    assert (Path("b.bvec").read_text(), Path("dwi.bvec").read_bytes()) == ("mine", given)
    with pytest.warns(UserWarning, match="cannot follow a field"):
        gh.files.resample("dwi.nii.gz", "c.nii", transform=np.zeros((*SHAPE, 3)), reorient=True)
    gh.files.resample("dwi.nii.gz", "dwi.nii.gz", rotate=20, reorient=True, overwrite=True)
    assert Path("dwi.bvec").read_bytes() == Path("a.bvec").read_bytes() != given


def test_stale_keys_of_bids_are_named():
    nib.save(nib.Nifti1Image(np.ones(SHAPE, "f4"), OBLIQUE), "sub-1.5_bold.nii.gz")
    keys = {"SliceTiming": [0], "PhaseEncodingDirection": "j", "EchoTime": 0.03}
    Path("sub-1.5_bold.json").write_text(json.dumps(keys))
    with pytest.warns(UserWarning, match="json, SliceTiming do"):
        resample("sub-1.5_bold.nii.gz", spacing=2)
    with pytest.warns(UserWarning, match="SliceTiming, PhaseEncodingDirection do"):
        resample("sub-1.5_bold.nii.gz", orient="PIL")


@pytest.mark.parametrize(
    ("values", "dtype", "labels", "message"),
    [
        ([0, 60_806.0], "int16", False, "0 to 60806"),
        ([-5, 9.0], "uint8", False, "-5 to 9"),
        ([0, 0.7], "int16", False, "fractions"),
        ([np.nan, 70.0], "int16", False, "not finite"),
        ([0, 300], "uint8", True, "labels, such as 300"),
        ([0, 2**24 + 1], "float32", True, "labels"),
    ],
)
def test_a_type_that_cannot_hold_the_values_is_told(values, dtype, labels, message):
    data = np.resize(values, SHAPE)
    with pytest.warns(UserWarning, match=f"dtype={dtype}` cannot hold .*{message}"):
        resample(nib.Nifti1Image(data, OBLIQUE, dtype=data.dtype), dtype=dtype, labels=labels)


@pytest.mark.parametrize("spacing", [3, (2.5, 1, 1.75)])
@pytest.mark.parametrize("orient", [None, "PIL"])
def test_a_coarse_voxel_gets_the_label_that_covers_most_of_it(backend, rng, spacing, orient):
    labels = rng.integers(0, 3, (15, 12, 21), np.uint8)
    image = nib.Nifti1Image(labels, np.eye(4))
    found = resample(
        image, spacing=spacing, orient=orient, labels=True, antialias=True, device=backend
    )
    # All edges of both grids lie on eighths of a voxel.
    centres, sizes = world_of(found.shape, found.affine), np.abs(found.affine[:3, :3]).sum(axis=1)
    fine = np.pad(labels, 4, "edge").repeat(8, 0).repeat(8, 1).repeat(8, 2)
    for index in np.ndindex(found.shape):
        low = np.rint(8 * (centres[index] - sizes / 2 + 4.5)).astype(int)
        counts = np.bincount(fine[*map(slice, low, low + np.rint(8 * sizes).astype(int))].ravel())
        assert counts[found.dataobj[index]] == counts.max()


@pytest.mark.parametrize("by_field", [False, True])
def test_a_thin_sheet_does_not_take_a_turned_coarse_voxel(by_field):
    labels = np.full((40, 40, 40), 2, np.uint8)
    labels[::3] = 7
    image, like = (
        nib.Nifti1Image(labels, placed([0, 0, 0], shape=labels.shape)),
        ((5, 5, 5), placed([0.2, 0, 0.3], (4, 4, 4), (5, 5, 5))),
    )
    keywords = {
        "like": like,
        "labels": True,
        "transform": np.ones((5, 5, 5, 3)) if by_field else None,
    }
    assert set(np.unique(resample(image, **keywords).dataobj)) == {2, 7}
    assert set(np.unique(resample(image, antialias=True, **keywords).dataobj)) == {2}


def test_unknown_kinds_and_intents_are_refused_by_name(nrrd):
    nrrd.write("in.nrrd", np.ones((4, *SHAPE)), nrrd_header("quaternion"))
    with pytest.raises(ValueError, match=r"kind quaternion.*change that kind to list"):
        resample("in.nrrd")
    with pytest.raises(ValueError, match=r"intent 1008 \(pointset\).*set its intent_code"):
        resample(constant(VECTOR, 1008))


def test_the_manual_lists_all_that_is_known():
    page = " ".join((Path(__file__).parents[2] / "docs/meanings.md").read_text().lower().split())
    names = [*classes.KNOWN.values(), *reading.KNOWN_KINDS, *itk_types.LINEAR, *itk_types.FIELDS]
    names += [*itk_types.SPLINES, *(str(code) for code in intents.MEANINGS if code > 24)]
    assert [name for name in names if name.lower() not in page] == []


def test_files_that_were_beside_the_output_are_named():
    save_diffusion()
    gh.files.resample("dwi.nii.gz", "a.nii", rotate=20, reorient=True)
    with pytest.warns(UserWarning, match=r"a\.bvec was there before"):
        gh.files.resample("dwi.nii.gz", "a.nii", spacing=2, overwrite=True)
    Path("other").mkdir()
    Path("other/bvecs").write_bytes(Path("dwi.bvec").read_bytes())
    with warnings.catch_warnings(action="error"):
        gh.files.resample("dwi.nii.gz", "other/fine.nii", spacing=2)
    with pytest.warns(UserWarning, match="bvecs was there before"):
        gh.files.resample("dwi.nii.gz", "other/b.nii", rotate=20, reorient=True)
    Path("c.json").write_text("{}")
    with pytest.warns(UserWarning, match=r"c\.json was there before"):
        gh.files.resample("dwi.nii.gz", "c.nii", spacing=2)


def test_a_table_that_another_series_shares_is_not_replaced():
    in_place = {"rotate": 20, "reorient": True, "overwrite": True}
    save_diffusion("data.nii.gz", "bvecs")
    save_diffusion("noise.nii.gz", "bvecs")
    given = Path("bvecs").read_bytes()
    gh.files.resample("noise.nii.gz", "noise.nii.gz", **in_place)
    assert Path("bvecs").read_bytes() == given != Path("noise.bvec").read_bytes()
    gh.files.resample("data.nii.gz", "data.nii.gz", **in_place)  # which is its only user now
    assert Path("bvecs").read_bytes() == Path("noise.bvec").read_bytes()
    gh.files.resample("noise.nii.gz", "noise.nrrd")
    with pytest.raises(FileExistsError, match="gradient table too"):
        gh.files.resample("noise.nrrd", "noise.nrrd", **in_place)


@pytest.mark.filterwarnings("ignore:the result's gradient table")
def test_a_table_in_memory_turns_again():
    save_diffusion()
    turn = {"transform": TURN, "reorient": True}
    twice = resample(resample("dwi.nii.gz", **turn), **turn)
    at_once = resample("dwi.nii.gz", transform=[TURN, TURN], reorient=True)
    assert_allclose(twice.extra["bvecs"], at_once.extra["bvecs"], atol=1e-5)


@pytest.mark.parametrize(("kind", "intent"), [("RGB-color", 2003), ("list", 0)])
def test_an_nrrds_channels_do_not_become_vectors(nrrd, kind, intent):
    nrrd.write("a.nrrd", np.ones((3, *SHAPE), np.float32), nrrd_header(kind))
    gh.files.resample("a.nrrd", "a.nii")
    assert nib.load("a.nii").header["intent_code"] == intent
    gh.files.resample("a.nii", "b.nrrd")
    assert nrrd.read_header("b.nrrd")["kinds"][0] == kind


def test_bzip2_is_refused_with_a_way_out(nrrd):
    nrrd.write("a.nrrd", np.ones(SHAPE), nrrd_header(encoding="bzip2"))
    with pytest.raises(ValueError, match=r"bzip2.*gzip"):
        resample("a.nrrd")
