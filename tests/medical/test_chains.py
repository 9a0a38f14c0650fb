"""Chains as points, as one field and as changes of volume, beside SimpleITK, fslpy and ANTs."""

from importlib import import_module
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
import SimpleITK as sitk
from numpy.testing import assert_allclose
from scipy import ndimage
from scipy.spatial.transform import Rotation
from support.data import optional_package
from support.volumes import world_of

import gpuhermite as gh
from gpuhermite.medical import Transform, resample, to_field, transform_points
from gpuhermite.medical._transforms import itk_types

SHAPE, LPS = (30, 28, 26), np.array([-1, -1, 1])
AFFINE = np.eye(4)
AFFINE[:3, :3] = Rotation.from_rotvec([0.1, -0.2, 0.15]).as_matrix() * (2, 1.8, 2.2)
AFFINE[:3, 3] = -AFFINE[:3, :3] @ (np.subtract(SHAPE, 1) / 2)
WORLD = world_of(SHAPE, AFFINE)
MATRIX = np.array([[1.05, 0.1, 0, 1], [-0.1, 0.9, 0.05, -2], [0, 0, 1.1, 0.5], [0, 0, 0, 1]])
FIELD = 2.5 * np.sin(WORLD[..., ::-1] / 9) + 2 * np.cos(WORLD / 8)
POINTS = np.random.default_rng(0).uniform(-12, 12, (40, 3))


@pytest.fixture(autouse=True)
def scan(monkeypatch, tmp_path):
    """A blob in the middle of an oblique grid, in scan.nii."""
    monkeypatch.chdir(tmp_path)
    blob = 100 * np.exp(-np.square(WORLD - [2, 0, -1]).sum(axis=-1) / 70)
    image = nib.Nifti1Image(blob.astype("f4"), AFFINE)
    image.set_qform(AFFINE, 1)
    nib.save(image, "scan.nii")
    return image


def by_simpleitk(transform):
    return np.array([transform.TransformPoint(point) for point in (POINTS * LPS).tolist()]) * LPS


def bent(kind, rng):
    if isinstance(kind, int):
        transform = sitk.BSplineTransformInitializer(sitk.ReadImage("scan.nii"), [3, 4, 2], kind)
        transform.SetParameters(rng.normal(0, 2, transform.GetNumberOfParameters()).tolist())
        return transform
    field = sitk.GetImageFromArray(FIELD.transpose(2, 1, 0, 3), isVector=True)
    field.CopyInformation(sitk.ReadImage("scan.nii"))
    transform = sitk.DisplacementFieldTransform(field)
    getattr(transform, f"SetSmoothing{kind}")()
    return transform


@pytest.mark.parametrize("suffix", [".tfm", ".h5"])
@pytest.mark.parametrize("kind", [1, 2, 3, "Off", "BSplineOnUpdate", "GaussianOnUpdate"])
def test_itks_bent_types_go_by_their_whole_names(rng, kind, suffix):
    sitk.WriteTransform(transform := bent(kind, rng), f"bent{suffix}")
    assert_allclose(transform_points(POINTS, f"bent{suffix}"), by_simpleitk(transform), atol=1e-6)


@pytest.mark.parametrize("name", itk_types.LINEAR)
def test_each_linear_type_of_itks(rng, name):
    size = "2_2" if "2D" in name else "3_3"
    stand_in = "AffineTransform" if name == "Rigid3DTransform" else name  # which SimpleITK lacks
    Path("a.tfm").write_text(f"#Insight Transform File V1.0\nTransform: {stand_in}_double_{size}\n")
    transform = import_module("SimpleITK._SimpleITK").ReadTransform("a.tfm")
    given = np.array(transform.GetParameters())
    transform.SetParameters((given + rng.normal(0, 0.05, len(given))).tolist())
    sitk.WriteTransform(transform, "a.tfm")
    Path("made.tfm").write_text(Path("a.tfm").read_text().replace(stand_in, name))
    count = transform.GetDimension()
    expected = [transform.TransformPoint(point[:count]) for point in (POINTS * LPS).tolist()]
    assert_allclose((transform_points(POINTS, "made.tfm") * LPS)[:, :count], expected, atol=1e-9)


@pytest.mark.parametrize(
    "name", ["TimeVaryingVelocityFieldTransform", "Rigid3DPerspectiveTransform"]
)
def test_other_types_are_refused_by_name(name):
    Path("a.tfm").write_text(
        f"#Insight Transform File V1.0\nTransform: {name}_double_3_3\nParameters: 0\n"
    )
    with pytest.raises(ValueError, match=f"{name}.*make a displacement field"):
        transform_points(POINTS, "a.tfm")


@pytest.mark.parametrize("handedness", [1, -1])
def test_fsl_scales_by_pixdim(scan, handedness):
    image, flirt = optional_package("fsl.data.image"), optional_package("fsl.transform.flirt")
    moving = nib.Nifti1Image(scan.dataobj, AFFINE * [1.2 * handedness, 0.9, 1, 1])
    moving.header.set_zooms((2, 1.8, 2.2))
    nib.save(moving, "moving.nii")
    forward = flirt.fromFlirt(
        MATRIX, image.Image("moving.nii"), image.Image("scan.nii"), "world", "world"
    )
    found = transform_points(
        POINTS, Transform(MATRIX, convention="fsl"), like="scan.nii", image="moving.nii"
    )
    assert_allclose(found, nib.affines.apply_affine(np.linalg.inv(forward), POINTS), atol=1e-4)
    with pytest.raises(ValueError, match="`like` and `image`"):
        transform_points(POINTS, Transform(MATRIX, convention="fsl"))


def test_points_go_where_the_samples_come_from(scan, backend):
    chain = [MATRIX, FIELD]
    moved = transform_points(WORLD[10:20, 14, 13], chain, like=scan, device=backend)
    indices = nib.affines.apply_affine(np.linalg.inv(AFFINE), moved).T
    expected = resample(scan, transform=chain, order=1).get_fdata()[10:20, 14, 13]
    assert_allclose(
        ndimage.map_coordinates(scan.get_fdata(), indices, order=1), expected, atol=1e-4
    )
    back = transform_points(moved, Transform(chain, invert=True), like=scan)
    assert_allclose(back, WORLD[10:20, 14, 13], atol=5e-3)
    assert transform_points(np.zeros((0, 3)), chain, like=scan).shape == (0, 3)


@pytest.mark.parametrize("suffix", [".nii.gz", ".nrrd", ".mha"])
def test_itk_makes_our_image_of_our_field(scan, command, suffix):
    np.save("field.npy", FIELD)
    np.savetxt("matrix.txt", MATRIX)
    command(
        "field",
        f"all{suffix}",
        "--like",
        "scan.nii",
        "--transform",
        "field.npy",
        "--transform",
        "[matrix.txt,1]",
    )
    field = sitk.DisplacementFieldTransform(
        sitk.Cast(sitk.ReadImage(f"all{suffix}"), sitk.sitkVectorFloat64)
    )
    theirs = sitk.GetArrayFromImage(sitk.Resample(sitk.ReadImage("scan.nii"), field)).T
    for transform in ([FIELD, np.linalg.inv(MATRIX)], f"all{suffix}"):
        assert_allclose(resample(scan, transform=transform, order=1).get_fdata(), theirs, atol=1e-3)


def test_ants_makes_our_image_of_our_field(scan):
    ants = optional_package("ants")
    scan.set_qform(AFFINE + np.eye(4, k=3) * 5, 1)  # which ITK takes, and nibabel does not
    nib.save(scan, "two_places.nii")
    for name in ("scan.nii", "two_places.nii"):
        nib.save(to_field([FIELD, MATRIX], name, image=name), "all.nii.gz")
        theirs = ants.apply_transforms(ants.image_read(name), ants.image_read(name), ["all.nii.gz"])
        assert_allclose(
            resample(name, transform=[FIELD, MATRIX], order=1).get_fdata(),
            theirs.numpy(),
            atol=1e-2,
        )


def test_the_inverse_list_of_antspy_is_told(scan):
    sitk.WriteTransform(sitk.AffineTransform(3), "x0GenericAffine.mat")
    nib.save(to_field(FIELD, scan), "x1InverseWarp.nii.gz")
    with pytest.warns(UserWarning, match=r"x0GenericAffine\.mat .* needs inverting"):
        resample(scan, transform=["x0GenericAffine.mat", "x1InverseWarp.nii.gz"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "transform", [MATRIX, FIELD, [FIELD, MATRIX]], ids=["matrix", "field", "both"]
)
@pytest.mark.parametrize("spacing", [None, 1.3])
def test_modulating_keeps_the_total(scan, backend, transform, spacing):
    def total(image):
        return image.get_fdata().sum() * abs(np.linalg.det(image.affine))

    field = to_field(transform, scan)
    found = resample(scan, transform=field, spacing=spacing, modulate=True, device=backend)
    assert total(found) == pytest.approx(total(scan), rel=5e-3)
    assert total(resample(scan, transform=field, spacing=spacing)) != pytest.approx(
        total(scan), rel=0.02
    )


def test_modulating_gives_floats_and_leaves_cval(scan):
    image = nib.Nifti1Image(np.ones((4, 4, 4), np.uint8), np.eye(4))
    found = resample(image, transform=np.diag([1.5, 1, 1, 1]), modulate=True, cval=-1)
    assert_allclose(found.get_fdata()[:, 0, 0], [1.5, 1.5, 1.5, -1], atol=1e-6)
    with pytest.raises(ValueError, match="modulate"):
        resample(image, modulate=True, labels=True)
    with pytest.warns(UserWarning, match="folds"):
        resample(scan, transform=6 * FIELD, modulate=True)


@pytest.mark.parametrize(
    "text", ["x,y,z\n1,2,3\n4.5,5,6\n", "1 2 3\n4.5 5 6", "Z;Y;X\r\n3;2;1\r\n6;5;4,5\r\n"]
)
def test_the_command_for_points(command, text):
    np.savetxt("matrix.txt", MATRIX)
    Path("in.csv").write_text(text)
    command("points", "in.csv", "out.csv", "--transform", "matrix.txt")
    expected = nib.affines.apply_affine(MATRIX, [[1, 2, 3], [4.5, 5, 6]])
    assert_allclose(np.loadtxt("out.csv", delimiter=",", skiprows=1), expected)


@pytest.mark.parametrize(
    "text",
    [
        "x,y,z,t\n1,2,3,0\n",
        "1,2,3\n4,,6\n",
        "1,2,3\n4,a,6\n",
        "",
        "# CoordinateSystem = LPS\n1,2,3",
    ],
)
def test_a_list_of_points_is_never_guessed_at(refused, text):
    np.savetxt("matrix.txt", MATRIX)
    Path("in.csv").write_text(text)
    assert "in.csv" in refused("points", "in.csv", "out.csv", "--transform", "matrix.txt")


def test_errors_name_the_argument(scan):
    with pytest.raises(ValueError, match="points"):
        transform_points(POINTS.T, MATRIX)
    with pytest.raises(ValueError, match="one for each volume"):
        to_field(np.stack([MATRIX] * 2), scan)
    np.save("a.npy", np.ones((3, 3)))
    with pytest.raises(ValueError, match="reorient"):
        gh.files.resample("a.npy", "b.npy", reorient=True)


def test_no_output_replaces_what_defines_it(refused):
    np.savetxt("matrix.txt", MATRIX)
    Path("in.csv").write_text("1,2,3")
    options = "--transform", "[matrix.txt,1]", "--overwrite"
    assert "not replaced" in refused("points", "in.csv", "matrix.txt", *options)
    nib.save(nib.Nifti1Image(np.ones((4, 5, 6), np.float32), np.eye(4)), "a.nii")
    assert "not replaced" in refused("field", "a.nii", "--like", "a.nii", *options)
    nib.save(gh.medical.to_field(MATRIX, "a.nii"), "warp.nii")
    with pytest.raises(FileExistsError, match="`transform`"):
        gh.files.resample("a.nii", "warp.nii", transform=["warp.nii"], overwrite=True)
