"""A short, slow NumPy resampler that shares no code with the package's kernels."""

import numpy as np
from scipy.interpolate import BPoly

import gpuhermite as gh

MODES = [
    "constant",
    "grid-constant",
    "nearest",
    "mirror",
    "reflect",
    "grid-mirror",
    "wrap",
    "grid-wrap",
]
_PAD_MODES = {
    "grid-constant": "constant",
    "nearest": "edge",
    "reflect": "symmetric",
    "grid-mirror": "symmetric",
    "grid-wrap": "wrap",
}
_MARGIN = 400


def filters(order, derivatives):
    """Rows of taps, from -radius to radius. test_basis.py checks the optimal ones."""
    if derivatives == "central":
        return np.array([[0, 1, 0], [-0.5, 0, 0.5], [1, -2, 1]])[: (order + 1) // 2]
    impulse = np.zeros(41)
    impulse[20] = 1
    return gh.estimate_derivatives(impulse, (order + 1) // 2, device="cpu")[30:9:-1].T


def line_weights(x, order, derivatives):
    """For each position, its weights over a line padded by _MARGIN, from `first` on."""
    if order == 0:
        return np.floor(x + 0.5).astype(int), np.ones((len(x), 1))
    cell = np.floor(x).astype(int)
    taps = filters(order, derivatives) if order > 1 else np.ones((1, 1))
    count, width = taps.shape
    weights = np.zeros((len(x), width + 1))
    for node in (0, 1):
        for k in range(count):
            conditions = np.zeros((2, count))
            conditions[node, k] = 1
            cardinal = BPoly.from_derivatives([0, 1], conditions)
            weights[:, node : node + width] += np.outer(cardinal(x - cell), taps[k])
    return cell - width // 2, weights


def map_coordinates(data, coordinates, order=3, mode="constant", cval=0.0, derivatives="optimal"):
    """Positions must lie within a few hundred samples of the array."""
    points = np.array(coordinates, float).reshape(len(coordinates), -1)
    outside = np.zeros(points.shape[1], bool)
    # One extra sample on each axis holds cval.
    result = np.pad(np.asarray(data, float), (0, 1), constant_values=cval)[None]
    for x, length in zip(points, np.shape(data), strict=True):
        beyond = (x < 0) | (x > length - 1)
        if mode == "constant":
            outside |= beyond
        if mode == "wrap":
            x = np.where(beyond, x % (length - 1), x) if length > 1 else 0 * x
        pad_mode = _PAD_MODES.get(mode, "reflect")
        fill = {"constant_values": length} if pad_mode == "constant" else {}
        continued = np.pad(np.arange(length), _MARGIN, pad_mode, **fill)
        first, weights = line_weights(x, order, derivatives)
        samples = continued[_MARGIN + first[:, None] + np.arange(weights.shape[1])]
        dense = np.zeros((len(x), length + 1))
        np.add.at(dense, (np.arange(len(x))[:, None], samples), weights)
        result = np.einsum(
            "pi,pi...->p...", dense, np.broadcast_to(result, (len(x), *result.shape[1:]))
        )
    return np.where(outside, cval, result).reshape(np.shape(coordinates)[1:])


def affine_coordinates(matrix, offset, shape):
    indices = np.indices(shape).reshape(len(shape), -1)
    return (np.asarray(matrix) @ indices + np.reshape(offset, (-1, 1))).reshape(-1, *shape)
