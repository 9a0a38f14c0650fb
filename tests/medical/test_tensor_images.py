"""MONAI's and TorchIO's images, against the same scan as nibabel holds it."""

import nibabel as nib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation
from support.data import optional_package

import gpuhermite as gh

torch = pytest.importorskip("torch", reason="PyTorch is not installed")

AFFINE = np.eye(4)
AFFINE[:3] = np.c_[Rotation.from_rotvec([0.2, 0.1, -0.3]).as_matrix() * [-1, 1.5, 3], [4, -7, 9]]
DATA = np.random.default_rng(0).random((2, 12, 10, 6), np.float32)
SCAN = nib.Nifti1Image(np.moveaxis(DATA, 0, -1), AFFINE)


@pytest.fixture
def meta_tensor():
    return optional_package("monai.data").MetaTensor


@pytest.fixture
def tio():
    return optional_package("torchio")


def assert_same_scan(tensor, affine, expected):
    assert_allclose(affine, expected.affine, atol=1e-5)
    assert_allclose(np.moveaxis(np.asarray(tensor), 0, -1), expected.get_fdata(), atol=1e-5)


@pytest.mark.parametrize("target", [{"spacing": 1.2}, {"orient": "LPS"}, {}], ids=str)
def test_a_meta_tensor(meta_tensor, backend, target):
    given = meta_tensor(torch.tensor(DATA), torch.tensor(AFFINE), {"patient": 7})
    found = gh.medical.resample(given, device=backend, **target)
    assert type(found) is meta_tensor and found.dtype == torch.float32
    assert found.meta["patient"] == 7 and found.is_contiguous()
    assert_same_scan(found, found.affine, gh.medical.resample(SCAN, **target))
    found.zero_()
    assert_same_scan(given, given.affine, SCAN)


def test_monai_agrees_on_where_the_voxels_are(meta_tensor):
    given = meta_tensor(torch.tensor(DATA), torch.tensor(AFFINE))
    found = gh.medical.resample(given, spacing=1.2, order=1)
    theirs = optional_package("monai.transforms").ResampleToMatch(mode="bilinear")(given, found)
    assert_allclose(found, theirs, atol=1e-4)
    assert_allclose(gh.medical.resample(given, like=theirs, order=1), found, atol=1e-5)


def test_a_meta_tensor_in_lps(meta_tensor):
    flip = np.diag([-1.0, -1, 1, 1])
    given = meta_tensor(torch.tensor(DATA), torch.tensor(flip @ AFFINE), {"space": "LPS"})
    found = gh.medical.resample(given, orient="RAS")
    assert_same_scan(found, flip @ found.affine.numpy(), gh.medical.resample(SCAN, orient="RAS"))


@pytest.mark.parametrize("affine", [np.diag([2.0, 3, 1]), np.diag([2.0, 3, 5, 1])], ids=len)
def test_a_flat_meta_tensor(meta_tensor, affine):
    found = gh.medical.resample(
        meta_tensor(torch.tensor(DATA[..., 0]), torch.tensor(affine)), spacing=1
    )
    assert_allclose(
        found, gh.resize(DATA[..., 0], (24, 30), mode="nearest", channel_axis=0), atol=1e-5
    )
    assert found.affine.shape == affine.shape
    assert_allclose(found.affine[:2, [0, 1, -1]], [[1, 0, -0.5], [0, 1, -1]])


@pytest.mark.parametrize("dtype", [torch.bool, torch.int64, torch.float16, torch.bfloat16])
def test_the_type_is_kept(meta_tensor, dtype):
    given = meta_tensor(torch.tensor(DATA > 0.5).to(dtype), torch.tensor(AFFINE))
    found = gh.medical.resample(given, spacing=1.2, labels=True)
    expected = gh.medical.resample(given.float(), spacing=1.2, labels=True)
    assert found.dtype == dtype and torch.equal(found.float(), expected)
    assert gh.medical.resample(given, spacing=1.2, dtype="f8").dtype == torch.float64


def test_what_would_be_lost_is_refused(meta_tensor):
    given = meta_tensor(torch.tensor(DATA), torch.tensor(AFFINE))
    batch = optional_package("monai.data").list_data_collate([given, given])
    with pytest.raises(ValueError, match="decollate_batch"):
        gh.medical.resample(batch, spacing=2)
    lazy = optional_package("monai.transforms").Flip(0, lazy=True)(given)
    with pytest.raises(ValueError, match="pending"):
        gh.medical.resample(lazy, spacing=2)
    with pytest.raises(ValueError, match="image requires grad"):
        gh.medical.resample(given.clone().requires_grad_(), spacing=2)


@pytest.mark.parametrize("scan", [SCAN, SCAN.slicer[..., 0]], ids=["series", "volume"])
def test_the_channels_must_be_first(meta_tensor, tmp_path, scan):
    load = optional_package("monai.transforms").LoadImage
    nib.save(scan, path := tmp_path / "scan.nii")
    with pytest.raises(ValueError, match="EnsureChannelFirst"):
        gh.medical.resample(load()(path), spacing=1)
    found = gh.medical.resample(load(ensure_channel_first=True)(path)[:, 1:], spacing=1)
    assert found.shape[1:] == (11, 15, 18)


def test_a_torchio_image(tio, tmp_path):
    nib.save(SCAN, tmp_path / "scan.nii")
    for given in (
        tio.ScalarImage(tensor=DATA, affine=AFFINE, patient=7),
        tio.ScalarImage(tmp_path / "scan.nii", patient=7),
    ):
        found = gh.medical.resample(given, spacing=1.2)
        assert type(found) is tio.ScalarImage and found["patient"] == 7
        assert_same_scan(found.data, found.affine, gh.medical.resample(SCAN, spacing=1.2))
        assert_same_scan(given.data, given.affine, SCAN)


def test_a_label_map_is_never_blended(tio):
    given = tio.LabelMap(tensor=(DATA[:1] > 0.5).astype("u1") * 9, affine=AFFINE)
    found = gh.medical.resample(given, spacing=1.2)
    assert type(found) is tio.LabelMap
    assert_array_equal(np.unique(found.data), [0, 9])


def test_a_meta_tensor_from_a_file_of_labels_is_not_blended(tmp_path):
    load = optional_package("monai").transforms.LoadImage(ensure_channel_first=True)
    labels = nib.Nifti1Image(10 * (DATA[0] > 0.5).astype(np.uint8), AFFINE)
    labels.header.set_intent("label")
    nib.save(labels, tmp_path / "seg.nii")
    assert gh.medical.resample(load(tmp_path / "seg.nii"), spacing=0.7).unique().tolist() == [0, 10]
