"""Chains, inverses, series, and each program's files, against SimpleITK and nitransforms."""

import itertools

import nibabel as nib
import nitransforms
import numpy as np
import pytest
import SimpleITK as sitk
from numpy.testing import assert_allclose
from support.data import package_file
from support.volumes import MATRIX, OBLIQUE, interior, ramp, ramp_image, world_of

from gpuhermite.medical import Transform, resample

SAMPLES = package_file("nitransforms", "tests", "data")
FIRST = sitk.Euler3DTransform((1, 2, 3), 0.05, 0.1, -0.04, (1, -1, 0.5))
SECOND = sitk.AffineTransform([1.04, 0.05, 0, 0, 0.97, 0, 0.02, 0, 1], (0, 1, -1))


@pytest.fixture(autouse=True)
def in_a_folder_with_the_ramp(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    nib.save(ramp_image(), "in.nii")


def assert_moves(result, mapping, atol=2e-3):
    expected = ramp(mapping(world_of(result.shape, result.affine)))
    assert_allclose(interior(result.dataobj), interior(expected), atol=atol)


def by(matrix):
    return lambda points: nib.affines.apply_affine(matrix, points)


def assert_is_simpleitks(result, transform, atol=2e-3):
    theirs = sitk.GetArrayFromImage(sitk.Resample(sitk.ReadImage("in.nii"), transform)).T
    assert_allclose(interior(result.dataobj), interior(theirs), atol=atol)


def smooth_field():
    image = sitk.ReadImage("in.nii")
    waves = np.sin(np.moveaxis(np.indices(image.GetSize()[::-1]), 0, -1)[..., ::-1] / 6)
    field = sitk.GetImageFromArray(waves, isVector=True)
    field.CopyInformation(image)
    return field


def field_image(vectors, intent=1007, name="", description=""):
    image = nib.Nifti1Image(vectors[..., None, :].astype(np.float32), OBLIQUE)
    image.header.set_intent(intent, name=name, allow_unknown=True)
    image.header["descrip"] = description
    return image


@pytest.mark.parametrize("suffix", [".tfm", ".h5", ".mat"])
def test_the_flag_repeats_and_inverts(command, suffix):
    sitk.WriteTransform(FIRST, f"a{suffix}")
    sitk.WriteTransform(SECOND, f"b{suffix}")
    command("resample", "in.nii", "x.nii", "--transform", f"a{suffix}", "--transform", f"b{suffix}")
    assert_is_simpleitks(nib.load("x.nii"), sitk.CompositeTransform([SECOND, FIRST]))
    command("resample", "in.nii", "y.nii", "--transform", f"[a{suffix},1]")
    assert_is_simpleitks(nib.load("y.nii"), FIRST.GetInverse())


def test_a_chain_of_mixed_kinds(backend):
    sitk.WriteImage(smooth_field(), "warp.nii.gz")
    spline = sitk.BSplineTransformInitializer(sitk.ReadImage("in.nii"), [2, 2, 2])
    spline.SetParameters(np.random.default_rng(0).normal(size=375).tolist())
    sitk.WriteTransform(spline, "spline.h5")
    ours = resample("in.nii", transform=[FIRST, "warp.nii.gz", "spline.h5"], device=backend)
    field = sitk.DisplacementFieldTransform(smooth_field())
    assert_is_simpleitks(ours, sitk.CompositeTransform([spline, field, FIRST]))


def test_a_field_is_inverted_by_iteration(backend):
    chain = [Transform(smooth_field(), invert=True), smooth_field(), MATRIX]
    assert_moves(resample("in.nii", transform=chain, device=backend), by(MATRIX), atol=0.01)


def test_a_field_that_folds_is_told(rng):
    with pytest.warns(UserWarning, match="converge"):
        resample("in.nii", transform=Transform(rng.normal(0, 5, (30, 28, 26, 3)), invert=True))


def test_slicers_modelling_direction(tmp_path):
    sitk.WriteTransform(sitk.DisplacementFieldTransform(smooth_field()), "forth.tfm")
    text = (tmp_path / "forth.tfm").read_text()
    (tmp_path / "back.tfm").write_text(text.replace("Transform: Disp", "Transform: InverseDisp"))
    assert_moves(resample("in.nii", transform=["back.tfm", "forth.tfm"]), np.asarray, atol=0.01)


def series():
    one = ramp_image()
    return nib.Nifti1Image(np.stack([one.dataobj] * 3, axis=-1), one.affine)


def shifts():
    return np.array([nib.affines.from_matvec(np.eye(3), [t, -t / 2, 1]) for t in range(3)])


def as_itk_text(path):
    nitransforms.linear.LinearTransformsMapping(shifts()).to_filename(path, fmt="itk")
    return path


def as_plain_text(path):
    np.savetxt(path, shifts().reshape(-1, 4))
    return path


def as_fsl_folder(path):
    path.mkdir()
    for number, matrix in enumerate(shifts()):
        affine = nitransforms.Affine(matrix, reference=ramp_image())
        affine.to_filename(path / f"MAT_{number:04}", fmt="fsl", moving=ramp_image())
    return path


@pytest.mark.parametrize(
    "given", [lambda path: shifts(), as_itk_text, as_plain_text, as_fsl_folder]
)
def test_one_transform_for_each_volume_within_a_chain(tmp_path, given):
    result = resample(series(), transform=[MATRIX, given(tmp_path / "motion.txt")], order=1)
    for volume, shift in zip(nib.four_to_three(result), shifts(), strict=True):
        assert_moves(volume, by(shift @ MATRIX))


def test_what_may_be_a_chain_or_a_series_is_refused():
    with pytest.raises(ValueError, match=r"np\.stack.*Transform\(m\)"):
        resample(series(), transform=list(shifts()))
    with pytest.raises(ValueError, match="holds 2 transforms"):
        resample(series(), transform=shifts()[:2])


@pytest.mark.parametrize("mirror", [1, -1])
@pytest.mark.parametrize(("program", "name"), [("fsl", "a.mat"), ("afni", "a.1D"), ("fs", "a.lta")])
def test_matrices_that_nitransforms_writes(program, name, mirror):
    moving = ramp_image(
        affine=OBLIQUE @ nib.affines.from_matvec(np.diag([mirror, 1, 1]), [29 * (mirror < 0), 0, 0])
    )
    like = ramp_image(
        affine=OBLIQUE @ nib.affines.from_matvec(np.eye(3) * 0.9, [3, 3, 3]), shape=(26, 24, 22)
    )
    nitransforms.Affine(MATRIX, reference=like).to_filename(name, fmt=program, moving=moving)
    transform = Transform(name, convention="fsl" if program == "fsl" else None)
    assert_moves(resample(moving, like=like, transform=transform), by(MATRIX), atol=0.01)


@pytest.mark.parametrize(
    "name", ["from-fsnative_to-bold", "from-scanner_to-bold", "from-fsnative_to-scanner"]
)
def test_freesurfers_own_files_agree_with_its_conversion_to_itk(name):
    stem = SAMPLES / "regressions" / f"{name}_mode-image"
    wide = ramp_image(affine=nib.affines.from_matvec(np.eye(3) * 20, [-300, -280, -260]))
    like = (8, 8, 8), np.eye(4)
    ours, theirs = (resample(wide, like=like, transform=f"{stem}{end}") for end in (".lta", ".tfm"))
    assert_allclose(ours.dataobj, theirs.dataobj, atol=0.002)
    assert np.abs(ours.dataobj - resample(wide, like=like).dataobj).max() > 0.02


@pytest.mark.parametrize("absolute", [False, True])
def test_fsls_fields_move_as_its_matrix_does(absolute):
    image = ramp_image()
    field = fsl_field(image, image, MATRIX, absolute)
    field.header["intent_code"] = 0
    with pytest.raises(ValueError, match="`convention`"):
        resample(image, transform=field)
    assert_moves(resample(image, transform=Transform(field, convention="fsl")), by(MATRIX))
    field.header["intent_code"] = 2006
    assert_moves(resample(image, transform=field), by(MATRIX))


def fsl_field(moving, like, mapping, absolute):
    """nitransforms gives the matrix between the two images' coordinates in FSL."""
    nitransforms.Affine(mapping, reference=like).to_filename("a.mat", fmt="fsl", moving=moving)
    assert np.linalg.det(like.affine) < 0  # so that its coordinates are its indices in mm
    points = world_of(like.shape, np.diag([*like.header.get_zooms(), 1]))
    vectors = by(np.linalg.inv(np.loadtxt("a.mat")))(points) - (0 if absolute else points)
    field = nib.Nifti1Image(vectors.astype(np.float32), like.affine)
    field.header["intent_code"] = 2006
    return field


def stored_in_every_order(image):
    for axes in itertools.permutations(range(3)):
        for signs in itertools.product((1, -1), repeat=3):
            yield image.as_reoriented(np.column_stack([axes, signs]))


@pytest.mark.parametrize("absolute", [False, True])
def test_fsls_fields_between_images_with_their_axes_in_any_order(absolute):
    like = ramp_image()
    for moving in stored_in_every_order(like):
        field = fsl_field(moving, like, MATRIX, absolute)
        assert_moves(resample(moving, like=like, transform=field), by(MATRIX))


@pytest.mark.parametrize("outside", [0, np.nan])
@pytest.mark.parametrize("absolute", [False, True])
def test_fsls_fields_within_a_mask(absolute, outside):
    image = ramp_image()
    field = fsl_field(image, image, MATRIX, absolute)
    mask = np.zeros(image.shape, bool)
    mask[6:-6, 6:-6, 6:-6] = True
    field.dataobj[~mask] = outside
    assert_moves(resample(image, transform=field), by(MATRIX))


@pytest.mark.parametrize("degrees", [0, 30, 90, 180])
@pytest.mark.parametrize("absolute", [False, True])
def test_fsls_fields_on_a_single_slice(absolute, degrees):
    affine = nib.affines.from_matvec(np.diag([-1, 1, 1]), [14.5, -14.5, 0])
    image = ramp_image(affine=affine, shape=(30, 30, 1))
    rotation = nib.affines.from_matvec(nib.eulerangles.euler2mat(z=np.radians(degrees)))
    result = resample(image, transform=fsl_field(image, image, rotation, absolute))
    expected = ramp(by(rotation)(world_of(image.shape, affine)))
    assert_allclose(result.dataobj[10:20, 10:20], expected[10:20, 10:20], atol=2e-3)


def test_modulating_keeps_the_rim_of_a_masked_field():
    positions = 0.9 * world_of((30, 28, 26), OBLIQUE)
    mask = np.zeros(positions.shape[:3], bool)
    mask[8:-8, 8:-8, 8:-8] = True
    positions[~mask] = np.nan
    ones = nib.Nifti1Image(np.ones(mask.shape, np.float32), OBLIQUE)
    result = resample(ones, transform=field_image(positions, name="Mapping"), modulate=True)
    assert_allclose(result.dataobj, 0.9**3 * mask, atol=1e-4)


def test_workbench_marks_two_kinds_of_field_alike():
    image = ramp_image()
    fnirt = fsl_field(image, image, MATRIX, absolute=False)
    points = world_of(image.shape, OBLIQUE)
    world = nib.Nifti1Image(by(MATRIX)(points) - points, OBLIQUE, fnirt.header)
    for field, convention in ((fnirt, "fsl"), (world, "ras")):
        field.header["descrip"] = "Connectome Workbench, version 2.2.1"
        assert_moves(resample(image, transform=Transform(field, convention=convention)), by(MATRIX))
    with pytest.warns(UserWarning, match="Workbench keeps that mark"):
        assert_moves(resample(image, transform=fnirt), by(MATRIX))


def test_a_field_of_fsls_that_may_be_either_kind_is_told():
    image = ramp_image()
    field = fsl_field(image, image, np.diag([1.47, 1.47, 1.47, 1]), absolute=False)
    with pytest.warns(UserWarning, match="read as relative, but that is a guess"):
        resample(image, transform=field)


def test_a_matrix_in_hexadecimal_floats(tmp_path):
    lines = ("  ".join(number.hex() for number in row) for row in MATRIX.tolist())
    (tmp_path / "a.txt").write_text("\n".join(lines))
    assert_moves(resample("in.nii", transform="a.txt"), by(MATRIX))


def test_voxels_beside_the_unknown_ones_of_a_field_are_kept(rng, backend):
    positions = world_of((30, 28, 26), OBLIQUE)
    unknown = rng.random(positions.shape[:3]) < 0.1
    positions[unknown] = np.nan
    field_image(positions, name="Mapping").to_filename("y.nii")
    ones = nib.Nifti1Image(np.ones(unknown.shape, np.float32), OBLIQUE)
    assert_allclose(resample(ones, transform="y.nii", device=backend).dataobj, ~unknown, atol=1e-5)


def test_nan_does_not_spread_between_grids_that_differ_by_rounding(rng):
    values = rng.random((30, 28, 26), np.float32)
    values[values < 0.1] = np.nan
    nib.save(nib.Nifti1Image(values, OBLIQUE), "masked.nii")
    for stored in stored_in_every_order(nib.load("masked.nii")):
        stored.to_filename("like.nii")
        assert_allclose(resample("masked.nii", like="like.nii").dataobj, stored.dataobj, rtol=0)


@pytest.mark.parametrize(
    "marks", [{"name": "Mapping"}, {"intent": 0, "description": "Deformation"}]
)
def test_spm_stores_positions(marks):
    field = field_image(world_of((30, 28, 26), OBLIQUE) + np.array([1, 0, 0]), **marks)
    assert_moves(resample("in.nii", transform=field), lambda points: points + np.array([1, 0, 0]))


@pytest.mark.parametrize(
    "field",
    [
        field_image(world_of((30, 28, 26), OBLIQUE)),
        field_image(np.ones((30, 28, 26, 3)), name="NREG_TRANS"),
        field_image(np.ones((30, 28, 26, 3)), description="MRtrix version: 3.0.4"),
        field_image(np.ones((30, 28, 26, 3)), intent=2007),
    ],
)
def test_other_programs_fields_are_not_taken_for_itks(field):
    with pytest.raises(ValueError, match=r"`convention`|fnirtfileutils"):
        resample("in.nii", transform=field)


@pytest.mark.parametrize(
    "title",
    ["MNI Transform File", "FileVersion: 5", "# Transformation by FLIRT", '(Transform "Affine")'],
)
def test_other_programs_matrices_are_not_taken_for_plain_ones(title):
    np.savetxt("a.txt", MATRIX, header=title, comments="")
    with pytest.raises(ValueError, match=r"a\.txt (is a transform of|mentions)"):
        resample("in.nii", transform="a.txt")


def test_damaged_text_is_read_right_or_refused(tmp_path, rng):
    """Cuts and strange characters: only a change to a number may change the matrix."""
    image, path = ramp_image(shape=(4, 4, 4)), tmp_path / "a.txt"
    expected, refusals = resample(image, transform=MATRIX).get_fdata(), []
    for _ in range(300):
        between, ending = rng.choice([" ", "\t", ", ", ";"]), rng.choice(["\n", "\r\n", "\r"])
        cells = [[f"{value:g}" for value in row] for row in MATRIX]
        row, column = cells[rng.integers(3)], rng.integers(4)
        row[column] = rng.choice(["", "x", "nan", "#REF!", "1 2", "1e", *[row[column]] * 6])
        text = ending.join(between.join(row) for row in cells)
        path.write_bytes(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
        try:
            assert_allclose(resample(image, transform=path).dataobj, expected)
        except ValueError as error:
            refusals.append(str(error))
    assert 100 < len(refusals) < 200
    assert all("a.txt" in message for message in refusals)


@pytest.mark.parametrize("codes", [(1, 2), (0, 0), (1, 1)], ids=str)
def test_itks_transforms_apply_in_itks_geometry(recwarn, codes):
    image = ramp_image()
    image.set_qform(nib.affines.from_matvec(np.eye(3), [6, 0, 0]) @ OBLIQUE, codes[0])
    image.set_sform(OBLIQUE, codes[1])
    nib.save(image, "in.nii")
    assert_is_simpleitks(resample("in.nii", transform=FIRST, order=1), FIRST)
    assert any("ITK places" in str(each.message) for each in recwarn) == (codes != (1, 1))


def test_a_transform_that_leaves_no_overlap_is_told():
    with pytest.warns(UserWarning, match="no voxel of the result falls within"):
        result = resample(
            "in.nii", transform=nib.affines.from_matvec(np.eye(3), [999, 0, 0]), cval=7
        )
    assert (result.dataobj == 7).all()


@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_an_lta_with_other_line_endings(tmp_path, ending):
    sample = SAMPLES / "affine-RAS.fs.lta"
    (tmp_path / "a.lta").write_text(sample.read_text(), "utf-16", newline=ending)
    ours, expected = (resample("in.nii", transform=path).dataobj for path in ("a.lta", sample))
    assert_allclose(ours, expected)
