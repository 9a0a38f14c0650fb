"""Real data from installed packages, and the standard turn."""

import importlib.util
import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation


def package_file(package: str, *parts: str) -> Path:
    """A data file of an installed package, found without importing it."""
    spec = importlib.util.find_spec(package)
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(f"this needs {package}: pip install '.[test]'")
    return Path(spec.origin).parent.joinpath(*parts)


def template_path() -> Path:
    name = "mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"
    return package_file("nilearn", "datasets", "data", name)


@cache
def volume() -> np.ndarray:
    import nibabel

    return np.ascontiguousarray(nibabel.load(template_path()).dataobj, np.float32)


def rotation(shape: Sequence[int], degrees: float = 20) -> tuple[np.ndarray, np.ndarray]:
    """The matrix and offset of a turn about the centre; in 3-D, around the axis (1, 2, 3)."""
    axis = np.array([1, 2, 3]) / np.sqrt(14) if len(shape) == 3 else np.array([0, 0, 1])
    matrix = Rotation.from_rotvec(axis * degrees, degrees=True).as_matrix()
    matrix = matrix[: len(shape), : len(shape)]
    centre = (np.array(shape) - 1) / 2
    return matrix, centre - matrix @ centre


def coordinates_of(matrix: np.ndarray, offset: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    indices = np.indices(shape, sparse=True)
    rows = [sum(m * i for m, i in zip(row, indices, strict=True)) for row in matrix]
    return np.array([row + shift for row, shift in zip(rows, offset, strict=True)], np.float32)


def optional_package(name):
    """Imports a peer that is no dependency. Only CI insists that it is there."""
    if os.environ.get("GPUHERMITE_TEST_ALL"):
        return importlib.import_module(name)
    import pytest

    return pytest.importorskip(name, reason=f"{name.partition('.')[0]} is not installed")
