"""Volumes whose values are a known function of world position."""

import nibabel as nib
import numpy as np

OBLIQUE = nib.affines.from_matvec(
    nib.eulerangles.euler2mat(0.3, -0.2, 0.1) * [-1, 1.5, 2], [9, -4, 2]
)
MATRIX = np.array([[0.98, 0.1, 0, 1.5], [-0.1, 0.98, 0, -2], [0, 0, 1.05, 0.25], [0, 0, 0, 1]])


def world_of(shape, affine):
    return nib.affines.apply_affine(affine, np.moveaxis(np.indices(shape[:3]), 0, -1))


def ramp(points):
    return points @ [1, 2, 3]


def ramp_image(kind=nib.Nifti1Image, affine=OBLIQUE, shape=(30, 28, 26)):
    return kind(ramp(world_of(shape, affine)).astype(np.float32), affine)


def interior(data):
    return np.asarray(data)[tuple(slice(n * 3 // 10, n * 7 // 10) for n in data.shape[:3])]
