"""Rotation matrices: making one from an angle, and finding the one within a general matrix."""

import math

import numpy as np

_MOST_POLAR_ROUNDS = 12


def cosine_and_sine(degrees: float) -> tuple[float, float]:
    """Return the cosine and the sine of an angle. They are exact at multiples of 90 degrees."""
    angle = math.fmod(degrees, 360)
    rest = math.remainder(angle, 90)
    cosine, sine = math.cos(math.radians(rest)), math.sin(math.radians(rest))
    for _ in range(round((angle - rest) / 90) % 4):
        cosine, sine = -sine, cosine
    return cosine, sine


def rotation_matrix(degrees: float, ndim: int = 2, plane: tuple[int, int] = (0, 1)) -> np.ndarray:
    """Return the output-to-input matrix that rotates an image from one axis toward another."""
    cosine, sine = cosine_and_sine(degrees)
    matrix = np.eye(ndim)
    matrix[np.ix_(plane, plane)] = [[cosine, sine], [-sine, cosine]]
    return matrix


def rotation_in(matrix: np.ndarray) -> np.ndarray:
    """Return the rotation or reflection that is nearest to a 3 x 3 matrix, or to each of many.

    That is the orthogonal factor of its polar decomposition, by Newton's iteration. Any further
    axes count the matrices. Where the matrix is singular or not finite, the result is the identity.
    """
    with np.errstate(all="ignore"):
        for _ in range(_MOST_POLAR_ROUNDS):
            cofactors = np.array([np.cross(matrix[i - 2], matrix[i - 1], axis=0) for i in range(3)])
            determinant = (matrix[0] * cofactors[0]).sum(axis=0)
            size = np.cbrt(np.abs(determinant))  # scaling to a volume of 1 speeds it up
            before, matrix = matrix, (matrix / size + cofactors * (size / determinant)) / 2
            # The error is about the square of the last step.
            if not (np.abs(matrix - before) > np.sqrt(np.finfo(matrix.dtype).eps)).any():
                break
    identity = np.eye(3, dtype=matrix.dtype).reshape(3, 3, *[1] * (matrix.ndim - 2))
    return np.where(np.isfinite(matrix).all(axis=(0, 1)), matrix, identity)
