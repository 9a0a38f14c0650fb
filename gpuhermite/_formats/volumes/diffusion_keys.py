"""This module converts a diffusion gradient table to and from the header keys of an NRRD.

It follows the convention of NA-MIC and 3D Slicer: the keys give the largest b-value, and a vector
for each volume whose squared length scales it. `itk_images.py` uses it.

A b-value is the strength of a volume's diffusion weighting. RAS has its axes toward the patient's
right, anterior and superior.
"""

import re
from collections.abc import Mapping

import numpy as np

from .directions import GradientTable

_TABLE_KEYS = re.compile(r"DWMRI_(gradient|NEX)_\d+|DWMRI_b-value")
_MATRIX_KEYS = re.compile("DWMRI_B-matrix")


def is_diffusion_series(keys: Mapping[str, str]) -> bool:
    """Tell whether the keys describe the gradients of a series."""
    return any(key.startswith("DWMRI_gradient_") for key in keys) or has_b_matrices(keys)


def has_b_matrices(keys: Mapping[str, str]) -> bool:
    """Tell whether the keys give whole B-matrices, which are copied but never rotated."""
    return any(map(_MATRIX_KEYS.match, keys))


def take_table(keys: dict[str, str], count: int, to_ras: np.ndarray, name: str) -> GradientTable:
    """Remove the table of `count` volumes from the keys, and return it with vectors in RAS.

    `to_ras` is the matrix from the keys' frame to RAS, and `name` stands for the file in errors.
    """
    given = {key: keys.pop(key) for key in list(keys) if _TABLE_KEYS.fullmatch(key)}
    vectors: list[list[str]] = []
    try:
        while text := given.get(f"DWMRI_gradient_{len(vectors):04}"):
            # NEX is the number of consecutive volumes that share this gradient.
            vectors += [text.split()] * int(given.get(f"DWMRI_NEX_{len(vectors):04}", 1))
        table = np.array(vectors, float).reshape(count, 3)
        largest = float(given["DWMRI_b-value"]) if "DWMRI_b-value" in given else None
    except ValueError:
        raise ValueError(
            f"{name} has {count} volumes, and its keys DWMRI_gradient do not give three numbers "
            "for each"
        ) from None
    squares = np.square(table).sum(axis=1)
    b_values = None if largest is None else largest * squares / (squares.max() or 1)
    return GradientTable(table @ to_ras.T, b_values)


def keys_of_table(table: GradientTable, to_ras: np.ndarray) -> dict[str, str]:
    """Return the keys for a table. `to_ras` is the matrix from the keys' frame to RAS."""
    keys = {} if table.b_values is None else {"DWMRI_b-value": f"{table.b_values.max():.10g}"}
    for number, vector in enumerate(np.linalg.solve(to_ras, table.vectors.T).T):
        keys[f"DWMRI_gradient_{number:04}"] = " ".join(
            f"{each + 0:.10g}" for each in vector.round(12)
        )
    return keys
