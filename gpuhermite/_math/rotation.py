"""Rotations in a plane."""

import math

import numpy as np


def rotation_matrix(degrees: float, ndim: int = 2, plane: tuple[int, int] = (0, 1)) -> np.ndarray:
    """Return the matrix from output to input that turns an image from one axis toward another.

    It is exact at multiples of 90 degrees.
    """
    turned = math.fmod(degrees, 360)
    rest = math.remainder(turned, 90)
    cosine, sine = math.cos(math.radians(rest)), math.sin(math.radians(rest))
    for _ in range(round((turned - rest) / 90) % 4):
        cosine, sine = -sine, cosine
    matrix = np.eye(ndim)
    matrix[np.ix_(plane, plane)] = [[cosine, sine], [-sine, cosine]]
    return matrix
